"""A short basis Q for the residuals at all frequencies: R(ω) = Q Qᴴ R(ω) + a remainder.

The residuals of a rational Krylov projection lie in a space with one dimension for each column of a
block, however long the Krylov basis is. So a few random combinations of them span all (Halko,
Martinsson and Tropp, SIAM Review 53, 2011), and a proof needs solves for those alone. Further
combinations show the remainder, which is zero in exact arithmetic once Q is complete.
"""

from typing import NamedTuple

import numpy as np

from ..pencil import TINY
from ..pencil.blocks import Block, combine, concatenate, inner, norms, transform
from ..surrogate import (
    SampledSurrogate,
    Surrogate,
    assembled,
    dominant,
    projected_residuals,
)

OVERSAMPLING, PROBES = 2, 6
"""Combinations beyond the expected dimension, and those that measure the remainder."""
NEGLIGIBLE = 1e-4
"""The share of the residuals that the remainder may keep."""
REMAINDER_SAFETY = 10.0
"""The probes understate the remainder by this factor with a chance of 4e-6, and by enough to
matter beside the residuals with a chance below 1e-20."""


class ResidualBasis(NamedTuple):
    """Weighted residuals are Q h(ω), plus a remainder that is nowhere larger than the probes."""

    vectors: Block
    """The columns of Q, and then the probes. In any norm, the root of the sum of the probes'
    squares bounds the remainder, once it is multiplied by a side's entry in ``units``."""
    units: dict[bool, float]
    rows: dict[bool, list[np.ndarray]]
    """For the primal side (False) or the dual one, Qᴴ times the ports and each Aₖ V."""

    @property
    def rank(self) -> int:
        return self.vectors.shape[1] - PROBES

    def mapped(self, sampled: SampledSurrogate, dual: bool, matrix: np.ndarray) -> np.ndarray:
        """Return ``matrix`` times Qᴴ R(ω) on the grid, as an array [frequency, row, port]."""
        rows = [matrix @ row for row in self.rows[dual]]
        return projected_residuals(sampled.surrogate, sampled.band, sampled.points, dual, rows)

    def norm(self, gram: np.ndarray) -> tuple[np.ndarray, float]:
        """Return F with ‖Q h‖ ≤ ‖F h‖, and the probes' norm, from the vectors' Gram matrix."""
        squares, axes = np.linalg.eigh(gram[: self.rank, : self.rank])
        rounding = np.finfo(float).eps * squares.max(initial=0.0)
        factor = np.sqrt(np.abs(squares) + rounding)[:, None] * axes.conj().T
        return factor, float(np.sqrt(np.abs(gram.diagonal()[self.rank :]).sum()))


def residual_basis(
    sampled: SampledSurrogate, sides: list[bool], weights: np.ndarray
) -> ResidualBasis:
    """Return one basis for the residuals of these sides, where True is the dual one.

    Each frequency counts with its entry in ``weights``, and with the scaling of the errors.
    """
    surrogate, rng = sampled.surrogate, np.random.default_rng(0)
    count = sum(surrogate.pencil.ports(dual).shape[1] for dual in sides) + OVERSAMPLING
    block, noise, units = _combinations(sampled, sides, weights, count + PROBES, rng)
    probes, samples = block[:, count:], block[:, :count]
    enough = max(NEGLIGIBLE * np.linalg.norm(norms(probes)), np.linalg.norm(noise[count:]))
    found: list[Block] = []
    while True:
        samples = _without(found, _without(found, samples))
        directions = dominant(samples, noise[:count])
        found.append(transform([samples], directions))
        remainder = _without(found, probes)
        if not directions.size or np.linalg.norm(norms(remainder)) <= enough:
            break
        count = sum(part.shape[1] for part in found)
        samples, noise, _ = _combinations(sampled, sides, weights, count, rng, units)
    basis = concatenate(found)
    vectors = concatenate([basis, remainder * (REMAINDER_SAFETY / np.sqrt(PROBES))])
    return ResidualBasis(vectors, units, _rows(surrogate, basis, sides))


