"""The radio receiver's loop: detect, stitch, fit each user's channel, cancel, repeat."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from hierstitch.code import Code
from hierstitch.phy.link import SlotLists
from hierstitch.phy.radio import amp, despread, rescue
from hierstitch.phy.radio.fit import TURNS, Fit, fit_channels
from hierstitch.phy.radio.layout import FIRST_SLOT, SAMPLE_RATE, SLOT_SAMPLES, SLOTS, SLOTS_END
from hierstitch.phy.radio.taps import DELAYS
from hierstitch.phy.radio.waveform import SLOT_ENERGY, Codebook
from hierstitch.stitching import Merger, Result, stitch_codewords

# These bound the time that any frame can take.
_ROUNDS = 8
_ITERATIONS = 2
_MOST_ITERATIONS = 8
_LIMIT = 1000
_MOST_CANDIDATES = 400
_GUESSES = 16
_BAD_GUESSES = 3
_GUESS_LIMIT = 1000

_ACCEPT_LOG_ODDS = 3.0
_GUESS_LOG_ODDS = -2.0
# Two users share a sub-block by chance. A codeword that shares more than this is a patchwork.
_MOST_SHARED = 4


def detect(book: Codebook, frame: NDArray[np.complex64], users: int | None) -> SlotLists:
    """Run the sub-CS decoder alone on one aligned frame."""
    slots, power = _normalised_slots(frame)
    heard = amp.Heard.empty()
    amp.listen(book, slots, heard, _delay_prior(Fit.nobody()), _MOST_ITERATIONS, users)
    return SlotLists(
        [words.copy() for words in heard.listed(heard.words)],
        [scores.copy() for scores in heard.listed(heard.scores)],
        float(np.median(heard.noise)) * power,
        float(heard.senders.mean() if users is None else users),
    )


class Receiver:
    """The state of the loop for one frame."""

    def __init__(
        self, code: Code, book: Codebook, frame: NDArray[np.complex64], merger: Merger | None
    ) -> None:
        self._code, self._book, self._merger = code, book, merger
        self._slots, self._power = _normalised_slots(frame)
        self._heard = amp.Heard.empty()
        self._users = Fit.nobody()
        self._cancelled = 0
        self._guesses = _GUESSES
        self._list_sizes: tuple[float, ...] = ()

    def decode(self, most: int | None) -> Result:
        """Return the frame's messages, best first, and no more than `most`."""
        iterations, unfinished = _ITERATIONS, True
        for _ in range(_ROUNDS):
            self._listen(iterations)
            if self._stitch() or self._rescue():
                continue
            if (
                self._heard.noise.mean() > 0.9 * self._heard.list_noise.mean()
                or iterations > _ITERATIONS
            ):
                unfinished = False
                break
            iterations = _MOST_ITERATIONS
        return self._result(most, unfinished)

    def _listen(self, iterations: int) -> None:
        """Cancel the users found since the last pass, and run the sub-CS decoder on the rest."""
        users, heard = self._users, self._heard
        if self._cancelled < len(users.words):
            self._refit()
            new = users.take(np.arange(self._cancelled, len(users.words)))
            despread.cancel(self._book, self._slots, new.words, new.channels, new.turns)
            self._cancelled = len(users.words)
        amp.listen(self._book, self._slots, heard, _delay_prior(users), iterations)
        # A slot of zeros, where samples were lost, must not pass for a very clean one.
        self._noise = np.maximum(heard.noise, 0.5 * np.median(heard.noise))

    def _refit(self) -> None:
        """Fit again the cancelled users who were fitted in much more noise than there is now."""
        users = self._users
        stale = np.flatnonzero(users.noise[: self._cancelled] > 2 * self._noise.mean())
        if not stale.size:
            return
        old = users.take(stale)
        new = self._fit(old.words, old.channels)
        despread.cancel(
            self._book,
            self._slots,
            np.concatenate([old.words, new.words]),
            np.concatenate([-old.channels, new.channels]),
            np.concatenate([old.turns, new.turns]),
        )
        users.channels[stale], users.turns[stale] = new.channels, new.turns
        users.noise[stale] = new.noise
        users.log_odds[stale] = np.maximum(old.log_odds, new.log_odds)

    def _fit(self, words: NDArray[np.int32], cancelled: NDArray[np.complex64] | int = 0) -> Fit:
        measured, listed = despread.measure(self._book, self._heard, words)
        senders = float(self._heard.senders.mean())
        return fit_channels(words, measured + cancelled, listed, self._noise, senders)

    def _stitch(self) -> int:
        heard = self._heard
        lists, scores = heard.listed(heard.words), heard.listed(heard.scores)
        found = stitch_codewords(self._code, lists, scores, limit=_LIMIT, merger=self._merger)
        self._list_sizes = self._list_sizes or found.list_sizes
        return self._accept(found.words[:_MOST_CANDIDATES])

    def _rescue(self) -> int:
        """Stitch for one guessed channel after another, while the guesses are good."""
        ballot = rescue.Ballot(self._heard, self._noise)
        ballot.strike_words(self._users.words)
        log_prior = _channel_prior(self._users)
        gained = failed = 0
        while self._guesses and failed < _BAD_GUESSES:
            guess = ballot.best_guess(log_prior)
            if guess.log_odds < _GUESS_LOG_ODDS:
                break
            self._guesses -= 1
            lists, scores = rescue.coherent_lists(self._book, self._heard, self._noise, guess)
            found = stitch_codewords(
                self._code, lists, scores, limit=_GUESS_LIMIT, merger=self._merger
            )
            count = self._accept(found.words[:4])
            if count:
                ballot.strike_words(self._users.words[-count:])
                gained, failed = gained + count, 0
            else:
                ballot.strike_guess(guess)
                failed += 1
        return gained

    def _accept(self, words: NDArray[np.int32]) -> int:
        """Add the credible codewords to the users. Return how many there were."""
        words = words[_shared(words, self._users.words) <= _MOST_SHARED]
        if not len(words):
            return 0
        fit = self._fit(words)
        fit = fit.take(np.flatnonzero(fit.log_odds > _ACCEPT_LOG_ODDS))
        # A patchwork of true codewords shares more with the others than each of those does.
        same = fit.words[:, None] == fit.words
        shared = (same.sum(axis=1) > 1).sum(axis=1)
        chosen = np.flatnonzero(shared <= _MOST_SHARED).tolist()
        for place in np.lexsort((-fit.log_odds, shared))[len(chosen) :]:
            if same[place, chosen].any(axis=0).sum() <= _MOST_SHARED:
                chosen.append(place)
        self._users = self._users.joined(fit.take(np.array(chosen, np.intp)))
        return len(chosen)

    def _result(self, most: int | None, unfinished: bool) -> Result:
        heard = self._heard
        users = self._users.take(np.argsort(-self._users.log_odds, kind="stable")[:most])
        activity = [
            len(self._users.words) + np.isin(words[scores > -0.1], sent, invert=True).sum()
            for words, scores, sent in zip(
                heard.listed(heard.words),
                heard.listed(heard.scores),
                self._users.words.T,
                strict=True,
            )
        ]
        return Result(
            self._code.messages(users.words),
            truncated=unfinished,
            list_sizes=self._list_sizes,
            confidence=expit(users.log_odds).tolist(),
            rebuilt=[tuple(np.flatnonzero(~row).tolist()) for row in users.listed],
            power_db=(10 * np.log10(users.energies() * self._power / SLOT_ENERGY)).tolist(),
            noise_variance=float(np.median(heard.noise)) * self._power,
            activity=tuple(map(float, activity)),
        )


