"""Decodes frames on several threads, delivers their messages in order, and keeps count."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np

from hierstitch._text import counted
from hierstitch.blocks._workers import OrderedWorkers, capacity, default_threads
from hierstitch.phy.link import Link
from hierstitch.phy.sync.synchroniser import Frame
from hierstitch.stitching import Merger, Result

Deliver = Callable[[bytes, dict[str, Any]], None]


class Reception:
    """The receiver behind the synchroniser.

    Args:
        link: The senders' link.
        merger: The merge backend.
        deliver: Takes each message's payload and metadata. It is called from one thread at a time.
        live: When behind, drop whole frames. Otherwise `submit` waits.
    """

    def __init__(self, link: Link, merger: Merger, deliver: Deliver, *, live: bool) -> None:
        self._link, self._merger, self._deliver, self._live = link, merger, deliver, live
        threads = default_threads()
        self._room = threading.Semaphore(capacity(threads, live=live))
        self._workers = OrderedWorkers(threads, self._decode, self._decoded)
        self._failure: Exception | None = None
        self._frames = self._messages = self._dropped = self._crowded = self._truncated = 0
        self._latest: Frame | None = None

    def submit(self, frame: Frame) -> None:
        """Decode a frame."""
        if self._room.acquire(blocking=not self._live):
            self._workers.submit(frame)
        else:
            self._dropped += 1

    def check(self) -> None:
        """Raise whatever has gone wrong on another thread, such as a closed pipe."""
        if self._failure:
            raise self._failure

    def close(self, timeout: float | None) -> None:
        """Wait this long at most for the frames in hand. The rest count as dropped."""
        self._dropped += self._workers.close(timeout)

    def summary(self) -> str:
        """Say what has been received so far."""
        text = f"{counted(self._messages, 'message')} in {counted(self._frames, 'frame')}"
        return f"{text}, {counted(self._dropped, 'frame')} dropped" if self._dropped else text

    def beacon(self) -> str | None:
        """Say how the latest beacon arrived, if one did."""
        if (frame := self._latest) is None:
            return None
        return (
            f"the last beacon was at {frame.level_db:.0f} dBFS, {frame.snr_db:.0f} dB above the "
            f"noise and {round(frame.carrier_offset_hz):+,} Hz off centre"
        )

    def findings(self) -> list[str]:
        """Return a sentence for each trouble seen so far."""
        findings = []
        if self._crowded:
            findings.append(
                f"a beacon but no messages in {counted(self._crowded, 'frame')} with occupied "
                "slots: the users are too many, too weak or distorted"
            )
        elif self._frames and not self._messages:
            findings.append(
                f"a beacon but no messages in {counted(self._frames, 'frame')}: nobody is "
                "sending, or the users are too weak, out of step or on another seed"
            )
        if self._truncated:
            findings.append(
                f"the decoder reached its limit in {counted(self._truncated, 'frame')}: "
                "messages may be missing"
            )
        return findings

    def _decode(self, frame: Frame) -> Result:
        return self._link.decode(frame.samples, merger=self._merger)

    def _decoded(self, frame: Frame, future: Future[Result]) -> None:
        try:
            if not self._failure:
                self._report(frame, future.result())
        except Exception as error:
            self._failure = error
        finally:
            self._room.release()

    def _report(self, frame: Frame, result: Result) -> None:
        self._latest = frame
        self._frames += 1
        self._truncated += result.truncated
        self._crowded += not result.messages and bool(np.median(result.activity or 0) >= 1)
        shared: dict[str, Any] = {"frame": frame.number}
        if frame.time is not None:
            shared["rx_time"] = frame.time
        if result.truncated:
            shared["truncated"] = True
        columns = {key: getattr(result, key) for key in ("confidence", "rebuilt", "power_db")}
        for index, payload in enumerate(result.messages):
            own = {key: column[index] for key, column in columns.items() if column}
            self._deliver(payload, shared | own)
            self._messages += 1
