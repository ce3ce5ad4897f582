"""SigMF's complex sample types, to and from `complex64`."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sigmf.sigmffile import dtype_info

FORMATS = ("cf32", "ci16", "ci8", "cu8")

# What GNU Radio, UHD, SoapySDR and rtl_433 call them.
_EXTENSIONS = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), "cf32"),
    **dict.fromkeys((".ci16", ".cs16", ".sc16"), "ci16"),
    **dict.fromkeys((".ci8", ".cs8", ".sc8"), "ci8"),
    ".cu8": "cu8",
}
_DATATYPE = re.compile(r"([cr])(f32|f64|[iu]32|[iu]16|[iu]8)(_le|_be)?")


def format_of(path: Path) -> str | None:
    """Return the format that a raw file's extension names, if it names one."""
    return _EXTENSIONS.get(path.suffix.lower())


class SampleType:
    """One way to store complex samples. Full scale is 1.

    Args:
        datatype: As in SigMF. Without a byte order it is little-endian.

    Attributes:
        name: The SigMF datatype.
        size: Bytes in one sample.
    """

    def __init__(self, datatype: str) -> None:
        match = _DATATYPE.fullmatch(datatype)
        if not match:
            raise ValueError(f"{datatype[:40]!r} is not a SigMF datatype, such as 'cf32_le'")
        kind, part, order = match.groups()
        if kind == "r":
            raise ValueError(f"{datatype!r} samples are real; the receiver needs I and Q")
        self.name = f"c{part}" if part.endswith("8") else f"c{part}{order or '_le'}"
        self._part: np.dtype = dtype_info(self.name)["component_dtype"]
        self.size = 2 * self._part.itemsize
        self._scale = 1.0 if self._part.kind == "f" else 2.0 ** (8 * self._part.itemsize - 1)
        # An unsigned converter's zero lies between its two middle codes.
        self._zero = self._scale - 0.5 if self._part.kind == "u" else 0.0

    def decode(self, data: bytes) -> NDArray[np.complex64]:
        """Return the samples in `data`, which must hold a whole number of them."""
        with np.errstate(over="ignore", invalid="ignore"):
            parts = np.frombuffer(data, self._part).astype(np.float32)
        if self._part.kind != "f":
            parts -= np.float32(self._zero)
            parts *= np.float32(1 / self._scale)
        return parts.view(np.complex64)

    def encode(self, samples: NDArray[np.complex64]) -> bytes:
        """Return the samples as stored. Integers are rounded, and saturate."""
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if self._part.kind == "f":
            return parts.astype(self._part).tobytes()
        codes = np.rint(parts.astype(np.float64) * self._scale + self._zero)
        bounds = np.iinfo(self._part)
        return bytes(codes.clip(bounds.min, bounds.max).astype(self._part).tobytes())
