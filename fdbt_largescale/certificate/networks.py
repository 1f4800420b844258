"""The proof for passive RLC networks, from the damping of their loops and smoothed residuals.

The first step is a bound κ(ω) on ‖E^½ Z(jω)⁻¹ E^½‖.
Let Z x = E f with fᴴEf = 1, and e² = c + l with c = vᴴCv and l = iᴴLi. The real power is the
dissipation d, so d ≤ e. The reactive power gives |ω| |c - l| ≤ e. Now replace each capacitor C by
the conductance τC, and let all modes of that RL network decay faster than ρ. Then

    ρ l ≤ d + (|ω| √c + 1)² / τ.

With τ = 4Ω²/ρ, where Ω is the band's top, these add up to e ≤ 4/ρ + 5/|ω|. The same holds with
the roles of C and L exchanged. Near zero, if the symmetric pencil (JK, E) has no eigenvalue in
[-μ, μ], then e ≤ 1/(μ - |ω|). Both together give

    κ(ω) = 4/ρ + 6/max(|ω|, μ).

The resolvent is bounded only on the range of E, and the residuals R_b of x and R_c of y do not lie
there. So take u = Z(σ)⁻¹ R_b and w = Z(σ)⁻ᴴ R_c at a real σ > 0. With t = s - σ,

    G - Ĝ = C u - t yᴴE u - t wᴴE u + t² wᴴE Z(s)⁻¹ E u

for any y. The first two terms are computed, and the others are at most |t| (1 + |t| κ) ‖w‖ ‖u‖ in
the norm of E. Where the outputs pair with the inputs, reciprocity gives y = J x̄ and w = J ū.
"""

from dataclasses import dataclass

import numpy as np

from ..backends.products import mixed_product
from ..dense.band import PHASE_STEP
from ..dense.kernels import gains
from ..pencil.base import Solve
from ..pencil.blocks import Block, inner
from ..pencil.matrix import MatrixPencil
from ..pencil.reciprocal import ReciprocalNetwork, reciprocal_network
from ..surrogate.projection import Projection
from ..surrogate.surrogate import Surrogate
from .residual_basis import ResidualBasis, residual_bases

RATES = 16.0 ** -np.arange(1, 8)
"""The rates that are tried, as shares of the band's top. Each try costs a real factorisation, and
a rate that is too low by this ratio costs a few columns."""
POLE_AT_ZERO = (
    "the model has a pole at or next to zero, from a net without a path for DC or a loop of "
    "inductors; a band that leaves out zero can be proved"
)


@dataclass(frozen=True)
class Resolvent:
    """The rates ρ and μ of a network, and the diagonal of its J."""

    signs: np.ndarray
    rho: float
    mu: float

    def kappa(self, w: np.ndarray) -> np.ndarray:
        """Return the bound at these frequencies of the band."""
        return 4 / self.rho + 6 / np.maximum(np.abs(w), self.mu)


def resolvent(pencil: MatrixPencil, low: float, high: float) -> Resolvent | str:
    """Return the bound for this band, or the condition that the model fails."""
    network, top = reciprocal_network(pencil), max(-low, high)
    if isinstance(network, str):
        return network
    if (damped := _damped_kind(network, top)) is None:
        return _lossless_loop(pencil, network, top)
    kind, rho = damped
    if low > 0 or high < 0:
        return Resolvent(network.signs, rho, 0.0)
    # For μ ≤ ρ, the test that has found ρ has shown one half of the interval to be free.
    rates = (float(x) for x in top * RATES if x <= rho)
    mu = next((x for x in rates if network.decays_faster(-kind, x, x)), None)
    return POLE_AT_ZERO if mu is None else Resolvent(network.signs, rho, mu)


def _lossless_loop(pencil: MatrixPencil, network: ReciprocalNetwork, top: float) -> str:
    """Return the reason for a network whose damping is not shown, with an inductor if possible."""
    rate = top * RATES[-1]
    state = network.slowest_state(-1, rate, 4 * top**2 / rate)
    if state is None:
        return "rounding leaves in doubt whether each loop of the network has resistance"
    return (
        f"the loop of inductors and capacitors through {pencil.state_name(state)} has no "
        "resistance, or next to none"
    )


def _damped_kind(network: ReciprocalNetwork, top: float) -> tuple[int, float] | None:
    """Return whether the inductors (-1) or the capacitors (1) are all damped, and at what rate."""
    for rate in top * RATES:
        for kind in (-1, 1):
            if network.decays_faster(kind, rate, 4 * top**2 / rate):
                return kind, float(rate)
    return None