def _without(orthonormal: list[Block], block: Block) -> Block:
    if not sum(part.shape[1] for part in orthonormal):
        return block
    return block - combine(orthonormal, inner(orthonormal, block))


def _combinations(
    sampled: SampledSurrogate,
    sides: list[bool],
    weights: np.ndarray,
    count: int,
    rng: np.random.Generator,
    units: dict[bool, float] | None = None,
) -> tuple[Block, np.ndarray, dict[bool, float]]:
    """Return random combinations of the residuals, their rounding, and the unit of each side.

    By default the units give both sides' states the same size.
    """
    surrogate, units = sampled.surrogate, dict(units or {})
    block, noise = 0.0, np.zeros(count)
    for dual in sides:
        coordinates = _random_coordinates(sampled, dual, weights, count, rng)
        states = coordinates[surrogate.pencil.ports(dual).shape[1] :][: surrogate.columns]
        unit = units.setdefault(dual, float(np.linalg.norm(states)) + TINY)
        part, rounding = assembled(surrogate, coordinates / unit, dual)
        block, noise = part + block, noise + rounding
    return _orthogonal_to_the_basis(surrogate, block), noise, units


def _random_coordinates(
    sampled: SampledSurrogate, dual: bool, weights: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the coefficients, on [ports, A₀V, A₁V, ...], of sums Σ R(ω) g(ω) with Gaussian g."""
    surrogate, pencil, points = sampled.surrogate, sampled.surrogate.pencil, sampled.points
    mixes = _random_mixes(sampled, dual, count, rng) * weights[:, None, None]
    ports = (pencil.output_weights(points) @ mixes if dual else mixes).sum(axis=0)
    sums = surrogate.summed_states(sampled.band, points, dual, mixes)
    coordinates = np.vstack([ports, -np.vstack(sums)])
    return coordinates.real if pencil.is_real else coordinates


def _random_mixes(
    sampled: SampledSurrogate, dual: bool, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return g, as an array [frequency, port, column], with the scaling of the errors."""
    frequencies, ports = sampled.frequencies, sampled.surrogate.pencil.D.shape[not dual]
    if sampled.scaling is None:
        return rng.standard_normal((len(frequencies), ports, 2 * count)).view(complex)
    scales = sampled.weighted(np.tile(np.eye(ports), (len(frequencies), 1, 1)), frequencies, dual)
    return scales @ rng.standard_normal((len(scales), scales.shape[2], 2 * count)).view(complex)


def _orthogonal_to_the_basis(surrogate: Surrogate, block: Block) -> Block:
    """Return the residuals without what rounding has left along V, if the model is ill-conditioned.

    That part holds the slow modes, which a solve would magnify most.
    """
    if surrogate.right is None:
        return block
    tested = np.linalg.qr(surrogate.right)[0]
    overlap = inner(surrogate.space.panels, block)[: surrogate.columns]
    return block - surrogate.space.lift(tested @ (tested.conj().T @ overlap))


def _rows(surrogate: Surrogate, basis: Block, sides: list[bool]) -> dict[bool, list[np.ndarray]]:
    pencil, powers = surrogate.pencil, range(surrogate.pencil.degree + 1)
    if not basis.shape[1]:
        empty = [np.zeros((0, surrogate.columns)) for _ in powers]
        return {dual: [pencil.ports(dual)[:0], *empty] for dual in sides}
    keys = {dual: [(k, not (dual or pencil.hermitian_terms[k])) for k in powers] for dual in sides}
    distinct = list(dict.fromkeys(key for dual in sides for key in keys[dual]))
    products = dict(zip(distinct, surrogate.space.products(basis, distinct), strict=True))
    ports = pencil.port_products([basis])
    return {
        dual: [
            ports[dual],
            *(products[key][: surrogate.columns].conj().T for key in keys[dual]),
        ]
        for dual in sides
    }
