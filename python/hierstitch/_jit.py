"""The one way in which this package compiles a kernel."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

# glibc returns freed memory to the system above a threshold that follows the largest block freed
# so far. Below a frame's working set, every frame pays for fresh pages, which doubles the time of
# a stitch. Freeing one large block, never touched, lifts the threshold.
np.empty(30 << 20, np.uint8)


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with Numba, releasing the GIL and caching the machine code on disk.

    Numba caches beside the source or, where that is read-only, in the user's cache folder. Where
    it can write to neither, the kernel is compiled anew in each process.
    """
    options = {"nogil": True, "error_model": "numpy", **options}

    def compile_lazily(target: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(target)
        except RuntimeError:
            return numba.njit(**options)(target)

    return compile_lazily if function is None else compile_lazily(function)


def usable_cores() -> int:
    """Return how many cores this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
