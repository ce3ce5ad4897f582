"""The merge interface: what the tree walk asks of a CPU or an FPGA."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


class Jobs(NamedTuple):
    """The joins of one tree level. Job j joins list 2j (left) with list 2j + 1 (right).

    Attributes:
        keys: Every list, end to end. Only the low `key_bits` bits of an item count.
        offsets: List i is `keys[offsets[i]:offsets[i + 1]]`.
        key_bits: 0 to 64. With 0, every pair matches.
        limit: The most pairs that one job may return.
        reach: Optional, parallel to `keys`. Right item r pairs only with left items whose
            index in `keys` is below `reach[r]`. Scored stitching skips hopeless pairs so.
    """

    keys: NDArray[np.uint64]
    offsets: NDArray[np.int64]
    key_bits: int
    limit: int
    reach: NDArray[np.uint32] | None = None


class Pairs(NamedTuple):
    """The pairs with equal keys, as indices into `Jobs.keys`.

    A job's pairs come in rounds: each right item's first partner, in the order of the right
    list, then each one's second partner, and so on. Partners count in the order of the left
    list. So every backend cuts at the same place, and a cut hits all right items evenly.

    Attributes:
        left: The left item of each pair.
        right: The right item of each pair.
        offsets: Job j gave the pairs from `offsets[j]` up to `offsets[j + 1]`.
        truncated: Whether some job had more pairs than its limit.
    """

    left: NDArray[np.uint32]
    right: NDArray[np.uint32]
    offsets: NDArray[np.int64]
    truncated: bool


class Merger(Protocol):
    """A backend for the merge step. It knows nothing of the code."""

    def join(self, jobs: Jobs) -> Pairs:
        """Return every job's matching pairs."""
