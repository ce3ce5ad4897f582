"""Show other people's text without letting it act."""

from __future__ import annotations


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
