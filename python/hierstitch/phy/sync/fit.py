"""The fine estimate: a least-squares fit of a beacon's timing, carrier, clock and gain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hierstitch.phy.sync.beacon import BEACON_SAMPLES, Identity, waveform
from hierstitch.phy.sync.history import History
from hierstitch.phy.sync.resample import REACH, resample, rotation

# Echoes up to this many samples either side of the strongest path count as signal.
_ECHO = 12
_MARGIN = _ECHO + REACH
_GRID_SUM = 32
_GRID_BINS = 1024
_MAX_ROUNDS = 8
_MIDDLE = (BEACON_SAMPLES - 1) / 2


@dataclass(frozen=True)
class Fit:
    """One beacon as it arrived. Its sample n lies at `start + n * step` in the input.

    Attributes:
        start: The position of its first sample.
        step: Input samples per sample sent, from this beacon alone.
        step_error: The standard deviation of `step`.
        frequency: The carrier offset, in cycles per input sample.
        gain: The complex gain of the strongest path, with the phase at the beacon's middle.
        power: The power per sample of all paths together.
        snr: That power over the power of everything else, DC apart.
        response: The correlation with the beacon at whole delays around the strongest path.
    """

    start: float
    step: float
    step_error: float
    frequency: float
    gain: complex
    power: float
    snr: float
    response: NDArray[np.complex64]

    @property
    def middle(self) -> float:
        """The position of the middle sample, which no error in `step` disturbs."""
        return self.start + _MIDDLE * self.step

    def start_at(self, step: float) -> float:
        """Return the position of the first sample, given a better `step`."""
        return self.middle - _MIDDLE * step

    def distance_from(self, earlier: Fit) -> float:
        """Return how many input samples after `earlier` this beacon came.

        Where two paths are about as strong, the two fits may have settled on different ones.
        Lining up the whole responses takes that out.
        """
        fine = 32
        spectra = scipy.fft.fft([self.response, earlier.response], 64)
        cross = scipy.fft.fftshift(spectra[0] * spectra[1].conj())
        match = scipy.fft.fftshift(np.abs(scipy.fft.ifft(cross, cross.size * fine)))
        peak = 1 + int(match[1:-1].argmax())
        before, top, after = match[peak - 1 : peak + 2].tolist()
        vertex = (after - before) / (2 * max(2 * top - before - after, 1e-30))
        return float(self.middle - earlier.middle + (peak + vertex - match.size / 2) / fine)


class Fitter:
    """Fits one link's beacon or, for None, only the chirps that all beacons share."""

    def __init__(self, identity: Identity | None) -> None:
        template = waveform(identity)
        slope = np.fft.ifft(np.fft.fft(template) * 2j * np.pi * np.fft.fftfreq(template.size))
        time = np.arange(template.size) - _MIDDLE
        # What a small change in phase, carrier, delay and clock each adds to the template.
        effects = np.array([1j * template, 2j * np.pi * time * template, -slope, -time * slope])
        effects = effects.view(np.float64)
        covariance = np.linalg.inv(effects @ effects.T)
        self._solver = (covariance @ effects).astype(np.float32)
        self._step_variance = float(covariance[3, 3]) / 2
        self._template = template.astype(np.complex64)
        self._energy = float(np.vdot(template, template).real)
        delayed = sliding_window_view(np.pad(template, _ECHO), template.size)[::-1]
        self._delayed = delayed.conj().astype(np.complex64)
        self._unmix = np.linalg.pinv(delayed.conj() @ delayed.T, rcond=1e-6)

    def fit(
        self, history: History, start: int, frequency: float
    ) -> tuple[Fit, NDArray[np.complex64]]:
        """Refine a coarse estimate. Return it, and the beacon with all its errors taken out."""
        origin = start - _MARGIN
        window, scale = history.window(origin, BEACON_SAMPLES + 2 * _MARGIN)
        middle, frequency = self._search_grid(window, frequency)
        step = 1.0
        for _ in range(_MAX_ROUNDS):
            turn = rotation(-frequency, window.size, frequency * middle)
            aligned = resample(window * turn, middle - _MIDDLE * step, step, BEACON_SAMPLES)
            gain = complex(np.vdot(self._template, aligned)) / self._energy + 1e-12
            aligned /= gain
            residual = aligned - self._template
            _, carrier, delay, clock = (self._solver @ residual.view(np.float32)).tolist()
            # The limits keep a fit to something that is no beacon from running away.
            frequency += min(max(carrier, -1e-4), 1e-4)
            middle += min(max(delay, -0.5), 0.5)
            step += min(max(clock, -2e-4), 2e-4)
            # The window's mean was partly the beacon's own; what is left over shows by how much.
            first = min(max(round(middle - _MIDDLE), 0), 2 * _MARGIN)
            left_over = np.vdot(turn[first : first + BEACON_SAMPLES], residual) / BEACON_SAMPLES
            window -= gain * complex(left_over)
            if abs(delay) < 1e-3 and abs(clock) < 3e-7:
                break
        response = self._delayed @ aligned
        signal = float(np.vdot(response, self._unmix @ response).real)
        noise = float(np.sum(np.abs(aligned) ** 2, dtype=np.float64)) - signal
        misfit = float(np.vdot(residual, residual).real) / BEACON_SAMPLES
        found = Fit(
            start=origin + middle - _MIDDLE * step,
            step=step,
            step_error=(misfit * self._step_variance) ** 0.5,
            frequency=frequency,
            gain=gain * scale,
            power=signal * abs(gain * scale) ** 2 / BEACON_SAMPLES,
            snr=signal / max(noise, 1e-6 * signal, 1e-30),
            response=response / self._energy,
        )
        return found, aligned

    def _search_grid(self, window: NDArray[np.complex64], frequency: float) -> tuple[float, float]:
        """Return the middle and carrier that match best, of those near the coarse estimate."""
        turned = window * rotation(-frequency, window.size)
        products = self._delayed * turned[_MARGIN:-_MARGIN]
        sums = products.reshape(len(products), -1, _GRID_SUM).sum(axis=2)
        match = np.abs(scipy.fft.fft(sums, _GRID_BINS))
        delay, tone = divmod(int(match.argmax()), _GRID_BINS)
        frequency += float(np.fft.fftfreq(_GRID_BINS, _GRID_SUM)[tone])
        return _MARGIN + delay - _ECHO + _MIDDLE, frequency
