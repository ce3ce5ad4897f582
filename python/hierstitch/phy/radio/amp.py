"""The sub-CS decoder: approximate message passing for sub-blocks with unknown channels.

A sub-block is either silent or arrives with some gain at one of 16 delays, perhaps with an echo.
Its energy over the noise, E, then has the density KNEE / (KNEE + E)^2. That tail is heavy enough
for any spread of powers, and for two users who send the same sub-block, so the prior needs no
power estimate. The noise and the number of senders are estimated in each slot at each iteration.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hierstitch._jit import kernel
from hierstitch.phy.radio import taps
from hierstitch.phy.radio.lanes import LANES, aligned_rows, any_above, fill, hadamard, load, store
from hierstitch.phy.radio.layout import CHIPS, SLOTS
from hierstitch.phy.radio.taps import PADDING, TAPS, analyse, subtract_synthesis
from hierstitch.phy.radio.waveform import ALPHABET, FAMILIES, WALSH_SIZE, Codebook

KNEE = 25.0
LIST_CAPACITY = 2048
# The least noise variance that float32 resolves in a frame of unit power.
NOISE_FLOOR = 1e-9

# Noise alone puts about 400 sub-blocks of a slot over this energy.
_LIST_ENERGY = 5.4
# Sub-blocks that are less likely than this take no part in the estimate.
_FAINT = 0.05
# The iteration ends when the noise falls by less than this factor.
_SETTLED = 0.85
# The complex dimensions of a slot that the users' band covers, weighted by their spectrum.
_DIMENSIONS = 1.15 * CHIPS


class Heard(NamedTuple):
    """One pass of the decoder over a frame. Each array has one entry per slot.

    Attributes:
        counts: The length of the list.
        words: The listed sub-blocks, rising.
        scores: The log of the probability that each was sent.
        correlations: The taps at which each was heard, noise included.
        estimates: The part of those taps that has been taken out of `chips`.
        chips: The filter bank's output for what the estimates leave unexplained.
        noise: The variance of a correlation with `chips`.
        list_noise: That variance when the list was made.
        senders: The estimated number of sub-blocks sent.
    """

    counts: NDArray[np.int64]
    words: NDArray[np.int32]
    scores: NDArray[np.float32]
    correlations: NDArray[np.float32]
    estimates: NDArray[np.float32]
    chips: NDArray[np.float32]
    noise: NDArray[np.float64]
    list_noise: NDArray[np.float64]
    senders: NDArray[np.float64]

    @classmethod
    def empty(cls) -> Heard:
        """Return the arrays for `listen` to fill."""
        return cls(
            np.zeros(SLOTS, np.int64),
            np.empty((SLOTS, LIST_CAPACITY), np.int32),
            np.empty((SLOTS, LIST_CAPACITY), np.float32),
            aligned_rows(SLOTS, LIST_CAPACITY),
            aligned_rows(SLOTS, LIST_CAPACITY),
            aligned_rows(SLOTS, CHIPS),
            *np.zeros((3, SLOTS)),
        )

    def listed(self, field: NDArray[Any]) -> list[NDArray[Any]]:
        """Return each slot's part of `words`, `scores` or another field, as long as its list."""
        return [row[:count] for row, count in zip(field, self.counts, strict=True)]


def listen(
    book: Codebook,
    slots: NDArray[np.complex64],
    heard: Heard,
    delay_prior: NDArray[np.float64],
    iterations: int,
    users: int | None = None,
) -> None:
    """Run the decoder on each row of `slots`, and overwrite `heard`.

    Args:
        book: The link's codebook.
        slots: The samples, shaped (slots, slot samples), of about unit power or less.
        heard: Receives the result.
        delay_prior: The probability of each of `taps.DELAYS`.
        iterations: The most iterations that a slot may take.
        users: How many users sent, if known.
    """
    table, padded = aligned_rows(WALSH_SIZE), aligned_rows(CHIPS + 2 * PADDING)
    log_prior = np.log(delay_prior).astype(np.float32)
    for slot, samples in enumerate(slots.view(np.float32)):
        heard.counts[slot], heard.noise[slot], heard.list_noise[slot], heard.senders[slot] = _iterate(
            samples, book.rows, book.signs[slot], log_prior, iterations, users or 0,
            taps.ANALYSIS, taps.SYNTHESIS, taps.STEERING, table, padded, heard.chips[slot],
            heard.words[slot], heard.scores[slot], heard.correlations[slot], heard.estimates[slot],
        )  # fmt: skip


