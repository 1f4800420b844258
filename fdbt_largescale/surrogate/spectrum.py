"""The poles of a projection: which are unstable, on the imaginary axis, or the full model's own.

A pole's real part says little: rounding splits a double pole at zero by the root of its size, while
a simple pole at -1e-12 can be plainly stable. So the test is a backward one. A pole is on the axis
if errors of a few units in the last place of the matrices can move it there.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..backends.floating import EPS, TINY, ULPS
from ..dense.band import Band, ExcludedIntervals
from ..dense.kernels import gains
from ..dense.spectral import SpectralForm
from ..pencil.blocks import Block, norms
from ..pencil.matrix import MatrixPencil
from . import rounding
from .accurate import EXPORTED, SLOW
from .basis import DEPENDENT, SKETCH_ROWS
from .exclusion import WIDEST, around, around_zero, rises_towards, that_count, with_clearance
from .goal import Goal
from .projection import Projection

FARTHEST_MOVE, LIGHTLY_DAMPED = 1e-2, 3e-4
"""Rounding moves no pole by more than the first share of the band, and splits even a fourfold pole
by less than the second share of its size.
"""
ON_THE_WAY = 0.382, 0.854
"""The shares of the way from a pole to the axis at which rounding is tested."""
CONFIRMED, LIKELY = 1e-7, 1e-2
"""Relative eigenvector residuals: of a pole of the full model, and of a guess worth a test."""
NO_DIGITS = 1e-6
"""The relative change by rounding beyond which a far pole is taken for an infinite one."""


class Spectrum:
    """The poles of one projection, as a goal sees them. All masks go with ``poles``."""

    def __init__(self, projection: Projection, goal: Goal) -> None:
        self.projection, self.goal, self.band = projection, goal, goal.band
        self.form, self.shift = projection.form(goal.band), projection.shift(goal.band)

    @property
    def poles(self) -> np.ndarray:
        return self.form.poles

    @cached_property
    def gain_form(self) -> SpectralForm:
        """The form whose norm is the gain, with each input times its weight in that."""
        weights, model = self.projection.problem.gain_weights, self.form.model
        if (weights == 1).all():
            return self.form
        return replace(self.form, model=replace(model, B=model.B * weights, D=model.D * weights))

    @cached_property
    def marginal(self) -> np.ndarray:
        """Those on the axis to rounding."""
        band, poles = self.band, self.poles
        if band.lies_on_the_axis:
            targets, distances = 1j * poles.imag, np.abs(poles)
        else:  # The rim of the SF type's disc meets the axis in one point.
            targets, distances = np.full(len(poles), band.origin), np.abs(poles - band.origin)
        is_lightly_damped = abs(poles - targets) < LIGHTLY_DAMPED * abs(poles)
        return self._can_move((distances < FARTHEST_MOVE * band.scale) | is_lightly_damped, targets)

    @cached_property
    def at_zero(self) -> np.ndarray:
        """Those at zero to rounding."""
        is_near = (
            np.abs(self.poles) < FARTHEST_MOVE * self.band.scale
        ) & self.band.lies_on_the_axis
        return self._can_move(self.marginal & is_near, np.zeros(len(self.poles)))

    @cached_property
    def unstable(self) -> np.ndarray:
        return (self.band.to_extended(self.poles).real >= 0) & ~self.marginal

    def _can_move(self, chosen: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return which of the chosen poles rounding can move to their targets.

        Two points on the way are tried, since one may be another pole's.
        """
        band, able = self.band, chosen.copy()
        for share in ON_THE_WAY:
            if able.any():
                starts = band.to_extended(self.poles[able])
                points = band.to_model(starts + share * (targets[able] - starts))
                able[able] = ~(
                    ULPS * rounding.relative_perturbation(self.projection, band, points) < 1
                )
        return able

    @property
    def not_stable(self) -> np.ndarray:
        """Those on the axis or to its right."""
        return self.marginal | self.unstable

    def to_keep(self, needs_stability: bool) -> np.ndarray:
        """Return which poles a method cannot reduce.

        Unless it ``needs_stability``, it reduces undamped modes beyond the band like others.
        """
        return self.not_stable if needs_stability else self.unstable | self.at_zero | self.in_band

    def places_of(self, poles: np.ndarray) -> np.ndarray:
        """Return the places among all of some poles that another computation has given."""
        return np.abs(poles[:, None] - self.poles).argmin(axis=1)

    @cached_property
    def in_band(self) -> np.ndarray:
        """Those on the axis at a frequency that counts, or that rounding can move to one."""
        band = self.band
        if band.counts_everywhere:
            return self.marginal & band.lies_on_the_axis
        heights = self.poles.imag
        signs = np.where(band.is_real & (heights < 0), -1, 1)
        nearest = signs * band.nearest(signs * heights)
        # Rounding moves an infinite pole a long way, but not all the way.
        is_near = np.abs(self.poles - 1j * nearest) < FARTHEST_MOVE * np.maximum(
            band.scale, abs(nearest)
        )
        return self._can_move(self.marginal & is_near, 1j * nearest)

    @property
    def heights(self) -> np.ndarray:
        """The frequency of each pole, if it is on the axis."""
        return np.where(self.at_zero, 0.0, self.poles.imag)

    @cached_property
    def ritz_residuals(self) -> np.ndarray:
        """For each pole on or beyond the axis, how far it is from being the full model's."""
        residuals = np.full(len(self.poles), np.inf)
        residuals[self.not_stable] = ritz_residuals(
            self.projection, self.band, self.poles[self.not_stable]
        )
        return residuals

    @property
    def confirmed(self) -> np.ndarray:
        """Which of those poles are the full model's."""
        return self.ritz_residuals < CONFIRMED

    @property
    def resonances(self) -> np.ndarray:
        """Those undamped in the band, away from zero, that have a residue of their own."""
        return self.in_band & ~self.at_zero & self.form.is_modal

    @cached_property
    def slow(self) -> np.ndarray:
        """Those at zero to ten digits, as rigid modes and the poles of tiny conductances are."""
        count, sizes = self.projection.slow_states, np.abs(self.poles)
        return sizes <= (np.sort(sizes)[count - 1] if count else -1.0)

    @cached_property
    def around_poles(self) -> ExcludedIntervals:
        """The intervals around poles on the axis, as far as the estimate of rounding asks."""
        band, projection = self.band, self.projection
        distances = np.abs(self.heights - band.nearest(self.heights))
        chosen = self.in_band | self.marginal & (distances <= WIDEST * band.scale)
        if not (band.lies_on_the_axis and chosen.any()):
            return ExcludedIntervals()

        def shares(frequencies: np.ndarray) -> np.ndarray:
            # The second figure keeps the interval of a pole that the ports hardly see from being
            # narrower than the pole's own uncertainty allows.
            seen = rounding.relative_rounding(projection, self.goal, 1j * frequencies)
            return np.maximum(
                seen, rounding.relative_perturbation(projection, band, 1j * frequencies)
            )

        centres = self.heights[chosen]
        scatter = ExcludedIntervals.around(centres, 2 * np.abs(self.poles[chosen] - 1j * centres))
        return that_count(around(centres, self.goal, shares).joined(scatter), band)

    @cached_property
    def around_rigid_modes(self) -> ExcludedIntervals:
        """As far as it matters to the tolerance that rigid modes have been put at zero."""
        return around_zero(rounding.reach_of_displacement(self.projection, self.goal), self.band)

    @property
    def has_a_pole_on_the_axis(self) -> bool:
        """Whether the gain rises towards a pole that is not merely slow."""
        return bool(self.around_poles.number) and self.is_unbounded

    @cached_property
    def is_unbounded(self) -> bool:
        """Whether the gain rises towards a pole on the axis, or towards one of the slow poles."""
        slow = around_zero(2 * np.abs(self.poles[self.slow]).max(initial=0.0), self.band)
        intervals = with_clearance(self.around_poles, self.poles, self.goal)
        intervals = intervals.joined(self.around_rigid_modes).joined(slow)
        if not intervals.number:
            return False
        # A pole that the ports hardly see stays below the gain at the band's lower edge.
        form, edge = self.gain_form, np.array([1j * self.band.distance_from_zero])
        least = 0.0 if intervals.hide(edge).any() else np.nan_to_num(gains(form.response(edge))[0])
        return rises_towards(intervals, form, least)


