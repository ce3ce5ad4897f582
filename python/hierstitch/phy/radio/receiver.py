"""The radio receiver's loop: detect, stitch, fit each user's channel, cancel, repeat."""

from __future__ import annotations

from itertools import compress

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from hierstitch.code import Code
from hierstitch.phy.link import SlotLists
from hierstitch.phy.radio import amp, despread, rescue
from hierstitch.phy.radio.fit import TURNS, Fit, fit_channels
from hierstitch.phy.radio.layout import (
    CHIPS,
    FIRST_SLOT,
    SAMPLE_RATE,
    SLOT_SAMPLES,
    SLOTS,
    SLOTS_END,
)
from hierstitch.phy.radio.taps import DELAYS
from hierstitch.phy.radio.waveform import SLOT_ENERGY, Codebook
from hierstitch.stitching import Codewords, Merger, Result, stitch_codewords

# These bound the time that any frame can take.
_ROUNDS = 10
_QUICK_ITERATIONS = 2
_FULL_ITERATIONS = 8
_LIMITS = (800, 8000)
_MOST_CANDIDATES = 300
_GUESSES = 24
_BAD_GUESSES = 5
_MOST_REBUILT = 20

_ACCEPT_LOG_ODDS = 3.0
_GUESS_LOG_ODDS = -4.0
# Two users share a sub-block by chance. A codeword that shares more than this is a patchwork.
_MOST_SHARED = 4
# Cancelling users is worth another pass if their interference is this share of the noise.
_WORTH_A_PASS = 0.012
# A slot whose power is this far from the median, either way, has lost samples or met a burst.
_SPOILT = 4.0
# With more unexplained sub-blocks than this in a slot, the candidate limit costs messages.
_CROWDED = 100
# The scores of a sub-block that is surely there, and of one that is worth rebuilding around.
_CLEAR, _PLAUSIBLE = -0.1, -3.0
# `detect` lists this many sub-blocks more than were sent: few enough to stitch without scores.
_SPARE = 110


def detect(book: Codebook, frame: NDArray[np.complex64], users: int | None) -> SlotLists:
    """Run the sub-CS decoder alone on one aligned frame."""
    slots, powers = _normalised_slots(frame)
    heard = amp.Heard.empty()
    amp.listen(book, slots, heard, _delay_prior(Fit.nobody()), _FULL_ITERATIONS, users)
    senders = float(heard.senders.mean() if users is None else users)
    best = [np.argsort(-scores)[: round(senders) + _SPARE] for scores in heard.listed(heard.scores)]
    return SlotLists(
        [words[chosen] for words, chosen in zip(heard.words, best, strict=True)],
        [scores[chosen] for scores, chosen in zip(heard.scores, best, strict=True)],
        float(np.median(heard.noise) * powers.mean()),
        senders,
    )