def smoothed_bound(surrogate: Surrogate, resolvent: Resolvent) -> np.ndarray:
    """Return the bound around each frequency of the grid."""
    projection, band, w = surrogate.projection, surrogate.band, surrogate.frequencies
    if projection.is_exact:
        return np.zeros(len(w))
    sigma = band.top / 2
    # Each sample stands for the interval between its neighbours.
    edges = np.pad(w, 1, mode="edge")
    left, right = edges[:-2], edges[2:]
    distance = np.hypot(np.maximum(-left, right), sigma)
    kappa = resolvent.kappa(np.maximum(np.maximum(left, -right), 0))
    weights = np.sqrt(distance * (1 + distance * kappa))

    pairing = _pairing(projection, resolvent.signs)
    basis, smoothed, coordinates, factor, remainder = _smoothed(surrogate, sigma, False, weights)
    u = mixed_product(factor, coordinates)
    primal = dual = gains(surrogate.norm.weighted(u, w, dual=False)) * weights + remainder
    if pairing is None:
        *_, of_duals, factor, remainder = _smoothed(surrogate, sigma, True, weights)
        v = mixed_product(factor, of_duals)
        dual = gains(surrogate.norm.weighted(v, w, dual=True)) * weights + remainder
    elif surrogate.norm.weighs_directions:
        dual = (
            gains(surrogate.norm.weighted(u.conj() * pairing, w, dual=True)) * weights + remainder
        )

    # The computed terms are (C - t yᴴE) U times the coordinates of the residuals.
    seen = _seen(surrogate, sigma, smoothed, resolvent.signs, pairing)
    computed = surrogate.norm.sizes(seen[:, :, : basis.rank] @ coordinates, w)
    of_probes = surrogate.norm.weighted(seen[:, :, basis.rank :].conj().mT, w, dual=True)
    computed += np.linalg.norm(of_probes, axis=(1, 2)) * basis.units[False] / weights
    return (computed + primal * dual) / np.cos(PHASE_STEP)


def _smoothed(
    surrogate: Surrogate, sigma: float, dual: bool, weights: np.ndarray
) -> tuple[ResidualBasis, Block, np.ndarray, np.ndarray, float]:
    """Return a side's residual basis, and the solutions U with Z(σ) for it.

    Then come the coordinates of u or w in U on the grid, a factor that makes their length the norm
    of E, and what the remainder of the weighted residuals adds to that length.
    """
    pencil = surrogate.projection.pencil
    *_, basis = residual_bases(surrogate, [dual], weights, surrogate.norm)
    [smoothed] = pencil.solve([Solve(sigma, basis.vectors, dual)])
    factor, remainder = basis.norm(inner([smoothed], pencil.apply_E(smoothed)))
    coordinates = basis.mapped(surrogate, dual, np.eye(basis.rank))
    return basis, smoothed, coordinates, factor, remainder * basis.units[dual]


def _seen(
    surrogate: Surrogate,
    sigma: float,
    smoothed: Block,
    signs: np.ndarray,
    pairing: np.ndarray | None,
) -> np.ndarray:
    """Return (C - t yᴴE) U on the grid, as an array [frequency, output, column of U]."""
    projection, points = surrogate.projection, surrogate.points
    pencil, is_paired = projection.pencil, pairing is not None
    image = pencil.apply_E(smoothed) * (signs[:, None] if is_paired else 1)
    rows = inner(projection.space.panels, image)[: projection.columns].T
    rows = rows if projection.W is None else rows @ projection.W
    products = projection.observed(surrogate.band, points, not is_paired, rows, mixed=False)
    products = products.conj() if pairing is None else products * pairing
    return pencil.port_products([smoothed])[1].T - (points - sigma)[:, None, None] * products.mT


def _pairing(projection: Projection, signs: np.ndarray) -> np.ndarray | None:
    """Return the diagonal of Σ if Cᵀ = J B Σ, so that the dual states are J x̄ Σ; else None."""
    images, outputs = signs[:, None] * projection.pencil.B, projection.pencil.C_adjoint
    if images.shape != outputs.shape:
        return None
    pairing = np.where((images == outputs).all(axis=0), 1, -1)
    return pairing if np.array_equal(images * pairing, outputs) else None
