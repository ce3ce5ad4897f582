"""The synchroniser block."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hierstitch.blocks import _listening, _packets, _pdu, _stream
from hierstitch.phy.link import Link
from hierstitch.phy.radio import layout
from hierstitch.phy.sync.synchroniser import Frame, Synchroniser

_MEASURES = ("snr_db", "level_db", "carrier_offset_hz", "clock_error_ppm")
_SLOT_TAGS = [
    _packets.Tag(layout.FIRST_SLOT + slot * layout.SLOT_SAMPLES, "slot", slot)
    for slot in range(layout.SLOTS)
]


class synchroniser(_stream.StreamBlock):
    """Finds the beacon, and removes DC, carrier offset and clock error from each frame.

    In: a radio's samples, at any scale. Out: aligned frames as a tagged stream. A frame's first
    sample has `packet_len`, `frame`, `snr_db`, `level_db`, `carrier_offset_hz`, `clock_error_ppm`
    and, where the input had one, `rx_time`. Each slot's first sample has `slot`.

    Args:
        link: The link whose beacon to follow.
        sample_rate: Samples a second, for times and frequencies.
        centre_frequency: In Hz, or 0 if unknown. It sharpens the clock of a frame that comes alone.
    """

    def __init__(
        self, link: Link, *, sample_rate: float = layout.SAMPLE_RATE, centre_frequency: float = 0
    ) -> None:
        super().__init__("Synchroniser", [np.complex64], [np.complex64], counters=("bad_tags",))
        self._make_core = partial(
            Synchroniser, link, sample_rate=sample_rate, centre_frequency=centre_frequency or None
        )
        self._begin_stream()

    @property
    def counters(self) -> dict[str, int]:
        return super().counters | self._core.counters

    def findings(self) -> list[str]:
        """Return a sentence for each trouble seen so far, such as a beacon of another seed."""
        return self._core.findings()

    def on_start(self) -> None:
        if self._flushed:
            self._begin_stream()

    def on_items(self, chunks: list[NDArray[Any]], tags: list[_packets.Tag]) -> Iterator[Frame]:
        for piece in _listening.timed_pieces(self._core, chunks[0], tags, self.fault):
            yield from self._core.push(piece)
        if self._troubles.check():
            self.publish_stats(**self._measures)

    def on_job(self, job: Frame) -> None:
        self._measures = {name: getattr(job, name) for name in _MEASURES}
        first = {_packets.LENGTH_TAG: job.samples.size, "frame": job.number, **self._measures}
        if job.time is not None:
            first["rx_time"] = _pdu.time_pmt(*job.time)
        tags = [_packets.Tag(0, key, value) for key, value in first.items()]
        self.writer.put([job.samples], tags + _SLOT_TAGS)

    def on_room(self) -> None:
        if self._must_flush():
            self._flushed = True
            for frame in self._core.flush():
                self.on_job(frame)
            self._troubles.check()
            self._troubles.sum_up()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for nothing earns one more call after the input's end, for the last frame.
        return [0] if self._must_flush() else super().forecast(noutput_items, ninputs)

    def _must_flush(self) -> bool:
        reader = self.gateway.detail().input(0)
        return not self._flushed and reader.done() and not reader.items_available()

    def _begin_stream(self) -> None:
        self._core = self._make_core()
        self._troubles = _listening.TroubleLog(self._core, self.fault)
        self._measures: dict[str, float] = {}
        self._flushed = False
