"""What the driver needs from a block, whether in a USRP or in a simulator."""

from __future__ import annotations

from typing import Protocol

from hierstitch.rfnoc.protocol import Words


class Port(Protocol):
    """A block's registers and its two streams. Every failure is a `BlockError`.

    Attributes:
        packet_words: The longest payload that the link carries from the block.
    """

    packet_words: int

    def read_register(self, address: int) -> int:
        """Return a register's value."""

    def send(self, words: Words) -> int:
        """Send what there is room for, and say how many words. The last one ends a burst."""

    def receive(self, wait: float) -> tuple[Words, bool]:
        """Return what has arrived, or does within `wait` seconds, and whether a burst ends it."""

    def reconnect(self) -> None:
        """Replace both streams. After a failure here, call nothing else on them but this again."""

    def close(self) -> None:
        """Release the block."""
