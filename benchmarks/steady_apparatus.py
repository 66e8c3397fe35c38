"""Simulated steady squeezed light, as a digitiser or a spectrum analyser records it. Its spectrum is known exactly."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

import qhtcli
from benchmarks.trace_apparatus import digitise
from qhtcli.spectra.spans import within
from qhtcli.spectra.tones import outside

BAND = (4e6, 6e6)
THRESHOLD, POWERS = 400, (10, 20, 40, 60, 80, 100, 120, 140)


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
        """An analyser's trace of power. Its video filter, settled at the start, forgets a point over `video` more."""
        pole, lead = np.exp(-1 / video) if video else 0, int(10 * video)
        power = np.pad(self.power(frequency, source), (lead, 0), "edge")
        return lfilter([1 - pole], [1, -pole], power * rng.gamma(averages, 1 / averages, len(power)))[lead:]


def from_traces(
    apparatus: SteadyApparatus,
    rng: np.random.Generator,
    points: int,
    degrees: Sequence[int] = (0, 90),
    **options: object,
) -> qhtcli.Spectrum:
    """The spectrum of 16-bit records, which are written to the current folder."""
    sources = {f"signal_{each}deg.npy": np.radians(each) for each in degrees}
    for name, source in {**sources, "vacuum.npy": "vacuum", "dark.npy": "dark"}.items():
        np.save(name, digitise(apparatus.record(rng, points, source), 1 / 1000, "i2"))
    return qhtcli.spectrum(list(sources), vacuum="vacuum.npy", dark="dark.npy", sample_rate=apparatus.rate, **options)


def from_analyser(
    apparatus: SteadyApparatus, rng: np.random.Generator, video: float, **options: object
) -> qhtcli.Spectrum:
    """The spectrum of sweeps of 1,001 points in dBm, with a tone of 40 dB, which are written to the current folder."""
    frequency = np.linspace(1e6, 61e6, 1001)
    for name, source in {"0deg": 0.0, "90deg": np.pi / 2, "vacuum": "vacuum", "dark": "dark"}.items():
        levels = 10 * np.log10(apparatus.sweep(rng, frequency, source, 300, video)) - 80
        levels += (name[-1] == "g") * 10 * np.log10(1 + 1e4 * np.exp(-(((frequency - 21.37e6) / 1e5) ** 2)))
        np.savetxt(f"{name}.csv", np.c_[frequency, levels], "%.3f", ",", header="Frequency (Hz),Level (dBm)")
    return qhtcli.spectrum(["0deg.csv", "90deg.csv"], vacuum="vacuum.csv", dark="dark.csv", **options)


def pump_results(
    apparatus: SteadyApparatus, rng: np.random.Generator, samples: int, frequency: float = 0
) -> list[qhtcli.Result]:
    """The results of a series at one frequency, each with a vacuum of its own."""
    results = []
    for power in POWERS:
        phases = np.resize(np.radians(range(0, 180, 30)), samples)
        variances = replace(apparatus, pump_ratio=power / THRESHOLD).variance(frequency, phases)
        np.savez("signal.npz", x=rng.normal(0, np.sqrt(variances)), phi=phases)
        np.save("vacuum.npy", rng.normal(size=samples))
        imported = qhtcli.import_files("signal.npz", vacuum="vacuum.npy", labels={"pump": f"{power}mW"})
        results.append(qhtcli.reconstruct(imported, dim=0))
    return results


def misses(
    apparatus: SteadyApparatus, spectrum: qhtcli.Spectrum | None, fit: qhtcli.ModelFit | None
) -> dict[str, list]:
    """For each quantity, its distances from the truth and its errors."""
    found, truth = defaultdict(list), vars(apparatus) | {"threshold": THRESHOLD}
    for place, curve in enumerate(spectrum.curves if spectrum else ()):
        frequencies = spectrum.frequencies
        exact, clear = apparatus.variance(frequencies, curve.phase), outside(spectrum.tones, frequencies)
        found["bins"] += zip((curve.db - 10 * np.log10(exact))[clear], curve.error[clear], strict=True)
        mean = np.average(exact, weights=within(BAND, frequencies) * apparatus.gain(frequencies))
        band = spectrum.bands[0].curves[place]
        found["band"].append((band.value - 10 * np.log10(mean), band.error))
    for key, each in fit.parameters.items() if fit else ():
        found[key].append((each.value - truth[key], each.error))
    return found
