"""Real functions on the grid, in the two forms that are cheap to sum: products, and tables of values.

A complex kernel is two real ones. In a batch, all real parts come first and then all imaginary ones.
"""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Products:
    """Kernel p is `profiles[profile_of[p]]` along the rows times `functions[function_of[p]]` along x."""

    profiles: np.ndarray
    functions: np.ndarray
    profile_of: np.ndarray
    function_of: np.ndarray

    @classmethod
    def sharing(cls, profile: np.ndarray, functions: np.ndarray, is_complex: bool) -> "Products":
        """One profile beside each of the real functions."""
        profiles = _parts(profile, is_complex)
        return cls(profiles, functions, *np.indices((len(profiles), len(functions))).reshape(2, -1))

    def sums(self, weights: np.ndarray) -> np.ndarray:
        """(layers, kernels) from weights of shape (layers, rows, x)."""
        if len(self.profiles) < len(self.functions):
            table = _last_axis(self.profiles @ weights, self.functions)
        else:
            table = self.profiles @ _last_axis(weights, self.functions)
        return table[:, self.profile_of, self.function_of]

    def row_sums(self, weights: np.ndarray) -> np.ndarray:
        """(layers, rows, kernels)."""
        return _last_axis(weights, self.functions)[..., self.function_of] * self.profiles[self.profile_of].T

    def cross_sums(self, weights: np.ndarray, other: "Products", row_factors: np.ndarray) -> np.ndarray:
        """(layers, other's kernels, kernels): the sums of the products of the two, for a batch made by `sharing`."""
        profiles = self.profiles[:, None] * row_factors * other.profiles
        functions = other.functions[other.function_of]
        sums = np.empty((len(weights), len(functions), len(profiles), len(self.functions)))
        for layer, out in zip(weights, sums, strict=True):  # One layer's products fit the cache.
            along_x = _last_axis(profiles, layer.T).take(other.profile_of, axis=1)
            along_x *= functions
            out[:] = _last_axis(along_x, self.functions).transpose(1, 0, 2)
        return sums.reshape(len(weights), len(functions), len(self.profile_of))

    def squared(self, row_factors: np.ndarray) -> "Products":
        return replace(self, profiles=self.profiles**2 * row_factors, functions=self.functions**2)

    def at(self, nodes: np.ndarray) -> "Products":
        return replace(self, functions=self.functions[:, nodes])


@dataclass(frozen=True, eq=False)
class Table:
    """Kernels given at every node, as `values[p, row, x]`. The methods are those of `Products`."""

    values: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, is_complex: bool) -> "Table":
        return cls(_parts(values, is_complex))

    def sums(self, weights: np.ndarray) -> np.ndarray:
        return weights.reshape(len(weights), -1) @ self.values.reshape(len(self.values), -1).T

    def row_sums(self, weights: np.ndarray) -> np.ndarray:
        return (weights.transpose(1, 0, 2) @ self.values.transpose(1, 2, 0)).transpose(1, 0, 2)

    def cross_sums(self, weights: np.ndarray, other: Products, row_factors: np.ndarray) -> np.ndarray:
        parts = self.values * row_factors[:, None]
        return np.array([other.sums(layer * parts) for layer in weights]).transpose(0, 2, 1)

    def squared(self, row_factors: np.ndarray) -> "Table":
        return Table(self.values**2 * row_factors[:, None])

    def at(self, nodes: np.ndarray) -> "Table":
        return Table(self.values[..., nodes])


Kernels = Products | Table


def _parts(values: np.ndarray, is_complex: bool) -> np.ndarray:
    return np.array([values.real, values.imag] if is_complex else [values.real])


def _last_axis(array: np.ndarray, functions: np.ndarray) -> np.ndarray:
    """array @ functions.T as one matrix product, which is quicker than a stack of them."""
    return (array.reshape(-1, array.shape[-1]) @ functions.T).reshape(*array.shape[:-1], len(functions))
