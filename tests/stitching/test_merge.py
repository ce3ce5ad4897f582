import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hierstitch.stitching import CpuMerger, Jobs
from scenes import seeds


def pairs_in_rounds(jobs, job):
    """The interface's order, spelled out."""
    start, middle, end = jobs.offsets[2 * job : 2 * job + 3]
    keys = [int(key) % 2**jobs.key_bits for key in jobs.keys]
    partners = []
    for right in range(middle, end):
        stop = middle if jobs.reach is None else jobs.reach[right]
        partners.append([(left, right) for left in range(start, stop) if keys[left] == keys[right]])
    return [pair for turn in itertools.zip_longest(*partners) for pair in turn if pair]


@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)), min_size=1, max_size=4),
    st.sampled_from([0, 1, 3, 9, 20, 33, 63, 64]),
    st.sampled_from([1, 3, 50]),
    st.sampled_from([1, 10, 10_000]),
    st.booleans(),
    seeds,
)
def test_join_returns_the_matching_pairs_in_order(sizes, key_bits, distinct, limit, bounded, seed):
    rng = np.random.default_rng(seed)
    offsets = np.cumsum([0, *itertools.chain(*sizes)])
    keys = rng.choice(rng.integers(2**64, size=distinct, dtype=np.uint64), offsets[-1])
    reach = np.zeros(len(keys), np.uint32)
    for start, middle, end in zip(offsets[0::2], offsets[1::2], offsets[2::2], strict=False):
        reach[middle:end] = rng.integers(start, middle + 1, end - middle)
    jobs = Jobs(keys, offsets, key_bits, limit, reach if bounded else None)

    pairs = CpuMerger().join(jobs)
    expected = [pairs_in_rounds(jobs, job) for job in range(len(sizes))]
    assert pairs.truncated == any(len(each) > limit for each in expected)
    for job, wanted in enumerate(expected):
        own = slice(*pairs.offsets[job : job + 2])
        assert list(zip(pairs.left[own], pairs.right[own], strict=True)) == wanted[:limit]
