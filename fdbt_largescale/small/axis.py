"""Which poles lie on the imaginary axis, as far as double precision can tell.

A pole's real part says little: rounding splits a double pole at zero by the root of its size, while
a simple pole at -1e-12 can be plainly stable. So the test is a backward one. A pole is on the axis
if errors of a few units in the last place of the matrices can move it there.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..backends import lapack
from ..backends.floating import ULPS
from .balancing import RANK_TOLERANCE, Balancing
from .band import WeightedBand
from .excluded import ExcludedIntervals
from .statespace import StateSpace

AtPoints = Callable[[np.ndarray], np.ndarray]
WIDEST = 0.1
"""The share of the band that may be excluded for rounding; beyond it, rounding is an error."""
FARTHEST_MOVE, LIGHTLY_DAMPED = 1e-2, 3e-4
"""Rounding moves no pole by more than the first share of the band, and splits even a fourfold pole
by less than the second share of its size.
"""
MULTIPLE = 1e-4
"""The relative distance below which poles count as one, as a symmetric part's double modes do."""
ON_THE_WAY = 0.382, 0.854
"""The shares of the way from a pole to the axis at which rounding is tested."""


class AxisPoles:
    """Sorts the poles of one small model. All masks go with ``poles``."""

    def __init__(
        self, poles: np.ndarray, band: WeightedBand, fragility: AtPoints, blur: AtPoints
    ) -> None:
        """``fragility`` reaches 1 where rounding can make s a pole, and ``blur`` is the share of
        the response that is rounding."""
        self.poles, self._band, self._fragility, self._blur = poles, band, fragility, blur
        images = band.to_extended(poles)
        # The rim of the SF type's disc meets the model's axis in one point.
        targets = np.full(len(poles), band.origin) if band.curvature else 1j * poles.imag
        is_slow = (
            np.abs(poles - (band.origin if band.curvature else 0)) < FARTHEST_MOVE * band.scale
        )
        self.marginal = self._can_move(
            is_slow | (abs(poles - targets) < LIGHTLY_DAMPED * abs(poles)), targets
        )
        may_be_zero = self.marginal & is_slow & (not band.curvature)
        self.at_zero = self._can_move(may_be_zero, np.zeros(len(poles)))
        self.unstable = (images.real >= 0) & ~self.marginal

    def _can_move(self, chosen: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return which of the chosen poles rounding can move to their targets.

        Two points on the way are tried, since one may be another pole's.
        """
        band, able = self._band, chosen.copy()
        for share in ON_THE_WAY:
            if able.any():
                starts = band.to_extended(self.poles[able])
                points = band.to_model(starts + share * (targets[able] - starts))
                able[able] = ~(ULPS * self._fragility(points) < 1)
        return able

    @property
    def beyond(self) -> np.ndarray:
        return self.marginal | self.unstable

    def to_keep(self, stable: bool) -> np.ndarray:
        """Return which poles a method cannot reduce.

        If it needs no ``stable`` system, it reduces undamped modes beyond the band like others.
        """
        return self.beyond if stable else self.unstable | self.at_zero | self.in_band

    def places_of(self, poles: np.ndarray) -> np.ndarray:
        """Return the places among all of some poles that another computation has given."""
        return np.abs(poles[:, None] - self.poles).argmin(axis=1)

    @cached_property
    def in_band(self) -> np.ndarray:
        """Those on the axis at a frequency that counts, or that rounding can move to one."""
        band = self._band
        if band.weight is not None:
            return self.marginal & (not band.curvature)
        heights = self.poles.imag
        signs = np.where(band.is_real & (heights < 0), -1, 1)
        nearest = signs * band.nearest(signs * heights)
        # Rounding moves an infinite pole a long way, but not all the way.
        is_near = np.abs(self.poles - 1j * nearest) < FARTHEST_MOVE * np.maximum(
            band.scale, abs(nearest)
        )
        return self._can_move(self.marginal & is_near, 1j * nearest)

    @cached_property
    def excluded(self) -> ExcludedIntervals:
        """Around each pole in range: as far as rounding decides the response, and at least the
        band's clearance of the way to the next pole."""
        blurred, clearances = self._blurred_and_clearances
        if not blurred.number:
            return blurred
        return ExcludedIntervals.around(blurred.centres, np.maximum(blurred.radii, clearances))

    @property
    def is_blurred(self) -> bool:
        """Whether a pole in range is at zero, or rounding has widened its interval."""
        blurred, clearances = self._blurred_and_clearances
        return bool((self.at_zero & self.in_band).any() or (blurred.radii > clearances).any())

    @cached_property
    def _blurred_and_clearances(self) -> tuple[ExcludedIntervals, np.ndarray]:
        band, centres = self._band, np.where(self.at_zero, 0.0, self.poles.imag)[self.in_band]
        if not len(centres):
            return ExcludedIntervals(), np.zeros(0)
        scatter = 2 * np.abs(self.poles[self.in_band] - 1j * centres)
        blurred = ExcludedIntervals.around(
            centres, np.maximum(self._reach_of_rounding(centres), scatter)
        )
        others = np.abs(self.poles[:, None] - 1j * blurred.centres)
        is_other = others > np.maximum(blurred.radii, MULTIPLE * np.abs(blurred.centres))
        room = np.where(is_other, others, np.inf).min(axis=0)
        room = np.minimum(room, np.maximum(band.scale, np.abs(blurred.centres - band.centre)))
        return blurred, band.clearance * room

    def _reach_of_rounding(self, centres: np.ndarray) -> np.ndarray:
        """Return how far from each centre rounding decides the response, by bisection."""
        band = self._band
        distinct = len(np.unique(np.round(centres / band.scale, 6)))
        reach = np.maximum(band.scale, np.abs(centres - band.centre)) * WIDEST / distinct
        for decades in 8 / 2 ** np.arange(7):
            nearer = reach * 10**-decades
            rims = self._blur(1j * (centres + np.copysign(nearer, centres)))
            reach = np.where(rims < band.resolution, nearer, reach)
        return reach


def nilpotent(system: StateSpace, rate: float, negligible: float) -> StateSpace:
    """Return a minimal system with all poles at zero, for one that has them there to rounding.

    A state is dropped if its share of the response at this ``rate``, which is far from zero, is
    ``negligible``.
    """
    identity, radius = np.eye(system.order), np.abs(system.poles).max()
    balancing = Balancing.standard(StateSpace(system.A - rate * identity, *system.ports))
    order = min(int(np.sum(balancing.hsv > negligible)), balancing.rank)
    minimal = balancing.balanced.truncated(order)
    A, basis, done = minimal.A + rate * np.eye(order), np.eye(order), 0
    while done < order:  # Kublanovskaya's staircase: one null space after the other.
        _, sizes, Vh = lapack.svd(A[done:, done:])
        null = max(int(np.sum(sizes <= 10 * radius + RANK_TOLERANCE * rate)), 1)
        turn = np.eye(order, dtype=Vh.dtype)
        turn[done:, done:] = Vh[::-1].conj().T
        A, basis = turn.conj().T @ A @ turn, basis @ turn
        A[done:, done : done + null] = 0
        done += null
    return StateSpace(A, basis.conj().T @ minimal.B, minimal.C @ basis, minimal.D)
