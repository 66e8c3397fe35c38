"""Quantum homodyne tomography with adaptive kernels.

>>> import qhtcli
>>> result = qhtcli.optimize(qhtcli.simulate("coherent:alpha=1+0.5j", seed=1))
>>> round(result.observables["n"].value, 1) in (1.2, 1.3)
True
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qhtcli.errors import QhtError, QhtWarning
from qhtcli.version import __version__

if TYPE_CHECKING:
    from qhtcli.api import Samples, load, optimize, reconstruct, save, simulate, summary
    from qhtcli.estimation.result import Estimate, MatrixEstimate, Result
    from qhtcli.physics.wigner import wigner

__all__ = [
    "Estimate",
    "MatrixEstimate",
    "QhtError",
    "QhtWarning",
    "Result",
    "Samples",
    "__version__",
    "load",
    "optimize",
    "reconstruct",
    "save",
    "simulate",
    "summary",
    "wigner",
]

_HOMES = dict.fromkeys(("Estimate", "MatrixEstimate", "Result"), "estimation.result") | {"wigner": "physics.wigner"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `qhtcli --help` does not wait for NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'qhtcli' has no attribute {name!r}")
    return getattr(import_module(f"qhtcli.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
