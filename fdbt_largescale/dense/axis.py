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
from .band import Band
from .statespace import StateSpace

AtPoints = Callable[[np.ndarray], np.ndarray]
FARTHEST_MOVE, LIGHTLY_DAMPED = 1e-2, 3e-4
"""Rounding moves no pole by more than the first share of the band, and splits even a fourfold pole
by less than the second share of its size.
"""
ON_THE_WAY = 0.382, 0.854
"""The shares of the way from a pole to the axis at which rounding is tested."""


class AxisPoles:
    """Sorts the poles of one small model. All masks go with ``poles``."""

    def __init__(self, poles: np.ndarray, band: Band, fragility: AtPoints) -> None:
        """``fragility`` reaches 1 where rounding can make s a pole."""
        self.poles, self._band, self._fragility = poles, band, fragility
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

    @property
    def heights(self) -> np.ndarray:
        """The frequency of each pole, if it is on the axis."""
        return np.where(self.at_zero, 0.0, self.poles.imag)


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
