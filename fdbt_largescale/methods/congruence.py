"""Truncation by a congruence, Z_r = Vᴴ Z V, which keeps symmetry, definiteness and passivity.

V holds the leading directions of the states in the band: a proper orthogonal decomposition.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..backends.floating import ULPS
from ..dense.band import Band
from ..dense.descriptor import Descriptor
from ..dense.norms import gains
from ..dense.sampling import Peak
from ..dense.spectral import SpectralForm
from ..dense.structured import Structured
from ..errors import FDBTError
from .ranking import Ranking, energy_matrix, energy_norms, has_real_basis
from .search import BETWEEN_SAMPLES

EXACT, NEARLY_EXACT = 1e-10, 1e-5
"""Relative errors at zero: what always counts as exact, and the most that rounding may excuse."""
AS_ZERO = 1e-12
"""The share of the gain in the band that counts as exact too, since G(0) may be zero."""
MANY_PORTS = 16
"""Beyond this many, the largest error costs so much that the search tries the samples alone."""
UNDRIVEN = 1e-3
"""The share of the states below which a pole at zero is not worth a state of its own."""


class Samples(NamedTuple):
    """What a congruence has to match, at some frequencies of the band."""

    points: np.ndarray
    values: np.ndarray
    sides: list[np.ndarray]
    """The states, and the dual states unless they are no help, as arrays [row, point, port]. They
    are scaled as the errors are."""
    sizes: Callable[[np.ndarray], np.ndarray]
    """Takes differences of responses at the points to the errors that count."""
    poles: np.ndarray


class Projected(NamedTuple):
    """The model on some of its directions, in three forms."""

    model: Structured
    matrices: Descriptor
    form: SpectralForm
    errors: np.ndarray
    """The error at each sample."""

    @property
    def order(self) -> int:
        return self.model.order


def congruence(
    model: Structured,
    band: Band,
    samples: Samples,
    *,
    distance: Callable[[SpectralForm], Peak],
    tol: float | None,
    highest: int,
    static: np.ndarray | None,
    static_gain: np.ndarray | None,
    slow: tuple[np.ndarray, np.ndarray],
    announce: Callable[[int], None],
) -> Projected | None:
    """Return the smallest projection within ``tol``; without a tolerance, the most accurate one.

    Its order is at most ``highest``. It holds the ``static`` states, and has the ``static_gain`` at
    zero, where those are given. ``slow`` holds the states that have a pole at zero, and those that
    have one there to ten digits. ``announce`` is told the order of each attempt.
    """
    rate = max(abs(band.low), abs(band.high))
    fixed = [*slow] + ([] if static is None else [static])
    sizes = energy_norms(model, samples.points, samples.sides)
    ranking = Ranking(
        energy_matrix(model, rate), samples.sides, sizes, has_real_basis(model), fixed
    )
    if highest < ranking.lowest:
        raise FDBTError(
            f"the poles at zero and exact_dc need an order of at least {ranking.lowest}"
        )

    def project(basis: np.ndarray) -> Projected | None:
        announce(basis.shape[1])
        try:
            reduced = model.projected(basis).tidied(rate, *(block.shape[1] for block in slow))
            if model.degree == 2 and static is None:
                reduced = _without_spurious_modes(reduced, band, samples.poles)
            matrices = reduced.descriptor(rate, rate ** (1 - model.degree))
            if static_gain is not None and not has_static_gain(
                matrices, static_gain, samples.values
            ):
                return None
            is_diffusive = model.degree == 1 and np.array_equal(matrices.A, matrices.A.T)
            form = SpectralForm.of(matrices, band.expansion_point, is_diffusive)
        except (np.linalg.LinAlgError, IndexError):
            return None  # This order has a state that is in no equation.
        if len(form.T) < len(matrices.A):
            return None
        errors = samples.sizes(samples.values - form.response(samples.points))
        return Projected(reduced, matrices, form, errors)

    if tol is None:
        found = ranking.best(project, highest)
        return min(found, key=lambda x: distance(x.form).value, default=None)

    def is_within(found: Projected) -> bool:
        return distance(found.form).ceiling <= tol

    if min(model.D.shape) > MANY_PORTS:
        smallest = ranking.smallest(project, lambda _: True, BETWEEN_SAMPLES * tol, highest)
        if smallest is not None and is_within(smallest):
            return smallest
    return ranking.smallest(project, is_within, tol, highest)


def _without_spurious_modes(model: Structured, band: Band, poles: np.ndarray) -> Structured:
    """Return a structure in modal coordinates without its undamped modes in the band that are none
    of these poles.

    Such a mode has a tiny residue and yet an unbounded error, and rounding decides at which orders
    one falls into the band.
    """
    K, D, M = model.terms
    if D.any() or K.imag.any():
        return model
    with np.errstate(divide="ignore", invalid="ignore"):
        frequencies = np.sqrt(K.real.diagonal() / M.diagonal())
    misses = np.abs(1j * frequencies[:, None] - poles).min(axis=1)
    is_in_band = (band.nearest(frequencies) == frequencies) & (frequencies > 0)
    is_spurious = is_in_band & (misses > np.finfo(float).eps ** 0.5 * band.scale)
    return model if is_spurious.all() else model.projected(np.eye(model.order)[:, ~is_spurious])


def driven(model: Structured, states: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return a basis of the modes in this range of coordinates that the inputs reach."""
    # The other modes are orthogonal to these in E or M, so this leaves these modes' amplitudes.
    mass = model.terms[-1][start:stop]
    projector = np.linalg.solve(mass[:, start:stop], mass)
    shares = projector @ (states / la.norm(states, axis=(0, 2))[:, None]).reshape(len(states), -1)
    squares, axes = lapack.eigh((shares @ shares.conj().T).real)
    return np.eye(len(states))[:, start:stop] @ axes[:, squares > UNDRIVEN**2]


def has_static_gain(matrices: Descriptor, static: np.ndarray, values: np.ndarray) -> bool:
    """Return whether G_r(0) is right; a singular projection need not find the static states."""
    value, rounding = matrices.solved(0.0)
    error, gain = gains(np.array([value - static, static]))
    digits = np.clip(ULPS * rounding, EXACT * gain, NEARLY_EXACT * gain)
    return bool(error <= digits + AS_ZERO * np.median(gains(values)))
