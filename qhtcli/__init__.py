"""Quantum homodyne tomography with adaptive kernels."""

from qhtcli.version import __version__

__all__ = ["__version__"]
