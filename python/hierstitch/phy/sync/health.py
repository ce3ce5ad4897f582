"""What is wrong with an input, in counters and in words."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

# Fewer clipped samples than this share do no harm worth a warning.
HARMLESS_CLIPPING = 1e-3

TROUBLES = {
    "bad_samples": "NaN or infinite samples, replaced by silence",
    "overflows": "jumps in time, as after an overflow",
    "cut_frames": "frames dropped because samples are missing from them",
    "slips": "beacons that came early or late, as when samples are lost",
    "lost_frames": "frames lost between beacons",
    "unfinished_frames": "frames cut off by the end of the input",
}


def count_clipped(samples: NDArray[np.complex64]) -> int:
    """Count the finite samples whose I or Q sits on a rail, at whatever level the rails are.

    A rail is an extreme value that occurs far more often than the values just inside it.
    """
    clipped = np.zeros(samples.size, bool)
    for part in (samples.real / 2, samples.imag / 2):
        high, low = float(part.max(initial=-np.inf)), float(part.min(initial=np.inf))
        # Values this close are one value, rounded differently.
        blur = 1e-5 * (high - low)
        for values, rail in ((part, high), (-part, -low)):
            on_rail = values > rail - blur
            count = np.count_nonzero(on_rail)
            if count < 4 or count == values.size:
                continue
            rest = values[~on_rail]
            inside = float(rest.max())
            close = rail - inside < 0.05 * (high - low)
            if close and count > 3 * np.count_nonzero(rest >= inside - 0.005 * (high - low)):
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
            "link rate, the sample format and the gain, and that I and Q are not swapped"
        )
    if counters["clipped_samples"] > HARMLESS_CLIPPING * samples:
        share = counters["clipped_samples"] / samples
        findings.append(f"{share:.1%} of the samples are clipped: lower the gain")
    for name, trouble in TROUBLES.items():
        if counters.get(name):
            findings.append(f"{trouble}: {counters[name]:,}")
    return findings
