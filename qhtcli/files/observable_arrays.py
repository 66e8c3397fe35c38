"""The .npy files that the names of observables refer to."""

from collections.abc import Iterable

import numpy as np

from qhtcli.files.arrays import load_array
from qhtcli.physics.observables import parse_observable


def named_arrays(names: Iterable[str]) -> dict[str, np.ndarray]:
    """Check the names, and give the contents of each file that they name, by its path as typed."""
    arrays: dict[str, np.ndarray] = {}

    def load(path: str) -> np.ndarray:
        arrays[path] = load_array(path)
        return arrays[path]

    for name in names:
        parse_observable(name, load)
    return arrays
