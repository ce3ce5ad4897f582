"""The errors counted at one load and one Eb/N0, and their confidence intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from scipy.special import betaincinv, stdtrit

_TAIL = 0.025


class Outcome(NamedTuple):
    """One frame's messages that were sent but not output, and output but not sent."""

    missed: int
    false: int
    truncated: bool = False


class Rate(NamedTuple):
    """An error rate and its 95% confidence interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Point:
    """Sums over frames 0 to `frames` - 1. They are whole numbers, so they are stored exactly.

    Attributes:
        users: Users in each frame.
        ebn0_db: Their Eb/N0.
        frames: Frames simulated.
        missed: Messages sent but not output.
        false: Messages output but not sent.
        truncated: Frames in which the receiver reported that it reached a limit.
        missed_squares: The sum of the square of each frame's missed messages.
        false_squares: Likewise for false messages.
        products: The sum of each frame's missed times its false messages.
    """

    users: int
    ebn0_db: float
    frames: int = 0
    missed: int = 0
    false: int = 0
    truncated: int = 0
    missed_squares: int = 0
    false_squares: int = 0
    products: int = 0

    def plus(self, frame: Outcome) -> Point:
        """Return this point with one more frame."""
        return replace(
            self,
            frames=self.frames + 1,
            missed=self.missed + frame.missed,
            false=self.false + frame.false,
            truncated=self.truncated + frame.truncated,
            missed_squares=self.missed_squares + frame.missed**2,
            false_squares=self.false_squares + frame.false**2,
            products=self.products + frame.missed * frame.false,
        )

    @property
    def messages(self) -> int:
        """Messages sent."""
        return self.users * self.frames

    @property
    def missed_rate(self) -> Rate:
        """The share of the messages sent that was missed."""
        scatter = self.missed_squares - self.missed**2 / max(self.frames, 1)
        return _clustered_rate(self.missed, self.messages, self.frames, scatter)

    @property
    def false_rate(self) -> Rate:
        """The share of the messages output that was false."""
        output = self.messages - self.missed + self.false
        share = self.false / max(output, 1)
        # A frame's residual, false - share * output, is this sum of its two counts, less its mean.
        mean = ((1 - share) * self.false + share * self.missed) / max(self.frames, 1)
        squares = (
            (1 - share) ** 2 * self.false_squares
            + 2 * share * (1 - share) * self.products
            + share**2 * self.missed_squares
        )
        return _clustered_rate(self.false, output, self.frames, squares - self.frames * mean**2)


def _clustered_rate(errors: int, trials: int, frames: int, scatter: float) -> Rate:
    """Return a Clopper-Pearson interval on as many independent trials as the frames are worth.

    Frames are independent, and the messages in one are not. `scatter`, the sum of the squared
    residuals of the frames, says how far errors cluster.
    """
    if not trials:
        return Rate(0.0, 0.0, 1.0)
    rate = errors / trials
    # Where nothing shows how errors cluster, a frame may fail as a whole.
    worth = float(min(frames, trials))
    if 0 < errors < trials and frames > 1:
        variance = scatter * frames / (frames - 1) / trials**2
        independent = rate * (1 - rate) / max(variance, rate * (1 - rate) / trials)
        # The scatter is itself estimated, from few frames.
        doubt = (stdtrit(max(trials, frames) - 1, _TAIL) / stdtrit(frames - 1, _TAIL)) ** 2
        worth = max(worth, independent * doubt)
    bad, good = rate * worth, (1 - rate) * worth
    low = betaincinv(bad, good + 1, _TAIL) if errors else 0.0
    high = betaincinv(bad + 1, good, 1 - _TAIL) if errors < trials else 1.0
    return Rate(rate, float(low), float(high))
