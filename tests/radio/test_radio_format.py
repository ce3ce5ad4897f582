"""The waveform, against a transmitter written from docs/air-format-radio.md."""

import hashlib
import math
import pickle

import numpy as np
import pytest
import scipy.signal
from radio_scenes import LINK, messages

import hierstitch as hs


def stream(seed, label, count):
    return hashlib.shake_128(f"hierstitch/1/{seed}/{label}".encode()).digest(count)


def rows(seed):
    data = stream(seed, "radio/rows", 8 * 4096)
    return sorted(range(4096), key=lambda index: data[8 * index : 8 * index + 8])[:2960]


def chips(seed, slot, word):
    flips = stream(seed, "radio/scramblers", 16 * 4 * 2960 // 8)
    first = (4 * slot + word // 4096) * 2960
    return [
        (-1) ** ((row & word % 4096).bit_count() + (flips[bit // 8] >> 7 - bit % 8 & 1))
        for bit, row in enumerate(rows(seed), first)
    ]


def pulse(k):
    if abs(k) < 2:
        return (1.136620, 0.578632)[abs(k)]
    u = k / 2
    top = math.sin(math.pi * u / 2) + 2 * u * math.cos(3 * math.pi * u / 2)
    return top / (math.pi * u * (1 - 4 * u * u))


def transmit(seed, message):
    frame, n = np.zeros(100_000, complex), np.arange(2960)
    for slot, word in enumerate(hs.Code(6, (2, 1, 2, 3), seed=seed).encode([message])[0].tolist()):
        symbols = np.array(chips(seed, slot, word)) * 1j ** (n % 4)
        for k in range(-12, 13):
            frame[4416 + 5952 * slot + 14 + 2 * n + k] += 0.7 * symbols * pulse(k)
    return frame


@pytest.mark.parametrize(
    ("seed", "message"), [(0, b"hello"), (1, bytes(range(12))), (2**64 - 1, b"\xff" * 12)]
)
def test_a_transmitter_written_from_the_page_is_understood(seed, message):
    link, frame = hs.Link.preset("radio", seed=seed), transmit(seed, message)
    np.testing.assert_allclose(link.modulate(message), frame, atol=1e-5)
    assert link.decode(frame).messages == [message.ljust(12, b"\0")]


def test_golden_vectors():
    def signs(slot):
        return "".join("+" if chip > 0 else "-" for chip in chips(0, slot, words[slot])[:32])

    words = LINK.code.encode([b"hello"])[0].tolist()
    assert words[:8] == [2067, 15109, 6133, 10244, 11140, 12026, 13145, 4798]
    assert rows(0)[:8] == [984, 2371, 1876, 2033, 231, 3561, 3585, 1062]
    assert signs(0) == "-+++--+--++++-+++++-+--++-++-+--"
    assert signs(15) == "-+---++-------++-++-+---++--+--+"
    expected = [-0.8214 - 0.0759j, -0.3572 + 0.4120j, 0.1469 + 0.7761j, -0.3455 + 0.4472j]
    np.testing.assert_allclose(LINK.modulate(b"hello")[4430:4434], expected, atol=1e-4)


def test_the_format_ignores_the_load_and_survives_pickling():
    link = pickle.loads(pickle.dumps(hs.Link.preset("radio", users=7)))
    np.testing.assert_array_equal(link.modulate(b"hello"), LINK.modulate(b"hello"))


def test_users_and_beacon_take_turns():
    user, beacon = LINK.modulate(b"hello"), LINK.beacon()
    assert user.shape == beacon.shape == (100_000,)
    assert user.dtype == beacon.dtype == np.complex64
    assert beacon[:4096].any()
    assert not beacon[4096:].any()
    assert not user[:4416].any()
    assert not user[99_648:].any()


def test_a_user_stays_in_its_channel_and_has_a_low_peak():
    samples = LINK.modulate(b"hello")[4416:99_648]
    assert np.abs(samples).max() < 1
    power = np.abs(scipy.signal.resample(samples, 4 * len(samples))) ** 2
    assert power.max() / power.mean() < 10**0.25
    hertz, density = scipy.signal.welch(samples, 1e6, nperseg=1024, return_onesided=False)
    assert density[np.abs(hertz) > 400e3].sum() < 1e-4 * density.sum()


def test_slot_lists_modulate_as_the_sum_of_their_users():
    sent = messages(np.random.default_rng(0), 3) * 2
    frame = LINK.modulate_words(LINK.code.encode(sent))
    np.testing.assert_allclose(frame, sum(map(LINK.modulate, sent)), atol=1e-5)
    assert not LINK.modulate_slots([[]] * 16).any()
