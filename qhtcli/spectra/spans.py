"""Spans of frequency: the range of a spectrum, and its bands."""

from collections.abc import Sequence
from math import inf

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.rounding import rate_text

Span = tuple[float, float]
"""The lowest and the highest frequency, in hertz."""

EVERYWHERE = (0.0, inf)


def span_text(span: Span | np.ndarray) -> str:
    return f"{rate_text(span[0], 'Hz', 4)} to {rate_text(span[1], 'Hz', 4) if span[1] < inf else 'the end'}"


def within(span: Span, frequencies: np.ndarray) -> np.ndarray:
    """Which bins have their centres in the span. One that a rounded axis puts just past an end counts."""
    slack = 0.01 * np.diff(frequencies).min() if len(frequencies) > 1 else 0
    return (frequencies >= span[0] - slack) & (frequencies <= span[1] + slack)


def require_spans(name: str, covered: Span, span: Span, bands: Sequence[Span]) -> None:
    """Refuse a range or a band that the file `name`, which holds the frequencies `covered`, cannot give."""
    shown = (max(span[0], covered[0]), min(span[1], covered[1]))
    if shown[0] >= shown[1]:
        raise QhtError(
            f"--range {span_text(span)} lies outside the frequencies of {name}, {span_text(covered)}. Choose one "
            "within them."
        )
    for band in bands:
        if band[0] < shown[0] * (1 - 1e-3) or band[1] > shown[1] * (1 + 1e-3):
            raise QhtError(
                f"--band {span_text(band)} reaches outside the range of the spectrum of {name}, {span_text(shown)}. "
                "Choose a band within it."
            )
