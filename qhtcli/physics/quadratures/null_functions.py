"""The null functions F = x^k·e^{iqφ} with q = k + 2 + 2n, which average to zero in every state.

Here they are only numbered. averaging/least_squares.py evaluates them on the samples, and builds A and b.
"""

from itertools import count as naturals
from itertools import islice
from typing import NamedTuple

FAMILIES = ("I", "II", "III")


class Member(NamedTuple):
    """One null function."""

    k: int
    n: int

    @property
    def harmonic(self) -> int:
        """q."""
        return self.k + 2 + 2 * self.n


def members(family: str, count: int) -> list[Member]:
    """The first `count` members of a family: I raises k, II raises n, and III takes all with k + n = 0, 1, 2, …"""
    if family == "I":
        return [Member(k, 0) for k in range(count)]
    if family == "II":
        return [Member(0, n) for n in range(count)]
    return list(islice((Member(total - n, n) for total in naturals() for n in range(total + 1)), count))
