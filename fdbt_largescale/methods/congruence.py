"""Truncation by a congruence, which keeps symmetry, definiteness and passivity."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..pencil import EPS, ULPS
from ..small import Descriptor, Peak, SpectralForm, Structured, WeightedBand, gains
from .ranking import Energy, Ranking

EXACT, NEARLY_EXACT = 1e-10, 1e-5
"""Relative errors at zero: what always counts as exact, and the most that rounding may excuse."""
UNDRIVEN = 1e-3
"""The share of the states below which a pole at zero is not worth a state of its own."""


class Projection(NamedTuple):
    model: Structured
    matrices: Descriptor
    form: SpectralForm
    errors: np.ndarray
    """At the samples."""

    @property
    def order(self) -> int:
        return self.model.order


class Samples(NamedTuple):
    """What is known of the model at some points on the axis."""

    points: np.ndarray
    values: np.ndarray
    scales: np.ndarray
    """The factors on an error."""
    sides: list[np.ndarray]
    """The states, and the dual states unless they are no help, as arrays [row, point, port]."""


class Congruence:
    def __init__(
        self,
        model: Structured,
        band: WeightedBand,
        samples: Samples,
        distance: Callable[[SpectralForm], Peak],
        static: tuple[np.ndarray, np.ndarray] | None,
        slow: tuple[np.ndarray, np.ndarray],
        announce: Callable[[int], None],
    ) -> None:
        """``static`` is the states and the gain at zero, if those are to be kept. ``slow`` holds
        the states that have a pole at zero, and those that have one there to ten digits.
        ``announce`` is told the order of each attempt."""
        self._model, self._focus, self._samples = model, band, samples
        self._distance, self._static, self._announce = distance, static, announce
        self._rate, energy = max(abs(band.low), abs(band.high)), Energy(model)
        sizes = energy.sizes(samples.points, samples.sides) * np.sqrt(samples.scales)
        null, leaking = slow
        self._slow = null.shape[1], leaking.shape[1]
        fixed = [null, leaking] + ([] if static is None else [static[0]])
        norm = energy.matrix(self._rate)
        self._ranking = Ranking(norm, samples.sides, sizes, energy.is_real, fixed)
        self.lowest = self._ranking.lowest

    def _projection(self, basis: np.ndarray) -> Projection | None:
        samples = self._samples
        self._announce(basis.shape[1])
        try:
            model = self._model.projected(basis).tidied(self._rate, *self._slow)
            matrices = model.descriptor(self._rate, self._rate ** (1 - model.degree))
            if self._static is not None and not _is_exact(matrices, *self._static[1:], samples):
                return None
            is_diffusive = model.degree == 1 and np.array_equal(matrices.A, matrices.A.T)
            form = SpectralForm.of(matrices, self._focus.expansion_point, is_diffusive)
        except (np.linalg.LinAlgError, IndexError):
            return None  # This order has a state that is in no equation.
        if len(form.T) < len(matrices.A):
            return None
        errors = gains(samples.values - form.response(samples.points)) * samples.scales
        return Projection(model, matrices, form, errors)

    def smallest(self, tol: float, highest: int) -> tuple[Projection, Peak] | None:
        """The smallest model that meets the tolerance, up to this order."""

        def verify(found: Projection) -> Peak | None:
            return peak if (peak := self._distance(found.form)).ceiling <= tol else None

        return self._ranking.smallest(self._projection, verify, tol, highest)

    def best(self, order: int) -> tuple[Projection, Peak] | None:
        """The most accurate model with at most this order."""
        finds = [(x, self._distance(x.form)) for x in self._ranking.best(self._projection, order)]
        return min(finds, key=lambda find: find[1].value, default=None)


def driven(states: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return a basis of what the inputs reach in this range of coordinates."""
    shares = (states[start:stop] / la.norm(states, axis=(0, 2))[:, None]).reshape(
        stop - start, states[0].size
    )
    squares, axes = np.linalg.eigh((shares @ shares.conj().T).real)
    return np.eye(len(states))[:, start:stop] @ axes[:, squares > UNDRIVEN**2]


def _is_exact(matrices: Descriptor, static: np.ndarray, samples: Samples) -> bool:
    """The static states are in the basis, but a singular projection need not find them."""
    value, rounding = matrices.solved(0.0)
    error, gain = gains(np.array([value - static, static]))
    digits = np.clip(ULPS * rounding, EXACT * gain, NEARLY_EXACT * gain)
    return bool(error <= digits + ULPS * EPS * np.median(gains(samples.values)))
