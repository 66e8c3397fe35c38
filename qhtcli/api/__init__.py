"""The public functions, with one module for each stage. `import qhtcli` offers them all, and the commands call them."""

from importlib import import_module
from typing import Any

_NAMES = {
    "data": ("Estimate", "HeterodyneSamples", "MatrixEstimate", "Result", "Samples", "load", "save"),
    "simulating": ("simulate",),
    "importing": ("import_files",),
    "analysing": ("reconstruct", "optimize"),
    "reporting": ("report", "plot", "summary"),
    "batching": ("batch",),
    "tracking": ("track",),
    "planning": ("Plan", "plan"),
    "extracting": ("Traces", "extract", "read_traces"),
    "pairing": ("PairResult", "pair"),
    "steady_light": ("ModelFit", "Spectrum", "fit", "spectrum"),
    "states": ("wigner",),
}
HOMES = {name: module for module, names in _NAMES.items() for name in names}
"""The module of each public name."""


def __getattr__(name: str) -> Any:
    """Import on first use, so that `qhtcli --help` does not wait for NumPy, nor one stage for another's modules."""
    if name not in HOMES:
        raise AttributeError(f"module 'qhtcli' has no attribute {name!r}")
    return getattr(import_module(f"qhtcli.api.{HOMES[name]}"), name)
