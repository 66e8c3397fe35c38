"""Quantum homodyne tomography with adaptive kernels. Each command of `qhtcli` is one function here.

>>> import qhtcli
>>> result = qhtcli.optimize(qhtcli.simulate("coherent:alpha=1+0.5j", seed=1))
>>> round(result.observables["n"].value, 1) in (1.2, 1.3)
True
"""

from typing import TYPE_CHECKING

from qhtcli.api import HOMES, __getattr__  # noqa: F401
from qhtcli.core.errors import QhtError, QhtWarning
from qhtcli.version import __version__

if TYPE_CHECKING:
    from qhtcli.api.analysing import optimize as optimize
    from qhtcli.api.analysing import reconstruct as reconstruct
    from qhtcli.api.batching import batch as batch
    from qhtcli.api.data import HeterodyneSamples as HeterodyneSamples
    from qhtcli.api.data import Samples as Samples
    from qhtcli.api.data import load as load
    from qhtcli.api.data import save as save
    from qhtcli.api.extracting import Traces as Traces
    from qhtcli.api.extracting import extract as extract
    from qhtcli.api.extracting import read_traces as read_traces
    from qhtcli.api.importing import import_files as import_files
    from qhtcli.api.pairing import PairResult as PairResult
    from qhtcli.api.pairing import pair as pair
    from qhtcli.api.planning import plan as plan
    from qhtcli.api.reporting import plot as plot
    from qhtcli.api.reporting import report as report
    from qhtcli.api.reporting import summary as summary
    from qhtcli.api.simulating import simulate as simulate
    from qhtcli.api.states import wigner as wigner
    from qhtcli.api.steady_light import fit as fit
    from qhtcli.api.steady_light import spectrum as spectrum
    from qhtcli.api.tracking import track as track
    from qhtcli.core.result import Estimate as Estimate
    from qhtcli.core.result import MatrixEstimate as MatrixEstimate
    from qhtcli.core.result import Result as Result
    from qhtcli.homodyne.planning.allocation import Plan as Plan
    from qhtcli.spectra.result import ModelFit as ModelFit
    from qhtcli.spectra.result import Spectrum as Spectrum

__all__ = ["QhtError", "QhtWarning", "__version__"]
__all__ += HOMES


def __dir__() -> list[str]:
    return __all__
