"""The users' waveform: scrambled Walsh codes sent as pulse-shaped pi/2-BPSK.

docs/air-format-radio.md is the specification.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hierstitch.code.seeding import seeded_bits, seeded_order
from hierstitch.phy.radio import lanes
from hierstitch.phy.radio.layout import (
    CHIP_SAMPLES,
    CHIPS,
    FIRST_CHIP,
    FIRST_SLOT,
    FRAME_SAMPLES,
    INFO_BITS,
    PARITY,
    ROLL_OFF,
    SLOT_SAMPLES,
    SLOTS,
    SLOTS_END,
)

# A sub-block's top bits choose a scrambler (its family), and the low 12 bits a Walsh code.
WALSH_BITS = 12
WALSH_SIZE = 1 << WALSH_BITS
ALPHABET = 1 << (INFO_BITS + sum(PARITY))
FAMILIES = ALPHABET // WALSH_SIZE

# One user's rms amplitude. The envelope then stays below 1 whatever the chips are.
AMPLITUDE = 0.7
# One user's energy in a slot, and mean power from the first slot to the last.
SLOT_ENERGY = AMPLITUDE**2 * CHIPS * CHIP_SAMPLES
USER_POWER = SLOT_ENERGY / SLOT_SAMPLES

PULSE_REACH = 12


class Codebook(NamedTuple):
    """The sensing matrices, implicitly.

    In `slot`, chip n of `word` is `signs[slot, word // WALSH_SIZE, n]`, negated if
    `rows[n] & word` has an odd number of set bits.

    Attributes:
        rows: The row of the Hadamard matrix that each chip takes.
        signs: The scramblers, +1 or -1, shaped (slots, families, chips).
    """

    rows: NDArray[np.uint16]
    signs: NDArray[np.float32]


@lru_cache(maxsize=8)
def codebook(seed: int) -> Codebook:
    """Return the codebook of the link with this seed."""
    rows = seeded_order("radio/rows", seed, WALSH_SIZE)[:CHIPS]
    bits = seeded_bits("radio/scramblers", seed, SLOTS * FAMILIES * CHIPS)
    signs = (1.0 - 2.0 * bits).reshape(SLOTS, FAMILIES, CHIPS)
    return Codebook(rows.astype(np.uint16), signs.astype(np.float32))


def pulse(samples: ArrayLike) -> NDArray[np.float64]:
    """Return the root-raised-cosine pulse, of unit energy, this many samples from its peak."""
    time = np.asarray(samples, np.float64) / CHIP_SAMPLES
    # This form of the pulse has no 0/0 to step around.
    skirts = sum(
        np.cos(np.pi * (time + quarter)) * np.sinc(ROLL_OFF * time + quarter)
        for quarter in (0.25, -0.25)
    )
    shape = (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * time) + ROLL_OFF * skirts
    return np.asarray(shape / np.sqrt(CHIP_SAMPLES))


def modulate(
    book: Codebook,
    lists: list[NDArray[np.int32]],
    gains: list[NDArray[np.complex128]] | None = None,
) -> NDArray[np.complex64]:
    """Return the frame that carries these sub-blocks, each times its gain if gains are given."""
    # Each lane of the transform carries one slot. Real and imaginary parts take a turn each.
    weights = np.zeros((1 if gains is None else 2, ALPHABET, SLOTS), np.float32)
    for slot, words in enumerate(lists):
        if gains is None:
            weights[0, :, slot] = np.bincount(words, minlength=ALPHABET)
        else:
            weights[0, :, slot] = np.bincount(words, gains[slot].real, ALPHABET)
            weights[1, :, slot] = np.bincount(words, gains[slot].imag, ALPHABET)
    tables = weights.reshape(-1, FAMILIES, WALSH_SIZE, SLOTS)
    for table in tables.reshape(-1, WALSH_SIZE, SLOTS):
        lanes.hadamard(table)
    parts = np.einsum("pfns,sfn->psn", tables.take(book.rows, axis=2), book.signs)
    chips = parts[0] if gains is None else parts[0] + np.complex64(1j) * parts[1]

    impulses = np.zeros((SLOTS, SLOT_SAMPLES), np.complex64)
    turns = np.tile(np.array([1, 1j, -1, -1j], np.complex64), CHIPS // 4)
    impulses[:, FIRST_CHIP : FIRST_CHIP + CHIPS * CHIP_SAMPLES : CHIP_SAMPLES] = chips * turns
    taps = AMPLITUDE * np.sqrt(CHIP_SAMPLES) * pulse(np.arange(-PULSE_REACH, PULSE_REACH + 1))
    frame = np.zeros(FRAME_SAMPLES, np.complex64)
    frame[FIRST_SLOT:SLOTS_END] = np.convolve(impulses.ravel(), taps.astype(np.float32), "same")
    return frame
