import pickle
import struct
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hierstitch as hs
from programs import execute
from scenes import PAPER, codes, ideal_lists, scene


def test_paper_preset():
    assert hs.Code(6, (1, 1, 2, 3, 3)) == PAPER
    assert (PAPER.slots, PAPER.sub_block_bits, PAPER.message_bytes) == (32, 16, 24)
    assert PAPER.rate == 0.375


@given(codes(most_levels=8, most_info_bits=30, most_parity=2), st.data())
def test_messages_undoes_encode_and_pads_with_zeros(code, data):
    messages = data.draw(st.lists(st.binary(max_size=code.message_bytes), max_size=4))
    words = code.encode(messages)
    assert words.shape == (len(messages), code.slots)
    assert ((words >= 0) & (words < 1 << code.sub_block_bits)).all()
    assert code.messages(words) == [each.ljust(code.message_bytes, b"\0") for each in messages]


def test_without_whitening_the_information_bits_are_the_message():
    code = hs.Code(8, (1, 2), whiten=False)
    assert (code.encode([b"abcd"])[0] >> 3).tolist() == list(b"abcd")


@pytest.mark.parametrize(
    "payload",
    [
        lambda n: f"id={n} t=20.{n % 7}".encode(),
        lambda n: n.to_bytes(2, "big"),
        lambda n: n.to_bytes(24, "big"),
        lambda n: struct.pack("<11sH11s", b"station-one", n, b"all is well"),
        lambda n: (1 << n % 192 | n // 192).to_bytes(24, "big"),
    ],
)
def test_similar_payloads_stitch_like_random_ones(payload):
    messages = [payload(n).ljust(24, b"\0") for n in range(300)]
    result = hs.stitch(PAPER, ideal_lists(PAPER, messages, np.random.default_rng(0)))
    assert set(result.messages) == set(messages)
    usual = hs.analysis.expected_lists(300, 6, PAPER.parity).sizes
    assert np.all(np.array(result.list_sizes) < 1.1 * np.array(usual))


def test_another_seed_is_another_code():
    _, lists = scene(PAPER, 50, seed=0)
    assert hs.stitch(hs.Code.preset("paper", seed=1), lists).messages == []


def test_pickle_holds_the_parameters_alone():
    words = PAPER.encode([b"x"])
    assert len(pickle.dumps(PAPER)) < 300
    assert (pickle.loads(pickle.dumps(PAPER)).encode([b"x"]) == words).all()


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ((0, (1,)), ValueError, "info_bits must be from 1"),
        ((6.0, (1,)), TypeError, "info_bits must be a whole number"),
        ((6, ()), ValueError, "1 to 8 levels"),
        ((6, (1,) * 9), ValueError, "1 to 8 levels"),
        ((6, (1, -1)), ValueError, r"parity\[1\]"),
        ((6, "11"), TypeError, "parity must be a sequence"),
        ((20, (5, 6)), ValueError, "31 bits; the limit is 30"),
        ((3, (1,)), ValueError, "less than one byte"),
    ],
)
def test_bad_parameters_name_their_cause(arguments, error, cause):
    with pytest.raises(error, match=cause):
        hs.Code(*arguments)


@pytest.mark.parametrize(
    ("messages", "error", "cause"),
    [
        ([b"", bytes(25)], ValueError, "message 1 has 25 bytes; this code carries 24"),
        (["text"], TypeError, "message 0 must be bytes, got str"),
        (b"one message", TypeError, "put a single one in a list"),
        ([np.arange(3)], TypeError, "items of 8 bytes"),
    ],
)
def test_bad_messages_are_refused(messages, error, cause):
    with pytest.raises(error, match=cause):
        PAPER.encode(messages)


def test_the_core_needs_no_gnu_radio():
    program = (
        "import sys; sys.modules['gnuradio'] = sys.modules['pmt'] = None; import hierstitch as hs;"
        "[getattr(hs, name) for name in hs.__all__]; c = hs.design(5, 2);"
        "print(hs.stitch(c, c.encode([b'ok']).T).messages[0][:2])"
    )
    assert execute([sys.executable, "-c", program]).stdout == "b'ok'\n"