def ritz_residuals(projection: Projection, band: Band, poles: np.ndarray) -> np.ndarray:
    """Return how far these poles of the surrogate are from being the full model's.

    Each gets the larger of its two relative eigenvector residuals.
    """
    if not len(poles):
        return np.zeros(0)
    pencil, model, sizes = projection.pencil, projection.model, np.maximum(abs(poles), band.scale)
    right = projection.form(band).eigenvectors(poles, band.scale)
    left = projection.form(band, dual=True).eigenvectors(poles.conj(), band.scale)
    # The basis holds a vector to some twelve digits, and an export a rigid mode to ten.
    may_be_rigid = (abs(poles) < SLOW * band.scale) & (projection.slow_states > 0)
    floors = np.where(may_be_rigid, EXPORTED, DEPENDENT) / EPS * pencil.rounding(abs(poles))

    def residuals(vectors: np.ndarray, shifts: np.ndarray, dual: bool) -> np.ndarray:
        coordinates = projection.in_basis(vectors)
        first, *others = _images(projection, coordinates, dual)
        terms = zip(others, pencil.coefficients(shifts)[1:], strict=True)
        residual = sum((term @ np.diag(f) for term, f in terms), first)
        excess = np.maximum(norms(residual) - floors * norms(coordinates), 0.0)
        return excess / np.maximum(sizes**pencil.degree * norms(others[-1]), TINY)

    primal = residuals(right[: projection.size], poles, False)
    dual = residuals(left[-projection.size :], poles.conj(), True)
    # An infinite pole that rounding has displaced has small residuals too, but no digits.
    lengths = np.linalg.norm(right, axis=0) * np.linalg.norm(left, axis=0)
    change = EPS * (np.abs(model.A).max() + abs(poles) * np.abs(model.E).max()) * lengths
    overlaps = np.abs((left.conj() * (model.E @ right)).sum(axis=0))
    is_displaced = (abs(poles) > 10 * band.scale) & (change > NO_DIGITS * abs(poles) * overlaps)
    return np.where(is_displaced, np.inf, np.maximum(primal, dual))


def _images(projection: Projection, coordinates: np.ndarray, dual: bool) -> list[Block]:
    """Return Aₖ V or Aₖᴴ V times the coordinates, for each k.

    Of many columns, as an undamped structure has, a random sketch that keeps their norms will do.
    """
    pencil, space, powers = projection.pencil, projection.space, range(projection.pencil.degree + 1)
    if coordinates.shape[1] <= 2 * SKETCH_ROWS or not isinstance(pencil, MatrixPencil):
        block = space.lift(coordinates)
        return [pencil.apply(k, block, dual) for k in powers]
    return [rows[:, : len(coordinates)] @ coordinates for rows in space.sketched(dual)[1:]]
