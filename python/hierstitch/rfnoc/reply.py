"""Turn the block's reply into exactly the pairs that the CPU would have returned."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from hierstitch._jit import kernel
from hierstitch.rfnoc.protocol import BlockError, Reply, Status
from hierstitch.rfnoc.request import NO_REACH, Pieces, folded, key_mask
from hierstitch.stitching import Jobs, Pairs


def collect(jobs: Jobs, pieces: Pieces, reply: Reply, key_bits: int) -> Pairs | None:
    """Check every pair and put them in order. Return None if a piece overflowed.

    Raises:
        BlockError: The reply cannot be the answer to these pieces.
    """
    if reply.ends.size != pieces.join.size:
        raise BlockError(f"the block answered {reply.ends.size} jobs of {pieces.join.size}")
    worst = Status(reply.statuses.max(initial=0))
    if worst > Status.OVERFLOW:
        raise BlockError(f"the block refused a job: {worst.name.lower().replace('_', ' ')}")
    if worst == Status.OVERFLOW:
        return None
    reach = NO_REACH if jobs.reach is None else jobs.reach
    size = int(reply.counts.sum())
    left, right, rank = (np.empty(size, np.uint32) for _ in range(3))
    partners = np.zeros(jobs.keys.size, np.uint32)
    kept = _check_pairs(
        jobs.keys, key_mask(jobs), reach, key_bits, pieces, reply, left, right, rank, partners
    )
    if kept < 0:
        raise BlockError("the block returned a pair that is false, repeated or out of range")
    limit = min(jobs.limit, kept)
    return Pairs(*_in_rounds(jobs.offsets, limit, left[:kept], right[:kept], rank[:kept], partners))


@kernel
def _check_pairs(
    keys: NDArray[np.uint64],
    mask: np.uint64,
    reach: NDArray[np.uint32],
    key_bits: int,
    pieces: Pieces,
    reply: Reply,
    left: NDArray[np.uint32],
    right: NDArray[np.uint32],
    rank: NDArray[np.uint32],
    partners: NDArray[np.uint32],
) -> int:
    """List the pairs whose whole keys match, each with its rank among its right item's partners.

    Return how many, or -1 at a pair that the block should not have sent.
    """
    passed = np.zeros(keys.size, np.uint32)  # One past each right item's latest partner.
    kept = 0
    for piece in range(pieces.join.size):
        for at in range(reply.ends[piece] - reply.counts[piece], reply.ends[piece]):
            back, along = divmod(np.int64(reply.words[at]), 1 << 16)
            if back >= pieces.left_count[piece] or along >= pieces.right_count[piece]:
                return -1
            partner, item = pieces.left_end[piece] - 1 - back, pieces.right_start[piece] + along
            if partner < passed[item] or (reach.size and partner >= reach[item]):
                return -1
            passed[item] = partner + 1
            difference = (keys[partner] ^ keys[item]) & mask
            if difference == 0:
                left[kept], right[kept], rank[kept] = partner, item, partners[item]
                partners[item] += 1
                kept += 1
            elif folded(difference, key_bits):
                return -1
    return kept


@kernel
def _in_rounds(
    offsets: NDArray[np.int64],
    limit: int,
    left: NDArray[np.uint32],
    right: NDArray[np.uint32],
    rank: NDArray[np.uint32],
    partners: NDArray[np.uint32],
) -> tuple[NDArray[np.uint32], NDArray[np.uint32], NDArray[np.int64], bool]:
    """Order each join's pairs by rank and then by right item, and cut them at the limit."""
    firsts = np.zeros(partners.size + 1, np.int64)
    for item in range(partners.size):
        firsts[item + 1] = firsts[item] + partners[item]
    grouped = np.empty(left.size, np.uint32)
    for pair in range(left.size):
        grouped[firsts[right[pair]] + rank[pair]] = left[pair]

    ends = np.zeros(offsets.size // 2 + 1, np.int64)
    active = np.empty(partners.size + 1, np.uint32)  # The right items with a partner to come.
    truncated, count = False, 0
    for join in range(ends.size - 1):
        middle, end = offsets[2 * join + 1], offsets[2 * join + 2]
        remaining = 0
        for item in range(middle, end):
            active[remaining] = item
            remaining += partners[item] > 0
        stop, turn = count + limit, 0
        while remaining and count < stop:
            playing, remaining = min(remaining, stop - count), 0
            for place in range(playing):
                item = np.int64(active[place])
                left[count], right[count] = grouped[firsts[item] + turn], item
                count += 1
                active[remaining] = item
                remaining += partners[item] > turn + 1
            turn += 1
        truncated |= firsts[end] - firsts[middle] > limit
        ends[join + 1] = count
    return left[:count], right[:count], ends, truncated
