"""The prior for equal powers: each sub-block is sent by a Poisson number of users.

The observation of a sub-block is its count plus Gaussian noise of variance 1 / snr.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from hierstitch._jit import kernel

_CROWDED = np.float32(1.3)
"""Above this observation, a count of two or more is worth a look."""

_BLOCK = 128


@intrinsic
def _float_from_bits(_: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.float32))

    return types.float32(types.int32), emit


@kernel(inline="always", fastmath=True)
def _probability(log2_odds: np.float32) -> np.float32:
    """The logistic function to four digits. Unlike the library's exp, this vectorises."""
    power = min(max(log2_odds, np.float32(-60)), np.float32(30))
    whole = np.floor(power)
    part = power - whole
    odds = _float_from_bits(np.int32((whole + np.float32(127)) * np.float32(2**23))) * (
        np.float32(1)
        + part * (np.float32(0.69512) + part * (np.float32(0.22764) + part * np.float32(0.07707)))
    )
    return odds / (np.float32(1) + odds)


@kernel
def count_moments(observed: float, snr: float, rate: float) -> tuple[float, float]:
    """Return the posterior mean and variance of one sub-block's count."""
    first = max(0, int(observed) - 2)
    weight, total, mean, square = 1.0, 1.0, 0.0, 0.0
    for extra in range(1, 5):
        count = first + extra
        weight *= rate / count * math.exp(min(snr * (observed - count + 0.5), 150.0))
        total += weight
        mean += weight * extra
        square += weight * extra * extra
    return first + mean / total, square / total - (mean / total) ** 2


@kernel(fastmath=True)
def denoise(
    observed: NDArray[np.float32],
    snr: float,
    rate: float,
    means: NDArray[np.float32],
    variances: NDArray[np.float32],
) -> None:
    """Fill in the posterior mean and variance of every sub-block's count."""
    slope = np.float32(snr / math.log(2))
    offset = np.float32((math.log(rate) - snr / 2) / math.log(2))
    for start in range(0, observed.size, _BLOCK):
        block, mean, variance = observed[start:], means[start:], variances[start:]
        crowded = np.int32(0)
        for item in range(_BLOCK):
            sent = _probability(slope * block[item] + offset)
            mean[item], variance[item] = sent, sent * (np.float32(1) - sent)
            crowded = np.int32(crowded | np.int32(block[item] > _CROWDED))
        if crowded:
            for item in range(_BLOCK):
                if block[item] > _CROWDED:
                    mean[item], variance[item] = count_moments(block[item], snr, rate)


@kernel
def likeliest(
    means: NDArray[np.float32], count: int
) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
    """Return at most `count` sub-blocks with the highest means, and those means.

    Positive floats sort as their bits do, so a histogram of the top bits finds the threshold.
    """
    bits = means.view(np.uint32)
    histogram = np.zeros(1 << 13, np.int32)
    for item in range(bits.size):
        histogram[bits[item] >> np.uint32(19)] += 1
    lowest, total = 1 << 12, 0
    while lowest and total + histogram[lowest - 1] <= count:
        lowest -= 1
        total += histogram[lowest]
    words, found = np.empty(total + 1, np.int32), np.uint64(0)
    for item in range(bits.size):
        words[found] = item
        found += np.uint64(lowest <= bits[item] >> np.uint32(19) < 1 << 12)
    return words[:total], means[words[:total]]
