"""A bound on ‖G - Ĝ‖ from the residuals of the Galerkin projection.

With the residuals R_b of Z x = B and R_c of Zᴴ y = Cᴴ, G - Ĝ = R_cᴴ Z⁻¹ R_b, and so

    ‖G - Ĝ‖ ≤ ‖X^(-1/2) R_c‖ ‖X^(-1/2) R_b‖ / α(ω).
"""

from itertools import chain

import numpy as np
import scipy.linalg as la

from ..pencil import TINY, Solve
from ..pencil.blocks import inner
from ..small import cholesky_factor, gains
from ..surrogate import (
    PHASE_STEP,
    SampledSurrogate,
    Surrogate,
    mixture,
    padded,
    projected_residuals,
)
from .coercivity import Coercivity

SOLVED_TOGETHER = 64
"""Columns that are solved for together."""


def residual_bound(sampled: SampledSurrogate, coercivity: Coercivity) -> tuple[np.ndarray, float]:
    """Return the bound around each frequency of the grid, and what rounding adds at most."""
    surrogate = sampled.surrogate
    if surrogate.is_exact:
        return np.zeros(len(sampled.points)), 0.0
    factors = gram_factors(*_gram(surrogate, coercivity))
    inputs, count = surrogate.pencil.B.shape[1], len(coercivity.others)
    first = factors[0].shape[1] - count * surrogate.columns

    def norms(factor: np.ndarray, dual: bool) -> np.ndarray:
        images = np.stack(np.hsplit(factor[:, first:], count), 2)
        weights = coercivity.weights.conj() * coercivity.signs if dual else coercivity.weights
        ports = factor[:, inputs:first] if dual else factor[:, :inputs]
        rows = [ports, *(images @ weight for weight in weights)]
        residuals = projected_residuals(surrogate, sampled.band, sampled.points, dual, rows)
        return gains(sampled.weighted(residuals, sampled.frequencies, dual))

    primal = [norms(factor, False) for factor in factors]
    dual = primal if surrogate.pencil.is_self_dual else [norms(factor, True) for factor in factors]
    alpha = np.pad(coercivity.alpha(sampled.frequencies), 1, mode="edge")
    least = np.min([alpha[:-2], alpha[1:-1], alpha[2:]], axis=0) * np.cos(PHASE_STEP)
    bound = primal[0] * dual[0] / least
    return bound, float((np.hypot(*primal) * np.hypot(*dual) / least - bound).max())


def _gram(surrogate: Surrogate, coercivity: Coercivity) -> tuple[np.ndarray, np.ndarray]:
    """Return the products, in X⁻¹, of all that residuals are made of, and those vectors' norms.

    They are the ports, N₀V, N₁V, and so on. A residual is orthogonal to V, so each may lose its
    part along XV. That part holds the slow modes, in which a solve errs most, so it goes first.
    """
    space, pencil, size = surrogate.space, surrogate.pencil, surrogate.columns
    stiffness, mass = (space.terms[i][:size, :size] for i in (0, -1))
    root = la.cho_factor((stiffness + stiffness.conj().T) / 2 + coercivity.shift.sigma * mass)
    ports = pencil.B if pencil.is_self_dual else np.hstack([pencil.B, pencil.C_adjoint])
    parts = np.hsplit(ports, range(SOLVED_TOGETHER, ports.shape[1], SOLVED_TOGETHER))
    images = (
        N @ columns for N in coercivity.others for columns in space.columns(size, SOLVED_TOGETHER)
    )
    deflated, products, along = [], [], []
    for block in chain(parts, images):
        tested = inner(space.panels, block)[:size]
        shares = la.cho_solve(root, tested)
        along.append(np.abs((shares.conj() * tested).sum(axis=0)))
        deflated.append(block - coercivity.X @ space.lift(shares))
        products.append(inner(deflated, pencil.solve([Solve(coercivity.shift, deflated[-1])])[0]))
    upper = np.triu(np.hstack([padded(product, len(products[-1])) for product in products]), 1)
    squares = np.concatenate([np.abs(x[-x.shape[1] :].diagonal()) for x in products])
    lengths = np.sqrt(np.maximum(squares + np.concatenate(along), TINY))
    return upper + upper.conj().T + np.diag(squares), lengths


def gram_factors(gram: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return F with ‖X^(-1/2) R‖ = ‖F c‖ for a residual with the coefficients c.

    The second result is the same for what rounding may hide. The Gram matrix is semidefinite, and
    mostly of low rank, so its rounding shows.
    """
    gram = gram / lengths / lengths[:, None]
    largest = gram.diagonal().real.max()
    factor = cholesky_factor(gram, np.full(len(gram), np.sqrt(largest or 1.0))).conj().T
    noise = np.linalg.norm(gram - factor.conj().T @ factor) + np.finfo(float).eps * largest
    return factor * lengths, np.sqrt(2 * noise) * mixture(len(lengths), 8).T * lengths