@kernel
def _iterate(
    samples: NDArray[np.float32],
    rows: NDArray[np.uint16],
    signs: NDArray[np.float32],
    log_prior: NDArray[np.float32],
    iterations: int,
    users: int,
    analysis: NDArray[np.float32],
    synthesis: NDArray[np.float32],
    steering: NDArray[np.float32],
    table: NDArray[np.float32],
    padded: NDArray[np.float32],
    chips: NDArray[np.float32],
    words: NDArray[np.int32],
    scores: NDArray[np.float32],
    correlations: NDArray[np.float32],
    estimates: NDArray[np.float32],
) -> tuple[int, float, float, float]:
    """Decode one slot. Return the list's length, the noise now and at listing, and the senders."""
    residual = samples.copy()
    analyse(residual, analysis, chips)
    noise = list_noise = _noise(chips, steering)
    count, senders = np.intp(0), 0.0
    for _ in range(iterations):
        list_noise = noise
        count = _correlate(
            chips, rows, signs, steering, log_prior, noise, table,
            words[:count].copy(), estimates, words, correlations,
        )  # fmt: skip
        senders, freedom = _denoise(
            correlations[:count], steering, log_prior, noise, users, scores, estimates
        )
        _spread(words[:count], scores, estimates, rows, signs, table, padded)
        # The Onsager term keeps the next correlations' errors independent of these estimates.
        onsager = np.float32(min(freedom / _DIMENSIONS, 0.9))
        for index in range(len(samples)):
            residual[index] = samples[index] + onsager * residual[index]
        subtract_synthesis(padded, synthesis, residual)
        analyse(residual, analysis, chips)
        noise = _noise(chips, steering)
        if noise > _SETTLED * list_noise:
            break
    return count, noise, list_noise, senders


@kernel(inline="always")
def _beams(rows: NDArray[np.float32], row: int, steering: NDArray[np.float32]) -> tuple[Any, Any]:
    """Return the real and imaginary gain, at each delay, of the taps in a row."""
    real = imaginary = fill(0.0)
    for tap in range(TAPS):
        weights = load(steering, tap)
        real = real + weights * fill(rows[np.uint64(row), 2 * tap])
        imaginary = imaginary + weights * fill(rows[np.uint64(row), 2 * tap + 1])
    return real, imaginary


@kernel
def _noise(chips: NDArray[np.float32], steering: NDArray[np.float32]) -> float:
    """Return the variance of a codeword's correlation with these chips, at the worst delay.

    The chips are real, so a tone or users who share one phase can put all the interference on one
    axis. The variance returned is that of circular noise with as much on its strongest axis.
    """
    along = across = mixed = fill(0.0)
    for chip in range(CHIPS):
        real, imaginary = _beams(chips, chip, steering)
        along, across = along + real * real, across + imaginary * imaginary
        mixed = mixed + real * imaginary
    sums = np.empty((3, LANES), np.float32)
    store(sums, 0, along + across)
    store(sums, 1, along - across)
    store(sums, 2, mixed + mixed)
    mean, worst = 0.0, 0.0
    for lane in range(LANES):
        power = sums[0, lane]
        mean += power / LANES
        # What chance alone adds to the two measurements does not count.
        worst = max(worst, 0.9 * power + math.hypot(sums[1, lane], sums[2, lane]))
    return max(mean, worst, NOISE_FLOOR)


@kernel
def _correlate(
    chips: NDArray[np.float32],
    rows: NDArray[np.uint16],
    signs: NDArray[np.float32],
    steering: NDArray[np.float32],
    log_prior: NDArray[np.float32],
    noise: float,
    table: NDArray[np.float32],
    earlier: NDArray[np.int32],
    estimates: NDArray[np.float32],
    words: NDArray[np.int32],
    correlations: NDArray[np.float32],
) -> int:
    """Correlate with every codeword, add the earlier estimates, and list those that stand out."""
    needed = np.empty(LANES, np.float32)
    for lane in range(LANES):
        needed[lane] = noise * max(_LIST_ENERGY - log_prior[lane] - math.log(LANES), 3.7)
    bounds = load(needed, 0)
    while True:
        count = place = 0
        for family in range(FAMILIES):
            for row in range(WALSH_SIZE):
                store(table, row, fill(0.0))
            for chip in range(CHIPS):
                store(table, rows[chip], load(chips, chip) * fill(signs[family, chip]))
            hadamard(table)
            while place < len(earlier) and earlier[place] // WALSH_SIZE == family:
                row = earlier[place] % WALSH_SIZE
                store(table, row, load(table, row) + load(estimates, place))
                place += 1
            for row in range(WALSH_SIZE):
                real, imaginary = _beams(table, row, steering)
                if any_above(real * real + imaginary * imaginary, bounds):
                    if count < LIST_CAPACITY:
                        words[count] = family * WALSH_SIZE + row
                        store(correlations, count, load(table, row))
                    count += 1
        if count <= LIST_CAPACITY:
            return count
        bounds = bounds * fill(1.5)


