"""What the plots show, read back from the axes."""

from dataclasses import replace
from math import pi, sqrt
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import qhtcli
from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.notices import Notice
from qhtcli.core.result import NoiseCurve
from qhtcli.files.results import write_result
from qhtcli.physics.state_names import parse_state
from qhtcli.views.formats.plot_files import named_figure
from qhtcli.views.kinds import make_view
from qhtcli.views.one_mode.plots.quadratures import fitted_density
from tests.views import examples


def drawn(result, name, vacuum_variance=None):
    (plot,) = (each for each in make_view("best.h5", result, vacuum_variance).plots() if each.name == name)
    figure = Figure()
    plot.draw(figure)
    return figure.axes


def peak(image):
    """The coordinates of the centre of the brightest pixel, and its value."""
    values, (left, right, bottom, top) = image.get_array(), image.get_extent()
    assert image.origin == "lower"
    row, column = np.unravel_index(values.argmax(), values.shape)
    x = left + (right - left) * (column + 0.5) / values.shape[1]
    return x, bottom + (top - bottom) * (row + 0.5) / values.shape[0], values.max()


@pytest.mark.parametrize("variance", [0.25, 0.5, 1])
def test_the_wigner_function_peaks_at_alpha_on_a_scale_centred_on_zero(variance):
    axes = drawn(examples.maxlik(bootstrap=0), "wigner", variance)[0]
    x, p, height = peak(axes.images[0])
    assert (x + 1j * p) / sqrt(4 * variance) == pytest.approx(examples.ALPHA, abs=0.025)
    assert height == pytest.approx(1 / (2 * pi * variance), rel=0.002)
    assert axes.images[0].get_clim() == (-height, height)
    assert axes.get_title() == f"Vacuum variance {variance:g}"


def test_the_wigner_plot_reaches_a_bright_state_behind_loss():
    histogram = examples.histogram()
    result = examples.kernel(
        rho=examples.matrix(parse_state("coherent:alpha=-7j").density_matrix(100), 0.001),
        histogram=replace(histogram, x=histogram.x + 7 * sqrt(0.6) - 1),
        efficiency=0.6,
    )
    axes = drawn(result, "wigner")[0]
    assert peak(axes.images[0]) == pytest.approx((0, -7, 2 / pi), abs=0.02)
    assert axes.get_title().startswith("Unconstrained")


def test_the_bars_carry_plain_and_optimised_errors():
    axes = drawn(examples.adaptive(), "photon-numbers")[0]
    poisson = np.exp(-1.25) * 1.25 ** np.arange(6) / [1, 1, 2, 6, 24, 120]
    assert [bar.get_height() for bar in axes.patches] == pytest.approx([*poisson, *poisson])
    assert [np.ptp(lines.get_segments()[0][:, 1]) / 2 for lines in axes.collections] == pytest.approx([0.004, 0.002])
    assert not drawn(examples.maxlik(bootstrap=0), "photon-numbers")[0].collections


def test_the_heat_map_is_not_transposed_and_noise_does_not_set_its_scale():
    rho = examples.kernel().rho
    rho.value[4, 4], rho.error_real[4, 4] = 40, 50
    image = drawn(examples.kernel(rho=rho), "rho-imag")[0].images[0]
    assert np.argwhere(image.get_array().mask).tolist() == [[4, 4]]
    assert image.get_array()[1, 0] == pytest.approx(0.5 * np.exp(-1.25))
    assert image.get_clim()[1] == pytest.approx(1.25 * np.exp(-1.25))


def test_the_fit_is_the_gaussian_that_loss_leaves_in_the_chosen_units():
    result = make_view("best.h5", examples.kernel(20, efficiency=0.64), vacuum_variance=1).data
    x = np.linspace(-4, 4, 50)
    mean = 2 * 0.8 * examples.ALPHA.imag
    assert fitted_density(result, np.array([3]), x) == pytest.approx(
        np.exp(-((x - mean) ** 2) / 2) / sqrt(2 * pi), abs=1e-6
    )


