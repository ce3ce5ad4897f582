"""The tree code against a plain decoder, and against the expected numbers of paths."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierstitch import Code, Link
from hierstitch.simulation.tree_code import (
    TreeCode,
    TreeLink,
    expected_paths,
    follow_paths,
    optimal_profile,
)

CODES = [
    TreeCode(Code(4, (1, 2)), (0, 2, 4, 6)),
    TreeCode(Code(4, (1, 2), whiten=False), (0, 0, 5, 7)),
    TreeCode(Code(2, (1, 1, 1), seed=3), (0, 5, 0, 3, 4, 3, 4, 5)),
    # The checks fill one 64-bit word exactly before a slot without any, and run into a third.
    TreeCode(Code(7, (2, 2, 2, 3)), (0, 16, 16, 16, 16, 0, 3, 7, 7, 7, 7, 7, 7, 7, 12, 16)),
]


def random_messages(code, count, random):
    return [random.bytes(code.message_bytes) for _ in range(count)]


def plain_paths(code, lists, scores=None, limit=None):
    """Try each sub-block after each path. A path carries the codeword of its bits so far."""
    rows = iter(code.generator)
    paths = [((), np.zeros(code.slots, np.int32), 0.0)]
    for slot, parity in enumerate(code.profile):
        own = {place: next(rows) for place in range(code.sub_block_bits - 1, parity - 1, -1)}
        longer = []
        for path, codeword, total in paths:
            for index, word in enumerate(lists[slot].tolist()):
                if word % 2**parity == codeword[slot]:
                    grown = codeword.copy()
                    for place, row in own.items():
                        grown ^= row * (word >> place & 1)
                    longer.append(
                        ((*path, word), grown, total + (scores[slot][index] if scores else 0))
                    )
        paths = sorted(longer, key=lambda each: -each[2])[: limit if slot else None]
    return [path for path, _, _ in paths]


def noisy_lists(code, users, extra, random):
    words = code.encode(random_messages(code, users, random))
    strays = random.integers(1 << code.sub_block_bits, size=(extra, code.slots))
    return [random.permutation(np.unique(slot)) for slot in np.vstack([words, strays]).T]


@given(st.sampled_from(CODES), st.integers(0, 6), st.integers(0, 4), st.integers(0, 2**32))
def test_paths_are_those_of_the_plain_decoder(code, users, extra, seed):
    lists = noisy_lists(code, users, extra, np.random.default_rng(seed))
    found = follow_paths(code, [np.repeat(slot, 2) for slot in lists])
    assert sorted(map(tuple, found.words.tolist())) == sorted(plain_paths(code, lists))
    assert len(found.words) >= min(users, 1) and not found.truncated
    assert (code.encode(code.messages(found.words)) == found.words).all()


@given(st.sampled_from(CODES), st.integers(1, 40), st.integers(0, 2**32))
def test_scores_keep_the_best_paths_at_each_slot(code, limit, seed):
    random = np.random.default_rng(seed)
    lists = noisy_lists(code, 6, 6, random)
    scores = [-5 * random.random(len(slot)) for slot in lists]
    found = follow_paths(code, lists, scores, limit=limit)
    assert list(map(tuple, found.words.tolist())) == plain_paths(code, lists, scores, limit)
    assert (np.diff(found.log_odds) <= 0).all()


def test_information_bits_lead_and_checks_look_only_back():
    code = CODES[1]
    words = code.encode([b"\xa5\x3c", b"\xa5\x3d"])
    fields = [f"{word:07b}"[: 7 - bits] for word, bits in zip(words[0], code.profile, strict=True)]
    assert "".join(fields) == f"{0xA53C:016b}"
    assert (words[0] != words[1]).tolist() == [False, False, True, True]


def test_path_counts_are_as_expected_and_whitening_keeps_counters_there():
    code = TreeCode(Code(19, (1, 2, 2)), (0, 4, 5, 4, 6, 6, 7, 8))
    sizes = []
    for frame in range(100):
        sent = [b"id=%d" % (30 * frame + user) for user in range(30)]
        found = follow_paths(code, list(code.encode(sent).T))
        assert set(sent) <= {message.rstrip(b"\0") for message in code.messages(found.words)}
        sizes.append(found.list_sizes)
    assert np.mean(sizes, axis=0) == pytest.approx(expected_paths(30, code.profile), rel=0.05)


def test_the_bound_on_paths_is_reported():
    code, everything = CODES[0], [np.arange(128)] * 4
    whole = follow_paths(code, everything)
    assert len(whole.words) == 2**16 and not whole.truncated
    cut = follow_paths(code, everything, limit=500)
    assert cut.truncated and max(cut.list_sizes) == 500


@pytest.mark.parametrize(("users", "wrong"), [(4, 0.5), (4, 0.05), (9, 0.2), (12, 0.5)])
def test_the_profile_is_the_best_of_all(users, wrong):
    every = [(0, *rest) for rest in itertools.product(range(9), repeat=3) if sum(rest) == 16]
    allowed = [each for each in every if expected_paths(users, each)[-1] <= users * (1 + wrong)]
    best = optimal_profile(Code(4, (2, 2)), users, wrong)
    assert best in allowed
    least = min(sum(expected_paths(users, each)) for each in allowed)
    assert sum(expected_paths(users, best)) == pytest.approx(least, rel=0.01)


def test_impossible_profiles_are_refused():
    with pytest.raises(ValueError, match="no profile"):
        optimal_profile(Code(4, (2, 2)), 50, 1e-6)
    with pytest.raises(ValueError, match="12 parity bits among 4 slots"):
        TreeCode(Code(4, (1, 2)), (0, 2, 4, 5))
    with pytest.raises(ValueError, match=r"profile\[0\]"):
        TreeCode(Code(4, (1, 2)), (1, 2, 4, 5))


@pytest.mark.parametrize("users", [1, 60, 61, 150, 151, 250, 251, 400])
def test_the_link_differs_from_gmac_in_the_outer_code_alone(users):
    tree, gmac = pickle.loads(pickle.dumps(TreeLink(users))), Link.preset("gmac", users)
    assert tree.code.like == gmac.code
    words = tree.code.encode([b"one", b"two"])
    assert (tree.modulate_words(words) == gmac.modulate_words(words)).all()
    assert (words != gmac.code.encode([b"one", b"two"])).any()
