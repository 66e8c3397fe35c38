import numpy as np
import pytest

from benchmarks.experiments import Experiment
from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.mapping import SERIAL
from qhtcli.core.notices import Notice
from qhtcli.core.result import Settings
from qhtcli.core.samples import ArraySource, SampleInfo
from qhtcli.homodyne.analysis import analyse
from qhtcli.homodyne.data.dataset import read_dataset
from qhtcli.homodyne.data.histogram import fine_histogram
from qhtcli.homodyne.data.tally import CellSizes
from qhtcli.homodyne.description import describe
from tests import reference
from tests.homodyne.checks import assert_unbiased, codes, equal_phases, message

COHERENT = "coherent:alpha=1+0.5j"


@pytest.fixture
def data(rng):
    samples = Experiment(COHERENT).run("random", 20_000, rng)
    return samples.x, samples.phi


@pytest.mark.slow
@pytest.mark.parametrize("field", ["scale_error", "offset_error"])
@pytest.mark.parametrize("turns", [1, 2])
def test_a_calibration_error_adds_what_that_change_would_do(field, turns, rng, analysed):
    phi = rng.uniform(0, turns * np.pi, 20_000)
    x, size = Experiment(COHERENT).at(phi, rng), 0.01
    settings = {"dim": 3, "family": "I", "count": 0}
    bare, carried = analysed(x, phi, **settings), analysed(x, phi, SampleInfo(**{field: size}), **settings)
    up, down = (analysed(x + sign * size * (x if field == "scale_error" else 1), phi, **settings) for sign in (1, -1))
    added = np.sqrt(carried.rho.error_real**2 - bare.rho.error_real**2)
    np.testing.assert_allclose(added, np.abs((up.rho.value - down.rho.value).real) / 2, atol=2e-4, rtol=0.02)


def test_the_subensemble_error_is_the_scatter_of_twenty_stretches(data, analysed):
    x, phi = data
    result = analysed(x, phi, dim=2, method="kernel")
    blocks = reference.moment_kernel(1, 1, x, phi).real.reshape(20, -1).mean(axis=1)
    assert result.observables["n"].subensemble_error == pytest.approx(blocks.std(ddof=1) / np.sqrt(20), rel=0.03)


def test_the_subensemble_error_follows_the_optimiser_and_phases_in_order(measured):
    result = measured("coherent:alpha=2+1j", np.sort(equal_phases(7, 40_000)), dim=6)
    ratios = result.rho.subensemble_error_real / result.rho.error_real
    assert np.sqrt(np.mean(ratios**2)) == pytest.approx(1, abs=0.2)
    assert np.isnan(measured(COHERENT, np.linspace(0, np.pi, 9000), dim=0).observables["n"].subensemble_error)


def test_operators_get_the_values_of_their_moments(data, analysed):
    lower = np.diag(np.sqrt(np.arange(1.0, 30)), 1)
    arrays = {"a": lower, "n": lower.T @ lower}
    found = analysed(*data, dim=0, method="kernel", observables=("operator:a", "operator:n"), arrays=arrays).observables
    for name in "an":
        assert found[f"operator:{name}"].value == pytest.approx(
            found[name].value, abs=4 * found[f"operator:{name}"].error
        )
    assert (found["operator:n"].error_imag, found["operator:a"].error_imag > 0) == (None, True)


def test_moments_exist_below_half_efficiency_and_elements_do_not(rng, measured):
    phi = rng.uniform(0, np.pi, 100_000)
    assert_unbiased(measured(COHERENT, phi, 0.3, dim=0, observables=("variance:phase=1",)), COHERENT)
    for settings in ({}, {"dim": 3}, {"dim": 0, "observables": ("fidelity:vacuum",)}):
        with pytest.raises(QhtError, match="--method maxlik"):
            measured(COHERENT, phi[:500], 0.5, **settings)


@pytest.mark.slow
def test_kernels_that_overflow_give_no_value(rng, measured):
    result = measured("vacuum", equal_phases(4, 2000), 0.50001, dim=45, phase_design="none")
    assert np.isnan(result.rho.value[44, 44])
    assert "unresolved" in codes(result)


def test_g2_of_the_vacuum_has_no_value(rng, measured):
    result = measured("vacuum", rng.uniform(0, np.pi, 5000))
    assert np.isnan(result.observables["g2"].value)
    assert not result.warnings


@pytest.mark.parametrize("size", [2, 3, 11, 40])
@pytest.mark.parametrize("phases", [None, 1, 3, 1000])
def test_the_least_data_gives_a_warning_and_no_crash(size, phases, rng, analysed):
    phi = phases and rng.integers(0, phases, size) * np.pi / phases
    for x in (rng.normal(size=size), np.full(size, 0.25)):
        assert "few-samples" in codes(analysed(x, phi))
        assert describe([ArraySource(x, phi)]).counts.sum() == size


@pytest.mark.slow
def test_several_sources_are_one_run_and_bring_their_warnings(data):
    x, phi = data
    notice = Notice("dropped-samples", "3 rows")
    parts = [ArraySource(x[:7], phi[:7], SampleInfo(warnings=(notice,))), ArraySource(x[7:], phi[7:])]
    whole, split = (analyse(sources, Settings(method="adaptive")) for sources in ([ArraySource(x, phi)], parts))
    np.testing.assert_array_equal(whole.rho.value, split.rho.value)
    assert split.warnings == (notice,)


def test_a_source_that_repeats_another_is_warned_of(data):
    x, phi = data
    result = analyse([ArraySource(x, phi, name="all.h5"), ArraySource(x[:900], phi[:900], name="part.h5")], Settings())
    assert "part.h5 begins with the same samples as all.h5" in message(result, "few-samples")


def test_sources_that_do_not_belong_together(data):
    x, phi = data
    first = ArraySource(x, phi, name="a.h5")
    for second, cause in [
        (ArraySource(-x, None, name="b.h5"), "only one has phases"),
        (ArraySource(-x, phi, SampleInfo(0.9), "b.h5"), "efficiency"),
    ]:
        with pytest.raises(QhtError, match=cause) as caught:
            analyse([first, second], Settings())
        assert "a.h5" in str(caught.value)
        assert "b.h5" in str(caught.value)


@pytest.mark.parametrize(
    "settings",
    [{"dim": -1}, {"dim": 2.5}, {"count": 201}, {"family": "IV"}, {"efficiency": 0}, {"method": "maxlik", "dim": 0}],
)
def test_impossible_settings(settings, data, analysed):
    with pytest.raises(OptionError):
        analysed(*data, **settings)


def test_histograms_and_moments_are_those_of_the_folded_samples(rng):
    phi = equal_phases(4, 8000) + np.pi * rng.integers(-2, 2, 8000)
    x = Experiment(COHERENT).at(phi, rng)
    folded = (x * np.cos(phi - equal_phases(4, 8000))).reshape(-1, 4).T
    description = describe([ArraySource(x, phi)])
    np.testing.assert_allclose(description.means, folded.mean(axis=1), atol=1e-4)
    np.testing.assert_allclose(description.variances, folded.var(axis=1, ddof=1), atol=2e-4)
    fine = fine_histogram(read_dataset([ArraySource(x, phi)], SampleInfo(), CellSizes(), "auto", SERIAL).design)
    for histogram in (description.histogram, fine):
        inside = np.abs(folded[:, :, None] - histogram.x) < histogram.step / 2
        np.testing.assert_array_equal(histogram.counts, inside.sum(axis=1))