@kernel(fastmath=True)
def _denoise(
    correlations: NDArray[np.float32],
    steering: NDArray[np.float32],
    log_prior: NDArray[np.float32],
    noise: float,
    users: int,
    scores: NDArray[np.float32],
    estimates: NDArray[np.float32],
) -> tuple[float, float]:
    """Set each listed sub-block's score and posterior mean. Return the senders and the divergence."""
    count = len(correlations)
    beams = np.empty((3, LANES), np.float32)
    against, delays = np.empty(count), np.empty(count, np.int64)
    for item in range(count):
        real, imaginary = _beams(correlations, item, steering)
        store(
            beams, 0, (real * real + imaginary * imaginary) * fill(1 / noise) + load(log_prior, 0)
        )
        best = 0
        for lane in range(LANES):
            best = lane if beams[0, lane] > beams[0, best] else best
        mass = 0.0
        for lane in range(LANES):
            if beams[0, lane] > beams[0, best] - 3:
                mass += math.exp(beams[0, lane] - beams[0, best])
        energy = beams[0, best] - log_prior[best]
        # The likelihood of silence over that of a sender.
        against[item] = math.exp(-min(beams[0, best], 200.0)) * (KNEE + energy) ** 2 / (KNEE * mass)
        delays[item] = best

    senders = float(users) if users else 30.0
    for _ in range(0 if users else 4):  # expectation-maximisation
        rarity, senders = ALPHABET / (senders + 1), 0.0
        for item in range(count):
            senders += 1 / (1 + rarity * against[item])

    rarity, freedom = ALPHABET / (senders + 1), 0.0
    for item in range(count):
        sent = 1 / (1 + rarity * against[item])
        scores[item] = math.log(sent)
        store(estimates, item, fill(0.0))
        if scores[item] < math.log(_FAINT):
            continue
        real, imaginary = _beams(correlations, item, steering)
        store(beams, 1, real)
        store(beams, 2, imaginary)
        best, total = delays[item], 0.0
        for lane in range(LANES):
            total += correlations[item, lane] ** 2 / noise
        energy = (beams[1, best] ** 2 + beams[2, best] ** 2) / noise
        # What the single path leaves over is kept as far as it exceeds the noise: an echo.
        echo = max(0.0, 1 - 1.5 * TAPS / max(total - energy, 1.0))
        path = 1 - 2 / (KNEE + energy) - echo
        for lane in range(LANES):
            single = steering[lane // 2, best] * beams[1 + lane % 2, best]
            estimates[item, lane] = sent * (path * single + echo * correlations[item, lane])
        freedom += sent * (1.3 + (TAPS - 2) * echo + (1 - sent) * energy)
    return senders, freedom


@kernel
def _spread(
    words: NDArray[np.int32],
    scores: NDArray[np.float32],
    estimates: NDArray[np.float32],
    rows: NDArray[np.uint16],
    signs: NDArray[np.float32],
    table: NDArray[np.float32],
    padded: NDArray[np.float32],
) -> None:
    """Set `padded` to the chips of these sub-blocks, each times its estimated taps."""
    for row in range(len(padded)):
        store(padded, row, fill(0.0))
    for family in range(FAMILIES):
        used = False
        for item in range(len(words)):
            if words[item] // WALSH_SIZE == family and scores[item] >= math.log(_FAINT):
                for row in range(0 if used else WALSH_SIZE):
                    store(table, row, fill(0.0))
                used = True
                store(table, words[item] % WALSH_SIZE, load(estimates, item))
        if used:
            hadamard(table)
            for chip in range(CHIPS):
                signal = load(table, rows[chip]) * fill(signs[family, chip])
                store(padded, PADDING + chip, load(padded, PADDING + chip) + signal)
