"""Stitch the paper's example with sub-blocks lost at random, and with one slot wholly lost."""

from __future__ import annotations

import argparse
import statistics
import time

import numpy as np
from _ideal_lists import random_frame

import hierstitch as hs

USERS = 300


def measure(frames: int, seed: int, erasures: int, loss: float, lose_slot: bool = False) -> str:
    code, rng = hs.Code.preset("paper"), np.random.default_rng(seed)
    missed, false, times = 0, 0, []
    for frame in range(frames):
        sent, lists = random_frame(code, USERS, rng, loss)
        if lose_slot:
            lists[frame % code.slots] = np.empty(0, np.int32)
        start = time.perf_counter()
        found = set(hs.stitch(code, lists, erasures=erasures).messages)
        times.append(time.perf_counter() - start)
        missed, false = missed + len(sent - found), false + len(found - sent)
    total = frames * USERS
    return (
        f"erasures={erasures}: {missed / total:6.2%} missed, {false / total:.3%} false, "
        f"{1e3 * statistics.median(times):6.1f} ms"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=64)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    for erasures in range(3):
        print("1% of sub-blocks lost,", measure(args.frames, args.seed, erasures, 0.01))
    print("one slot lost,        ", measure(args.frames, args.seed, 1, 0.0, lose_slot=True))


if __name__ == "__main__":
    main()
