"""Random frames as an ideal sub-CS decoder would list them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

import hierstitch as hs


def random_frame(
    code: hs.Code, users: int, rng: np.random.Generator, loss: float = 0.0
) -> tuple[set[bytes], list[NDArray[np.int32]]]:
    """Return the messages sent, and each slot's sub-blocks: distinct, shuffled, some lost."""
    size = code.message_bytes
    payloads = rng.bytes(users * size)
    messages = [payloads[start : start + size] for start in range(0, len(payloads), size)]
    lists = [rng.permutation(np.unique(slot)) for slot in code.encode(messages).T]
    return set(messages), [slot[rng.random(len(slot)) >= loss] for slot in lists]
