"""A surrogate in standard form, which a method needs if its Gramians cover the whole axis."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..backends.floating import as_unit
from ..dense.band import Band
from ..dense.kernels import gains
from ..dense.system import Parts
from ..reduction.decomposition import Decomposition

REGULAR_DECADES, SINGULAR_DECADES = 12, 7
"""How far beyond the band a pole still counts as finite, if E is regular and if it may not be."""
CLEARLY_BETTER = 0.3
"""The share of a cut's error that a nearer cut has to get below."""
WEAK_SAMPLES = 0.25
"""The quantile of the gain below which all samples count alike in the fit of the polynomial."""


class FinitePart(NamedTuple):
    """A surrogate without its infinite and spurious poles."""

    parts: Parts
    right: np.ndarray
    left: np.ndarray
    """The bases of the dynamic part in the surrogate's coordinates."""
    error: float
    """By how much the parts fail to add up to the surrogate's response."""


def finite_parts(
    whole: Decomposition,
    frequencies: np.ndarray,
    weights: np.ndarray,
    is_spurious: np.ndarray,
    negligible: float,
    fastest: float = 0.0,
    keeps_slope: bool = False,
) -> Iterator[FinitePart]:
    """Yield the rest in standard form, cut off at several distances; the best comes first.

    Rounding scatters infinite poles over both half planes, with huge residues that cancel. So
    the poles beyond a cut, and the spurious ones, give way to a polynomial that is fitted at
    the frequencies. Any cut is valid, since the error of that fit is measured. Cuts are tried
    from far beyond the band and ``fastest`` inwards, for as long as that pays.
    """
    tried: list[FinitePart] = []
    for is_finite in _cuts(whole, fastest):
        with suppress(np.linalg.LinAlgError):
            part = _finite(whole, is_finite & ~is_spurious, frequencies, weights, keeps_slope)
            if tried and part.error < CLEARLY_BETTER * tried[0].error:
                tried.clear()
            tried.append(part)
            if part.error <= negligible or part.error * CLEARLY_BETTER**2 > tried[0].error:
                yield from tried
                tried.clear()
    yield from tried


def _cuts(whole: Decomposition, fastest: float) -> Iterator[np.ndarray]:
    """Yield masks of ever fewer poles."""
    band, count = whole.band, -1
    decades = np.log10(np.abs(whole.rest.poles - band.expansion_point) / band.scale)
    beyond = int(np.log10(max(fastest / band.scale, 1.0)))
    first = [REGULAR_DECADES + beyond] if whole.growth is None else []
    for start in [*first, *range(SINGULAR_DECADES + beyond, 1, -1)]:
        is_finite = decades < _widest_gap(decades, start)
        if is_finite.sum() != count:
            count = is_finite.sum()
            yield is_finite


def _finite(
    whole: Decomposition,
    chosen: np.ndarray,
    frequencies: np.ndarray,
    weights: np.ndarray,
    keeps_slope: bool,
) -> FinitePart:
    dynamic, right, left = whole.rest.split(chosen)[0].standard_form()
    constant, slope, linear, error = whole.rest.model.D, 0 * whole.kept.D, whole.linear, 0.0
    if not chosen.all() or len(linear[1]):
        points = whole.band.points(frequencies)
        values = whole.rest.response(points)
        remainder = values - dynamic.response(points)
        if not np.isfinite(remainder).all():
            raise np.linalg.LinAlgError("the parts are not finite")
        terms = 2 if keeps_slope or len(linear[1]) else 1
        constant, slope = _polynomial(whole.band, points, remainder, gains(values), terms)
        slope = (slope - np.matmul(*linear)) * keeps_slope
        fitted = constant + points[:, None, None] * (slope + np.matmul(*linear))
        error = float((gains(remainder - fitted) * weights).max())
    parts = Parts(dynamic.with_ports(D=constant), whole.kept, linear, slope, whole.slow_stable)
    return FinitePart(parts, right, left, error)


def _widest_gap(decades: np.ndarray, start: float) -> float:
    """Return the cut, within one decade from ``start``, that keeps farthest from all poles."""
    marks = np.sort(np.clip(np.append(decades, [start, start + 1]), start, start + 1))
    widest = np.diff(marks).argmax()
    return marks[widest : widest + 2].mean()


def _polynomial(
    band: Band, points: np.ndarray, values: np.ndarray, sizes: np.ndarray, terms: int
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a constant and a slope to values that are differences of numbers of these sizes."""
    offsets = (points - band.origin) / band.scale
    weights = 1 / np.maximum(sizes, as_unit(np.quantile(sizes, WEAK_SAMPLES)))
    weights = (weights / np.maximum(np.abs(offsets), 1.0) ** 2)[:, None]
    powers = weights * np.vander(offsets, terms, increasing=True)
    wanted = weights * values.reshape(len(points), -1)
    if band.is_real:
        powers, wanted = (np.vstack([x.real, x.imag]) for x in (powers, wanted))
    fit = np.pad(np.linalg.lstsq(powers, wanted)[0], ((0, 2 - terms), (0, 0)))
    constant, slope = fit.reshape(2, *values.shape[1:])
    return constant - band.origin * slope / band.scale, slope / band.scale
