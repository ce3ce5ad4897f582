"""ZMQ addresses, checked where libzmq would misread them."""

from __future__ import annotations

import re

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"

_TCP = re.compile(r"(?:tcp://)?(?:(?P<host>[\w.*%-]+|\[[\w:.%]+\])?:)?(?P<port>\d{1,5}|\*)", re.A)


def full_address(address: str) -> str:
    """Return `address` as ZMQ wants it. A port alone is on loopback, and port 0 or * is any."""
    if not isinstance(address, str):
        raise TypeError(f"address must be text such as {DEFAULT_ADDRESS!r}, got {address!r}")
    if address.startswith("ipc://") and address != "ipc://" and address.isprintable():
        return address
    match = _TCP.fullmatch(address.strip())
    if match is None or (match["port"] != "*" and int(match["port"]) > 65535):
        raise ValueError(
            f"address must be tcp://HOST:PORT, ipc://PATH or a port up to 65535, got {address!r}"
        )
    host = "127.0.0.1" if match["host"] in (None, "localhost") else match["host"]
    return f"tcp://{host}:{match['port'].lstrip('0') or '*'}"
