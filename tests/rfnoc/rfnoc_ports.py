"""Simulated blocks behind links that go wrong."""

import numpy as np

from hierstitch.rfnoc.simulator import SimulatedPort
from hierstitch.stitching import CpuMerger


def assert_joins_as_cpu(merger, jobs):
    found, expected = merger.join(jobs), CpuMerger().join(jobs)
    for own, right in zip(found, expected, strict=True):
        np.testing.assert_array_equal(own, right)
    assert (found.left.dtype, found.right.dtype, found.offsets.dtype) == ("u4", "u4", "i8")


class FaultyPort(SimulatedPort):
    """`registers` overrides the block's. Each `spoil_` function changes the next burst only."""

    def __init__(self, registers=None):
        super().__init__(packet_words=64)
        self.registers, self.closed, self.silent = registers or {}, False, False
        self.spoil_request = self.spoil_reply = None

    def read_register(self, address):
        return self.registers.get(address, super().read_register(address))

    def send(self, words):
        spoil, self.spoil_request = self.spoil_request, None
        if self.silent:
            return 0
        if spoil is None:
            return super().send(words)
        spoilt = np.array(spoil(words.tolist()), np.uint32)
        assert super().send(spoilt) == spoilt.size
        return words.size

    def receive(self, wait):
        # A fiftieth of the cycles keeps a timeout short.
        words, ended = super().receive(wait / 50)
        if self.spoil_reply and ended:
            spoil, self.spoil_reply = self.spoil_reply, None
            spoilt, ended = spoil(words.tolist())
            return np.array(spoilt, np.uint32), ended
        return words, ended

    def close(self):
        self.closed = True
        super().close()
