"""Turn a tree level's joins into one burst of jobs that the block can hold."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hierstitch._jit import kernel
from hierstitch.rfnoc.protocol import HAS_FLOORS, HEADER_WORDS, Limits, Words
from hierstitch.stitching import Jobs

MOST_WORDS = 2**24
"""The longest request. A split join sends its right list once for each run of the left."""

_SHARES = 4
"""The pieces of a split join may return this many times its limit between them."""

NO_REACH = np.empty(0, np.uint32)


class Pieces(NamedTuple):
    """The block's jobs: each joins a run of one left list with a run of its right list.

    Attributes:
        join: Which of the level's joins the piece belongs to. It never falls.
        left_end: One past the left run's last index into `Jobs.keys`. Runs are sent backwards.
        left_count: The length of the left run.
        right_start: The right run's first index.
        right_count: The length of the right run.
        limit: The most pairs that the piece may return.
    """

    join: NDArray[np.int64]
    left_end: NDArray[np.int64]
    left_count: NDArray[np.int64]
    right_start: NDArray[np.int64]
    right_count: NDArray[np.int64]
    limit: NDArray[np.int64]


def split(jobs: Jobs, limits: Limits) -> Pieces:
    """Cut each join into a grid of pieces, leaving out what is empty or out of reach."""
    starts, middles, ends = jobs.offsets[:-1:2], jobs.offsets[1::2], jobs.offsets[2::2]
    lefts, rights = middles - starts, ends - middles
    if jobs.reach is not None:
        lefts, rights = _within_reach(jobs.offsets, jobs.reach)
    rows, columns = -(-lefts // limits.left_items), -(-rights // limits.right_items)
    counts = rows * columns
    join = np.repeat(np.arange(counts.size), counts)
    row, column = np.divmod(np.arange(join.size) - (counts.cumsum() - counts)[join], columns[join])
    left_skipped, right_skipped = row * limits.left_items, column * limits.right_items
    left_count = np.minimum(lefts[join] - left_skipped, limits.left_items)
    right_count = np.minimum(rights[join] - right_skipped, limits.right_items)
    most = min(jobs.limit, limits.pairs)
    limit = np.minimum(left_count * right_count, np.minimum(most, _SHARES * most // counts[join]))
    left_end = starts[join] + left_skipped + left_count
    return Pieces(join, left_end, left_count, middles[join] + right_skipped, right_count, limit)


def request_words(jobs: Jobs, pieces: Pieces) -> int:
    """Return the length of the burst that carries these pieces."""
    per_right = 1 if jobs.reach is None else 2
    return int((HEADER_WORDS + pieces.left_count + per_right * pieces.right_count).sum())


def pack(jobs: Jobs, pieces: Pieces, header: int, key_bits: int) -> Words:
    """Write the burst, folding the keys to the block's `key_bits`."""
    words = np.empty(request_words(jobs, pieces), np.uint32)
    if jobs.reach is None:
        _pack(jobs.keys, key_mask(jobs), NO_REACH, pieces, header, key_bits, words)
    else:
        _pack(jobs.keys, key_mask(jobs), jobs.reach, pieces, header | HAS_FLOORS, key_bits, words)
    return words


def key_mask(jobs: Jobs) -> np.uint64:
    """Return the bits of an item that count."""
    return np.uint64((1 << jobs.key_bits) - 1)


@kernel
def _within_reach(
    offsets: NDArray[np.int64], reach: NDArray[np.uint32]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return how long a start of each list holds all its items that can pair."""
    lefts, rights = (np.zeros(offsets.size // 2, np.int64), np.zeros(offsets.size // 2, np.int64))
    for join in range(lefts.size):
        start, middle = offsets[2 * join], offsets[2 * join + 1]
        for item in range(middle, offsets[2 * join + 2]):
            if reach[item] > start:
                lefts[join] = max(lefts[join], min(np.int64(reach[item]), middle) - start)
                rights[join] = item - middle + 1
    return lefts, rights


@kernel(inline="always")
def folded(key: np.uint64, bits: int) -> np.uint64:
    """XOR a key's digits of `bits` bits together. Equal keys stay equal; a few others become so."""
    result = np.uint64(0)
    while key:
        result ^= key
        key >>= np.uint64(bits)
    return result & np.uint64((1 << bits) - 1)


@kernel
def _pack(
    keys: NDArray[np.uint64],
    mask: np.uint64,
    reach: NDArray[np.uint32],
    pieces: Pieces,
    header: int,
    key_bits: int,
    words: Words,
) -> None:
    at = 0
    for piece in range(pieces.join.size):
        end, lefts = pieces.left_end[piece], pieces.left_count[piece]
        start, rights = pieces.right_start[piece], pieces.right_count[piece]
        words[at], words[at + 1], words[at + 2] = (
            header,
            lefts << 16 | rights,
            pieces.limit[piece],
        )
        at += HEADER_WORDS
        # The block finds the last item sent first. Sent backwards, partners come back in order,
        # and "below this reach" becomes "not below this floor".
        for item in range(end - 1, end - 1 - lefts, -1):
            words[at] = folded(keys[item] & mask, key_bits)
            at += 1
        for item in range(start, start + rights):
            if reach.size:
                words[at] = min(max(end - np.int64(reach[item]), 0), lefts)
                at += 1
            words[at] = folded(keys[item] & mask, key_bits)
            at += 1
