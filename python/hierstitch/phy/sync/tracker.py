"""From single beacons to a lock: frame numbers, and the clock to a fraction of a ppm."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hierstitch.phy.sync.fit import Fit
from hierstitch.phy.sync.timeline import Mark

# A beacon further than this many samples from where a measured clock expects it has slipped.
_TOLERANCE = 0.6
# A clock is measured across, and remembered for, at most this many frames without a beacon.
_MEMORY_FRAMES = 20
# A carrier that moves by more (cycles per sample) is another transmitter, or a retuned one.
_CARRIER_JUMP = 5e-4
# Where SDRs may usually transmit, in Hz: the guesses for an unknown centre frequency.
_USUAL_BANDS = (433.92e6, 868e6, 915e6, 2.44e9)


@dataclass(frozen=True)
class Lock:
    """What is known of the base station once a beacon has been heard.

    Attributes:
        number: The frame that the beacon opens.
        fit: The beacon alone.
        mark: The time mark in force at the beacon.
        step: Input samples per sample sent: the best estimate.
        measured: Whether `step` comes from the distance between two beacons.
        on_time: Whether the beacon came where the one before led us to expect it.
    """

    number: int
    fit: Fit
    mark: Mark | None
    step: float
    measured: bool
    on_time: bool


class Tracker:
    """Numbers the beacons and measures the clock from the distance between them."""

    def __init__(self, frame_samples: int, sample_rate: float, centre_frequency: float | None):
        self._frame_samples = frame_samples
        bands = _USUAL_BANDS if centre_frequency is None else (centre_frequency,)
        self._carriers = np.array(bands) / sample_rate
        self._last: Lock | None = None
        self._rejected = math.nan

    def update(self, fit: Fit, mark: Mark | None) -> Lock:
        """Take in the next beacon."""
        last = self._last
        if last is None:
            self._last = Lock(0, fit, mark, self._guess_step(fit), False, False)
            return self._last
        lost = mark.lost - last.mark.lost if mark and last.mark else 0.0
        distance = fit.distance_from(last.fit)
        period = self._frame_samples * last.step
        frames = max(round(distance / period), 1)
        step = distance / (frames * self._frame_samples)
        related = frames <= _MEMORY_FRAMES
        related &= abs(fit.frequency - last.fit.frequency) < _CARRIER_JUMP
        on_time = related and self._is_believable(step, fit, last)
        self._rejected = math.nan if on_time else step
        measured = on_time or (related and last.measured)
        if not on_time:
            step = last.step if measured else self._guess_step(fit)
        # Samples go missing but are never added, so part of a frame counts as a whole one.
        # Times, where they were given, say how many went.
        slack = 0.5 if lost else 0.01
        number = last.number + max(math.ceil((distance + lost) / period - slack), 1)
        self._last = Lock(number, fit, mark, step, measured, on_time)
        return self._last

    def _is_believable(self, step: float, fit: Fit, last: Lock) -> bool:
        tolerance = _TOLERANCE / self._frame_samples
        # The same surprise twice running is no slip: the clock that we held was wrong.
        if abs(step - self._rejected) < tolerance and abs(step - 1) < 5e-4:
            return True
        if last.measured:
            return abs(step - last.step) < tolerance
        error = math.hypot(fit.step_error, last.fit.step_error) / 2
        return abs(step - (fit.step + last.fit.step) / 2) < tolerance + 4 * error

    def _guess_step(self, fit: Fit) -> float:
        """Estimate the clock from one beacon, which alone is good to a few ppm.

        Most radios take carrier and clock from one crystal, and then the carrier offset gives the
        clock far better. Each such explanation is weighed by how well it agrees with the beacon,
        against one in which the two have nothing to do with each other.
        """
        means = np.append(-fit.frequency / self._carriers, 0.0)
        variances = np.append(np.full(self._carriers.size, 0.3e-6), 50e-6) ** 2
        priors = np.append(np.full(self._carriers.size, 0.8 / self._carriers.size), 0.2)
        spread = variances + fit.step_error**2
        miss = fit.step - 1 - means
        log_weights = np.log(priors) - np.log(spread) / 2 - miss**2 / (2 * spread)
        weights = np.exp(log_weights - log_weights.max())
        return 1 + float(np.average(means + miss * variances / spread, weights=weights))