class Receiver:
    """The state of the loop for one frame."""

    def __init__(
        self, code: Code, book: Codebook, frame: NDArray[np.complex64], merger: Merger | None
    ) -> None:
        self._code, self._book, self._merger = code, book, merger
        self._slots, powers = _normalised_slots(frame)
        self._power = float(powers.mean())
        self._silent = _SPOILT * powers < np.median(powers)
        self._erasures = int(self._silent.any() or powers.max() > _SPOILT * np.median(powers))
        self._noise = np.ones(SLOTS)
        self._heard = amp.Heard.empty()
        self._users = Fit.nobody()
        self._cancelled = 0
        self._guesses = _GUESSES
        self._list_sizes: tuple[float, ...] = ()

    def decode(self, most: int | None) -> Result:
        """Return the frame's messages, best first, and no more than `most`."""
        iterations = _QUICK_ITERATIONS
        for _ in range(_ROUNDS):
            settled = self._listen(iterations)
            self._stitch()
            if not self._worth_a_pass():
                self._rescue()
            if not self._worth_a_pass():
                self._rebuild()
            if self._worth_a_pass():
                continue
            if settled or iterations == _FULL_ITERATIONS:
                return self._result(most, truncated=False)
            iterations = _FULL_ITERATIONS
        return self._result(most, truncated=True)

    def _worth_a_pass(self) -> bool:
        interference = self._users.energies()[self._cancelled :].sum() / CHIPS
        return bool(interference > _WORTH_A_PASS * np.median(self._noise))

    def _listen(self, iterations: int) -> bool:
        """Cancel the users found since the last pass, and run the sub-CS decoder on the rest."""
        users, heard = self._users, self._heard
        if self._cancelled < len(users.words):
            self._refit()
            new = users.take(np.arange(self._cancelled, len(users.words)))
            despread.cancel(self._book, self._slots, new.words, new.channels, new.turns)
            self._cancelled = len(users.words)
        settled = amp.listen(self._book, self._slots, heard, _delay_prior(users), iterations)
        # A slot of zeros, where samples were lost, must not pass for a very clean one.
        self._noise = np.where(self._silent, _SPOILT, heard.noise)
        return settled

    def _refit(self) -> None:
        """Fit again the cancelled users who were fitted in much more noise than there is now."""
        users = self._users
        stale = np.flatnonzero(users.noise[: self._cancelled] > 3 * np.median(self._noise))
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

    def _stitch(self) -> None:
        heard = self._heard
        found = self._join(heard.listed(heard.words), heard.listed(heard.scores), self._erasures)
        self._list_sizes = self._list_sizes or found.list_sizes
        self._accept(found.words[:_MOST_CANDIDATES])

    def _rebuild(self) -> None:
        """Stitch the clear sub-blocks that are left over, allowing for some that are missing.

        A fade hides a strong user's sub-block, and so can another user who sends the same one.
        """
        for erasures in (1, 2):
            lists, scores = self._unexplained(_PLAUSIBLE)
            clear = [np.count_nonzero(each > _CLEAR) for each in scores]
            if not 0 < np.sort(clear)[erasures + 1] <= _MOST_REBUILT:
                continue
            self._accept(self._join(lists, scores, erasures).words[:_MOST_CANDIDATES])

    def _unexplained(
        self, least_score: float
    ) -> tuple[list[NDArray[np.int32]], list[NDArray[np.float32]]]:
        """Return the sub-blocks above a score that no decoded user sent, and their scores."""
        heard, lists, scores = self._heard, [], []
        for slot, every in enumerate(heard.listed(heard.scores)):
            kept = (every > least_score).nonzero()[0]
            kept = kept[(heard.words[slot, kept, None] != self._users.words[:, slot]).all(axis=1)]
            lists.append(heard.words[slot, kept])
            scores.append(every[kept])
        return lists, scores

    def _join(
        self, lists: list[NDArray[np.int32]], scores: list[NDArray[np.float32]], erasures: int = 0
    ) -> Codewords:
        # True sub-blocks also pair up by chance, and those pairs must not crowd out the rest.
        limit = int(np.clip(self._heard.senders.mean() ** 2 / 4, *_LIMITS))
        return stitch_codewords(
            self._code, lists, scores, erasures=erasures, limit=limit, merger=self._merger
        )

    def _rescue(self) -> None:
        """Stitch for one guessed channel after another, while the guesses are good."""
        ballot = rescue.Ballot(self._heard, self._noise)
        ballot.strike_words(self._users.words)
        log_prior = _channel_prior(self._users)
        failed = 0
        while self._guesses and failed < _BAD_GUESSES:
            guess = ballot.best_guess(log_prior)
            if guess.log_odds < _GUESS_LOG_ODDS:
                break
            self._guesses -= 1
            lists, scores = rescue.coherent_lists(self._book, self._heard, self._noise, guess)
            count = self._accept(self._join(lists, scores).words[:_MOST_CANDIDATES])
            if count:
                ballot.strike_words(self._users.words[-count:])
                failed = 0
            else:
                ballot.strike_guess(guess)
                failed += 1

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

    def _result(self, most: int | None, *, truncated: bool) -> Result:
        heard = self._heard
        users = self._users.take(np.argsort(-self._users.log_odds, kind="stable")[:most])
        # Besides the decoded users, count the sub-blocks that are clearly there and nobody's.
        activity = [len(self._users.words) + len(left) for left in self._unexplained(_CLEAR)[0]]
        return Result(
            self._code.messages(users.words),
            truncated=truncated or bool(np.median(activity) > len(self._users.words) + _CROWDED),
            list_sizes=self._list_sizes,
            confidence=expit(users.log_odds).tolist(),
            rebuilt=[tuple(compress(range(SLOTS), row)) for row in (~users.listed).tolist()],
            power_db=(10 * np.log10(users.energies() * self._power / SLOT_ENERGY)).tolist(),
            noise_variance=float(np.median(heard.noise)) * self._power,
            activity=tuple(map(float, activity)),
        )


def _normalised_slots(
    frame: NDArray[np.complex64],
) -> tuple[NDArray[np.complex64], NDArray[np.float64]]:
    """Return the frame's slots scaled to a mean power of 1, and the power that each had."""
    values = frame[FIRST_SLOT:SLOTS_END].view(np.float32).astype(np.float64).reshape(SLOTS, -1)
    powers = np.einsum("si,si->s", values, values) / SLOT_SAMPLES
    values *= powers.mean() ** -0.5 if powers.any() else 0.0
    return values.astype(np.float32).view(np.complex64), powers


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
