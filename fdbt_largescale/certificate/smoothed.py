"""A bound on ‖G - Ĝ‖ for an RLC network, from residuals that a real solve has smoothed.

The resolvent is bounded only on the range of E, and the residuals R_b of x and R_c of y do not lie
there. So take u = Z(σ)⁻¹ R_b and w = Z(σ)⁻ᴴ R_c at a real σ > 0. With t = s - σ,

    G - Ĝ = C u - t yᴴE u - t wᴴE u + t² wᴴE Z(s)⁻¹ E u

for any y. The first two terms are computed, and the others are at most |t| (1 + |t| κ) ‖w‖ ‖u‖ in
the norm of E. Where the outputs pair with the inputs, reciprocity gives y = J x̄ and w = J ū.
"""

import numpy as np

from ..dense.norms import gains
from ..pencil.base import Solve
from ..pencil.blocks import Block, inner
from ..surrogate.model import Surrogate
from ..surrogate.poles import PHASE_STEP
from ..surrogate.sampled import SampledSurrogate
from .residual_basis import ResidualBasis, residual_bases
from .resolvent import Resolvent


def smoothed_bound(sampled: SampledSurrogate, resolvent: Resolvent) -> np.ndarray:
    """Return the bound around each frequency of the grid."""
    surrogate, band, w = sampled.surrogate, sampled.band, sampled.frequencies
    if surrogate.is_exact:
        return np.zeros(len(w))
    sigma = max(-band.low, band.high) / 2
    # Each sample stands for the interval between its neighbours.
    edges = np.pad(w, 1, mode="edge")
    left, right = edges[:-2], edges[2:]
    distance = np.hypot(np.maximum(-left, right), sigma)
    kappa = resolvent.kappa(np.maximum(np.maximum(left, -right), 0))
    weights = np.sqrt(distance * (1 + distance * kappa))

    pairing = _pairing(surrogate, resolvent.signs)
    basis, smoothed, u, remainder = _smoothed(sampled, sigma, False, weights)
    primal = dual = gains(sampled.weighted(u, w, dual=False)) * weights + remainder
    if pairing is None:
        *_, v, remainder = _smoothed(sampled, sigma, True, weights)
        dual = gains(sampled.weighted(v, w, dual=True)) * weights + remainder
    elif sampled.scaling is not None:
        dual = gains(sampled.weighted(u.conj() * pairing, w, dual=True)) * weights + remainder

    # The computed terms are (C - t yᴴE) U times the coordinates of the residuals.
    seen = _seen(sampled, sigma, smoothed, resolvent.signs, pairing)
    coordinates = basis.mapped(sampled, False, np.eye(basis.rank))
    computed = sampled.sizes(seen[:, :, : basis.rank] @ coordinates, w)
    of_probes = sampled.weighted(seen[:, :, basis.rank :].conj().mT, w, dual=True)
    computed += np.linalg.norm(of_probes, axis=(1, 2)) * basis.units[False] / weights
    return (computed + primal * dual) / np.cos(PHASE_STEP)


def _smoothed(
    sampled: SampledSurrogate, sigma: float, dual: bool, weights: np.ndarray
) -> tuple[ResidualBasis, Block, np.ndarray, float]:
    """Return a side's residual basis, and the solutions U with Z(σ) for it.

    The third result is u or w on the grid, in coordinates whose length is the norm of E. The last
    is what the remainder of the weighted residuals adds to that length.
    """
    pencil, (*_, basis) = sampled.surrogate.pencil, residual_bases(sampled, [dual], weights)
    [smoothed] = pencil.solve([Solve(sigma, basis.vectors, dual)])
    factor, remainder = basis.norm(inner([smoothed], pencil.apply_E(smoothed)))
    return basis, smoothed, basis.mapped(sampled, dual, factor), remainder * basis.units[dual]


def _seen(
    sampled: SampledSurrogate,
    sigma: float,
    smoothed: Block,
    signs: np.ndarray,
    pairing: np.ndarray | None,
) -> np.ndarray:
    """Return (C - t yᴴE) U on the grid, as an array [frequency, output, column of U]."""
    surrogate, points = sampled.surrogate, sampled.points
    pencil, is_paired = surrogate.pencil, pairing is not None
    image = pencil.apply_E(smoothed) * (signs[:, None] if is_paired else 1)
    rows = inner(surrogate.space.panels, image)[: surrogate.columns].T
    rows = rows if surrogate.right is None else rows @ surrogate.right
    products = surrogate.observed(sampled.band, points, not is_paired, rows, mixed=False)
    products = products.conj() if pairing is None else products * pairing
    return pencil.port_products([smoothed])[1].T - (points - sigma)[:, None, None] * products.mT


def _pairing(surrogate: Surrogate, signs: np.ndarray) -> np.ndarray | None:
    """Return the diagonal of Σ if Cᵀ = J B Σ, so that the dual states are J x̄ Σ; else None."""
    images, outputs = signs[:, None] * surrogate.pencil.B, surrogate.pencil.C_adjoint
    if images.shape != outputs.shape:
        return None
    pairing = np.where((images == outputs).all(axis=0), 1, -1)
    return pairing if np.array_equal(images * pairing, outputs) else None
