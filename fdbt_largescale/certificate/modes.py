"""An α for a structure that is undamped or has only dashpots, from a count of its modes.

Split the states into the basis V (index 1) and its complement (2), orthogonally in the definite
X = K + σM. Then Z(jω) = X - τM + jωD with τ = ω² + σ. Residuals lie in the complement, so
G - Ĝ = R_cᴴ S⁻¹ R_b with the Schur complement

    S(ω) = I - τM₂₂ + jωD₂₂ - T(ω),    T = Z₂₁ Ẑ⁻¹ Z₁₂.

Let Ω lie just above the band, and τ₁ = Ω² + σ. If K - Ω²M has no more negative eigenvalues than its
projection, the basis holds every mode below Ω. By Haynsworth's inertia formula, the Schur
complement I - τ₁M₂₂ - T₁ of that matrix is then semidefinite. This eliminates M₂₂:

    Re S(ω) ≥ 1 - τ/τ₁ - λ_max(Re T(ω) - (τ/τ₁) T₁).

The last term vanishes as the basis takes in the modes, and the static response to each dashpot's
force. Once it is at most half of the gap 1 - τ/τ₁, the other half serves as the α of
``coercivity.py``.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..backends.floating import NULL
from ..dense.band import PHASE_STEP
from ..dense.structured import hermitian_part
from ..pencil.base import Hermitian, Solve
from ..pencil.blocks import Block, inner
from ..pencil.matrix import MatrixPencil
from ..surrogate.basis import COLUMNS_AT_ONCE, padded
from ..surrogate.projection import Projection
from ..surrogate.surrogate import Surrogate
from .coercivity import Coercivity

BEYOND_THE_BAND = 1.0217
"""Ω over the band's top. Its digits are generic, so that no mode lies there by design."""


@dataclass(frozen=True)
class ModeCount(Coercivity):
    """X and α, which hold for a surrogate that ``has_all_modes``."""

    limit: float
    """Ω²."""
    count: int
    """The number of undamped modes below Ω."""
    holds_for_all_states = False


def mode_count(pencil: MatrixPencil, low: float, high: float) -> ModeCount | str:
    """Return the count for a pencil of second order, or the condition that it fails."""
    if pencil.damping is None:
        return "M, D and K are not real and symmetric, but for one loss factor"
    if not pencil.is_symmetric:
        return (
            "the structure has a loss factor, and a rigid mode or negative frequencies in the band"
        )
    if not pencil.damping.is_nearly_proportional:
        if low <= 0 <= high and any(pencil.damping.floor or ()):
            return "the structure has a rigid mode; a band that leaves out zero can be proved"
        return "the damping leaves some modes undamped, and is more than a few dashpots"
    limit = (BEYOND_THE_BAND * max(-low, high)) ** 2
    held = pencil.least_definite_shift
    is_at_hand = held <= limit and pencil.is_factorised(Hermitian(held))
    # A small positive σ makes X ill-conditioned, which only a costly factorisation is worth.
    is_at_hand &= not held or pencil.has_costly_factorisations
    shift = Hermitian(held if is_at_hand else limit / 2)
    if not pencil.is_definite(shift):
        return "K is indefinite, or too ill-conditioned to tell"
    if (count := pencil.negative_eigenvalues(-limit)) is None:
        return "rounding leaves the number of modes below the band's top in doubt"
    return ModeCount(shift, lambda w: (limit - w**2) / (limit + shift.sigma) / 2, limit, count)


def has_all_modes(surrogate: Surrogate, modes: ModeCount) -> bool:
    """Return whether the basis holds the modes below Ω, and accurately enough for α."""
    projection, w = surrogate.projection, surrogate.frequencies
    if projection.is_exact:
        return True
    K, _, M = map(hermitian_part, projection.structure.terms)
    if np.sum(la.eigvalsh(K - modes.limit * M) < 0) != modes.count:
        return False
    by_mass, by_damping = _couplings(projection, modes)
    if not (rank := len(by_mass)):
        return True

    tau, tau_1 = (w**2 + modes.shift.sigma)[:, None, None], modes.limit + modes.shift.sigma
    blocks = projection.resolvent(
        surrogate.band, surrogate.points, np.vstack([by_mass, by_damping])
    )
    factors = np.kron(np.concatenate([-tau, surrogate.points[:, None, None]], axis=2), np.eye(rank))
    T_1 = tau_1**2 * by_mass @ np.linalg.solve(K - modes.limit * M, by_mass.T)
    excess = (factors @ blocks @ factors.mT).real - tau / tau_1 * T_1
    # Each sample stands for the interval between its neighbours.
    largest = np.pad(np.linalg.eigvalsh(excess)[:, -1], 1, mode="edge")
    largest = np.max([largest[:-2], largest[1:-1], largest[2:]], axis=0) / np.cos(PHASE_STEP)
    return bool((largest <= modes.alpha(w)).all())


def _couplings(projection: Projection, modes: ModeCount) -> list[np.ndarray]:
    """Return M₂₁ and D₂₁, on an orthonormal basis of their common range, which is short."""
    pencil, space, sigma = projection.pencil, projection.space, modes.shift.sigma
    assert isinstance(pencil, MatrixPencil)
    K, D, M = map(hermitian_part, projection.structure.terms)
    root = la.cholesky(K + sigma * M)
    orthonormal = la.solve_triangular(root, np.eye(len(root)))
    # At the band's top, these weights give both terms the size of X.
    weights = {2: modes.limit + sigma, 1: np.sqrt(modes.limit)}
    parts = np.hsplit(orthonormal, range(COLUMNS_AT_ONCE, len(root), COLUMNS_AT_ONCE))
    images: list[Block] = []
    products = []
    for power in (2, 1) if D.any() else (2,):
        for part in parts:
            along = orthonormal @ (orthonormal.T @ ((M if power == 2 else D) @ part))
            own, slow = (space.lift(projection.in_basis(x * weights[power])) for x in (part, along))
            images.append(pencil.apply(power, own) - pencil.apply_sum([1, 0, sigma], slow))
            products.append(inner(images, pencil.solve([Solve(modes.shift, images[-1])])[0]))
    gram = np.hstack([padded(product, len(products[-1])) for product in products])
    squares, axes = lapack.eigh(gram, lower=False)
    is_kept = squares > NULL * max(squares[-1], 1.0)
    factor = padded(axes[:, is_kept] * np.sqrt(squares[is_kept]), 2 * len(root)).T
    return [x @ root / weights[k] for k, x in zip((2, 1), np.hsplit(factor, 2), strict=True)]