def _normalised_slots(frame: NDArray[np.complex64]) -> tuple[NDArray[np.complex64], float]:
    """Return the frame's slots scaled to unit power, and the power that they had."""
    values = frame[FIRST_SLOT:SLOTS_END].view(np.float32).astype(np.float64)
    power = 2 * float(np.einsum("i,i", values, values)) / len(values)
    values *= power**-0.5 if power else 0.0
    return values.astype(np.float32).view(np.complex64).reshape(SLOTS, SLOT_SAMPLES), power


def _shared(words: NDArray[np.int32], others: NDArray[np.int32]) -> NDArray[np.intp]:
    """Count each codeword's sub-blocks that one of the others has too."""
    return np.asarray((words[:, None] == others).any(axis=1).sum(axis=1))


def _delay_prior(users: Fit) -> NDArray[np.float64]:
    """Expect the remaining users near the delays of those found."""
    weights = np.bincount(users.delays, minlength=len(DELAYS)) + 0.25 + 0.004 * len(users.delays)
    return np.asarray(weights / weights.sum())


def _channel_prior(users: Fit) -> NDArray[np.float64]:
    """Return the log probability of each delay and carrier offset, learnt from the users found."""
    hertz = TURNS * SAMPLE_RATE / (2 * np.pi * SLOT_SAMPLES)
    weights = np.where(np.abs(hertz) < 25, 1.0, 0.05)
    weights *= (3 + 0.1 * len(users.turns)) / weights.sum()
    near = np.exp(-0.5 * ((TURNS - users.turns[:, None]) / (TURNS[1] - TURNS[0])) ** 2)
    weights += near.sum(axis=0) / np.sqrt(2 * np.pi)
    return np.asarray(np.log(np.outer(_delay_prior(users), weights / weights.sum())))
