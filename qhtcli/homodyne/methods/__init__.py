"""The one table of the methods. method.py says what a method must do, and each has a folder of its own."""

from qhtcli.core.errors import QhtError
from qhtcli.core.result import Result
from qhtcli.homodyne.methods.gaussian import GaussianState
from qhtcli.homodyne.methods.kernel import AdaptiveKernels, PlainKernels
from qhtcli.homodyne.methods.maxlik import MaximumLikelihood
from qhtcli.homodyne.methods.method import Method

METHODS: dict[str, Method] = {
    "kernel": PlainKernels(),
    "adaptive": AdaptiveKernels(),
    "maxlik": MaximumLikelihood(),
    "gaussian": GaussianState(),
}
"""By the name that --method takes, and that a result stores."""


def method_of(result: Result) -> Method:
    """The method that made `result`, which knows what else follows from it."""
    if result.method not in METHODS:
        raise QhtError(f"the result was made by the method {result.method!r}, which this qhtcli lacks. Upgrade qhtcli.")
    return METHODS[result.method]
