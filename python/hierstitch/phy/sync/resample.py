"""Reads a signal between its samples, to undo or to apply a delay and a clock error."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hierstitch._jit import kernel

# A windowed sinc this long errs by less than -55 dB up to 0.43 of the sample rate.
_TAPS = 32
_PHASES = 2048
_KAISER_BETA = 6.8
REACH = _TAPS // 2


def resample(
    samples: NDArray[np.complex64], start: float, step: float, count: int
) -> NDArray[np.complex64]:
    """Return the signal at `start + n * step` for n below `count`; it is zero beyond its ends."""
    planes = np.zeros((2, samples.size + 2 * _TAPS), np.float32)
    planes[0, _TAPS:-_TAPS] = samples.real
    planes[1, _TAPS:-_TAPS] = samples.imag
    output = np.zeros(count, np.complex64)
    _interpolate(planes[0], planes[1], float(start) + REACH + 1, float(step), _filters(), output)
    return output


def rotation(frequency: float, count: int, phase: float = 0.0) -> NDArray[np.complex64]:
    """Return `count` samples of a tone, given in cycles per sample and starting phase in cycles."""
    # The outer product of a slow and a fast tone costs far fewer exponentials.
    fast = np.exp(2j * np.pi * frequency * np.arange(256)).astype(np.complex64)
    slow = np.exp(2j * np.pi * (phase + frequency * np.arange(0, count, 256)))
    return np.outer(slow.astype(np.complex64), fast).ravel()[:count]


@lru_cache(maxsize=1)
def _filters() -> NDArray[np.float32]:
    """One row of taps for each fraction of a sample, from 0 to 1."""
    distance = np.arange(1 - REACH, REACH + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / REACH) ** 2)) / np.i0(_KAISER_BETA)
    return np.asarray(np.sinc(distance) * window, np.float32)


@kernel(fastmath=True)
def _interpolate(
    real: NDArray[np.float32],
    imag: NDArray[np.float32],
    start: float,
    step: float,
    filters: NDArray[np.float32],
    output: NDArray[np.complex64],
) -> None:
    taps = filters.shape[1]
    for index in range(output.size):
        position = start + index * step
        if position < 0 or position >= real.size - taps:
            continue
        # Unsigned indices spare the check for negative ones, which lets the loop vectorise.
        first = np.uint64(position)
        phase = np.uint64((position - first) * _PHASES + 0.5)
        real_sum = imag_sum = np.float32(0)
        for tap in range(taps):
            source = first + np.uint64(tap)
            real_sum += filters[phase, tap] * real[source]
            imag_sum += filters[phase, tap] * imag[source]
        output[index] = complex(real_sum, imag_sum)
