"""Subsampled Hadamard sensing matrices, applied by a fast transform and never stored.

Entry (row, column) is -1 to the number of bits that the two share. A vector is held as lines of
`LANES` values. Butterflies run only between lines, where they are whole vector operations; the
steps inside a line are done just for the few rows that are sampled, as one dot product each.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray
from scipy.linalg import hadamard

from hierstitch._jit import kernel
from hierstitch.code.seeding import seeded_order

LANES = 32
_LANE_SIGNS = hadamard(LANES, np.float32)


def sampled_rows(seed: int, slot: int, bits: int, count: int) -> NDArray[np.uint32]:
    """Return the Hadamard row behind each of a slot's samples. Row 0 tells no column apart."""
    order = seeded_order(f"gmac/rows/{slot}", seed, (1 << bits) - 1)
    return (np.sort(order[:count]) + 1).astype(np.uint32)


def _butterflies(stages: int) -> Any:
    """Build `stages` transform stages over lines `stride` apart, as explicit vector code.

    Left to itself the compiler must assume that the lines overlap, and its checks cost more than
    the arithmetic.
    """

    @intrinsic
    def butterflies(_: Any, values: Any, start: Any, stride: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
            vector = ir.VectorType(ir.FloatType(), 16).as_pointer()
            places, index = [], arguments[1]
            for _ in range(1 << stages):
                places.append(builder.bitcast(builder.gep(data, [index]), vector))
                index = builder.add(index, arguments[2])
            lines = [builder.load(place, align=4) for place in places]
            for _ in range(stages):
                pairs = list(zip(lines[0::2], lines[1::2], strict=True))
                lines = [builder.fadd(*pair) for pair in pairs]
                lines += [builder.fsub(*pair) for pair in pairs]
            for line, place in zip(lines, places, strict=True):
                builder.store(line, place, align=4)

        return types.void(values, types.int64, types.int64), emit

    return butterflies


_two_lines, _four_lines, _eight_lines = _butterflies(1), _butterflies(2), _butterflies(3)


@kernel
def _transform_lines(values: NDArray[np.float32]) -> None:
    stride = LANES
    while stride < values.size:
        radix = min(8, values.size // stride)
        for block in range(0, values.size, radix * stride):
            for start in range(block, block + stride, 16):
                if radix == 8:
                    _eight_lines(values, start, stride)
                elif radix == 4:
                    _four_lines(values, start, stride)
                else:
                    _two_lines(values, start, stride)
        stride *= radix


@kernel(fastmath=True)
def measure(values: NDArray[np.float32], rows: NDArray[np.uint32]) -> NDArray[np.float32]:
    """Return the matrix times `values`, which are overwritten."""
    _transform_lines(values)
    lines = values.reshape(-1, LANES)
    samples = np.empty(rows.size, np.float32)
    for sample in range(rows.size):
        line, pattern = np.uint32(rows[sample] // LANES), np.uint32(rows[sample] % LANES)
        total = np.float32(0)
        for lane in range(LANES):
            total += lines[line, lane] * _LANE_SIGNS[pattern, lane]
        samples[sample] = total
    return samples


@kernel(fastmath=True)
def correlate(
    samples: NDArray[np.float32], rows: NDArray[np.uint32], values: NDArray[np.float32]
) -> None:
    """Fill `values` with the transposed matrix times `samples`."""
    for index in range(values.size):
        values[index] = 0
    lines = values.reshape(-1, LANES)
    for sample in range(rows.size):
        line, pattern = np.uint32(rows[sample] // LANES), np.uint32(rows[sample] % LANES)
        value = samples[sample]
        for lane in range(LANES):
            lines[line, lane] += value * _LANE_SIGNS[pattern, lane]
    _transform_lines(values)
