"""The memory of L-BFGS, for a preconditioner that changes on the way, which SciPy's minimisers do not allow."""

from collections.abc import Callable

import numpy as np


class Curvature:
    """The last steps s and changes of gradient y, in the compact form of Byrd, Nocedal and Schnabel (1994)."""

    def __init__(self, size: int, memory: int = 20) -> None:
        self._steps, self._changes = np.zeros((2, memory, size))
        self._products = np.zeros(memory)
        self._inverse = np.zeros((memory, memory))  # Of the triangle s_i·y_j, where pair i is no newer than pair j.
        self._newest = -1

    def record(self, step: np.ndarray, change: np.ndarray) -> None:
        """Replace the oldest pair, unless the function curves the wrong way along this step."""
        product = step @ change
        if product <= 0:
            return
        slot = self._newest = (self._newest + 1) % len(self._products)
        self._inverse[slot] = self._inverse[:, slot] = 0
        self._steps[slot], self._changes[slot], self._products[slot] = step, change, product
        self._inverse[:, slot] = -self._inverse @ (self._steps @ change) / product
        self._inverse[slot, slot] = 1 / product

    def descent(self, gradient: np.ndarray, precondition: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The quasi-Newton step, with `precondition` as the inverse Hessian before any curvature is known."""
        if self._newest < 0:
            return -precondition(gradient)
        change = self._changes[self._newest]
        scale = self._products[self._newest] / (change @ precondition(change))
        weights = self._inverse @ (self._steps @ gradient)
        guess = scale * precondition(gradient - weights @ self._changes)
        return -guess - (self._products * weights - self._changes @ guess) @ self._inverse @ self._steps
