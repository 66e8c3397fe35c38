"""Quantum homodyne tomography with adaptive kernels. Each command of `qhtcli` is one function here.

>>> import qhtcli
>>> result = qhtcli.optimize(qhtcli.simulate("coherent:alpha=1+0.5j", seed=1))
>>> round(result.observables["n"].value, 1) in (1.2, 1.3)
True
"""

from importlib import import_module
from typing import TYPE_CHECKING

from qhtcli.api import HOMES, __getattr__  # noqa: F401
from qhtcli.errors import QhtError, QhtWarning
from qhtcli.version import __version__

# Python binds a subpackage to its name when it is first imported. Have that behind us, so that `qhtcli.report` is
# always the function. `from qhtcli.report.page import …` still finds the subpackage.
import_module("qhtcli.report")
del globals()["report"]

if TYPE_CHECKING:
    from qhtcli.api.analysing import optimize as optimize
    from qhtcli.api.analysing import reconstruct as reconstruct
    from qhtcli.api.batching import batch as batch
    from qhtcli.api.data import Samples as Samples
    from qhtcli.api.data import load as load
    from qhtcli.api.data import save as save
    from qhtcli.api.extracting import Traces as Traces
    from qhtcli.api.extracting import extract as extract
    from qhtcli.api.extracting import read_traces as read_traces
    from qhtcli.api.importing import import_files as import_files
    from qhtcli.api.planning import plan as plan
    from qhtcli.api.reporting import plot as plot
    from qhtcli.api.reporting import report as report
    from qhtcli.api.reporting import summary as summary
    from qhtcli.api.simulating import simulate as simulate
    from qhtcli.api.states import wigner as wigner
    from qhtcli.api.tracking import track as track
    from qhtcli.estimation.planning import Plan as Plan
    from qhtcli.estimation.result import Estimate as Estimate
    from qhtcli.estimation.result import MatrixEstimate as MatrixEstimate
    from qhtcli.estimation.result import Result as Result

__all__ = ["QhtError", "QhtWarning", "__version__"]
__all__ += HOMES


def __dir__() -> list[str]:
    return __all__
