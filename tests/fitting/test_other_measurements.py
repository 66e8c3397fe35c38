"""The general fit on a measurement that is not homodyne: photon counting behind displacements, of one mode or two."""

from dataclasses import dataclass, replace
from functools import cache, reduce
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from qhtcli.fitting.experiment import RAREST_SAMPLE, Cells, Experiment
from qhtcli.fitting.reconstruction import reconstruct
from qhtcli.physics.observables import parse_observable
from qhtcli.physics.state_names import parse_state

SHIFTS = np.array([0, 0.7, 0.7j, -0.5 - 0.5j])
LOWER = np.diag(np.sqrt(np.arange(1, 24)), 1)
OUTCOMES, SHOTS = 12, 5000


@cache
def displacement(shift):
    return expm(shift * LOWER.T - np.conj(shift) * LOWER)


class Counting:
    """Π = D(β)|k⟩⟨k|D(β)† in each mode, for every combination of the displacements β."""

    level_densities = None

    def __init__(self, shifts, dim, modes):
        kets = [displacement(shift)[:dim, :OUTCOMES].T for shift in shifts]
        self.kets = np.array([reduce(np.kron, each) for each in product(kets, repeat=modes)])
        self.levels = np.indices([dim] * modes).max(axis=0).ravel()

    def probabilities(self, rho):
        return ((self.kets.conj() @ rho) * self.kets).sum(axis=-1).real

    def operator(self, weights):
        kets = self.kets.reshape(weights.size, -1)
        return (kets.T * weights.ravel()) @ kets.conj()


@dataclass(frozen=True)
class Counts(Cells):
    counts: np.ndarray
    modes: int
    shift_error: float

    def model(self, dim):
        return Counting(SHIFTS, dim, self.modes)

    def without_outliers(self, dim):
        greatest = (abs(self.model(dim).kets) ** 2).sum(axis=-1)
        return replace(self, counts=self.counts * (greatest * self.samples > RAREST_SAMPLE))

    def outliers(self, dim):
        return np.nonzero(self.counts != self.without_outliers(dim).counts)[1]

    def repeat(self, state, dim, deviates):
        true = (Counting(SHIFTS + self.shift_error * row.view(complex), dim, self.modes) for row in deviates)
        return self.model(dim), (model.probabilities(state) for model in true)


def record(rho, dim, modes=1, shift_error=0.0):
    """A run on `rho`, in which the real and imaginary part of each displacement has its own error."""
    rows = Counting(SHIFTS, dim, modes).probabilities(rho).clip(0)
    counts = np.random.default_rng(1).multinomial(SHOTS, rows / rows.sum(axis=1, keepdims=True))
    cells = Counts(counts, modes, shift_error)
    return Experiment(lambda _: cells, dim, "k", "0", "attenuate the light", max_dim=dim, calibration_size=8)


@pytest.mark.slow
def test_one_mode_gets_its_dimension_and_errors_that_carry_the_calibration():
    alpha = 0.3 + 0.4j
    rho = parse_state(f"coherent:alpha={alpha.real}+{alpha.imag}j").density_matrix(10)
    exact, uncertain = (reconstruct(record(rho, 10, shift_error=error), bootstrap=12) for error in (0, 0.05))
    assert 4 <= exact.fit.dim <= 8
    assert not exact.truncation + exact.convergence
    a, wider = (found.observable(parse_observable("a"), 0) for found in (exact, uncertain))
    assert abs(a.value - alpha) < 4 * np.hypot(a.error, a.error_imag) < 8 / np.sqrt(SHOTS)
    assert wider.error > 2 * a.error


@pytest.mark.slow
def test_two_modes_have_one_dimension_each():
    ket = np.zeros((5, 5), complex)
    ket[0, 1], ket[1, 0] = 0.6, 0.8j
    experiment = record(np.outer(ket, ket.conj()), 5, modes=2)
    found = reconstruct(experiment, bootstrap=4)
    dim = found.fit.dim
    assert dim in (4, 5)  # Two levels and two spare, and noise may add one.
    assert found.likelihood.replicas.shape == (4, dim**2, dim**2)
    assert not found.truncation + found.convergence
    rho = found.matrix()
    assert abs(rho.value[dim, 1].imag - 0.48) < 5 * rho.error_imag[dim, 1] < 5 / np.sqrt(SHOTS)
    left_out, too_small = reconstruct(experiment, dim=1, bootstrap=0).truncation
    assert "no state of dimension 1 could give" in left_out.message
    assert "past dimension 1: a fit in dimension 5" in too_small.message
