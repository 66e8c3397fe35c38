"""--vacuum and --remove-offset, through the command."""

import json

import numpy as np
import pytest

import qhtcli

ALPHA, GAIN, OFFSET, N = 1 + 0.5j, 0.04, 1.3, 40_000


def record(name, phi, alpha=ALPHA, offset=OFFSET, seed=5):
    x = (alpha * np.exp(-1j * phi)).real + 0.5 * np.random.default_rng(seed).standard_normal(len(phi))
    np.savez(name, x=offset + GAIN * x, phi=phi)
    return x


def amplitude(samples):
    return np.mean(2 * samples.x * np.exp(1j * samples.phi))


PHI = np.resize(np.arange(8) * np.pi / 8, N)
VACUUM = OFFSET + GAIN * 0.5 * np.random.default_rng(6).standard_normal(N)


def test_a_vacuum_gives_scale_and_offset_with_their_errors(imported):
    x = record("data.npz", PHI)
    np.save("vacuum.npy", VACUUM)
    samples = imported("data.npz", "--vacuum", "vacuum.npy", "--efficiency", "0.8")
    np.testing.assert_allclose(samples.x, (OFFSET + GAIN * x - VACUUM.mean()) * 0.5 / VACUUM.std(ddof=1), atol=1e-10)
    assert abs(amplitude(samples) - ALPHA) < 4 * 2 / np.sqrt(N)
    assert samples.info.scale_error == pytest.approx(1 / np.sqrt(2 * N), rel=0.05)
    assert samples.info.offset_error == pytest.approx(0.5 / np.sqrt(N))
    assert (samples.info.efficiency, samples.info.declared_variance, samples.codes) == (0.8, None, [])
    assert samples.info.provenance["calibration"]["offset"] == pytest.approx(VACUUM.mean())


def test_the_error_of_a_short_vacuum_reaches_the_result(imported, run):
    record("data.npz", PHI)
    np.save("vacuum.npy", VACUUM[:2000])
    imported("data.npz", "--vacuum", "vacuum.npy")
    run("reconstruct", "out.h5", "--dim", "0", "-o", "result.h5")
    n = json.loads(run("report", "result.h5", "--format", "json").stdout)["results"][0]["observables"]["n"]
    # ⟨n⟩ + 1/2 goes as the square of the scale.
    from_scale = 2 * (abs(ALPHA) ** 2 + 0.5) / np.sqrt(2 * 2000)
    assert from_scale < n["error"] < 1.4 * from_scale
    assert abs(n["value"] - abs(ALPHA) ** 2) < 4 * n["error"]


@pytest.mark.parametrize("phi", [PHI, np.linspace(-3, 9, N), np.linspace(0, np.pi, N)])
@pytest.mark.parametrize("offset", [0, OFFSET])
def test_removing_the_offset_keeps_a_displacement(imported, phi, offset):
    x = record("data.npz", phi, offset=offset)
    samples = imported("data.npz", "--vacuum-variance", GAIN**2 / 4, "--remove-offset")
    assert 0.5 / np.sqrt(N) * 0.98 < samples.info.offset_error < 1.25 / np.sqrt(N)
    assert np.ptp(samples.x - x) < 1e-9
    assert abs(np.mean(samples.x - x)) < 4 * samples.info.offset_error


def test_an_offset_that_the_phases_cannot_show_is_not_removed(refused):
    record("data.npz", np.resize([0, np.pi / 2], N))
    assert "cannot be told from a displacement" in refused("data.npz", "--remove-offset")


@pytest.mark.parametrize(
    ("values", "remark"), [(VACUUM[:200], "only 200 samples"), (np.append(VACUUM, OFFSET + 40 * GAIN), "not Gaussian")]
)
def test_a_doubtful_vacuum_warns(imported, values, remark):
    record("data.npz", PHI)
    np.save("vacuum.npy", values)
    samples = imported("data.npz", "--vacuum", "vacuum.npy")
    assert samples.codes == ["calibration"]
    assert remark in samples.said


@pytest.mark.parametrize("values", [np.full(100, 0.1), VACUUM[:3]])
def test_a_vacuum_without_noise_is_refused(refused, values):
    record("data.npz", PHI)
    np.save("vacuum.npy", values)
    assert "vacuum.npy cannot give the scale" in refused("data.npz", "--vacuum", "vacuum.npy")


