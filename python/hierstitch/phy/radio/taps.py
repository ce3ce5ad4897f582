"""The receiver's view of a user's channel: eight complex taps.

The pulse, delayed by anything within the receiver's window, is very nearly a sum of eight fixed
orthonormal filters. Any delay, and any echo in the window, is therefore a vector of eight complex
numbers, which is one row of 16 lanes. The filter bank turns a slot into one such row per chip.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hierstitch._jit import kernel
from hierstitch.phy.lanes import LANES, aligned_rows, fill, load, store
from hierstitch.phy.radio.layout import CHIP_SAMPLES, CHIPS, FIRST_CHIP, MAX_DELAY, MIN_DELAY
from hierstitch.phy.radio.waveform import pulse

TAPS = LANES // 2
# The delays that detection tries, one to a lane.
DELAYS = MAX_DELAY - 0.5 * np.arange(LANES)[::-1]

_FILTER_SAMPLES = 32
_ECHO_REACH = 2.0
# The filter bank works on blocks of four chips: one full turn of pi/2-BPSK, and one row of samples.
_BLOCK = 4
_BLOCK_ROWS = 5
# Synthesis reads this many rows before a slot's first chip and after its last: they must be zero.
PADDING = _BLOCK * (_BLOCK_ROWS - 1)


def _delayed_pulses(delays: NDArray[np.float64]) -> NDArray[np.float64]:
    return pulse(np.arange(_FILTER_SAMPLES)[:, None] - FIRST_CHIP - delays)


def _filters() -> NDArray[np.float64]:
    """The eight filters that leave the least of the window's pulses unexplained."""
    delays = np.arange(MIN_DELAY, MAX_DELAY + _ECHO_REACH + 0.1, 0.25)
    usual = (delays >= MIN_DELAY + 1.5) & (delays <= MAX_DELAY - 1.5)
    pulses = _delayed_pulses(delays) * np.where(usual, 1.0, 0.15)
    return np.asarray(np.linalg.svd(pulses, full_matrices=False)[0][:, :TAPS])


def _block_matrix(filters: NDArray[np.float64]) -> NDArray[np.float64]:
    """The real matrix from a block's 40 complex samples to its four chips' taps."""
    matrix = np.zeros((_BLOCK_ROWS * TAPS, _BLOCK, TAPS), np.complex128)
    for chip in range(_BLOCK):
        first = chip * CHIP_SAMPLES
        matrix[first : first + _FILTER_SAMPLES, chip] = filters * (-1j) ** chip / np.sqrt(CHIPS)
    from_real_and_imaginary = np.stack([matrix, 1j * matrix], axis=1)
    return from_real_and_imaginary.view(np.float64).reshape(_BLOCK_ROWS * LANES, _BLOCK * LANES)


def _as_rows(values: NDArray[np.float64]) -> NDArray[np.float32]:
    rows = aligned_rows(values.size // LANES)
    rows[:] = values.reshape(-1, LANES)
    return rows


_FILTERS = _filters()
_MATRIX = _block_matrix(_FILTERS)
_PATHS = _FILTERS.T @ _delayed_pulses(DELAYS)

# Column d holds the taps, of unit length, of a single path at DELAYS[d].
STEERING = _as_rows(_PATHS / np.linalg.norm(_PATHS, axis=0))
# Scaled so that a codeword has unit energy: its correlation then has the samples' noise variance.
ANALYSIS = _as_rows(_MATRIX)
SYNTHESIS = _as_rows(_MATRIX.reshape(_BLOCK_ROWS, LANES, -1)[::-1].transpose(0, 2, 1))


@kernel
def analyse(
    samples: NDArray[np.float32], matrix: NDArray[np.float32], chips: NDArray[np.float32]
) -> None:
    """Filter one slot's interleaved samples into a row of taps per chip, the pi/2 turns undone."""
    for block in range(0, CHIPS // _BLOCK, 2):  # two blocks at once hide the adder's latency
        window = samples[block * LANES :]
        a = b = c = d = e = f = g = h = fill(0.0)
        for index in range(_BLOCK_ROWS * LANES):
            early, late = fill(window[index]), fill(window[index + LANES])
            first, second = load(matrix, 4 * index), load(matrix, 4 * index + 1)
            third, fourth = load(matrix, 4 * index + 2), load(matrix, 4 * index + 3)
            a, b, c, d = (
                a + early * first,
                b + early * second,
                c + early * third,
                d + early * fourth,
            )
            e, f, g, h = e + late * first, f + late * second, g + late * third, h + late * fourth
        for place, taps in enumerate((a, b, c, d, e, f, g, h)):
            store(chips, _BLOCK * block + place, taps)


@kernel
def subtract_synthesis(
    padded: NDArray[np.float32], matrix: NDArray[np.float32], samples: NDArray[np.float32]
) -> None:
    """Subtract from one slot the signal of these chips' taps: the adjoint of `analyse`."""
    flat, step = padded.reshape(-1), _BLOCK * LANES
    for row in range(0, len(samples) // LANES, 8):
        window = flat[row * step :]
        a = b = c = d = e = f = g = h = fill(0.0)
        for index in range(_BLOCK_ROWS * step):
            weights = load(matrix, index)
            a = a + weights * fill(window[index])
            b = b + weights * fill(window[index + step])
            c = c + weights * fill(window[index + 2 * step])
            d = d + weights * fill(window[index + 3 * step])
            e = e + weights * fill(window[index + 4 * step])
            f = f + weights * fill(window[index + 5 * step])
            g = g + weights * fill(window[index + 6 * step])
            h = h + weights * fill(window[index + 7 * step])
        for place, signal in enumerate((a, b, c, d, e, f, g, h)):
            store(samples, row + place, load(samples, row + place) - signal)


@kernel(inline="always")
def beams_of(rows: NDArray[np.float32], row: int, steering: NDArray[np.float32]) -> tuple[Any, Any]:
    """Return the real and imaginary gain, at each delay, of the taps in a row."""
    real = imaginary = fill(0.0)
    for tap in range(TAPS):
        weights = load(steering, tap)
        real = real + weights * fill(rows[np.uint64(row), 2 * tap])
        imaginary = imaginary + weights * fill(rows[np.uint64(row), 2 * tap + 1])
    return real, imaginary
