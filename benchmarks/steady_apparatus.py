"""Simulated steady squeezed light, as a digitiser or a spectrum analyser records it. Its spectrum is known exactly."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter


@dataclass(frozen=True)
class SteadyApparatus:
    """A parametric oscillator and an AC-coupled detector. Powers are in units of the shot noise at low frequencies."""

    rate: float = 200e6
    pump_ratio: float = 0.55**2
    efficiency: float = 0.85
    half_width: float = 14e6
    phase_noise: float = 0.05
    angle: float = 0.0
    """The phase of the least variance."""
    bandwidth: float = 35e6
    clearance_db: float = 17.0
    tone: float = 0.0
    """The amplitude of a locking tone in the signal. The shot noise alone would have a deviation near 0.6."""
    tone_frequency: float = 21.37e6

    def variance(self, frequency: np.ndarray | float, phase: float) -> np.ndarray:
        """The light's noise over the shot noise."""
        x, detuning = np.sqrt(self.pump_ratio), (np.asarray(frequency) / self.half_width) ** 2
        least = 1 - 4 * self.efficiency * x / ((1 + x) ** 2 + detuning)
        greatest = 1 + 4 * self.efficiency * x / ((1 - x) ** 2 + detuning)
        share = (1 - np.exp(-2 * self.phase_noise**2) * np.cos(2 * (phase - self.angle))) / 2
        return (1 - share) * least + share * greatest

    def gain(self, frequency: np.ndarray) -> np.ndarray:
        """The detector's response in power."""
        return frequency**2 / (frequency**2 + 1e5**2) / (1 + (frequency / self.bandwidth) ** 4)

    def power(self, frequency: np.ndarray, source: float | str) -> np.ndarray:
        """What is recorded of `source`: "dark", "vacuum", or a phase of the signal. Dark noise rises at both ends."""
        dark = 10 ** (-self.clearance_db / 10) * (1 + 3e5 / (frequency + 3e4) + (frequency / 60e6) ** 2)
        light = {"dark": 0, "vacuum": 1}[source] if isinstance(source, str) else self.variance(frequency, source)
        return dark + self.gain(frequency) * light

    def record(self, rng: np.random.Generator, points: int, source: float | str) -> np.ndarray:
        """A time trace of `source`, of an even number of points."""
        frequency = np.fft.rfftfreq(points, 1 / self.rate)
        amplitudes = rng.standard_normal(2 * len(frequency)).view(complex)
        trace = np.fft.irfft(amplitudes * np.sqrt(self.power(frequency, source) * points / 2))
        if self.tone and not isinstance(source, str):
            trace += self.tone * np.cos(2 * np.pi * self.tone_frequency / self.rate * np.arange(points) + rng.random())
        return trace

    def sweep(
        self, rng: np.random.Generator, frequency: np.ndarray, source: float | str, averages: int, video: float = 0
    ) -> np.ndarray:
        """An analyser's trace of power. Its video filter forgets a point's noise over `video` further points."""
        pole, lead = np.exp(-1 / video) if video else 0, int(10 * video)
        noise = lfilter([1 - pole], [1, -pole], rng.gamma(averages, 1 / averages, lead + len(frequency)) - 1)
        return self.power(frequency, source) * (1 + noise[lead:])
