"""The parity encoder block."""

from __future__ import annotations

import time
from collections import deque
from typing import Any

import numpy as np

from hierstitch._checks import real_number, whole_number
from hierstitch.blocks import _block, _parameters, _pdu, _slots, _stream
from hierstitch.code import Code
from hierstitch.limits import MAX_FRAME_ITEMS, MAX_SLOT_ITEMS

_ITEMS_PER_TURN = 8192
_WAKE_MILLISECONDS = 20


class parity_encoder(_stream.StreamBlock):
    """Splits messages into sub-blocks with parity (the paper's Algorithm 1).

    In: message PDUs on `in`. Out: a slot stream whose frames count from 0. A frame leaves when it
    has `users` messages, when the PDUs' `frame` entry changes, after `timeout`, or at the end.

    Args:
        code: The code; the paper's by default.
        users: Messages in a frame: 1 for a real user, more to emulate many.
        timeout: Seconds without a message after which a part-filled frame leaves; 0 is never.
    """

    def __init__(self, code: Code | None = None, users: int = 1, *, timeout: float = 0.5) -> None:
        super().__init__("Parity Encoder", None, [np.int32], counters=("frames", "messages"))
        self._code = _parameters.check_code(code)
        most = min(MAX_SLOT_ITEMS, MAX_FRAME_ITEMS // self._code.slots)
        self._users = whole_number("users", users, 1, most)
        self._timeout = real_number("timeout", timeout, 0, 86_400)
        self._filling: list[bytes] = []
        self._label: int | None = None
        self._last_arrival = 0.0
        self._ready: deque[list[bytes]] = deque()
        self._waiting = 0
        self._code.encode([b""])
        self.add_input("in", self._accept)
        if hasattr(self.gateway, "set_blkd_input_timer_value"):
            self.gateway.set_blkd_input_timer_value(_WAKE_MILLISECONDS)

    def held(self) -> int:
        return self._waiting

    def on_room(self) -> None:
        idle = time.monotonic() - self._last_arrival
        if 0 < self._timeout < idle and self.backlog() == self._waiting:
            self._close_frame()
        items = 0
        while self._ready and items < _ITEMS_PER_TURN:
            messages = self._ready.popleft()
            self._waiting -= len(messages)
            words = self._code.encode(messages)
            _slots.write_slots(self.writer, self.counters["frames"], words.T)
            self.count("frames")
            self.count("messages", len(messages))
            # A slot takes time for its tags, however few its items.
            items += words.size + 32 * self._code.slots
        if items:
            self.publish_stats()

    def on_input_end(self) -> bool:
        self._close_frame()
        return True

    def _accept(self, message: Any) -> None:
        metadata, payload = _pdu.read_pdu(message)
        if len(payload) > self._code.message_bytes:
            raise ValueError(
                f"a message has {len(payload)} bytes; the limit is {self._code.message_bytes}"
            )
        if self._waiting >= _block.MAX_QUEUED_MESSAGES:
            self.fault("dropped_messages", "messages come faster than their frames leave")
            return
        label = _pdu.frame_of(metadata)
        if label != self._label:
            self._close_frame()
        self._label, self._last_arrival = label, time.monotonic()
        self._filling.append(payload)
        if len(self._filling) == self._users:
            self._close_frame()

    def _close_frame(self) -> None:
        if self._filling:
            self._ready.append(self._filling)
            self._waiting += len(self._filling)
            self._filling = []
