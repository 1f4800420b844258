"""A projection, parted into what a method reduces and what it must leave alone."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ..pencil import Growth
from ..small import SpectralForm, StateSpace, gains
from .projection import Projection
from .target import Target

CONFIRMED = 1e-7
"""The eigenvector residual below which a Ritz value counts as a pole of the full model."""
CLEARANCE = 1e-4
"""The share of the band's scale that is left out around a pole on the axis."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """G(s) ≈ dynamic(s) + kept(s) + s (linear + slope), a stand-in for the full model."""

    form: SpectralForm
    dynamic: StateSpace
    """The poles that the method may reduce, and the constant term."""
    right: np.ndarray
    left: np.ndarray
    """The bases of ``dynamic`` in the projection's coordinates."""
    kept: StateSpace
    """Confirmed poles on or beyond the axis."""
    linear: tuple[np.ndarray, np.ndarray]
    """Factors of the coefficient of s in an improper response."""
    slope: np.ndarray
    """What far poles add to that coefficient within the band."""
    suspects: np.ndarray
    """Ritz values on or beyond the axis that are not confirmed, the likeliest first."""
    suspect_residuals: np.ndarray
    frequencies: np.ndarray
    """Samples of the range in which accuracy is promised."""
    values: np.ndarray
    """The projection's response there."""
    dropped: float
    """By how much the parts fail to add up to that response."""

    def fixed_response(self, points: np.ndarray) -> np.ndarray:
        """What a reduced model takes over unchanged."""
        return self.kept.response(points) + points[:, None, None] * np.matmul(*self.linear)

    def response(self, points: np.ndarray) -> np.ndarray:
        sloped = points[:, None, None] * self.slope
        return self.dynamic.response(points) + self.fixed_response(points) + sloped


def clear_of(poles: np.ndarray, points: np.ndarray, scale: float) -> np.ndarray:
    """Which points keep their distance from those of the poles that lie on the axis."""
    on_axis = poles[np.abs(poles.real) < 1e-2 * CLEARANCE * scale]
    return np.abs(points[:, None] - on_axis).min(axis=1, initial=np.inf) >= CLEARANCE * scale


def surrogates(
    projection: Projection, target: Target, growth: Growth | None, fastest_rate: float
) -> Iterator[Surrogate]:
    """Ways to part the projection, the best first, with poles beyond a cut as a polynomial.

    Rounding scatters infinite poles over both half planes, with huge residues that cancel.
    Any cut is valid, since what it loses is measured; a nearer one is tried while it pays.
    """
    candidates = _at_each_cut(projection, target, growth, fastest_rate)
    best = next(candidates, None)
    spare: list[Surrogate] = []
    while best is not None and best.dropped > 1e-11 * gains(best.values).max():
        if (nearer := next(candidates, None)) is None:
            break
        loses_a_pole = nearer.kept.order < best.kept.order
        if nearer.dropped < 0.3 * best.dropped and not loses_a_pole:
            best, spare = nearer, []
            continue
        spare.append(nearer)
        if loses_a_pole or nearer.dropped > 10 * best.dropped:
            break
    if best is not None:
        yield from chain([best], spare, candidates)


def _at_each_cut(
    projection: Projection, target: Target, growth: Growth | None, fastest_rate: float
) -> Iterator[Surrogate]:
    poles = projection.form(target).poles
    decades = np.log10(np.abs(poles - target.expansion_point) / target.scale)
    reach = 0 if target.is_local else int(max(np.log10(fastest_rate / target.scale), 0))
    count = -1
    for start in [12 + reach] * (growth is None) + list(range(7 + reach, 1, -1)):
        near = decades < _widest_gap(decades, start)
        if near.sum() != count:
            count = near.sum()
            with suppress(np.linalg.LinAlgError):
                yield _part(projection, target, growth, fastest_rate, near)


def _widest_gap(decades: np.ndarray, start: float) -> float:
    """The cut, within one decade from ``start``, that keeps farthest from all poles."""
    marks = np.sort(np.clip(np.append(decades, [start, start + 1]), start, start + 1))
    widest = np.diff(marks).argmax()
    return marks[widest : widest + 2].mean()


