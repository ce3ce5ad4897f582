import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hierstitch as hs
from scenes import PAPER, scene, seeds

SMALL = [hs.Code(2, (2, 1, 2)), hs.Code(4, (3, 3)), hs.Code(2, (2, 3)), hs.Code(2, (9, 0, 2))]


def lacking(code, lists, messages):
    """For each message, the slots whose list lacks its sub-block."""
    words = code.encode(messages)
    absent = np.array([~np.isin(words[:, slot], lists[slot]) for slot in range(code.slots)]).T
    return [tuple(np.flatnonzero(row).tolist()) for row in absent]


@given(st.sampled_from(SMALL), st.integers(1, 2), st.integers(1, 8), seeds)
def test_the_result_is_every_codeword_that_lacks_so_few(code, erasures, users, seed):
    rng = np.random.default_rng(seed)
    lists = [slot[rng.random(len(slot)) > 0.2] for slot in scene(code, users, seed, extra=2)[1]]
    size = code.message_bytes
    messages = [number.to_bytes(size, "big") for number in range(256**size)]
    words = code.encode(messages)
    absent = sum(~np.isin(words[:, slot], lists[slot]) for slot in range(code.slots))
    close = [messages[index] for index in np.flatnonzero(absent <= erasures)]
    # Where a codeword fits inside the missing slots, the rest does not fix what they held.
    weights = np.count_nonzero(words, axis=1)
    ambiguous = {tuple(np.flatnonzero(row)) for row in words[(weights > 0) & (weights <= 2)]}
    gaps = zip(close, lacking(code, lists, close), strict=True)
    expected = [message for message, slots in gaps if slots not in ambiguous]

    result = hs.stitch(code, lists, erasures=erasures)
    assert sorted(result.messages) == expected
    assert result.rebuilt == lacking(code, lists, result.messages)


@pytest.mark.parametrize("erasures", [1, 2])
def test_the_papers_code_recovers_all_that_lack_so_few(erasures):
    messages, lists = scene(PAPER, 300, seed=erasures)
    rng = np.random.default_rng(0)
    lists = [slot[rng.random(len(slot)) > 0.01] for slot in lists]
    result = hs.stitch(PAPER, lists, erasures=erasures)
    gaps = dict(zip(messages, lacking(PAPER, lists, messages), strict=True))
    expected = {message: slots for message, slots in gaps.items() if len(slots) <= erasures}
    assert dict(zip(result.messages, result.rebuilt, strict=True)) == expected
    assert max(map(len, result.rebuilt)) == erasures and not result.truncated


@pytest.mark.parametrize("lost", [(0,), (31,), (13,), (4, 5), (2, 27)])
def test_whole_slots_may_be_lost(lost):
    messages, lists = scene(PAPER, 300, seed=5)
    lists = [[] if slot in lost else words for slot, words in enumerate(lists)]
    result = hs.stitch(PAPER, lists, erasures=len(lost))
    assert sorted(result.messages) == sorted(messages)
    assert set(result.rebuilt) == {lost}


def test_sub_blocks_of_30_bits_are_solved_for():
    code = hs.Code(12, (9, 5, 4))
    messages, lists = scene(code, 20, seed=0)
    lists[1], lists[6] = [], []
    assert sorted(hs.stitch(code, lists, erasures=2).messages) == sorted(messages)


def test_with_scores_a_rebuilt_message_ranks_lower():
    messages, lists = scene(PAPER, 40, seed=0)
    lists[9] = lists[9][lists[9] != PAPER.encode(messages[:1])[0, 9]]
    result = hs.stitch(PAPER, lists, scores=[np.zeros(len(slot)) for slot in lists], erasures=1)
    assert sorted(result.messages) == sorted(messages)
    assert (result.messages[-1], result.rebuilt[-1]) == (messages[0], (9,))
    assert result.confidence[-1] > 0.99


def test_a_code_with_too_little_parity_refuses():
    with pytest.raises(ValueError, match="erasures=1 is too many for this code"):
        hs.stitch(hs.Code(8, (1,)), [[0], [0]], erasures=1)
