"""Find the Eb/N0 at which the gmac link misses 5%, and plot it beside published curves.

It takes about 20 minutes on two cores, and resumes from the files in --folder.
"""

from __future__ import annotations

import argparse
import math
from pathlib import Path

from matplotlib.figure import Figure

from hierstitch.simulation import Setting, Simulation

USERS = (25, 50, 100, 150, 200, 250, 300)
SEARCH_FROM_DB = (-0.2, -0.2, 0.0, 0.4, 1.2, 2.0, 2.9)
PUBLISHED_DB = {  # docs/performance.md names the sources.
    "AMP with tree code": (3.8, 3.8, 3.8, 4.2, 4.6, 5.2, 5.75),
    "CCS-AMP": (1.85, 2.08, 2.38, 2.99, 3.57, 3.82),
    "Coded demixing, 2 bins": (1.60, 1.64, 1.79, 2.15, 2.53, 3.15),
    "CCS, tree code (75 bits)": (4.40, 4.80, 5.50, 6.90, 7.95, 9.42, 11.37),
    "CCS, tree code and cancellation (75 bits)": (3.54, 3.60, 3.80, 4.85, 5.52, 6.67, 8.22),
    "Sparse Kronecker product, not CCS (100 bits)": (0.29, 0.32, 0.58, 1.25, 2.25, 3.20),
    "Achievability bound (100 bits)": (0.25, 0.30, 0.40, 0.50, 0.60, 1.25, 1.80),
}
CHECKED_DB = (*PUBLISHED_DB["Coded demixing, 2 bins"], 4.0)


def measure(count: str, seed: int, folder: Path) -> list[float]:
    """Print and return the Eb/N0 that each load needs."""
    needed = []
    with Simulation(Setting(count=count, seed=seed), folder / f"{count}-{seed}.csv") as simulation:
        for users, low, checked in zip(USERS, SEARCH_FROM_DB, CHECKED_DB, strict=True):
            (found,) = simulation.search([users], 0.05, between=(low, low + 1.4), step_db=0.1)
            (point,) = simulation.sweep([users], [checked])
            needed.append(math.nan if found.ebn0_db is None else found.ebn0_db)
            print(
                f"count {count}, {users:3} users: 5% missed at {needed[-1]:.2f} dB "
                f"({found.low_db:.1f} to {found.high_db:.1f}); at {checked:.2f} dB, "
                f"{point.missed_rate.value:.2%} missed and {point.false_rate.value:.2%} false",
                flush=True,
            )
    return needed


def plot(curves: dict[str, list[float]], path: Path) -> None:
    figure = Figure((7.5, 5.6), dpi=110, constrained_layout=True)
    axes = figure.subplots()
    for (count, needed), dashes in zip(curves.items(), ("-", "--"), strict=True):
        label = f"gr-hierstitch, number of users {count}"
        axes.plot(USERS, needed, f"o{dashes}", color="black", linewidth=2.2, label=label, zorder=3)
    for (label, needed), marker in zip(PUBLISHED_DB.items(), "s^v>D<x", strict=True):
        dashes = ":" if "bits" in label else "-"
        axes.plot(USERS[: len(needed)], needed, marker + dashes, markersize=4, label=label)
    axes.set(xlabel="Active users", ylabel="Eb/N0 for 5% missed (dB)", ylim=(0, 12))
    axes.set_title("Gaussian channel, 128 bits in 38,400 real uses unless stated (simulated)")
    axes.grid(alpha=0.25)
    axes.legend(fontsize=8.5, loc="upper left")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path, default=Path("build/energy"))
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    curves = {count: measure(count, args.seed, args.folder) for count in ("known", "unknown")}
    plot(curves, args.folder / "energy.png")
    print(f"plot: {args.folder / 'energy.png'}")


if __name__ == "__main__":
    main()
