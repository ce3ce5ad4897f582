"""Ctrl-C ends every command within two seconds."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
import time

STATUS = 130
_GRACE_SECONDS = 1.6


def enforce_deadline() -> None:
    """After Ctrl-C, give the command a moment to finish its output, then end the process.

    `KeyboardInterrupt` alone is not enough: it waits for a running kernel to return, and Numba's
    compiler can swallow it. The wake-up pipe is written whatever the main thread is doing.
    """
    readable, writable = os.pipe()
    os.set_blocking(writable, False)
    signal.set_wakeup_fd(writable, warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(readable,), daemon=True).start()


def _watch(readable: int) -> None:
    while signal.SIGINT not in os.read(readable, 64):
        pass
    time.sleep(_GRACE_SECONDS)
    # The flush gets a thread of its own because it blocks on a pipe that nobody reads.
    flusher = threading.Thread(target=_flush, daemon=True)
    flusher.start()
    flusher.join(0.1)
    os._exit(STATUS)


def _flush() -> None:
    with contextlib.suppress(OSError, ValueError):
        sys.stdout.flush()
