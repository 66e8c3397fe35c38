"""Noticing samples that are counted twice, as when a glob catches a copy of a file."""

from collections.abc import Iterable

import numpy as np

from qhtcli.estimation.notices import Notice

_LENGTH = 64


def fingerprint(x: np.ndarray) -> bytes:
    """The first values of a series, which no other series shares. Empty if they are too few or too alike to tell."""
    head = x[:_LENGTH]
    return head.tobytes() if len(set(head.tolist())) >= 8 else b""


def check_repeats(series: Iterable[tuple[str, bytes]]) -> list[Notice]:
    """`series` gives the name and the fingerprint of each."""
    first: dict[bytes, str] = {}
    pairs = []
    for name, mark in series:
        if mark in first:
            pairs.append(f"{name} begins with the same samples as {first[mark]}")
        elif mark:
            first[mark] = name
    if not pairs:
        return []
    more = f", and {len(pairs) - 1} more repeat others" if len(pairs) > 1 else ""
    message = f"{pairs[0]}{more}. Samples that are counted twice make the error bars too small. Leave the copies out."
    return [Notice("few-samples", message)]
