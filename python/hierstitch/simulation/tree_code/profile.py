"""How many paths the tree decoder follows, and the parity profile that makes them fewest."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hierstitch.code import Code

_COST_STEPS = 200
"""Partial profiles whose logarithms of work differ by less than one in this count as equal."""


def expected_paths(users: int, profile: Sequence[int]) -> list[float]:
    """Return the expected paths after each slot, true ones included, from lists without errors.

    This treats the users' information bits as distinct in every slot, and checks as independent.
    """
    wrong, paths = 0.0, [float(users)]
    for parity in profile[1:]:
        wrong = (users * wrong + users - 1) / 2**parity
        paths.append(users * (1 + wrong))
    return paths


def optimal_profile(like: Code, users: int, wrong_paths: float) -> tuple[int, ...]:
    """Return the profile with the fewest expected paths, summed over the slots.

    Args:
        like: The code whose slots, sub-block bits and number of parity bits are to be kept.
        users: The length of the slots' lists.
        wrong_paths: The most wrong paths per user that may survive the last slot, in expectation.

    Raises:
        ValueError: No profile has so few wrong paths.
    """
    widest, total = like.sub_block_bits, like.slots * sum(like.parity)
    # Dynamic programming over the slots. Of the partial profiles that have spent the same bits,
    # only those matter that no other beats both in work so far and in wrong paths.
    profiles, wrong, work = np.zeros((1, 1), np.int16), np.zeros(1), np.ones(1)
    for later in reversed(range(like.slots - 1)):
        spare = total - profiles.sum(axis=1)[:, None] - np.arange(widest + 1)
        row, parity = np.nonzero((spare >= 0) & (spare <= later * widest))
        wrong = (users * wrong[row] + users - 1) / 2.0**parity
        work, spare = work[row] + wrong, spare[row, parity]
        order = np.lexsort((wrong, np.round(_COST_STEPS * np.log(work)), spare))
        groups = np.split(order, np.flatnonzero(np.diff(spare[order])) + 1)
        kept = np.concatenate(
            [
                group[np.diff(np.minimum.accumulate(wrong[group]), prepend=np.inf) < 0]
                for group in groups
            ]
        )
        profiles = np.column_stack([profiles[row[kept]], parity[kept]])
        wrong, work = wrong[kept], work[kept]
    allowed = np.flatnonzero(wrong <= wrong_paths)
    if not allowed.size:
        raise ValueError(
            f"no profile of {total} parity bits leaves {users} users as few as {wrong_paths:g} "
            "wrong paths each"
        )
    return tuple(profiles[allowed[work[allowed].argmin()]].tolist())
