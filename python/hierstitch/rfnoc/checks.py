"""Checks that compare a merge block with the CPU. Each raises `CheckError` where they differ."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from hierstitch.code import Code
from hierstitch.rfnoc import protocol
from hierstitch.rfnoc.merger import RfnocMerger
from hierstitch.rfnoc.protocol import Status
from hierstitch.stitching import CpuMerger, Jobs, stitch

PAPER_USERS = 300
_AMPLE = 2**20


class CheckError(Exception):
    """The block did not do what the CPU does."""


def random_jobs(random: Generator, sizes: Sequence[int], key_bits: int, distinct: int) -> Jobs:
    """Return joins of lists with these sizes, whose keys are drawn from `distinct` values."""
    values = random.integers(0, 2**64, distinct, np.uint64)
    offsets = np.cumsum([0, *sizes], dtype=np.int64)
    return Jobs(random.choice(values, offsets[-1]), offsets, key_bits, _AMPLE)


def random_frame(random: Generator, code: Code, users: int) -> list[NDArray[Any]]:
    """Return each slot's list, as an ideal decoder gives it for random messages."""
    words = code.encode([random.bytes(code.message_bytes) for _ in range(users)])
    return [np.unique(slot) for slot in words.T]


def run_check(name: str, merger: RfnocMerger, random: Generator) -> None:
    """Run one of `CHECKS`. It fails too if the CPU stood in, which would hide a dead block."""
    before = merger.counters
    try:
        CHECKS[name](merger, random)
    except protocol.BlockError as error:
        raise CheckError(str(error)) from error
    for counter in ("fallbacks", "overflows", "oversize"):
        if merger.counters[counter] != before[counter]:
            raise CheckError(f"the CPU had to stand in ({counter})")


def _joins(merger: RfnocMerger, jobs: Jobs) -> None:
    found, expected = merger.join(jobs), CpuMerger().join(jobs)
    if not all(map(np.array_equal, cast(Any, found), cast(Any, expected))):
        raise CheckError(
            f"the block's {found.left.size:,} pairs are not the CPU's {expected.left.size:,}"
        )


def _stitches(merger: RfnocMerger, lists: Sequence[NDArray[Any]], **options: Any) -> None:
    code = Code.preset("paper")
    found, expected = (stitch(code, lists, merger=each, **options) for each in (merger, None))
    if found != expected:
        raise CheckError(
            f"the block's {len(found.messages)} messages are not the CPU's {len(expected.messages)}"
        )


def _statuses(merger: RfnocMerger, words: Sequence[int], expected: Sequence[Status]) -> None:
    reply = merger.channel.exchange(np.array(words, np.uint32), 64)
    if reply.statuses.tolist() != list(expected):
        found = ", ".join(Status(status).name for status in reply.statuses)
        raise CheckError(f"the block reported {found}, not {', '.join(s.name for s in expected)}")


def _short_lists(merger: RfnocMerger, random: Generator) -> None:
    _joins(merger, random_jobs(random, [0, 0, 0, 5, 5, 0, 1, 1, 40, 90], 16, 30))


def _equal_keys(merger: RfnocMerger, random: Generator) -> None:
    _joins(merger, random_jobs(random, [100, 100], 32, 1))


def _wide_keys(merger: RfnocMerger, random: Generator) -> None:
    _joins(merger, random_jobs(random, [1000, 1000], 64, 1000))


def _full_table(merger: RfnocMerger, random: Generator) -> None:
    size = merger.channel.limits.left_items
    _joins(merger, random_jobs(random, [size, size], 32, size))


def _split_list(merger: RfnocMerger, random: Generator) -> None:
    size = merger.channel.limits.left_items
    _joins(merger, random_jobs(random, [2 * size + 1, 1000], 32, size))


def _bad_jobs(merger: RfnocMerger, random: Generator) -> None:
    header = merger.channel.next_header
    good = [1 << 16 | 1, 1, 7, 7]
    too_many = merger.channel.limits.left_items + 1
    overflow = [header(), 2 << 16 | 1, 1, 7, 7, 7]
    too_long = [header(), too_many << 16, 1, *range(too_many)]
    _statuses(merger, [*overflow, header(), *good], [Status.OVERFLOW, Status.DONE])
    _statuses(merger, [*too_long, header(), *good], [Status.TOO_LONG, Status.DONE])
    _statuses(merger, [header(), *good[:-1]], [Status.CUT_SHORT])
    _statuses(merger, [0, *good], [Status.BAD_HEADER])
    _short_lists(merger, random)


def _counters(merger: RfnocMerger, random: Generator) -> None:
    before = merger.channel.block_counters()
    _joins(merger, random_jobs(random, [3, 4], 8, 1))
    after = merger.channel.block_counters()
    counted = [(after[name] - before[name]) % 2**32 for name in ("jobs", "items", "pairs")]
    if counted != [1, 7, 12]:
        raise CheckError(f"1 job, 7 items and 12 pairs were counted as {counted}")


def _plain(merger: RfnocMerger, random: Generator) -> None:
    _stitches(merger, random_frame(random, Code.preset("paper"), PAPER_USERS))


def _scored(merger: RfnocMerger, random: Generator) -> None:
    lists = random_frame(random, Code.preset("paper"), PAPER_USERS)
    scores = [-random.exponential(size=slot.size) for slot in lists]
    _stitches(merger, lists, scores=scores, limit=500)


def _erased(merger: RfnocMerger, random: Generator) -> None:
    lists = random_frame(random, Code.preset("paper"), 20)
    lists[5] = lists[5][1:]
    _stitches(merger, lists, erasures=1)


CHECKS: dict[str, Callable[[RfnocMerger, Generator], None]] = {
    "short and empty lists": _short_lists,
    "all keys equal": _equal_keys,
    "64-bit keys": _wide_keys,
    "a full table": _full_table,
    "a list beyond the table": _split_list,
    "overflow and malformed jobs": _bad_jobs,
    "the block's counters": _counters,
    "the paper's example": _plain,
    "scored stitching": _scored,
    "stitching with erasures": _erased,
}
