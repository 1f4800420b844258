"""Truncation by a congruence, Z_r = Vᴴ Z V, which keeps symmetry, definiteness and passivity.

V holds the leading directions of the states in the band: a proper orthogonal decomposition.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..pencil import ULPS, Static
from ..small import Descriptor, Peak, SpectralForm, Structured, WeightedBand, gains
from .ranking import Energy, Ranking

EXACT, NEARLY_EXACT = 1e-10, 1e-5
"""Relative errors at zero: what always counts as exact, and the most that rounding may excuse."""
AS_ZERO = 1e-12
"""The share of the gain in the band that counts as exact too, since G(0) may be zero."""
UNDRIVEN = 1e-3
"""The share of the states below which a pole at zero is not worth a state of its own."""


class Projection(NamedTuple):
    """The model on some of its directions, in three forms."""

    model: Structured
    matrices: Descriptor
    form: SpectralForm
    errors: np.ndarray
    """At the samples."""

    @property
    def order(self) -> int:
        return self.model.order


class Congruence:
    def __init__(
        self,
        model: Structured,
        band: WeightedBand,
        points: np.ndarray,
        values: np.ndarray,
        scales: np.ndarray,
        sides: list[np.ndarray],
        distance: Callable[[SpectralForm], Peak],
        static: Static | None,
        slow: tuple[np.ndarray, np.ndarray],
        announce: Callable[[int], None],
    ) -> None:
        """Rank the directions of a model that has these ``values`` at these ``points``.

        Errors count times the ``scales``. The ``sides`` are the states, and the dual states unless
        they are no help, as arrays [row, point, port]. ``static`` is kept exactly, if it is given.
        ``slow`` holds the states that have a pole at zero, and those that have one there to ten
        digits. ``announce`` is told the order of each attempt.
        """
        self._model, self._band, self._samples = model, band, (points, values, scales)
        self._distance, self._static, self._announce = distance, static, announce
        self._rate, energy = max(abs(band.low), abs(band.high)), Energy(model)
        sizes = energy.sizes(points, sides) * np.sqrt(scales)
        null, leaking = slow
        self._slow = null.shape[1], leaking.shape[1]
        fixed = [null, leaking] + ([] if static is None else [static.states])
        norm = energy.matrix(self._rate)
        self._ranking = Ranking(norm, sides, sizes, energy.is_real, fixed)
        self.lowest = self._ranking.lowest

    def _projection(self, basis: np.ndarray) -> Projection | None:
        points, values, scales = self._samples
        self._announce(basis.shape[1])
        try:
            model = self._model.projected(basis).tidied(self._rate, *self._slow)
            matrices = model.descriptor(self._rate, self._rate ** (1 - model.degree))
            if self._static is not None and not _is_exact(matrices, self._static.gain, values):
                return None
            is_diffusive = model.degree == 1 and np.array_equal(matrices.A, matrices.A.T)
            form = SpectralForm.of(matrices, self._band.expansion_point, is_diffusive)
        except (np.linalg.LinAlgError, IndexError):
            return None  # This order has a state that is in no equation.
        if len(form.T) < len(matrices.A):
            return None
        errors = gains(values - form.response(points)) * scales
        return Projection(model, matrices, form, errors)

    def smallest(self, tol: float, highest: int) -> Projection | None:
        """Return the smallest model that meets the tolerance, up to this order."""

        def passes(found: Projection) -> bool:
            return self._distance(found.form).ceiling <= tol

        return self._ranking.smallest(self._projection, passes, tol, highest)

    def best(self, order: int) -> Projection | None:
        """Return the most accurate model with at most this order."""
        found = self._ranking.best(self._projection, order)
        return min(found, key=lambda x: self._distance(x.form).value, default=None)


def driven(model: Structured, states: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return a basis of the modes in this range of coordinates that the inputs reach."""
    # The other modes are orthogonal to these in E or M, so this leaves these modes' amplitudes.
    mass = model.terms[-1][start:stop]
    projector = np.linalg.solve(mass[:, start:stop], mass)
    shares = projector @ (states / la.norm(states, axis=(0, 2))[:, None]).reshape(len(states), -1)
    squares, axes = np.linalg.eigh((shares @ shares.conj().T).real)
    return np.eye(len(states))[:, start:stop] @ axes[:, squares > UNDRIVEN**2]


def _is_exact(matrices: Descriptor, static: np.ndarray, values: np.ndarray) -> bool:
    """Return whether G_r(0) is right; a singular projection need not find the static states."""
    value, rounding = matrices.solved(0.0)
    error, gain = gains(np.array([value - static, static]))
    digits = np.clip(ULPS * rounding, EXACT * gain, NEARLY_EXACT * gain)
    return bool(error <= digits + AS_ZERO * np.median(gains(values)))
