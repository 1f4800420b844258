"""A short basis Q for the residuals at all frequencies: R(ω) = Q Qᴴ R(ω) + a remainder.

The residuals of a rational Krylov projection lie in a space with one dimension for each column of a
block, however long the Krylov basis is. So a few random combinations of them span all, as in a
randomised range finder, and a proof needs solves for those alone. Further combinations show the
remainder, which is zero in exact arithmetic once Q is complete.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..backends import lapack
from ..backends.floating import TINY
from ..dense.band import Band
from ..pencil.blocks import Block, combine, concatenate, inner, norms, transform
from ..surrogate.basis import dominant
from ..surrogate.goal import ErrorNorm
from ..surrogate.krylov import FEW_PORTS
from ..surrogate.projection import Projection, assembled, projected_residuals
from ..surrogate.surrogate import Surrogate

OVERSAMPLING, PROBES = 2, 6
"""Combinations beyond the expected dimension, and those that measure the remainder."""
SAMPLED_FREQUENCIES = 32
REMAINDER_SHARE = 1e-4
"""The share of the residuals that the remainder may keep."""
REMAINDER_SAFETY = 10.0
"""The probes understate the remainder by this factor with a chance of 4e-6, and by enough to
matter beside the residuals with a chance below 1e-20."""


class Samples(NamedTuple):
    """A projection at other points than a surrogate's grid. The norm takes the ``frequencies``."""

    projection: Projection
    band: Band
    frequencies: np.ndarray
    points: np.ndarray


@dataclass(frozen=True, eq=False)
class ResidualBasis:
    """Weighted residuals are Q h(ω), plus a remainder that is nowhere larger than the probes."""

    projection: Projection
    Q: list[Block]
    probes: Block
    """In any norm, the root of the sum of their squares bounds the remainder, in ``units``."""
    units: dict[bool, float]
    """What the residuals of each side were divided by before they were mixed. The key is True for
    the dual side."""

    @property
    def rank(self) -> int:
        return sum(part.shape[1] for part in self.Q)

    @cached_property
    def vectors(self) -> Block:
        """The columns of Q, and then the probes."""
        return concatenate([*self.Q, self.probes])

    def mapped(self, surrogate: Surrogate | Samples, dual: bool, matrix: np.ndarray) -> np.ndarray:
        """Return ``matrix`` times Qᴴ R(ω) on the grid, as an array [frequency, row, port]."""
        rows = [matrix @ row[: self.rank] for row in self._rows[dual]]
        return projected_residuals(self.projection, surrogate.band, surrogate.points, dual, rows)

    @cached_property
    def _rows(self) -> dict[bool, list[np.ndarray]]:
        """For each side, Qᴴ times the ports and times each Aₖ V, or Aₖᴴ V."""
        projection, pencil = self.projection, self.projection.pencil
        block = concatenate(self.Q) if self.rank else self.probes
        keys = {
            dual: [
                (k, not (dual or is_hermitian))
                for k, is_hermitian in enumerate(pencil.hermitian_terms)
            ]
            for dual in self.units
        }
        distinct = list(dict.fromkeys(key for side in keys.values() for key in side))
        products = dict(zip(distinct, projection.space.products(block, distinct), strict=True))
        ports = pencil.port_products([block])
        return {
            dual: [ports[dual], *(products[key][: projection.columns].conj().T for key in side)]
            for dual, side in keys.items()
        }

    def norm(self, gram: np.ndarray) -> tuple[np.ndarray, float]:
        """Return F with ‖Q h‖ ≤ ‖F h‖, and the probes' norm, from the vectors' Gram matrix."""
        squares, axes = lapack.eigh(gram[: self.rank, : self.rank])
        rounding = np.finfo(float).eps * squares.max(initial=0.0)
        factor = np.sqrt(np.abs(squares) + rounding)[:, None] * axes.conj().T
        return factor, float(np.sqrt(np.abs(gram.diagonal()[self.rank :]).sum()))


