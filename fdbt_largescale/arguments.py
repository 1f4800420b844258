"""Checks of the numbers that users pass."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import FDBTError

Edges = tuple[float, float]
"""The lower and the upper edge of an interval of frequencies."""


def finite_number(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise FDBTError(f"{name} must be a finite real number, not {value!r}")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    if (number := finite_number(name, value)) <= 0:
        raise FDBTError(f"{name} must be positive, not {value!r}")
    return number


def non_negative_number(name: str, value: Any) -> float:
    if (number := finite_number(name, value)) < 0:
        raise FDBTError(f"{name} must not be negative, and is {value!r}")
    return number


def positive_integer(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise FDBTError(f"{name} must be a positive integer, not {value!r}")
    return int(value)


def frequency_band(
    band: Any, allow_point: bool = False, allow_infinity: bool = False
) -> tuple[float, float]:
    try:
        low, high = band
    except (TypeError, ValueError):
        raise FDBTError(f"band must be a pair (w1, w2) in rad/s, not {band!r}") from None
    if _is_nested(band):
        raise FDBTError("this call takes one band (w1, w2); reduce_band takes several")
    low, high = (
        end
        if allow_infinity and is_equal(edge, end)
        else finite_number("each edge of the band", edge)
        for edge, end in ((low, -np.inf), (high, np.inf))
    )
    if low > high:
        raise FDBTError(f"the band ({low:g}, {high:g}) is reversed; give the lower edge first")
    if low == high and not allow_point:
        raise FDBTError(
            f"the band ({low:g}, {high:g}) is empty; widen it, or use the SF type for a single "
            "frequency"
        )
    return low, high


def frequency_bands(
    band: Any, allow_point: bool = False, allow_infinity: bool = False
) -> list[tuple[float, float]]:
    """Return one band, or a list of bands, as disjoint bands in ascending order."""
    bands = band if _is_nested(band) else [band]
    return merged([frequency_band(x, allow_point, allow_infinity) for x in bands])


def is_equal(value: Any, number: float) -> bool:
    """Return whether an argument of any type is this number."""
    return np.ndim(value) == 0 and bool(value == number)


def _is_nested(band: Any) -> bool:
    is_list = isinstance(band, list | tuple) or np.ndim(band) > 0
    return (
        is_list and len(band) > 0 and all(np.iterable(x) and not isinstance(x, str) for x in band)
    )


def merged(bands: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """Return the union of the bands as disjoint ones, in ascending order."""
    union: list[tuple[float, float]] = []
    for low, high in sorted(bands):
        if union and low <= union[-1][1]:
            low, high = union[-1][0], max(high, union.pop()[1])
        union.append((low, high))
    return union


def overlaps(intervals: Iterable[Edges], bands: Sequence[Edges]) -> list[Edges]:
    """Return the parts of the bands that the intervals cover, in ascending order."""
    parts = ((max(start, low), min(end, high)) for start, end in intervals for low, high in bands)
    return merged((float(start), float(end)) for start, end in parts if start < end)


def hull(bands: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """Return the band from the lowest edge of these ascending bands to the highest."""
    return bands[0][0], bands[-1][1]


def frequencies(w: Any) -> np.ndarray:
    values = np.asarray(w)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise FDBTError("frequencies must be finite real numbers in rad/s (pass w, not 1j * w)")
    return values.astype(float)


def times(t: Any) -> np.ndarray:
    values = np.asarray(t)
    if values.dtype.kind not in "iuf" or not (np.isfinite(values) & (values >= 0)).all():
        raise FDBTError("times must be finite real numbers in seconds, from zero on")
    return values.astype(float)


def folded(low: float, high: float) -> tuple[float, float]:
    """The range of |ω| over a band: all that a real model can tell apart."""
    return max(low, -high, 0.0), max(-low, high)
