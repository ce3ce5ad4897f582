import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hierstitch as hs
from hierstitch import analysis
from hierstitch.cli import main
from scenes import PAPER, scene


@given(st.integers(1, 40), st.integers(2, 12))
def test_proposition_1(users, slots):
    bits = analysis.min_parity_bits(users, slots)
    assert bits == pytest.approx(math.log2(math.comb(users ** (slots - 1), users)), abs=1e-6)
    assert bits >= (slots - 2) * users * math.log2(users) - 1e-6


def test_the_papers_example():
    assert analysis.allocate_parity(300, 5, 9) == PAPER.parity
    assert analysis.false_frame_bound(300, PAPER.parity, 9) == 3000**2 / 2**32
    bounds = analysis.list_bounds(300, PAPER.parity)
    assert bounds.sizes[4] == pytest.approx(300 + 300**2 / 64)
    assert bounds.wrong[3] == pytest.approx(bounds.sizes[4] ** 2 / 4096)


@given(st.integers(1, 10**5), st.integers(1, 8), st.floats(0.01, 100))
def test_theorem_4_follows_from_lemma_3(users, levels, excess):
    parity = analysis.allocate_parity(users, levels, excess)
    bounds = analysis.list_bounds(users, parity)
    assert max(bounds.sizes) <= (1 + excess) * users * (1 + 1e-9)
    assert min(1, bounds.wrong[0]) <= analysis.false_frame_bound(users, parity, excess) * (1 + 1e-9)


def test_theorem_4_refuses_too_little_parity():
    with pytest.raises(ValueError, match=r"at least \(1, 1, 2, 3, 3\)"):
        analysis.false_frame_bound(300, (1, 1, 2, 3, 2), 9)


def test_hopeless_codes_have_infinite_bounds():
    assert analysis.list_bounds(10**6, (0,) * 8).sizes[0] == math.inf
    assert analysis.expected_lists(10**6, 1, (20,) + (0,) * 7).sizes[0] == math.inf


def test_the_papers_example_stays_within_its_bounds():
    sizes = []
    for seed in range(200):
        messages, lists = scene(PAPER, 300, seed)
        result = hs.stitch(PAPER, lists)
        assert sorted(result.messages) == sorted(messages)
        sizes.append(result.list_sizes)
    mean = np.mean(sizes, axis=0)
    assert mean.max() < 10 * 300
    assert mean == pytest.approx(analysis.expected_lists(300, 6, PAPER.parity).sizes, rel=0.02)


def test_the_designer_finds_the_papers_code():
    assert hs.design(300, 24, 16, 0.002) == PAPER


@pytest.mark.parametrize(("users", "size", "bits"), [(20, 3, 12), (100, 6, 14), (3, 2, 9)])
def test_no_code_of_a_higher_rate_fits(users, size, bits):
    code = hs.design(users, size, bits, 0.01)
    for levels in range(1, 6):
        info_bits = -(-8 * size >> levels)
        room = min(bits, (code.slots * code.sub_block_bits - 1) >> levels) - info_bits
        for parity in itertools.product(range(room + 1), repeat=levels):
            if sum(parity) <= room:
                lists = analysis.expected_lists(users, info_bits, parity)
                assert lists.wrong[0] > 0.01 or max(lists.sizes) > 10 * users


@pytest.mark.parametrize(
    ("users", "size", "bits"),
    [
        (1, 1, 8),
        (10, 4, 8),
        (50, 12, 12),
        (100, 2, 16),
        (1000, 16, 15),
        (3000, 24, 18),
        (9, 700, 30),
    ],
)
def test_designed_codes_keep_their_promise(users, size, bits):
    code = hs.design(users, size, bits, 0.04)
    assert code.message_bytes >= size and code.sub_block_bits <= bits
    messages, lists = scene(code, users, seed=1)
    result = hs.stitch(code, lists)
    assert set(result.messages) == set(messages) and not result.truncated
    expected = analysis.expected_lists(users, code.info_bits, code.parity).sizes
    assert max(result.list_sizes) < 1.5 * max(expected)


def test_an_impossible_design_says_what_would_do():
    with pytest.raises(ValueError, match="the smallest that does has sub-blocks of") as refusal:
        hs.design(3000, 24, 12)
    enough = int(str(refusal.value).split()[-2])
    assert hs.design(3000, 24, enough).sub_block_bits == enough


def test_design_command(capsys):
    assert main(["design", "--users", "300", "--message-bytes", "24"]) == 0
    text = capsys.readouterr().out
    assert all(part in text for part in ("Code(6, (1, 1, 2, 3, 3))", "0.375", "1,706", "2.5e-05"))
    assert main(["design", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["parity"] == [1, 1, 2, 3, 3]
    assert main(["design", "--max-sub-block-bits", "4"]) == 2
    assert "no code with sub-blocks of at most 4 bits" in capsys.readouterr().err