def residual_bases(
    surrogate: Surrogate | Samples, sides: list[bool], weights: np.ndarray, norm: ErrorNorm
) -> Iterator[ResidualBasis]:
    """Yield ever longer bases for the residuals of these sides, until the remainder is negligible.

    True stands for the dual side. Each frequency counts with its entry in ``weights``, and with the
    factors of the norm.
    """
    projection, rng = surrogate.projection, np.random.default_rng(0)
    count = sum(projection.pencil.ports(dual).shape[1] for dual in sides) + OVERSAMPLING
    every = np.arange(len(weights))
    probes, of_probes, units = _combinations(surrogate, sides, weights, norm, PROBES, every, rng)
    # The probes have to see all frequencies, but a few of them show the residuals' directions.
    some = every if count <= FEW_PORTS else _drawn(weights, rng)
    samples, noise, _ = _combinations(surrogate, sides, weights, norm, count, some, rng, units)
    enough = max(REMAINDER_SHARE * np.linalg.norm(norms(probes)), np.linalg.norm(of_probes))
    found: list[Block] = []
    while True:
        samples = _without(found, _without(found, samples))
        directions = dominant(samples, noise)
        found.append(transform([samples], directions))
        remainder = _without(found, probes)
        safe = remainder * (REMAINDER_SAFETY / np.sqrt(PROBES))
        yield ResidualBasis(projection, list(found), safe, units)
        if not directions.size or np.linalg.norm(norms(remainder)) <= enough:
            return
        count = sum(part.shape[1] for part in found)
        some = every if count <= FEW_PORTS else _drawn(weights, rng)
        samples, noise, _ = _combinations(surrogate, sides, weights, norm, count, some, rng, units)


def _drawn(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the places of a few frequencies, one from each part of the grid."""
    parts = np.array_split(np.arange(len(weights)), min(SAMPLED_FREQUENCIES, len(weights)))
    return np.array([rng.choice(part) for part in parts])


def _without(orthonormal: list[Block], block: Block) -> Block:
    if not sum(part.shape[1] for part in orthonormal):
        return block
    return block - combine(orthonormal, inner(orthonormal, block))


def _combinations(
    surrogate: Surrogate | Samples,
    sides: list[bool],
    weights: np.ndarray,
    norm: ErrorNorm,
    count: int,
    places: np.ndarray,
    rng: np.random.Generator,
    units: dict[bool, float] | None = None,
) -> tuple[Block, np.ndarray, dict[bool, float]]:
    """Return random combinations of the residuals at these places of the grid.

    The other results are their rounding, and the unit of each side. By default the units give both
    sides' states the same size.
    """
    projection, units = surrogate.projection, dict(units or {})
    block, noise = None, np.zeros(count)
    for dual in sides:
        mixes = _random_mixes(surrogate, norm, dual, count, places, rng)
        mixes *= weights[places, None, None]
        coordinates = _summed_coordinates(surrogate, dual, surrogate.points[places], mixes)
        states = coordinates[projection.pencil.ports(dual).shape[1] :][: projection.columns]
        unit = units.setdefault(dual, float(np.linalg.norm(states)) + TINY)
        part, rounding = assembled(projection, coordinates / unit, dual)
        block, noise = part if block is None else part + block, noise + rounding
    return _orthogonal_to_the_basis(projection, block), noise, units


def _summed_coordinates(
    surrogate: Surrogate | Samples, dual: bool, points: np.ndarray, mixes: np.ndarray
) -> np.ndarray:
    """Return the coefficients, on [ports, A₀V, A₁V, ...], of Σ R(ω) g(ω) for the ``mixes`` g."""
    projection, pencil = surrogate.projection, surrogate.projection.pencil
    ports = (pencil.output_weights(points) @ mixes if dual else mixes).sum(axis=0)
    sums = projection.summed_states(surrogate.band, points, dual, mixes)
    coordinates = np.vstack([ports, -np.vstack(sums)])
    return coordinates.real if pencil.is_real else coordinates


def _random_mixes(
    surrogate: Surrogate | Samples,
    norm: ErrorNorm,
    dual: bool,
    count: int,
    places: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return a Gaussian g, as an array [frequency, port, column], times the factor of the norm."""
    frequencies, ports = surrogate.frequencies, surrogate.projection.pencil.D.shape[not dual]
    if not norm.weighs_directions:
        mixes = rng.standard_normal((len(places), ports, 2 * count)).view(complex)
        return norm.weighted(mixes, frequencies[places], dual)
    scales = norm.weighted(np.tile(np.eye(ports), (len(frequencies), 1, 1)), frequencies, dual)
    scales = scales[places]
    return scales @ rng.standard_normal((len(scales), scales.shape[2], 2 * count)).view(complex)


def _orthogonal_to_the_basis(projection: Projection, block: Block) -> Block:
    """Return the residuals without what rounding has left along V, if the model is ill-conditioned.

    That part holds the slow modes, which a solve would magnify most.
    """
    if projection.W is None:
        return block
    tested = np.linalg.qr(projection.W)[0]
    overlap = inner(projection.space.panels, block)[: projection.columns]
    return block - projection.space.lift(tested @ (tested.conj().T @ overlap))
