"""The sideband mode, and the warnings about steady light."""

import re
import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import qhtcli
from benchmarks.steady_apparatus import SteadyApparatus
from qhtcli.lab.traces.modes.sideband import sideband_blocks
from tests.helpers import snapshot
from tests.lab.traces.scope_files import keysight_bin, lecroy

RATE, POINTS = 100e6, 100_000
SIDEBAND = "sideband:frequency=20MHz,bandwidth=4MHz"
GAUSSIAN = {"segment": "200ns", "mode": "gaussian:centre=100ns,sigma=25ns"}


def noise(seed, shape=POINTS):
    return np.random.default_rng(seed).normal(size=shape)


def slow(seed):
    """Noise below 200 kHz, which at 0 Hz lies 12 dB above that of `noise`."""
    pole = np.exp(-2 * np.pi * 2e5 / RATE)
    return 4 * lfilter([(1 - pole) ** 2], [1, -2 * pole, pole**2], noise(seed))


def tone(frequency, amplitude, points=POINTS):
    return amplitude * np.cos(2 * np.pi * frequency / RATE * np.arange(points) + 1)


def extracted(signal, vacuum, **options):
    """The samples, and the warnings by their codes."""
    np.save("signal.npy", signal)
    np.save("vacuum.npy", vacuum)
    options = {"mode": SIDEBAND, "sample_rate": RATE, "phases": "0"} | options
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        samples = qhtcli.extract("signal.npy", vacuum="vacuum.npy", **options)
    return samples, {str(one.message).split()[0].strip("[]"): str(one.message) for one in caught}


def decibels(x):
    return 10 * np.log10(4 * np.var(x))


def agrees(x, expected):
    """Within 4σ, for a vacuum of as many samples."""
    return abs(decibels(x) - expected) < 4 * 4.343 * np.sqrt(4 / len(x))


def advice(message):
    return re.search(r"--mode (sideband:\S+Hz)", message)[1]


@pytest.mark.parametrize("seed", range(4))
def test_the_modes_of_any_short_record_are_orthonormal(seed):
    rng = np.random.default_rng(seed)
    bandwidth = rng.uniform(0.03, 0.3)
    points = int(rng.uniform(4.5, 20) / bandwidth)
    blocks = sideband_blocks(rng.uniform(0.63 * bandwidth, 0.5 - 0.63 * bandwidth), bandwidth, points)
    modes = blocks.samples(np.eye(points))
    assert modes.shape[1] >= 0.9 * 2 * bandwidth * points
    assert np.allclose(modes.T @ modes, np.eye(modes.shape[1]), atol=1e-5)


@pytest.mark.slow
def test_a_long_record_gives_the_textbook_filter_across_its_blocks():
    """Demodulation and the root-raised cosine's closed form, in time. The phase of each block's carrier is its own."""
    record, blocks = noise(1, 20_000), sideband_blocks(0.2, 0.04, 20_000)
    x = extracted(record, noise(2))[0].x
    centres = (blocks.hop * np.arange(blocks.count)[:, None] + blocks.edges[0]).ravel()
    centres = (centres[:, None] + (np.arange(len(x) // 2 // blocks.count) + 0.5) * 25 - 0.5).ravel()
    t = (np.arange(20_000) - centres[::7, None]) * 0.04 + 1e-7
    pulse = (np.sin(0.75 * np.pi * t) + t * np.cos(1.25 * np.pi * t)) / (np.pi * t * (1 - t**2))
    symbols = pulse @ (record * np.exp(-0.4j * np.pi * np.arange(20_000)))
    assert blocks.count > 2
    assert np.corrcoef(np.abs(symbols), np.hypot(x[::14], x[1::14]))[0, 1] > 0.999


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, -1), (400, -1), (800, -1)], ids=["BT=4000", "BT=10", "BT=5"])
def test_the_yield_and_a_strong_tone_four_bandwidths_away(shape):
    signal, vacuum = 0.5 * noise(1), noise(2)
    plain, _ = extracted(signal.reshape(shape), vacuum)
    # The tone has 10⁶ times the power of all the noise, and the offset is as large.
    loud, said = extracted((signal + tone(36.01e6, 707) + 700).reshape(shape), vacuum)
    assert len(plain.x) >= 0.9 * 2 * 4e6 * POINTS / RATE
    assert agrees(plain.x, -6.02)
    assert abs(decibels(loud.x) - decibels(plain.x)) < 0.002
    assert not said


