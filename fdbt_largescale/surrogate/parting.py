"""Additive decompositions of a surrogate: what a method reduces, and what it must leave alone.

``kept_apart`` takes out the full model's unstable poles and those on the axis, which is all that a
reduction in a band needs. A method whose Gramians cover the whole axis needs the stable, finite
poles set apart from all others as well, and ``partings`` does that.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from ..small import Parts, SpectralForm, StateSpace, gains, nilpotent, on_the_axis
from .basis import DEPENDENT
from .rounding import SAFETY, own_rounding
from .sampled import SampledSurrogate

INSEPARABLE = (
    "the stable poles of the projected model cannot be told from the others; the model may have an "
    "index above 2, or poles that are multiple and on the imaginary axis"
)


@dataclass(frozen=True, eq=False)
class Parting:
    """A surrogate's parts, and how they came about."""

    parts: Parts
    right: np.ndarray
    left: np.ndarray
    """The bases of the dynamic part in the surrogate's coordinates."""
    dropped: float
    """By how much the parts fail to add up to the surrogate's response."""


def kept_apart(sampled: SampledSurrogate, kept: np.ndarray) -> tuple[StateSpace, SpectralForm]:
    """Return the part of the surrogate that has the ``kept`` poles, and the rest."""
    part, rest = sampled.form.split(kept)
    return _rounded(sampled, part), rest


def partings(sampled: SampledSurrogate, stable: bool, sloped: bool = False) -> Iterator[Parting]:
    """Ways to part the surrogate, the best first, with poles beyond a cut as a polynomial.

    If ``stable``, spurious unstable poles are dropped; if ``sloped``, the polynomial may have a
    linear term. Rounding scatters infinite poles over both half planes, with huge residues that
    cancel. Any cut is valid, since what it loses is measured; a nearer one is tried while it pays.
    """
    candidates = _at_each_cut(sampled, partial(_part, sampled, stable=stable, sloped=sloped))
    best = next(candidates, None)
    spare: list[Parting] = []
    while best is not None and best.dropped and best.dropped > 1e-11 * sampled.gains.max():
        if (nearer := next(candidates, None)) is None:
            break
        loses_a_pole = nearer.parts.kept.order < best.parts.kept.order
        if nearer.dropped < 0.3 * best.dropped and not loses_a_pole:
            best, spare = nearer, []
            continue
        spare.append(nearer)
        if loses_a_pole or nearer.dropped > 10 * best.dropped:
            break
    if best is not None:
        yield from chain([best], spare, candidates)


def _at_each_cut(
    sampled: SampledSurrogate, part: Callable[[np.ndarray], Parting]
) -> Iterator[Parting]:
    band, surrogate = sampled.band, sampled.surrogate
    decades = np.log10(np.abs(sampled.form.poles - band.expansion_point) / band.scale)
    fastest = int(max(np.log10(surrogate.pencil.fastest_rate / band.scale), 0))
    reach, count = 0 if band.is_local else fastest, -1
    for start in [12 + reach] * (surrogate.growth is None) + list(range(7 + reach, 1, -1)):
        near = decades < _widest_gap(decades, start)
        if near.sum() != count:
            count = near.sum()
            with suppress(np.linalg.LinAlgError):
                yield part(near)


def _widest_gap(decades: np.ndarray, start: float) -> float:
    """The cut, within one decade from ``start``, that keeps farthest from all poles."""
    marks = np.sort(np.clip(np.append(decades, [start, start + 1]), start, start + 1))
    widest = np.diff(marks).argmax()
    return marks[widest : widest + 2].mean()


