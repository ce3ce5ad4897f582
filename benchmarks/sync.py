"""The synchroniser's accuracy, false locks and speed, on simulated signals."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

import hierstitch as hs
from hierstitch.phy.radio.channel import emulate
from hierstitch.phy.radio.layout import BEACON_SAMPLES, FRAME_SAMPLES, SAMPLE_RATE
from hierstitch.phy.sync.resample import resample, rotation
from hierstitch.phy.sync.synchroniser import Synchroniser

Samples = NDArray[np.complex64]

LINK = hs.Link.preset("radio")
RANDOM = np.random.default_rng(0)
FRAME = emulate(LINK, [RANDOM.bytes(12) for _ in range(50)], spread_db=10)
BEACON_POWER = float(np.mean(np.abs(FRAME[:BEACON_SAMPLES]) ** 2))


def noise(count: int, snr_db: float = 5) -> Samples:
    deviation = np.float32(np.sqrt(BEACON_POWER / 2) / 10 ** (snr_db / 20))
    return RANDOM.standard_normal(2 * count, np.float32).view(np.complex64) * deviation


def hear(sent: Samples, start: float, ppm: float, hertz: float, snr_db: float) -> Samples:
    """Return a recording, with DC, that ends with the last sample sent."""
    speed = 1 + ppm * 1e-6
    heard = resample(sent, -start * speed, speed, round(start + sent.size / speed))
    heard *= rotation(hertz / SAMPLE_RATE, heard.size, RANDOM.random())
    return heard + noise(heard.size, snr_db) + np.complex64(0.5)


def accuracy(snr_db: float, ppm: float, hertz: float, trials: int) -> str:
    """Return a table row: recordings of two frames, then of one, with offsets of either sign."""
    cells = [f"{snr_db:g}", f"{ppm:g}", f"{hertz / 1e3:g}"]
    for frames in (2, 1):
        errors = []
        for _ in range(trials):
            start, sign = RANDOM.uniform(0, 12_000), RANDOM.choice([-1, 1])
            heard = hear(np.tile(FRAME, frames), start, sign * ppm, sign * hertz, snr_db)
            sync = Synchroniser(LINK)
            found = sync.push(heard) + sync.flush()
            if found and abs(found[0].position - start) < FRAME_SAMPLES / 2:
                timing = found[0].position - start
                carrier = found[0].carrier_offset_hz - sign * hertz
                errors.append((timing, carrier, found[0].clock_error_ppm - sign * ppm))
        timing, carrier, clock = np.sqrt(np.mean(np.square(errors or [[np.nan] * 3]), axis=0))
        if frames == 2:
            cells += [f"{len(errors)}/{trials}", f"{timing:.3f}"]
        cells += [f"{carrier:.1f}", f"{clock:.2f}"]
    return "| " + " | ".join(cells) + " |"


def named(snr_db: float, trials: int) -> int:
    """Return how many single beacons of another seed were reported with that seed."""
    beacon, count = hs.Link.preset("radio", seed=7).beacon()[:5000], 0
    for _ in range(trials):
        sync = Synchroniser(LINK)
        sync.push(hear(beacon, RANDOM.uniform(0, 1000), 20, 18_300, snr_db))
        sync.flush()
        count += [identity.seed for identity in sync.foreign] == [7]
    return count


def stream(make_second: Callable[[], Samples], seconds: int) -> str:
    """Return a table row for a long stream, pushed in chunks the size of GNU Radio's."""
    sync, spent = Synchroniser(LINK), 0.0
    for _ in range(seconds):
        chunks = np.split(make_second(), 250)
        began = time.process_time()
        for chunk in chunks:
            sync.push(chunk)
        spent += time.process_time() - began
    sync.flush()
    counts = sync.counters
    others = counts["foreign_beacons"] + counts["unreadable_beacons"]
    return f"| {counts['frames']} | {others} | {spent / seconds:.1%} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50, help="recordings for each figure")
    parser.add_argument("--seconds", type=int, default=60, help="length of each long stream")
    args = parser.parse_args()

    print("Errors are rms; timing is in samples.")
    print(
        "| SNR, dB | Clock, ppm | Carrier, kHz | Found | Timing | Hz | ppm | Lone Hz | Lone ppm |"
    )
    settings = [(snr_db, 20, 18_300) for snr_db in (20, 5, 0, -5, -10, -13, -16)]
    for setting in (*settings, (5, 0, 0), (5, 20, -18_300), (5, 40, 97_600), (5, 200, 0)):
        print(accuracy(*setting, args.trials), flush=True)

    print("\n| SNR, dB | Another seed named, from one beacon |")
    for snr_db in (5, 0, -5, -8):
        print(f"| {snr_db} | {named(snr_db, args.trials)}/{args.trials} |", flush=True)

    second = round(SAMPLE_RATE)
    locked = hear(np.tile(FRAME, 10), 0, 20, 18_300, 100)
    users = np.tile(FRAME - LINK.beacon(), 10)
    inputs: dict[str, Callable[[], Samples]] = {
        "Noise": lambda: noise(second),
        "A tone": lambda: rotation(RANDOM.uniform(-0.5, 0.5), second),
        "Silence": lambda: np.zeros(second, np.complex64),
        "50 users, no beacon": lambda: users + noise(second),
        "50 users and the beacon": lambda: np.pad(locked, (0, 20)) + noise(second),
    }
    print(f"\n| {args.seconds} s of | Frames | Other beacons | Share of one core |")
    for name, make_second in inputs.items():
        print(f"| {name} {stream(make_second, args.seconds)}", flush=True)


if __name__ == "__main__":
    main()
