"""Frequency-limited balancing from samples of the states (balanced POD).

The Gramians are sums over frequencies in the band, P = Σ wₖ xₖ xₖᴴ with xₖ = (jωₖE - A)⁻¹ B, and
likewise for the dual states. They depend on the response in the band alone, so the system may have
any poles elsewhere: unstable ones, or infinite ones.

The system is given, and truncated, as a function of z = 1 / (s - ρ). That is singular perturbation
at ρ: the weak states keep what they add near the band. Poles far from the band have tiny singular
values, but add a constant that is not tiny, and plain truncation would spend states on it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ..dense.balancing import Balancing
from ..dense.band import Band
from ..dense.parts import Parts
from ..dense.statespace import StateSpace
from ..dense.triangular import cholesky_factor
from .base import Gram, Method, Truncation
from .limited import sampled_factor
from .search import Approximation, Target

RHO_SHARE = 0.3017
"""A distance from the axis, in widths of the band, at which all of the band is seen alike. Its
digits are generic, so that no pole sits there by design."""
GRAM_DIGITS = 1e-6
"""Down to this share of the largest singular value, factors of the summed Gramians will do."""
KEPT_WEIGHT = 0.1
"""The share of its weight that a sample without any error keeps in a step of reweighting."""
MOST_REWEIGHTINGS, REWEIGHTING_WORK = 3, 5e6
"""Limits on reweighting: on its steps, and on their work, which goes with the reduced order, the
square of the surrogate's and the ports. In a large model, one state more matters little."""


def expansion_point(band: Band) -> complex:
    """Return ρ."""
    return RHO_SHARE * band.high if band.is_real else band.origin + RHO_SHARE * band.scale


@dataclass(frozen=True, eq=False)
class SnapshotLimited(Method):
    rho: complex
    frequencies: np.ndarray
    weights: np.ndarray
    from_gramians: bool = True
    """Sum the Gramians in modal coordinates, which is quicker and keeps half as many digits."""

    name = "limited"

    def balance(self, system: StateSpace, gram: Gram | None = None) -> Balancing:
        points = 1 / (1j * self.frequencies - self.rho)
        # The states for z are those for s, divided by z.
        weights = self.weights * np.abs(points) ** 2 / (2 * np.pi)
        sides = (system, points), (system.adjoint(), points.conj())
        return Balancing(system, *(self._factor(*side, weights) for side in sides))

    def _factor(self, system: StateSpace, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        real = self.band.is_real
        if not (self.from_gramians and system.is_modal and system.order):
            return sampled_factor(system, points, weights, real)
        (poles, right, _), B = system.triangular, system.triangular_ports[0]
        fractions = np.sqrt(weights) / (points - poles[:, None])
        modal = (fractions @ fractions.conj().T) * (B @ B.conj().T)
        modal = modal.real if real and np.isrealobj(right) else modal
        if np.count_nonzero(right) <= 2 * len(right):  # It only pairs conjugate modes.
            right = csr_array(right)
        gramian = right @ (right @ modal).conj().T
        return cholesky_factor(2 * gramian.real if real else gramian)

    def reduce(self, balancing: Balancing, parts: Parts, order: int) -> Parts:
        system = balancing.balanced.truncated(order)
        return parts.with_dynamic(system.from_reciprocal(self.rho))


def reweighted(truncation: Truncation, order: int, target: Target) -> Truncation:
    """Return the truncation with more weight where its model of this order errs most.

    This is a step of Lawson's iteration: balancing aims at the mean error, and we at the largest.
    """
    method = truncation.method
    assert isinstance(method, SnapshotLimited)
    errors = target.errors(truncation.model(order), method.frequencies)
    weights = method.weights * (errors / errors.max() + KEPT_WEIGHT)
    return Truncation(replace(method, weights=weights), truncation.parts)


def with_fewer_states(
    find: Approximation, truncation: Truncation, target: Target, tol: float
) -> Approximation:
    """Return a smaller model that meets the tolerance, if reweighting finds one; else this one."""
    lowest = target.lowest(truncation, tol)
    work = truncation.parts.order**2 * find.model.order * min(find.model.dynamic.D.shape)
    for _ in range(min(MOST_REWEIGHTINGS, int(REWEIGHTING_WORK / (work + 1)))):
        if (below := find.model.order - 1) < lowest:
            break
        try:
            truncation = reweighted(truncation, below, target)
        except (np.linalg.LinAlgError, ValueError):
            break  # That order has a pole at infinity, or on a sample.
        highest = min(below, truncation.rank)
        if (smaller := target.smallest(truncation, True, tol, lowest, below, highest)) is None:
            break
        find = smaller
    return find


def snapshot_truncation(
    parts: Parts,
    band: Band,
    frequencies: np.ndarray,
    scales: np.ndarray | float,
    tol: float,
) -> Truncation:
    """Return the truncation of ``parts``, whose dynamic part is a function of z.

    Errors at the frequencies count times the ``scales``. Singular values are accurate down to
    ``tol``.
    """
    method = SnapshotLimited(
        band, expansion_point(band), frequencies, band.spacings(frequencies) * scales
    )
    truncation = Truncation(method, parts)
    if parts.dynamic.is_modal and tol < GRAM_DIGITS * truncation.largest:
        return Truncation(replace(method, from_gramians=False), parts)
    return truncation