def _part(sampled: SampledSurrogate, near: np.ndarray, stable: bool, sloped: bool) -> Parting:
    form, growth, axis = sampled.form, sampled.surrogate.growth, sampled.axis_poles
    is_kept = sampled.special_poles(stable) & sampled.confirmed
    is_dropped = axis.beyond if stable else axis.in_range
    finite, _ = form.split(near)
    regular, others = finite.split(~(is_kept | is_dropped)[_nearest(finite.poles, axis.poles)])
    confirmed, _ = others.split(is_kept[_nearest(others.poles, axis.poles)])
    (dynamic, right, left), (kept, *_) = regular.standard_form(), confirmed.standard_form()

    constant, slope, dropped = form.model.D, np.zeros(form.model.D.shape), 0.0
    linear = slope[:, :0], slope[:0]
    if dynamic.order + kept.order < len(form.T) or (growth and growth.linear is not None):
        points = sampled.points
        remainder = sampled.values - dynamic.response(points) - kept.response(points)
        if not np.isfinite(remainder).all():
            raise np.linalg.LinAlgError("the parts are not finite")
        constant, slope, linear = _polynomial_part(remainder, sampled, sloped)
        fitted = constant + points[:, None, None] * (slope + np.matmul(*linear))
        dropped = float((gains(remainder - fitted) * sampled.weights).max())
    parts = Parts(dynamic.with_ports(D=constant), _rounded(sampled, confirmed), linear, slope)
    return Parting(parts, right, left, dropped)


def _nearest(poles: np.ndarray, known: np.ndarray) -> np.ndarray:
    """For each pole, its place among the same poles as another computation gave them."""
    return np.abs(poles[:, None] - known).argmin(axis=1) if len(poles) else np.zeros(0, int)


def _rounded(sampled: SampledSurrogate, kept: SpectralForm) -> StateSpace:
    """With its poles on the axis exactly where they are so to rounding."""
    axis, scale = sampled.axis_poles, sampled.band.scale
    at_zero, others = (
        part.standard_form()[0]
        for part in kept.split(axis.at_zero[_nearest(kept.poles, axis.poles)])
    )
    others = on_the_axis(others, axis.marginal[_nearest(others.poles, axis.poles)])
    if not at_zero.order:
        return others
    rate = max(np.abs(axis.poles[~axis.at_zero]).min(initial=scale), 1e3 * abs(at_zero.poles).max())
    point = np.array([rate * (0.8147 + 0.1270j)])
    rounding = SAFETY * own_rounding(sampled.surrogate, sampled.band, point)
    [unseen] = rounding + DEPENDENT * gains(sampled.form.response(point))
    return nilpotent(at_zero, rate, unseen) + others


def _polynomial_part(
    remainder: np.ndarray, sampled: SampledSurrogate, sloped: bool
) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Fit (constant, slope, factors of the linear part) to what the other parts leave."""
    band, growth, points = sampled.band, sampled.surrogate.growth, sampled.points
    # Beside a slow pole the remainder is a difference of huge numbers.
    sizes = gains(sampled.values)
    scales = 1 / np.maximum(sizes, np.quantile(sizes, 0.25) or 1.0)
    expected = None if growth is None else growth.linear
    if band.is_real:
        points, remainder, scales = (
            np.concatenate([x, x.conj()]) for x in (points, remainder, scales)
        )
    terms = 2 if sloped or expected is not None else 1
    offsets = (points - band.origin) / band.scale
    trust = (scales / np.maximum(np.abs(offsets), 1.0) ** 2)[:, None]
    powers = np.vander(offsets, terms, increasing=True)
    fit = np.linalg.lstsq(trust * powers, trust * remainder.reshape(len(points), -1))[0]
    fit = np.pad(fit, ((0, 2 - terms), (0, 0))).reshape(2, *remainder.shape[1:])
    slope = fit[1] / band.scale
    constant = fit[0] - band.origin * slope
    if band.is_real:
        constant, slope = constant.real, slope.real
    if growth is None or expected is None:
        return constant, slope, (slope[:, :0], slope[:0])
    # The fit is the more accurate of the two, unless finite poles stand in for infinite ones.
    agrees = np.linalg.norm(slope - expected) < 1e-4 * np.linalg.norm(expected)
    linear = growth.factors(slope if agrees else expected)
    return constant, (slope - np.matmul(*linear)) * sloped, linear