def test_the_vacuum_is_found_in_any_layout(imported, refused):
    noise, other = VACUUM[:2000], 3 * VACUUM[2000:4000]
    np.savez("data.npz", ch1=VACUUM[:100], ch2=PHI[:100], shot_noise=noise)
    np.savetxt("same.csv", np.c_[other, noise], header="ch2 ch1")
    np.savetxt("single.csv", noise)
    np.savetxt("long.csv", np.c_[np.linspace(0, 360, 2000), noise], header="phase x")
    np.savetxt("wide.csv", noise.reshape(-1, 2), header="0deg 90deg")
    np.savetxt("unclear.csv", np.c_[other, noise], header="a b")
    options = ["data.npz", "--x-column", "ch1", "--phase-column", "ch2", "--vacuum"]
    own = ["data.npz", "--vacuum-column", "shot_noise"]
    for vacuum in (["same.csv"], ["single.csv"], ["long.csv"], ["wide.csv"], own):
        scale = imported(*options, *vacuum).info.provenance["calibration"]["scale"]
        assert scale == pytest.approx(0.5 / noise.std(ddof=1))
    assert "--vacuum-column" in refused(*options, "unclear.csv")


def test_a_glob_that_catches_the_vacuum_leaves_it_out(imported):
    np.save("q_0deg.npy", VACUUM[:100])
    np.save("vacuum.npy", VACUUM)
    assert len(imported("q_0deg.npy", "vacuum.npy", "--vacuum", "vacuum.npy").x) == 100


def test_files_in_different_units_are_refused(refused):
    np.savetxt("q_0deg.csv", VACUUM[:100], header="x (V)")
    np.savetxt("vacuum.csv", 1000 * VACUUM[:2000], header="x (mV)")
    assert "vacuum.csv is in mV" in refused("q_0deg.csv", "--vacuum", "vacuum.csv")


def lossy_photon(rng, size, dark_share):
    """Volts of one photon, of the vacuum and of darkness, which has this share of the vacuum's variance."""
    photon = np.sqrt(rng.chisquare(3, size)) * rng.choice([-1, 1], size)
    light = np.array([photon, rng.standard_normal(size), np.zeros(size)])
    return OFFSET + GAIN * (np.sqrt(1 - dark_share) * light + np.sqrt(dark_share) * rng.standard_normal((3, size)))


def test_a_dark_recording_undoes_the_loss_from_electronic_noise(imported, run):
    share = 10**-0.6
    for name, values in zip(
        ("photon", "vacuum", "dark"), lossy_photon(np.random.default_rng(7), N, share), strict=True
    ):
        np.save(name, values)
    for dark, truth in (([], 1 - share), (["--dark", "dark.npy"], 1)):
        imported("photon.npy", "--phases", "none", "--vacuum", "vacuum.npy", *dark)
        rho = qhtcli.reconstruct("out.h5", dim=3).rho
        assert abs(rho.value[1, 1] - truth) < 3 * rho.error_real[1, 1] < 0.15


def test_the_efficiency_and_its_error_join_the_optics_and_the_electronics(imported):
    np.savez("all.npz", **dict(zip("svd", lossy_photon(np.random.default_rng(8), N, 0.25), strict=True)))
    options = ["all.npz", "--x-column", "s", "--phases", "none", "--vacuum", "all.npz", "--vacuum-column", "v"]
    options += ["--dark", "all.npz", "--dark-column", "d", "--efficiency", "0.8"]
    # Each of the two variances has a relative error of √(2/N).
    error = 0.8 * 0.25 * np.sqrt(4 / N)
    info = imported(*options).info
    assert abs(info.efficiency - 0.6) < 4 * error
    assert info.efficiency == pytest.approx(0.8 * info.electronic_efficiency)
    assert info.efficiency_error == pytest.approx(error, rel=0.05)
    both = imported(*options, "--efficiency-error", "0.004").info.efficiency_error
    assert both == pytest.approx(np.hypot(error, 0.75 * 0.004), rel=0.05)


def test_a_dark_recording_needs_a_vacuum_that_is_noisier(refused):
    record("data.npz", PHI)
    np.save("a.npy", VACUUM[:2000])
    np.save("b.npy", 2 * VACUUM[2000:4000])
    assert "swapped" in refused("data.npz", "--vacuum", "a.npy", "--dark", "b.npy")
    assert "Give --vacuum" in refused("data.npz", "--dark", "a.npy", status=2)
