"""A bound on ‖G - Ĝ‖ for an RLC network, from residuals that a real solve has smoothed.

The resolvent is bounded only on the range of E, and the residuals R_b of x and R_c of y do not lie
there. So take u = Z(σ)⁻¹ R_b and w = Z(σ)⁻ᴴ R_c at a real σ > 0. With t = s - σ,

    G - Ĝ = C u - t yᴴE u - t wᴴE u + t² wᴴE Z(s)⁻¹ E u

for any y. The first two terms are computed, and the others are at most |t| (1 + |t| κ) ‖w‖ ‖u‖ in
the norm of E. Where the outputs pair with the inputs, reciprocity gives y = J x̄ and w = J ū.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from ..pencil import EPS, TINY, Solve
from ..pencil.blocks import inner
from ..small import gains
from ..surrogate import PHASE_STEP, SampledSurrogate, Surrogate
from .residual import SOLVED_TOGETHER, gram_factors
from .resolvent import Resolvent

ENTRIES_HELD = 2**20
"""The states at this many frequencies, ports and columns are held at once."""


class _Smoothed(NamedTuple):
    """Small matrices that act on z = [I; -t x], where u = U z for the long vectors U."""

    norm: np.ndarray
    """F with ‖F z‖ ≥ ‖u‖ in the norm of E, rounding included."""
    outputs: np.ndarray
    """C U."""
    tested: np.ndarray
    """The products of E U with the basis of y."""


def smoothed_bound(sampled: SampledSurrogate, resolvent: Resolvent) -> np.ndarray:
    """Return the bound around each frequency of the grid."""
    surrogate, band, w = sampled.surrogate, sampled.band, sampled.frequencies
    if surrogate.is_exact:
        return np.zeros(len(w))
    sigma = max(-band.low, band.high) / 2
    pairing = _pairing(surrogate, resolvent.signs)
    primal = _smoothed(surrogate, sigma, False, 1 if pairing is None else resolvent.signs[:, None])
    dual = _smoothed(surrogate, sigma, True, 1) if pairing is None else primal

    def terms(frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the size of the computed terms, and ‖w‖ ‖u‖."""
        t = (1j * frequencies - sigma)[:, None, None]
        x = _states(sampled, frequencies, False)
        y = _states(sampled, frequencies, True) if pairing is None else x.conj() * pairing
        lower = -t * x
        u, outputs, tested = (_acting(rows, lower) for rows in primal)
        v = _acting(dual.norm, -t.conj() * y) if pairing is None else u.conj() * pairing
        primal_size = gains(sampled.weighted(u, frequencies, dual=False))
        dual_size = gains(sampled.weighted(v, frequencies, dual=True))
        computed = outputs - t * (y.conj().swapaxes(1, 2) @ tested)
        return sampled.sizes(computed, frequencies), primal_size * dual_size

    parts = 1 + len(w) * max(surrogate.pencil.D.shape) * surrogate.columns // ENTRIES_HELD
    computed, product = np.hstack([terms(x) for x in np.array_split(w, min(parts, len(w)))])
    # Each sample stands for the interval between its neighbours.
    edges = np.pad(w, 1, mode="edge")
    left, right = edges[:-2], edges[2:]
    distance = np.hypot(np.maximum(-left, right), sigma)
    kappa = resolvent.kappa(np.maximum(np.maximum(left, -right), 0))
    return (computed + distance * (1 + distance * kappa) * product) / np.cos(PHASE_STEP)


def _pairing(surrogate: Surrogate, signs: np.ndarray) -> np.ndarray | None:
    """Return the diagonal of Σ if Cᵀ = J B Σ, so that the dual states are J x̄ Σ; else None."""
    images, outputs = signs[:, None] * surrogate.pencil.B, surrogate.pencil.C_adjoint
    if images.shape != outputs.shape:
        return None
    pairing = np.where((images == outputs).all(axis=0), 1, -1)
    return pairing if np.array_equal(images * pairing, outputs) else None


def _states(sampled: SampledSurrogate, frequencies: np.ndarray, dual: bool) -> np.ndarray:
    """Return the coordinates of x or y in the basis, as an array [frequency, column, port]."""
    surrogate = sampled.surrogate
    return surrogate.in_basis(surrogate.states(sampled.band, 1j * frequencies, dual)).swapaxes(0, 1)


def _acting(rows: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """Return ``rows`` times [I; lower] at each frequency."""
    ports = lower.shape[2]
    return rows[:, :ports] + np.tensordot(rows[:, ports:], lower, (1, 1)).swapaxes(0, 1)


def _smoothed(surrogate: Surrogate, sigma: float, dual: bool, signs: np.ndarray | int) -> _Smoothed:
    """Return the small matrices for one side. The basis of y is ``signs`` times V.

    A residual is [B, EV] z - Z(σ) V x, and is orthogonal to V. So it is the same combination of
    those columns once each has lost its part along Z(σ) V, and little is then left to cancel.
    """
    space, pencil, size = surrogate.space, surrogate.pencil, surrogate.columns
    # An accurate projection may have left out directions of the basis.
    used = np.eye(size) if surrogate.right is None else surrogate.right
    projected = used.T @ (space.terms[0] + sigma * space.terms[1])[:size, :size] @ used
    ports = pencil.ports(dual)
    products = np.hstack([inner(space.panels, ports)[:size], space.terms[1][:size, :size]])
    # A null vector of a projected saddle point is one of E too, and so changes nothing.
    shares = used @ np.linalg.lstsq(projected.T if dual else projected, used.T @ products, EPS)[0]
    blocks = np.hsplit(ports, range(SOLVED_TOGETHER, ports.shape[1], SOLVED_TOGETHER))
    sources = chain(blocks, map(pencil.apply_E, space.columns(size, SOLVED_TOGETHER)))
    smoothed, start = [], 0
    gram, tested = np.zeros((len(products.T),) * 2), np.zeros_like(products)
    for block in sources:
        own = slice(start, start := start + block.shape[1])
        rest = block - pencil.apply_sum([1, sigma], space.lift(shares[:, own]), dual)
        smoothed += pencil.solve([Solve(sigma, rest, dual)])
        image = pencil.apply_E(smoothed[-1])
        gram[:start, own] = inner(smoothed, image)
        tested[:, own] = inner(space.panels, signs * image)[:size]
    gram = np.triu(gram) + np.triu(gram, 1).T
    lengths = np.sqrt(np.maximum(gram.diagonal(), TINY))
    outputs = inner(smoothed, pencil.C_adjoint).T
    return _Smoothed(np.vstack(gram_factors(gram, lengths)), outputs, tested)
