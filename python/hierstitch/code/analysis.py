"""The paper's analysis: Proposition 1, Lemma 3 and Theorem 4.

`users` is the paper's K, `parity` its (u_0 ... u_{M-1}), and `excess` its C: the expected number
of wrong candidates in a list for each right one. The bounds assume uniform information bits,
which whitening provides.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from hierstitch._checks import real_number, whole_number
from hierstitch.limits import MAX_LEVELS, MAX_SLOT_ITEMS, MAX_SUB_BLOCK_BITS

__all__ = [
    "ListBounds",
    "allocate_parity",
    "false_frame_bound",
    "list_bounds",
    "min_parity_bits",
]


class ListBounds(NamedTuple):
    """Upper bounds on one node's expected list, for each level from the root to the leaves.

    Attributes:
        sizes: All candidates, E[L(m, l)].
        wrong: Wrong candidates, E[L_err(m, l)]. `wrong[0]` bounds the false messages in a frame,
            and so the probability that there is one.
    """

    sizes: tuple[float, ...]
    wrong: tuple[float, ...]


def min_parity_bits(users: int, slots: int) -> float:
    """Proposition 1: the parity bits that any code needs over all users, log2 C(K^(n-1), K).

    This is at least (n - 2) K log2 K.
    """
    users = _users(users)
    ways = users ** (whole_number("slots", slots, 2, 1 << MAX_LEVELS) - 1)
    falling = users * math.log2(ways) + math.fsum(
        math.log2(1 - taken / ways) for taken in range(users)
    )
    return max(0.0, falling - math.lgamma(users + 1) / math.log(2))


def list_bounds(users: int, parity: Sequence[int]) -> ListBounds:
    """Lemma 3: bound the expected list sizes, level by level."""
    sizes, wrong = [float(_users(users))], [0.0]
    for height, bits in enumerate(reversed(_parity(parity)), start=1):
        exponent = 2 * math.log2(sizes[0]) - (bits << height)
        wrong.insert(0, 2.0**exponent if exponent < 1023 else math.inf)
        sizes.insert(0, users + wrong[0])
    return ListBounds(tuple(sizes), tuple(wrong))


def allocate_parity(users: int, levels: int, excess: float) -> tuple[int, ...]:
    """Theorem 4: the fewest parity bits per level that keep every list within (1 + C) K."""
    users, levels = _users(users), whole_number("levels", levels, 1, MAX_LEVELS)
    excess = real_number("excess", excess, 1e-12, 1e12)
    needed = [
        math.log2((1 + excess) ** 2 / excess * users) / 2 ** (levels - level)
        for level in range(levels - 1)
    ]
    needed.append(math.log2(users / excess) / 2)
    return tuple(max(0, math.ceil(bits)) for bits in needed)


def false_frame_bound(users: int, parity: Sequence[int], excess: float) -> float:
    """Theorem 4: bound the probability that a frame holds a false message.

    Raises:
        ValueError: If `parity` is less than the theorem asks for at this `excess`.
    """
    parity = _parity(parity)
    needed = allocate_parity(users, len(parity), excess)
    if any(have < need for have, need in zip(parity, needed, strict=True)):
        raise ValueError(
            f"Theorem 4 needs parity of at least {needed} for {users} users and "
            f"excess={excess}, got {parity}"
        )
    return min(1.0, math.ldexp(((1 + excess) * users) ** 2, -(parity[0] << len(parity))))


def _users(users: int) -> int:
    return whole_number("users", users, 1, MAX_SLOT_ITEMS)


def _parity(parity: Sequence[int]) -> tuple[int, ...]:
    whole_number("the number of parity levels", len(parity), 1, MAX_LEVELS)
    return tuple(whole_number("parity", bits, 0, MAX_SUB_BLOCK_BITS) for bits in parity)
