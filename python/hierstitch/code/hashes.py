"""The linear hashes h_m of Algorithm 1, and the encoder that applies them."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import NDArray

from hierstitch._jit import kernel
from hierstitch.code.seeding import seeded_bits

_BATCH = 512


def hash_matrix(seed: int, level: int, rows: int, columns: int) -> NDArray[np.uint8]:
    """Return h_m: a subtree's parity bits are this matrix times its information bits, mod 2.

    The paper's bounds average over all matrices. One draw can be worse than that average if a
    quadrant that checks one half of the subtree against the other lacks rank, so those two
    are drawn until their rank is full.
    """
    shape = (rows // 2, columns // 2)

    def quadrant(row: int, column: int) -> NDArray[np.uint8]:
        draws = (
            seeded_bits(f"hash/{level}/{row}/{column}/{draw}", seed, shape[0] * shape[1])
            for draw in itertools.count()
        )
        matrices = (bits.reshape(shape) for bits in draws)
        return next(each for each in matrices if row == column or rank(each) == min(shape))

    return np.block([[quadrant(0, 0), quadrant(0, 1)], [quadrant(1, 0), quadrant(1, 1)]])


def rank(matrix: NDArray[np.uint8]) -> int:
    """Return the rank of a matrix of bits over GF(2)."""
    basis: dict[int, int] = {}
    for packed in np.packbits(matrix, axis=1):
        row = int.from_bytes(packed.tobytes(), "big")
        while row.bit_length() in basis:
            row ^= basis[row.bit_length()]
        if row:
            basis[row.bit_length()] = row
    return len(basis)


def generator_matrix(
    hashes: tuple[NDArray[np.uint8], ...], info_bits: int, parity: tuple[int, ...]
) -> NDArray[np.int32]:
    """Return the codeword of each information bit alone, shaped (message bits, slots)."""
    slots = 1 << len(parity)
    generator = np.zeros((slots * info_bits, slots), np.int32)
    bits = np.arange(slots * info_bits)
    generator[bits, bits // info_bits] = 1 << (info_bits - 1 - bits % info_bits)
    for level, (matrix, width) in enumerate(zip(hashes, parity, strict=True)):
        span = slots >> level
        fields = np.zeros((span * info_bits, span), np.int32)
        for bit in range(width):
            fields = fields << 1 | matrix[bit::width].T
        generator <<= width
        for first in range(0, slots, span):
            generator[first * info_bits : (first + span) * info_bits, first : first + span] |= (
                fields
            )
    return generator


@kernel
def apply_generator(packed: NDArray[np.uint64], generator: NDArray[np.int32]) -> NDArray[np.int32]:
    """Encode packed messages: a codeword is the XOR of the rows whose bit is set.

    The inner loop runs over a batch of messages, which vectorises however few the slots are.
    """
    message_bits, slots = generator.shape
    words = np.empty((packed.shape[1], slots), np.int32)
    for first in range(0, len(words), _BATCH):
        count = min(_BATCH, len(words) - first)
        masks, sums = np.empty(count, np.int32), np.zeros((slots, count), np.int32)
        for bit in range(message_bits):
            source, shift = packed[bit // 64, first:], np.uint64(bit % 64)
            for message in range(count):
                masks[message] = np.int64(source[message] << shift) >> 63
            for slot in range(slots):
                share = generator[bit, slot]
                if share:
                    for message in range(count):
                        sums[slot, message] ^= share & masks[message]
        for message in range(count):
            for slot in range(slots):
                words[first + message, slot] = sums[slot, message]
    return words