def test_each_histogram_follows_its_fit_and_an_outlier_does_not_stretch_it():
    full = examples.histogram()
    histogram = replace(
        full, x=np.append(full.x, 1e6 + 1 / 32), counts=np.pad(full.counts, ((0, 0), (0, 1)), constant_values=1)
    )
    panels = drawn(examples.kernel(12, histogram=histogram), "histograms", 0.5)
    assert len(panels) == 6
    for axes in panels:
        heights, edges, _ = axes.patches[0].get_data()
        assert edges[-1] < 6
        assert heights == pytest.approx(np.interp((edges[1:] + edges[:-1]) / 2, *axes.lines[0].get_data()), abs=0.003)


def test_the_data_plot_has_the_mean_of_each_phase_at_that_phase():
    image = drawn(examples.kernel(), "samples")[0].images[0]
    values, (left, right, bottom, top) = image.get_array(), image.get_extent()
    x = bottom + (top - bottom) * (np.arange(len(values)) + 0.5) / len(values)
    columns = [values[:, int((phase - left) / (right - left) * values.shape[1])] for phase in (0, 90, 15)]
    assert [np.average(x, weights=column) for column in columns[:2]] == pytest.approx([1, 0.5], abs=0.005)
    assert columns[2].mask.all()


@pytest.mark.parametrize(
    ("result", "names"),
    [
        (examples.adaptive(0), "samples histograms"),
        (examples.undetermined(), "samples histograms"),
        (
            examples.kernel(rho=examples.matrix(np.eye(2), np.diag([0.1, 3]))),
            "photon-numbers rho-real rho-imag samples histograms",
        ),
        (examples.phase_averaged(), "wigner wigner-surface wigner-cut photon-numbers rho-real histograms"),
        (
            examples.adaptive(1),
            "wigner wigner-surface wigner-cut photon-numbers rho-real rho-imag gamma samples histograms",
        ),
    ],
)
def test_a_result_gets_the_plots_that_it_can_give(result, names):
    possible = [plot for plot in make_view("best.h5", result).plots() if plot.draw]
    assert [plot.name for plot in possible] == names.split()
    for plot in possible:
        plot.draw(Figure())


@pytest.mark.slow
def test_figures_are_files_that_do_not_collide(run):
    Path("old").mkdir()
    paths = ["$x^$.h5", "old/$x^$.h5"]
    for path in paths:
        write_result(path, examples.phase_averaged(0))
    assert run("report", *paths, "--figures", "new/plots").exit_code == 0
    first, second = sorted(Path("new/plots").iterdir())
    assert (first.name, second.name) == ("1-$x^$-histograms.pdf", "2-$x^$-histograms.pdf")
    assert first.read_bytes() == second.read_bytes()
    assert first.read_bytes().startswith(b"%PDF")
    assert b"Type3" not in first.read_bytes()


