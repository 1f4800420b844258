"""Part a surrogate into what a method reduces and what it must leave alone."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
import scipy.linalg as la

from ..errors import NotConvergedError
from ..small import Parts, SpectralForm, StateSpace, gains, nilpotent, on_the_axis
from .survey import Survey

CONFIRMED = 1e-7
"""The eigenvector residual below which a Ritz value counts as a pole of the full model."""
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
    suspects: np.ndarray
    """Ritz values on or beyond the axis that are not confirmed, the likeliest first."""
    suspect_residuals: np.ndarray
    dropped: float
    """By how much the parts fail to add up to the surrogate's response."""
    unrounded: StateSpace
    """The kept part as the surrogate has it, before its poles were put on the axis exactly."""


def partings(
    survey: Survey,
    stable: bool,
    sloped: bool = False,
    sparing: bool = False,
    trusting: bool = False,
) -> Iterator[Parting]:
    """Ways to part the surrogate, the best first, with poles beyond a cut as a polynomial.

    If ``stable``, suspects are dropped; if ``sloped``, the polynomial may have a linear term.
    If ``sparing``, no pole is kept but those on the axis in the band.
    If ``trusting``, those are kept even without an eigenvector that confirms them.
    Rounding scatters infinite poles over both half planes, with huge residues that cancel.
    Any cut is valid, since what it loses is measured; a nearer one is tried while it pays.
    """
    candidates = _at_each_cut(
        survey,
        partial(_part, survey, stable=stable, sloped=sloped, sparing=sparing, trusting=trusting),
    )
    best = next(candidates, None)
    spare: list[Parting] = []
    while best is not None and best.dropped and best.dropped > 1e-11 * survey.gains.max():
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


def best_parting(survey: Survey, sparing: bool = False, trusting: bool = False) -> Parting:
    """For methods that need no stability."""
    if (parting := next(partings(survey, False, False, sparing, trusting), None)) is None:
        raise NotConvergedError(INSEPARABLE)
    return parting


def _at_each_cut(survey: Survey, part: Callable[[np.ndarray], Parting]) -> Iterator[Parting]:
    focus, surrogate = survey.focus, survey.surrogate
    decades = np.log10(np.abs(survey.form.poles - focus.expansion_point) / focus.scale)
    fastest = int(max(np.log10(surrogate.pencil.fastest_rate / focus.scale), 0))
    reach, count = 0 if focus.is_local else fastest, -1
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


def _part(
    survey: Survey, near: np.ndarray, stable: bool, sloped: bool, sparing: bool, trusting: bool
) -> Parting:
    form, growth, axis = survey.form, survey.surrogate.growth, survey.axis_poles
    finite, _ = form.split(near)
    # A method that needs no stability reduces an undamped mode beyond the band like any other.
    special = axis.beyond if stable else axis.unstable | axis.at_zero | axis.in_range
    special = axis.in_range if sparing else special
    regular, irregular = finite.split(~special[_nearest(finite.poles, axis.poles)])
    poles, residuals = _ritz_residuals(survey, irregular)
    is_pole = residuals[_nearest(irregular.poles, poles)] < CONFIRMED
    is_pole |= trusting & axis.in_range[_nearest(irregular.poles, axis.poles)]
    confirmed, _ = irregular.split(is_pole)
    if not (stable or is_pole.all()):
        # What is no pole of the full model is reduced with the rest, unless it lies in the band.
        found = _nearest(finite.poles, axis.poles)
        is_kept = special[found] & is_pole[_nearest(finite.poles, irregular.poles)]
        _, regular = finite.split(is_kept | axis.in_range[found])
    (dynamic, right, left), (kept, *_) = regular.standard_form(), confirmed.standard_form()

    constant, slope, dropped = form.model.D, np.zeros(form.model.D.shape), 0.0
    linear = slope[:, :0], slope[:0]
    if dynamic.order + kept.order < len(form.T) or (growth and growth.linear is not None):
        points = survey.points
        remainder = survey.values - dynamic.response(points) - kept.response(points)
        constant, slope, linear = _polynomial_part(remainder, survey, sloped)
        fitted = constant + points[:, None, None] * (slope + np.matmul(*linear))
        dropped = float((gains(remainder - fitted) * survey.weights).max())
    order = np.argsort(residuals)
    order = order[residuals[order] >= CONFIRMED]
    parts = Parts(dynamic.with_ports(D=constant), _rounded(survey, confirmed), linear, slope)
    return Parting(parts, right, left, poles[order], residuals[order], dropped, kept)


