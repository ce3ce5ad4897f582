"""Write the `plain` format, and read either format."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hierstitch.messaging import serialized

VERSION = 1
FORMATS = ("plain", "pmt")
DEFAULT_TOPIC = "hierstitch"
MAX_PART_BYTES = 1 << 20

_OWN_KEYS = ("version", "sequence")
_ENCODER = json.JSONEncoder(separators=(",", ":"))


class Message(NamedTuple):
    """A message as a subscriber gets it. The header holds JSON's types only."""

    header: dict[str, Any]
    payload: bytes


def plain_fields(metadata: Mapping[str, Any]) -> bytes:
    """Return the part of a header that follows the sequence number. Messages may share it."""
    fields = {"frame": None} | {key: metadata[key] for key in metadata if key not in _OWN_KEYS}
    return _ENCODER.encode(fields).encode()[1:]


def plain_parts(topic: bytes, sequence: int, fields: bytes, payload: bytes) -> list[bytes]:
    """Return the three parts of a `plain` message."""
    return [topic, b'{"version":%d,"sequence":%d,%b' % (VERSION, sequence, fields), payload]


def read_message(parts: Sequence[bytes]) -> Message:
    """Read a message in either format. Raise `ValueError`, and nothing else, for any other."""
    if any(len(part) > MAX_PART_BYTES for part in parts):
        raise ValueError(f"a part is larger than the limit of {MAX_PART_BYTES:,} bytes")
    if len(parts) == 3:
        header, payload = _read_header(parts[1]), parts[2]
    elif len(parts) == 1:
        header, payload = serialized.read_pdu(parts[0])
    else:
        raise ValueError(f"it has {len(parts)} parts, where plain has 3 and pmt has 1")
    # A stock ZMQ block's PDU has no version, and reads all the same.
    version = header.get("version", VERSION if len(parts) == 1 else None)
    if version != VERSION:
        raise ValueError(f"its format version is {version!r:.40}, and this program reads {VERSION}")
    for key in ("sequence", "frame"):
        value = header.get(key)
        if value is not None and not (type(value) is int and 0 <= value < 2**64):
            raise ValueError(f"its {key} must be a whole number, got {value!r:.40}")
    return Message(header, payload)


def _read_header(data: bytes) -> dict[str, Any]:
    try:
        header = json.loads(
            data.decode(),
            parse_constant=lambda name: None,
            parse_float=lambda text: serialized.finite(float(text)),
        )
    except (RecursionError, ValueError) as error:
        raise ValueError(f"its header is not JSON: {error}") from None
    if not isinstance(header, dict):
        raise ValueError("its header is not a JSON object")
    _check_depth(header, 0)
    return header


def _check_depth(value: dict[str, Any] | list[Any], depth: int) -> None:
    if depth > serialized.MAX_DEPTH:
        raise ValueError(f"its header is nested more than {serialized.MAX_DEPTH} deep")
    for item in value.values() if isinstance(value, dict) else value:
        if isinstance(item, (dict, list)):
            _check_depth(item, depth + 1)