@pytest.mark.slow
def test_figures_come_in_each_format_asked_for(report):
    report(examples.phase_averaged(0), "--figures", ".", "--figure-format", "png", "--figure-format", "svg")
    assert Path("best-histograms.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in Path("best-histograms.svg").read_text()


@pytest.mark.slow
def test_a_plot_is_found_by_its_name_or_refused_with_the_reason():
    entry = make_view("", examples.undetermined())
    assert named_figure(entry, "samples").axes[0].get_xlabel().startswith("Phase")
    assert named_figure(entry, "samples")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(QhtError, match="36 of the 36 elements"):
        named_figure(entry, "wigner")
    with pytest.raises(OptionError, match="histograms"):
        named_figure(entry, "husimi")


def test_the_heat_map_is_cropped_to_what_can_be_seen():
    for name, rows in (("squeezed:db=6", (0, 9)), ("coherent:alpha=7j", (27, 74))):
        rho = parse_state(name).density_matrix(100)
        image = drawn(examples.kernel(rho=examples.matrix(rho, 1e-5)), "rho-real")[0].images[0]
        first, last = np.add(image.get_extent()[:2], [0.5, -0.5]).astype(int)
        assert (first, last) == pytest.approx(rows, abs=2)
        assert np.array_equal(image.get_array(), rho.real[first : last + 1, first : last + 1])


@pytest.mark.parametrize(
    "changes",
    [{"rho": examples.matrix(np.eye(2) / 2, np.diag([0.1, 3]))}, {"warnings": (Notice("noisy-elements", ""),)}],
)
def test_no_curve_is_predicted_from_elements_that_are_lost_in_noise(changes):
    result = examples.kernel(**changes)
    assert [line.get_label() for line in drawn(result, "histograms")[0].lines] == ["vacuum"]
    captions = {plot.name: plot.caption for plot in make_view("", result).plots()}
    assert "maxlik" in captions["histograms"]
    assert captions["wigner"].startswith("Left out")


def test_the_cut_crosses_the_fringes_of_a_turned_cat_at_its_lowest_point():
    alpha = 1.5 * np.exp(0.6j)
    rho = parse_state(f"cat:alpha={alpha},parity=odd").density_matrix(25)
    axes = drawn(examples.kernel(rho=examples.matrix(rho, 0.001)), "wigner-cut", 0.5)[0]
    y, values = axes.lines[0].get_data()
    y, overlap = y / sqrt(2), np.exp(-2 * 1.5**2)
    exact = np.exp(-2 * y**2) * (overlap - np.cos(6 * y)) / (1 - overlap) / pi
    assert values == pytest.approx(exact, abs=0.002)
    assert "124°" in axes.get_xlabel()
    assert not axes.collections


def test_the_band_of_a_fit_is_the_scatter_of_its_replicas():
    axes = drawn(examples.maxlik(20), "wigner-cut")[0]
    x, values = axes.lines[0].get_data()
    alphas = examples.ALPHA * (1 + np.arange(5)[:, None] / 100)
    p = float(axes.get_xlabel().split(",")[-1].strip(" )$"))
    each = 2 / pi * np.exp(-2 * np.abs(x + 1j * p - alphas) ** 2)
    assert values == pytest.approx(each[0], abs=1e-3)
    upper = axes.collections[0].get_paths()[0].vertices[len(x) + 2 : -1][::-1, 1]
    assert upper - values == pytest.approx(np.sqrt(((each - each[0]) ** 2).mean(axis=0)), abs=3e-4)


@pytest.mark.parametrize("alpha", [1 - 0.5j, 30j])
def test_a_gaussian_fit_has_its_exact_wigner_function_at_any_size(alpha):
    samples = qhtcli.simulate(f"squeezed:db=12,angle=30deg,alpha={alpha}", 24_000, phases=6, seed=1)
    result = qhtcli.reconstruct(samples, method="gaussian", dim=0)
    image = drawn(result, "wigner", 1)[0].images[0]
    x, p, height = peak(image)
    assert (x + 1j * p) / 2 == pytest.approx(alpha, abs=0.4)  # The ridge is 2 wide, and its top is flat.
    assert height == pytest.approx(1 / (2 * pi), rel=0.05)
    assert image.get_array().min() >= 0
    position, values = drawn(result, "wigner-cut", 1)[0].lines[0].get_data()
    assert np.cov(position, aweights=values, ddof=0) == pytest.approx(10**-1.2, rel=4 * sqrt(2 / 4000))


def test_the_noise_is_in_decibels_above_the_shot_noise_in_any_convention():
    variances = np.array([1, 0.5625, 0.125])
    noise = NoiseCurve(
        np.radians([0, 45, 90]), variances, variances / 10, np.array([0.5625, 0.4375, 0]), np.eye(3) * 1e-6
    )
    axes = drawn(examples.kernel(0, noise=noise, efficiency=0.8), "noise", 1)[0]
    shot, fit, corrected, points = (line.get_ydata() for line in axes.lines)
    assert list(shot) == [0, 0]
    assert (fit.min(), fit.max(), corrected.min()) == pytest.approx(10 * np.log10([0.5, 4, 0.375]))
    assert points.tolist() == pytest.approx(10 * np.log10([4, 2.25, 0.5]))
    assert axes.collections[-1].get_segments()[2] == pytest.approx(np.array([[90, -3.468], [90, -2.596]]), abs=1e-3)


def test_errors_that_are_too_large_only_together_leave_out_the_curve():
    rho = examples.kernel(12).rho.value
    for error, lines in ((0.02, 2), (0.06, 1)):
        assert len(drawn(examples.kernel(rho=examples.matrix(rho, error)), "histograms")[0].lines) == lines