def _part(
    projection: Projection,
    target: Target,
    growth: Growth | None,
    fastest_rate: float,
    near: np.ndarray,
) -> Surrogate:
    form = projection.form(target)
    finite, _ = form.split(near)
    regular, irregular = finite.split(~beyond_axis(finite.poles, target, fastest_rate))
    poles, residuals = projection.ritz_residuals(irregular, target.scale)
    nearest = np.abs(irregular.poles[:, None] - poles).argmin(axis=1) if len(poles) else []
    confirmed, _ = irregular.split(residuals[nearest] < CONFIRMED)
    if not target.needs_stability:
        _, regular = finite.split(_among(finite.poles, confirmed.poles, target.scale))
    (dynamic, left), (kept, _) = regular.standard_form(), confirmed.standard_form()

    frequencies = target.focus(finite.poles)
    frequencies = frequencies[clear_of(irregular.poles, target.points(frequencies), target.scale)]
    points = target.points(frequencies)
    values = form.response(points)
    remainder = values - dynamic.response(points) - kept.response(points)
    constant, slope = form.model.D, np.zeros(form.model.D.shape)
    linear = slope[:, :0], slope[:0]
    if dynamic.order + kept.order < len(form.T) or (growth and growth.linear is not None):
        constant, slope, linear = _polynomial_part(remainder, points, target, growth)
    fitted = constant + points[:, None, None] * (slope + np.matmul(*linear))
    dropped = float((gains(remainder - fitted) * target.weight(frequencies)).max())
    order = np.argsort(residuals)
    order = order[residuals[order] >= CONFIRMED]
    return Surrogate(
        form, dynamic.with_ports(D=constant), regular.right, left, kept, linear, slope,
        poles[order], residuals[order], frequencies, values, dropped,
    )  # fmt: skip


def beyond_axis(poles: np.ndarray, target: Target, fastest_rate: float) -> np.ndarray:
    """Which poles lie on or to the right of the extended system's axis, to rounding."""
    images = target.to_extended(poles)
    margin = 1e-12 * np.maximum(np.abs(images), target.scale)
    flagged = images.real > -margin - min(1e-15 * fastest_rate, 1e-9 * target.scale)
    return _among(images, images[flagged], target.scale)


def _among(poles: np.ndarray, chosen: np.ndarray, scale: float) -> np.ndarray:
    """Generously, since rounding splits a double pole into two that must stay together."""
    apart = np.abs(poles[:, None] - chosen).min(axis=1, initial=np.inf)
    return apart < 1e-7 * scale + 1e-10 * np.abs(poles)


def _polynomial_part(
    remainder: np.ndarray, points: np.ndarray, target: Target, growth: Growth | None
) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Fit (constant, slope, factors of the linear part) to what the other parts leave."""
    expected = None if growth is None else growth.linear
    if target.is_real:
        points, remainder = (
            np.append(points, points.conj()),
            np.vstack([remainder, remainder.conj()]),
        )
    terms = 2 if target.absorbs_slope or expected is not None else 1
    offsets = (points - target.origin) / target.scale
    trust = 1 / np.maximum(np.abs(offsets), 1.0)[:, None] ** 2
    powers = np.vander(offsets, terms, increasing=True)
    fit = np.linalg.lstsq(trust * powers, trust * remainder.reshape(len(points), -1))[0]
    fit = np.pad(fit, ((0, 2 - terms), (0, 0))).reshape(2, *remainder.shape[1:])
    slope = fit[1] / target.scale
    constant = fit[0] - target.origin * slope
    if target.is_real:
        constant, slope = constant.real, slope.real
    if expected is None:
        return constant, slope, (slope[:, :0], slope[:0])
    # The fit is the more accurate of the two, unless finite poles stand in for infinite ones.
    agrees = np.linalg.norm(slope - expected) < 1e-4 * np.linalg.norm(expected)
    U, sizes, Vh = np.linalg.svd(slope if agrees else expected, full_matrices=False)
    rank = np.linalg.matrix_rank(expected, rtol=1e-7)
    roots = np.sqrt(sizes[:rank])
    linear = U[:, :rank] * roots, roots[:, None] * Vh[:rank]
    return constant, (slope - np.matmul(*linear)) * target.absorbs_slope, linear
