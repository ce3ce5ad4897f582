"""Stitch the paper's example many times, and compare the outcome with the paper's bounds."""

from __future__ import annotations

import argparse

import numpy as np
from _ideal_lists import random_frame

import hierstitch as hs

USERS, EXCESS = 300, 9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    code, rng = hs.Code.preset("paper"), np.random.default_rng(args.seed)

    missed, false_frames, sizes = 0, 0, []
    for _ in range(args.frames):
        sent, lists = random_frame(code, USERS, rng)
        result = hs.stitch(code, lists)
        missed += len(sent - set(result.messages))
        false_frames += not sent >= set(result.messages)
        sizes.append(result.list_sizes)

    lemma = hs.analysis.list_bounds(USERS, code.parity)
    expected = hs.analysis.expected_lists(USERS, code.info_bits, code.parity)
    theorem = hs.analysis.false_frame_bound(USERS, code.parity, EXCESS)
    print(f"{args.frames:,} frames: {missed} messages missed, {false_frames} false frames")
    print(f"Theorem 4 allows {args.frames * theorem:.0f}, and lists of {(1 + EXCESS) * USERS:,}")
    print("level  mean list  Lemma 3  with look-alikes")
    for level, mean in enumerate(np.mean(sizes, axis=0)):
        print(f"{level:5}  {mean:9.1f}  {lemma.sizes[level]:7.1f}  {expected.sizes[level]:16.1f}")


if __name__ == "__main__":
    main()