def _nearest(poles: np.ndarray, known: np.ndarray) -> np.ndarray:
    """For each pole, its place among the same poles as another computation gave them."""
    return np.abs(poles[:, None] - known).argmin(axis=1) if len(poles) else np.zeros(0, int)


def _rounded(survey: Survey, kept: SpectralForm) -> StateSpace:
    """With its poles on the axis exactly where they are so to rounding."""
    axis, scale = survey.axis_poles, survey.focus.scale
    at_zero, others = (
        part.standard_form()[0]
        for part in kept.split(axis.at_zero[_nearest(kept.poles, axis.poles)])
    )
    others = on_the_axis(others, axis.marginal[_nearest(others.poles, axis.poles)])
    if not at_zero.order:
        return others
    rate = max(np.abs(axis.poles[~axis.at_zero]).min(initial=scale), 1e3 * abs(at_zero.poles).max())
    [gain] = gains(survey.form.response(np.array([rate * (0.8147 + 0.1270j)])))
    return nilpotent(at_zero, rate, gain) + others


def _ritz_residuals(survey: Survey, part: SpectralForm) -> tuple[np.ndarray, np.ndarray]:
    """The poles of a part, each with the larger of its two relative eigenvector residuals."""
    if not len(part.T):
        return np.zeros(0, complex), np.zeros(0)
    surrogate, scale, model = survey.surrogate, survey.focus.scale, survey.form.model
    system, right_basis, left_basis = part.standard_form()
    poles, left, right = la.eig(system.A, left=True)
    overlaps = np.abs(np.einsum("ij,ij->j", left.conj(), right))
    right, left = right_basis @ right, left_basis @ left
    residuals = np.maximum(
        surrogate.eigen_residuals(poles, right, False, scale),
        surrogate.eigen_residuals(poles, left, True, scale),
    )
    # An infinite pole that rounding has displaced has small residuals too, but no digits.
    sizes = np.abs(model.A).max() + np.abs(poles) * np.abs(model.E).max()
    blur = 1e-16 * sizes * np.linalg.norm(right, axis=0) * np.linalg.norm(left, axis=0)
    displaced = (np.abs(poles) > 10 * scale) & (blur > 1e-6 * np.abs(poles) * overlaps)
    return poles, np.where(displaced, np.inf, residuals)


def _polynomial_part(
    remainder: np.ndarray, survey: Survey, sloped: bool
) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Fit (constant, slope, factors of the linear part) to what the other parts leave."""
    focus, growth, points = survey.focus, survey.surrogate.growth, survey.points
    # Beside a slow pole the remainder is a difference of huge numbers.
    sizes = gains(survey.values)
    scales = 1 / np.maximum(sizes, np.quantile(sizes, 0.25) or 1.0)
    expected = None if growth is None else growth.linear
    if focus.is_real:
        points, remainder, scales = (
            np.concatenate([x, x.conj()]) for x in (points, remainder, scales)
        )
    terms = 2 if sloped or expected is not None else 1
    offsets = (points - focus.origin) / focus.scale
    trust = (scales / np.maximum(np.abs(offsets), 1.0) ** 2)[:, None]
    powers = np.vander(offsets, terms, increasing=True)
    fit = np.linalg.lstsq(trust * powers, trust * remainder.reshape(len(points), -1))[0]
    fit = np.pad(fit, ((0, 2 - terms), (0, 0))).reshape(2, *remainder.shape[1:])
    slope = fit[1] / focus.scale
    constant = fit[0] - focus.origin * slope
    if focus.is_real:
        constant, slope = constant.real, slope.real
    if expected is None:
        return constant, slope, (slope[:, :0], slope[:0])
    # The fit is the more accurate of the two, unless finite poles stand in for infinite ones.
    agrees = np.linalg.norm(slope - expected) < 1e-4 * np.linalg.norm(expected)
    U, sizes, Vh = np.linalg.svd(slope if agrees else expected, full_matrices=False)
    rank = np.linalg.matrix_rank(expected, rtol=1e-7)
    roots = np.sqrt(sizes[:rank])
    linear = U[:, :rank] * roots, roots[:, None] * Vh[:rank]
    return constant, (slope - np.matmul(*linear)) * sloped, linear
