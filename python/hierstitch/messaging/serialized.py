"""Read serialized PMTs into JSON's types.

GNU Radio's own reader trusts its input: a few bytes make it allocate gigabytes, and a long list
overflows its stack. This one checks every length first.
"""

from __future__ import annotations

import math
import struct
from typing import Any

MAX_DEPTH = 32

_SYMBOL, _COMPLEX, _NIL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 2, 5, 6, 7, 8, 9, 10, 12
_CONSTANTS = {0: True, 1: False, _NIL: None}
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_ELEMENTS = ("B", "b", "H", "h", "I", "i", "Q", "q", "f", "d", "ff", "dd")


def finite(number: float) -> float | None:
    """Return `number`, or None for NaN and the infinities, which JSON lacks."""
    return number if math.isfinite(number) else None


def read_pdu(data: bytes) -> tuple[dict[str, Any], bytes]:
    """Return the metadata and payload of a serialized PDU, or raise `ValueError`."""
    reader = _Reader(data)
    if reader.byte() not in (_PAIR, _DICT):
        raise ValueError("it is not a serialized PDU")
    metadata = reader.dictionary(0)
    if (reader.byte(), reader.byte()) != (_UNIFORM, 0):
        raise ValueError("the PDU's payload is not a u8vector")
    payload = reader.take(reader.uniform_length())
    if reader.position != len(data):
        raise ValueError(f"{len(data) - reader.position} bytes follow the PDU")
    return metadata, payload


def read_dictionary(data: bytes) -> dict[str, Any]:
    """Return a serialized PMT dictionary, or raise `ValueError`."""
    return _Reader(data).dictionary(0)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self.position = 0

    def take(self, count: int) -> bytes:
        start, self.position = self.position, self.position + count
        if self.position > len(self._data):
            raise ValueError("the serialized PMT is cut short")
        return self._data[start : self.position]

    def byte(self) -> int:
        return self.take(1)[0]

    def number(self, layout: str) -> Any:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))[0]

    def uniform_length(self) -> int:
        length = int(self.number(">I"))
        self.take(self.byte())
        return length

    def dictionary(self, depth: int) -> dict[str, Any]:
        """Read a list of (key . value) pairs. GNU Radio puts the newest first."""
        entries = []
        while (tag := self.byte()) != _NIL:
            if tag not in (_PAIR, _DICT) or self.byte() not in (_PAIR, _DICT):
                raise ValueError("the metadata is not a dictionary")
            entries.append((str(self.value(depth + 1)), self.value(depth + 1)))
        return dict(reversed(entries))

    def value(self, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise ValueError(f"the metadata is nested more than {MAX_DEPTH} deep")
        tag = self.byte()
        if tag in _CONSTANTS:
            return _CONSTANTS[tag]
        if tag in _NUMBERS:
            return finite(self.number(_NUMBERS[tag]))
        if tag == _SYMBOL:
            return self.take(self.number(">H")).decode(errors="replace")
        if tag == _COMPLEX:
            return [finite(self.number(">d")), finite(self.number(">d"))]
        if tag == _DICT:
            self.position -= 1
            return self.dictionary(depth)
        if tag == _PAIR:
            return [self.value(depth + 1), self.value(depth + 1)]
        if tag in (_VECTOR, _TUPLE):
            return [self.value(depth + 1) for _ in range(self.number(">I"))]
        if tag == _UNIFORM and (kind := self.byte()) < len(_ELEMENTS):
            layout = f">{_ELEMENTS[kind]}"
            data = self.take(self.uniform_length() * struct.calcsize(layout))
            rows = [list(map(finite, row)) for row in struct.iter_unpack(layout, data)]
            return [row[0] if len(row) == 1 else row for row in rows]
        raise ValueError(f"the serialized PMT has an unknown type, {tag}")
