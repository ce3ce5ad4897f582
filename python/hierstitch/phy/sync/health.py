"""What is wrong with an input, in counters and in words."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

# Fewer clipped samples than this share do no harm worth a warning.
_HARMLESS_CLIPPING = 1e-3


def count_clipped(samples: NDArray[np.complex64]) -> int:
    """Count the finite samples whose I or Q sits on a rail, at whatever level the rails are.

    A rail is an extreme value that occurs far more often than the value just inside it.
    """
    clipped = np.zeros(samples.size, bool)
    for part in (samples.real.copy(), samples.imag.copy()):
        for values in (part, -part):
            top = values.max(initial=-np.inf)
            on_rail = values == top
            count = np.count_nonzero(on_rail)
            if count < 4 or count == values.size:
                continue
            inside = values[~on_rail].max()
            close = float(top) - float(inside) < 0.05 * (float(top) - float(values.min()))
            if close and count > 3 * np.count_nonzero(values == inside):
                clipped |= on_rail
    return int(np.count_nonzero(clipped))


def describe(counters: Mapping[str, int], foreign: list[str], silent: bool) -> list[str]:
    """Return a sentence for each trouble that a listener's counters show."""
    samples = counters["samples"]
    if not samples:
        return ["the input holds no samples"]
    findings = [f"heard {contrast}" for contrast in foreign]
    if silent and counters["bad_samples"] < samples:
        findings.append("no beacon: the input is silent")
    elif not counters["beacons"] and not foreign:
        findings.append(
            "no beacon could be read, though its chirps were heard: it is too weak or "
            "distorted, or of an unknown air format"
            if counters["unreadable_beacons"]
            else f"no beacon in {samples:,} samples: check the frequency, the sample rate, the "
            "sample format and the gain, and that I and Q are not swapped"
        )
    if counters["clipped_samples"] > _HARMLESS_CLIPPING * samples:
        share = counters["clipped_samples"] / samples
        findings.append(f"{share:.1%} of the samples are clipped: lower the gain")
    for name, trouble in (
        ("bad_samples", "NaN or infinite samples, replaced by silence"),
        ("overflows", "jumps in time, as after an overflow"),
        ("cut_frames", "frames dropped because samples are missing from them"),
        ("slips", "beacons that came early or late, as when samples are lost"),
        ("lost_frames", "frames lost between beacons"),
        ("unfinished_frames", "frames cut off by the end of the input"),
    ):
        if counters.get(name):
            findings.append(f"{trouble}: {counters[name]:,}")
    return findings
