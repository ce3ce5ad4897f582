"""The merge interface on the FPGA, with the CPU standing by."""

from __future__ import annotations

import logging
import threading
from time import monotonic

import numpy as np

from hierstitch.rfnoc import request
from hierstitch.rfnoc.channel import Channel
from hierstitch.rfnoc.port import Port
from hierstitch.rfnoc.protocol import BlockError, BlockTimeoutError
from hierstitch.rfnoc.reply import collect
from hierstitch.stitching import CpuMerger, Jobs, Pairs

_log = logging.getLogger("hierstitch.rfnoc")

_COUNTERS = (
    "bursts",
    "bytes_sent",
    "bytes_received",
    "fallbacks",
    "timeouts",
    "bad_replies",
    "overflows",
    "oversize",
)
_RESTS = (0, 0, 1, 2, 4, 8, 16, 30)
"""Seconds to leave the block alone after each failure in a row, so a dead one costs little."""


class RfnocMerger:
    """Joins on a merge block, with the CPU's results. Threads may share one, and take turns.

    Attributes:
        channel: The way to the block, for checks that go below `join`.
    """

    def __init__(self, port: Port) -> None:
        self._cpu = CpuMerger()
        self._lock = threading.Lock()
        self._counts = dict.fromkeys(_COUNTERS, 0)
        self._failures = 0
        self._resting_until = 0.0
        self._closed = False
        try:
            self.channel = Channel(port)
            # One pair of wide keys tries the whole path, and loads every kernel before a frame.
            self._on_block(Jobs(np.ones(2, np.uint64), np.arange(3, dtype=np.int64), 64, 1))
        except BaseException:
            port.close()
            raise
        self._counts = dict.fromkeys(_COUNTERS, 0)

    @property
    def counters(self) -> dict[str, int]:
        """Running totals, which docs/rfnoc.md explains."""
        return dict(self._counts)

    def join(self, jobs: Jobs) -> Pairs:
        """Return every job's matching pairs. What the block cannot answer, the CPU does."""
        with self._lock:
            if self._closed:
                raise ValueError("this merger is closed")
            pairs = self._try_block(jobs)
        return self._cpu.join(jobs) if pairs is None else pairs

    def close(self) -> None:
        """Release the block. Closing twice is harmless."""
        with self._lock:
            if not self._closed:
                self._closed = True
                self.channel.close()

    def _try_block(self, jobs: Jobs) -> Pairs | None:
        if monotonic() < self._resting_until:
            self._counts["fallbacks"] += 1
            return None
        try:
            return self._on_block(jobs)
        except BlockError as error:
            self._counts["fallbacks"] += 1
            self._counts["timeouts" if isinstance(error, BlockTimeoutError) else "bad_replies"] += 1
            rest = _RESTS[min(self._failures, len(_RESTS) - 1)]
            self._failures += 1
            self._resting_until = monotonic() + rest
            later = f", and all for the next {rest} s" if rest else ""
            _log.warning("%s; the CPU does these merges%s", error, later)
            return None

    def _on_block(self, jobs: Jobs) -> Pairs | None:
        limits = self.channel.limits
        pieces = request.split(jobs, limits)
        if len(pieces) == 0:
            nothing = np.empty(0, np.uint32)
            return Pairs(nothing, nothing, np.zeros(jobs.offsets.size // 2 + 1, np.int64), False)
        if request.request_words(jobs, pieces) > request.MOST_WORDS:
            self._count_excess("oversize", "the lists are too long for one burst")
            return None

        words = request.pack(jobs, pieces, self.channel.next_header(), limits.key_bits)
        reply = self.channel.exchange(words, request.most_reply_words(pieces))
        self._counts["bursts"] += 1
        self._counts["bytes_sent"] += words.nbytes
        self._counts["bytes_received"] += reply.words.nbytes
        pairs = collect(jobs, pieces, reply, limits.key_bits)
        self._failures = 0
        if pairs is None:
            self._count_excess("overflows", "a merge has more pairs than its limit")
        return pairs

    def _count_excess(self, counter: str, cause: str) -> None:
        """Count a level that is beyond the block. Overload repeats, so the log thins out."""
        self._counts[counter] += 1
        if self._counts[counter].bit_count() == 1:
            _log.warning("%s; the CPU does this level (%d so far)", cause, self._counts[counter])
