"""The tree decoder: extend every path by one slot at a time.

A step is a join of the paths with the next slot's list on that slot's parity. It runs on the
hierarchical stitcher's own kernels, so a comparison measures the codes and not two programs.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hierstitch.simulation.tree_code.format import TreeCode
from hierstitch.stitching import Codewords, CpuMerger, Merger
from hierstitch.stitching.api import check_limit
from hierstitch.stitching.leaves import make_leaves
from hierstitch.stitching.syndromes import KeyField, byte_tables, leaf_syndromes
from hierstitch.stitching.tree import Level, merge_level


def follow_paths(
    code: TreeCode,
    lists: Sequence[ArrayLike],
    scores: Sequence[ArrayLike] | None = None,
    *,
    limit: int | None = None,
    merger: Merger | None = None,
) -> Codewords:
    """Return every path through the lists that passes all its checks.

    The arguments are those of `stitch`. At most `limit` paths survive a slot, with `scores` the
    best ones, and `truncated` says if that cut any. `list_sizes` holds the paths after each slot.
    """
    limit = check_limit(code.like, limit, scored=scores is not None)
    leaves, odds = make_leaves(code.like, lists, scores)
    fields, tables = _layout(code)

    def level_of(slot: int) -> Level:
        own = slice(*leaves.offsets[slot : slot + 2])
        offsets = np.array([0, own.stop - own.start])
        costs = None if leaves.costs is None else leaves.costs[own]
        return Level(leaf_syndromes(leaves.words[own], offsets, tables[slot]), offsets, costs)

    paths, steps = level_of(0), []
    sizes = [int(paths.offsets[-1])]
    for slot, field in enumerate(fields, 1):
        both = Level.of_lists([paths, level_of(slot)])
        paths, pairs = merge_level(both, field, limit, merger or CpuMerger())
        steps.append(pairs)
        sizes.append(len(pairs.left))

    items = np.empty((code.slots, sizes[-1]), np.int64)
    path = np.arange(sizes[-1])
    for slot in range(code.slots - 1, 0, -1):
        pairs = steps[slot - 1]
        path, items[slot] = pairs.left[path], pairs.right[path] - sizes[slot - 1]
    items[0] = path
    return Codewords(
        leaves.words[items.T + leaves.offsets[:-1]],
        None if odds is None or paths.costs is None else odds.log_odds(paths.costs, None),
        tuple(map(float, sizes)),
        any(pairs.truncated for pairs in steps),
    )


@lru_cache(maxsize=16)
def _layout(code: TreeCode) -> tuple[list[KeyField], list[NDArray[np.uint64]]]:
    """Return the key of each step, and each slot's tables of its share in the checks to come."""
    # shares[slot, bit, check] is what that bit of that slot's sub-block adds to a slot's parity.
    shares = np.zeros((code.slots, code.sub_block_bits, code.slots), np.uint64)
    shares[code.places] = code.generator & (1 << np.array(code.profile)) - 1
    for slot, parity in enumerate(code.profile):
        shares[slot, :parity, slot] = 1 << np.arange(parity)

    words = [np.zeros(shares.shape[:2], np.uint64)]
    fields: list[KeyField] = []
    starts, used = [(0, 0)], 0
    for slot, parity in enumerate(code.profile[1:], 1):
        if used + max(parity, 1) > 64:
            fields[-1] = fields[-1]._replace(last=True)
            words.append(np.zeros_like(words[0]))
            used = 0
        words[-1] |= shares[:, :, slot] << np.uint64(used)
        fields.append(KeyField(parity, last=slot == code.slots - 1))
        starts.append((len(words) - 1, used))
        used += parity

    # A path sheds each key that it has matched on, so a slot's shares are shifted to meet it.
    tables = []
    for slot, (word, shift) in enumerate(starts):
        columns = np.stack(words[word:], axis=-1)[[slot]]
        columns[..., 0] >>= np.uint64(shift)
        tables.append(byte_tables(columns))
    return fields, tables
