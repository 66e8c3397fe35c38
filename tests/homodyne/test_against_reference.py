"""The fast path against the plain sums over samples, and against values found by quadrature."""

import numpy as np
import pytest

from benchmarks.exact_gain import exact_gain
from benchmarks.experiments import Experiment
from qhtcli.physics.state_names import parse_state
from tests import reference

STATES = list(dict.fromkeys(row["state"] for row in reference.VALUES["kernels"]))
MOMENTS = {"n": (1, 1), "a": (0, 1), "moment:2,1": (2, 1)}


def pick(estimates, target):
    """The value and the complex error of an element (n, m), or of an observable."""
    if isinstance(target, str):
        found = estimates.observables[target]
        return found.value, complex(found.error, found.error_imag or 0)
    rho = estimates.rho
    return rho.value[target], complex(rho.error_real[target], rho.error_imag[target])


def assert_close(fast, slow):
    for part in (np.real, np.imag):
        assert abs(part(fast[0]) - part(slow[0])) <= 0.05 * part(slow[1]) + 1e-12
        assert part(fast[1]) == pytest.approx(part(slow[1]), rel=0.02, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "phases", "efficiency", "dim", "family", "count"),
    [
        ("coherent:alpha=1+0.5j", None, 1, 31, "III", 10),
        ("cat:alpha=1.2+1.2j", None, 0.8, 12, "I", 6),
        ("coherent:alpha=5+3j", None, 1, 60, "II", 4),
        ("squeezed:db=6,angle=20deg,alpha=0.5j", 14, 1, 14, "I", 5),
    ],
)
def test_the_tally_agrees_with_the_sum_over_samples(state, phases, efficiency, dim, family, count, rng, analysed):
    size = 40_000
    strata = phases and rng.choice(phases, size, p=np.arange(3, phases + 3) / sum(range(3, phases + 3)))
    phi = (strata / phases + rng.integers(-9, 9, size)) * np.pi if phases else rng.uniform(-9 * np.pi, 9 * np.pi, size)
    x = Experiment(state, efficiency).at(phi, rng)
    result = analysed(x, phi, dim=dim, efficiency=efficiency, family=family, count=count, observables=("moment:2,1",))
    nulls = reference.null_functions(family, count, x, phi)[:, bool(phases) :]
    elements = [(0, 0), (1, 0), (4, 1), (dim - 1, dim - 1), (dim - 1, 0), (dim - 1, dim // 2)]
    kernels = {target: reference.element_kernel(*target, x, phi, efficiency) for target in elements}
    kernels |= {name: reference.moment_kernel(*orders, x, phi, efficiency) for name, orders in MOMENTS.items()}
    for target, kernel in kernels.items():
        assert_close(pick(result.plain, target), reference.average(kernel, strata))
        assert_close(pick(result, target), reference.average(reference.optimised(kernel, nulls, strata), strata))


def test_the_stored_coefficients_give_the_optimised_value(rng, analysed):
    phi = rng.uniform(0, np.pi, 20_000)
    x = Experiment("coherent:alpha=1+0.5j").at(phi, rng)
    result = analysed(x, phi, dim=3, family="III", count=6)
    nulls, stored = reference.null_functions("III", 6, x, phi), result.coefficients
    for n, m in [(0, 0), (2, 1)]:
        row = stored.targets.index(f"rho[{n},{m}]")
        kernel = reference.element_kernel(n, m, x, phi) + nulls @ stored.mu[row] + nulls.conj() @ stored.nu[row]
        assert_close(pick(result, (n, m)), reference.average(kernel))


@pytest.mark.slow
def test_the_blur_of_the_lattice_is_divided_out(analysed):
    """A regular grid of samples has no noise, so it shows a bias that would take 10⁹ random ones to see."""
    golden = np.arange(1, 300_001)[:, None] * [0.7548776662466927, 0.5698402909980532] % 1
    phi = golden[:, 0] * 2 * np.pi
    x = 2 * np.cos(phi - 0.4) + golden[:, 1] - 0.5
    result = analysed(x, phi, dim=10, method="kernel", phase_design="random")
    assert result.observables["n"].value == pytest.approx(reference.moment_kernel(1, 1, x, phi).mean().real, abs=2e-5)
    for target in [(4, 4), (9, 1)]:
        assert result.rho.value[target] == pytest.approx(reference.element_kernel(*target, x, phi).mean(), abs=3e-5)


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("choice", ["I/10", "II/10", "III/45"])
def test_exact_noise_reductions(state, choice):
    rows = [row for row in reference.VALUES["kernels"] if row["state"] == state]
    source, (family, count) = parse_state(state), choice.split("/")
    gains = exact_gain(
        source.density_matrix(source.dim * 3 // 2 + 4), [row["target"] for row in rows], family, int(count)
    )
    for row in rows:
        gain = gains[row["target"]]
        assert gain.mean == pytest.approx(complex(*row["mean"]), abs=2e-6)
        assert gain.plain_variance == pytest.approx(row["variance"], rel=2e-4)
        assert gain.gamma == pytest.approx(row["gamma"][choice], abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("state", STATES)
def test_a_million_samples_meet_the_reference(state, rng, measured):
    result = measured(state, rng.uniform(0, np.pi, 10**6), dim=5, observables=("moment:2,2",), family="III", count=10)
    for row in (row for row in reference.VALUES["kernels"] if row["state"] == state):
        target = row["target"]
        target = (int(target[4]), int(target[6])) if target.startswith("rho") else target
        for value, error in (pick(result, target), pick(result.plain, target)):
            assert abs(value - complex(*row["mean"])) < 4 * abs(error)
        gamma = result.observables[target].gamma if isinstance(target, str) else result.rho.gamma[target]
        assert gamma == pytest.approx(row["gamma"]["III/10"], abs=0.02)
