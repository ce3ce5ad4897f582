"""The written rule by which everything on the air follows from a seed."""

from __future__ import annotations

import hashlib

import numpy as np
from numpy.typing import NDArray

AIR_FORMAT_VERSION = 1


def seeded_bytes(label: str, seed: int, count: int) -> bytes:
    """Return the first `count` bytes of SHAKE-128 over `hierstitch/1/<seed>/<label>`."""
    text = f"hierstitch/{AIR_FORMAT_VERSION}/{seed}/{label}"
    return hashlib.shake_128(text.encode("ascii")).digest(count)


def seeded_bits(label: str, seed: int, count: int) -> NDArray[np.uint8]:
    """Return the stream's first `count` bits, each byte's most significant first."""
    stream = np.frombuffer(seeded_bytes(label, seed, (count + 7) // 8), np.uint8)
    return np.unpackbits(stream)[:count]


def seeded_words(label: str, seed: int, count: int) -> NDArray[np.uint64]:
    """Return the stream's first `count` big-endian 64-bit words."""
    return np.frombuffer(seeded_bytes(label, seed, 8 * count), ">u8").astype(np.uint64)


def seeded_order(label: str, seed: int, count: int) -> NDArray[np.intp]:
    """Return 0 to `count` - 1, sorted by the stream's words. Equal words keep their order."""
    return np.argsort(seeded_words(label, seed, count), kind="stable")
