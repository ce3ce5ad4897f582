"""Put other people's text on a terminal without letting it act."""

from __future__ import annotations

import logging
import sys


def escape(text: str) -> str:
    """Return `text` on one line, with each control or invisible character as an escape."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def show_payload(payload: bytes) -> str:
    """Return a message as text without its zero padding or, if it is not UTF-8, in hex."""
    try:
        return escape(payload.rstrip(b"\0").decode())
    except UnicodeDecodeError:
        return f"0x{payload.hex()}"


def report(text: str) -> None:
    """Write one line for the user on standard error."""
    sys.stderr.write(f"hierstitch: {escape(text)}\n")
    sys.stderr.flush()


class LogHandler(logging.Handler):
    """Shows the library's log records as a command's own warnings."""

    def emit(self, record: logging.LogRecord) -> None:
        report(f"{record.levelname.lower()}: {record.getMessage()}")