@pytest.mark.slow
@pytest.mark.parametrize("method", ["kernel", "gaussian", "maxlik"])
def test_each_method_finds_the_oscillators_squeezing(method):
    apparatus, rng = SteadyApparatus(rate=RATE, pump_ratio=0.1, angle=0.3), np.random.default_rng(3)
    sources = {f"run_{degrees}deg.trc": np.radians(degrees) for degrees in range(0, 180, 15)}
    for name, source in (sources | {"vacuum.trc": "vacuum", "dark.trc": "dark"}).items():
        lecroy(name, np.rint(500 * apparatus.record(rng, POINTS // 2, source)).astype("i2")[None], 1 / RATE)
    samples = qhtcli.extract(
        sources, vacuum="vacuum.trc", dark="dark.trc", mode="sideband:frequency=5MHz,bandwidth=2MHz"
    )
    merit = qhtcli.reconstruct(samples, method=method, **({"bootstrap": 10} if method == "maxlik" else {})).merit
    assert (
        abs(merit["min_variance_db"].value - 10 * np.log10(apparatus.variance(5e6, 0.3)))
        < 4 * merit["min_variance_db"].error
    )
    assert abs(merit["min_variance_angle"].value - 0.3) < 4 * merit["min_variance_angle"].error


@pytest.mark.slow
def test_a_scanned_sideband_is_tracked():
    ramp = np.linspace(0, 1, 4 * POINTS)
    deviation = np.sqrt(1.25 - 0.75 * np.cos(2 * (9 * ramp + 1.5 * ramp**2)))
    keysight_bin("scan.bin", 100 * deviation[None] * noise(1, ramp.size), others=[1000 * ramp[None]])
    keysight_bin("vacuum.bin", 100 * noise(2, (1, ramp.size)))
    samples = qhtcli.extract(
        "scan.bin", vacuum="vacuum.bin", piezo_channel=2, mode="sideband:frequency=90MHz,bandwidth=20MHz"
    )
    assert np.ptp(np.diff(samples.piezo)) < 0.5 * np.diff(samples.piezo).mean()
    least = qhtcli.reconstruct(qhtcli.track(samples), method="gaussian").merit["min_variance_db"]
    assert abs(least.value + 3.01) < 4 * least.error < 0.6


def test_short_records_take_a_phase_each_and_a_window():
    signal = noise(1, (200, 600))
    signal[:, :100] *= 30
    samples, _ = extracted(signal, noise(2, (200, 600)), window="1us:", phases=np.arange(200) / 100)
    assert np.array_equal(samples.phi, np.repeat(np.arange(200) / 100, 36))
    assert agrees(samples.x, 0)
    joined, _ = extracted(signal.ravel(), noise(2, 120_000), window="100:", segment="6us")
    assert joined.x == pytest.approx(samples.x)


@pytest.mark.slow
@pytest.mark.parametrize(("options", "frequency"), [({}, 20.7e6), (GAUSSIAN, 3e6)])
@pytest.mark.parametrize("holder", ["signal", "vacuum"])
def test_a_tone_in_the_mode_is_named(options, frequency, holder):
    records = {"signal": 0.5 * noise(1), "vacuum": noise(2)}
    clean, _ = extracted(**records, **options)
    records[holder] += tone(frequency, 0.15)
    spoiled, said = extracted(**records, **options)
    found, added = re.search(rf"{holder}.npy has a tone at (\S+) MHz, which adds (\S+) dB", said["tone"]).groups()
    assert float(found) == pytest.approx(frequency / 1e6, abs=0.05)
    assert float(added) == pytest.approx(abs(decibels(spoiled.x) - decibels(clean.x)), rel=0.3)
    moved, said = extracted(**records, mode=f"sideband:frequency={frequency + 4e6},bandwidth=4MHz")
    assert agrees(moved.x, -6.02)
    assert not said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "gain", "in_vacuum", "shape"),
    [
        (GAUSSIAN, 0.5, 1, -1),
        (GAUSSIAN, 0.5, 0, -1),
        (GAUSSIAN, 2, 1, -1),
        ({"segment": "10us", "mode": "boxcar:start=0,stop=10us"}, 0.5, 1, -1),
        ({"mode": "gaussian:centre=1us,sigma=200ns"}, 0.5, 1, (-1, 200)),
        ({"mode": "sideband:frequency=300kHz,bandwidth=400kHz"}, 0.5, 1, -1),
    ],
)
def test_slow_noise_is_named_with_a_sideband_that_serves(options, gain, in_vacuum, shape):
    records = (gain * noise(1) + slow(3)).reshape(shape), (noise(2) + in_vacuum * slow(4)).reshape(shape)
    _, said = extracted(*records, **options)
    assert "longer --segment" not in " ".join(said.values())
    samples, said = extracted(*records, mode=advice(said["slow-noise"]))
    assert agrees(samples.x, 20 * np.log10(gain))
    assert not said


@pytest.mark.parametrize("half_width", [1e6, 14e6])
@pytest.mark.parametrize("phase", [0, np.pi / 2])
def test_the_lights_own_spectrum_is_no_slow_noise(half_width, phase):
    frequency = np.fft.rfftfreq(POINTS, 1 / RATE)
    light = SteadyApparatus(half_width=half_width).variance(frequency, phase)
    detector = 1 / (1 + (frequency / 10e6) ** 4)
    records = [np.fft.irfft(np.fft.rfft(noise(n)) * np.sqrt(detector * v + 1e-3)) for n, v in enumerate((light, 1))]
    assert not extracted(*records, segment="1us", mode="gaussian:centre=500ns,sigma=50ns")[1]
    rows = [record.reshape(-1, 50) for record in records]
    assert "slow-noise" not in extracted(*rows, mode="gaussian:centre=250ns,sigma=50ns")[1]


@pytest.mark.slow
def test_antisqueezing_that_rises_off_the_minimum_is_no_slow_noise(run):
    apparatus, rng = SteadyApparatus(rate=RATE, half_width=7e6), np.random.default_rng(1)
    records = {f"{each}deg": apparatus.record(rng, 4 * POINTS, np.radians(each)) for each in (20, 90)}
    np.save("vacuum", apparatus.record(rng, 4 * POINTS, "vacuum"))
    words = ["extract", "20deg.npy", "90deg.npy", "--vacuum", "vacuum.npy", "--sample-rate", "100MHz", "-o", "out.h5"]
    for added in (0, 1):
        for name, record in records.items():
            np.save(name, record + added * np.concatenate([slow(seed) for seed in range(4)]))
        said = run(*words, "--mode", "gaussian:centre=500ns,sigma=50ns", "--segment", "1us").stderr
        assert ("slow-noise" in said) == bool(added)
    assert "--mode sideband" in run(*words).stderr  # Whole records are no segments.


@pytest.mark.slow
def test_auto_on_steady_light_names_a_sideband():
    apparatus, rng = SteadyApparatus(rate=RATE, clearance_db=40), np.random.default_rng(5)
    for phase in (0, np.pi / 2):
        records = [apparatus.record(rng, 2 * POINTS, source) for source in (phase, "vacuum")]
        mode = advice(" ".join(extracted(*records, mode="auto", segment="200ns")[1].values()))
        frequency = float(re.search(r"frequency=(\S+?)MHz", mode)[1]) * 1e6
        samples, said = extracted(*records, mode=mode)
        assert frequency < apparatus.half_width
        assert agrees(samples.x, 10 * np.log10(apparatus.variance(frequency, phase)))
        assert not said


def test_the_summary_gives_the_correlation_of_the_samples_written(run):
    np.save("signal.npy", noise(1) + 4 * slow(3))
    np.save("vacuum.npy", noise(2))
    words = "extract signal.npy --vacuum vacuum.npy --segment 10 --mode boxcar:start=0,stop=10 --phases none -o s.h5"
    said, x = run(*words.split()).output, qhtcli.load("s.h5").x
    plain = np.corrcoef(x[1:], x[:-1])[0, 1]
    assert plain > 0.7
    assert float(re.search(r"their correlation is (\S+)", said)[1]) == pytest.approx(plain, abs=1e-3)


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("signal.trc --mode sideband:frequency=5MHz", 2, "takes two numbers"),
        ("signal.trc --mode sideband:frequency=5MHz,bandwidth=10MHz", 2, "reaches down to 0 Hz"),
        ("signal.trc --pulse-rate auto", 2, "Give one of them"),
        ("signal.trc --mode sideband:frequency=49MHz,bandwidth=2MHz", 1, "up to 50 MHz"),
        ("signal.trc --mode sideband:frequency=5MHz,bandwidth=1kHz", 1, "narrowest sideband"),
        ("signal.trc --segment 200ns", 1, "records of 200 ns are too short"),
        ("blank.trc", 1, "all alike"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(run, words, status, message):
    counts = np.rint(20 * noise(1, (2, 1, 20_000))).astype("i2")
    lecroy("signal.trc", counts[0], 1 / RATE)
    lecroy("vacuum.trc", counts[1], 1 / RATE)
    lecroy("blank.trc", counts[0] * (np.arange(20_000) < 18_500), 1 / RATE)
    before = snapshot()
    outcome = run(
        "extract", "--mode", SIDEBAND, *words.split(), "--vacuum", "vacuum.trc", "--phases", "0", "-o", "s.h5"
    )
    assert (outcome.exit_code, snapshot()) == (status, before)
    assert message in " ".join(outcome.stderr.split())
