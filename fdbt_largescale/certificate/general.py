"""The proof for any model: the surrogate's error, from the bound of ``loads`` on F = Z(s)⁻¹ E.

Take a shift σ near the frequency, t = s - σ, and the smoothed residuals u = Z(σ)⁻¹ R_b and
w = Eᴴ Z(σ)⁻ᴴ R_c, in first-order form. Then

    G - Ĝ = R_cᴴ Z(s)⁻¹ R_b = R_cᴴ u - t wᴴ (I - tF) u.

The first term is computed, and the second is at most |t| (1 + ‖tF‖) ‖w‖ ‖u‖.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..dense.band import PHASE_STEP
from ..dense.kernels import gains
from ..errors import NotConvergedError
from ..pencil.base import Solve
from ..pencil.blocks import inner
from ..surrogate.builder import SurrogateBuilder
from ..surrogate.goal import Goal, InverseBound, LocalBound
from ..surrogate.krylov import RationalKrylov
from ..surrogate.surrogate import Surrogate
from .loads import CHANCE, inverse_bound
from .residual_basis import ResidualBasis, residual_bases

REMAINDER_FACTOR = 10.0
"""On top of the factor of ``residual_basis``. It lowers the chance that a remainder is understated
to 4e-12."""
CHANCE_OF_FAILURE = 2 * CHANCE
"""That of the loads, and of the remainders of the two residuals."""
OF_FUNCTIONS = (
    "no bound is known for a model with functions of frequency, whose stability was not examined "
    "either"
)
NO_PROOF_FOR_FUNCTIONS = (
    "prove needs a model with constant matrices, and this one has delays or other functions of "
    "frequency; leave it out to get an estimate"
)


def with_loads(builder: SurrogateBuilder, goal: Goal) -> Goal:
    """Return the goal with the bound on F, and have the builder serve both sides from now on."""
    if (growth := builder.problem.growth) is not None and growth.is_singular:
        raise no_proof("sE - A is singular for every s, in states that no port reaches")
    try:
        inverse = inverse_bound(builder.problem.pencil, goal.band)
    except NotConvergedError as error:
        raise no_proof(str(error)) from None
    if isinstance(builder.iteration, RationalKrylov):
        builder.iteration.insist_on_both_sides()
        builder.iteration.planner.remember([piece.shift for piece in inverse.pieces])
    return replace(goal, inverse=inverse)


class _Side(NamedTuple):
    """The weighted residuals of one side, in first-order form."""

    basis: ResidualBasis
    vectors: np.ndarray
    coordinates: np.ndarray
    """An array [frequency, vector, port]."""
    remainders: np.ndarray
    """At each frequency, the factor on the probes' norm."""

    @classmethod
    def of(cls, surrogate: Surrogate, dual: bool, weights: np.ndarray) -> "_Side":
        *_, basis = residual_bases(surrogate, [dual], weights, surrogate.norm)
        coordinates = basis.mapped(surrogate, dual, np.eye(basis.rank))
        coordinates = surrogate.norm.weighted(coordinates, surrogate.frequencies, dual)
        vectors = basis.vectors
        if surrogate.projection.pencil.degree == 2:  # Forces go in, and displacements come out.
            vectors = np.vstack([vectors, 0 * vectors] if dual else [0 * vectors, vectors])
        return cls(basis, vectors, coordinates, REMAINDER_FACTOR * basis.units[dual] / weights)

    def sizes(self, images: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return the norm of a linear map of the residuals, from its images of the vectors."""
        factor, remainder = self.basis.norm(inner([images], images))
        return gains(factor @ self.coordinates[places]) + remainder * self.remainders[places]


def general_bound(surrogate: Surrogate, inverse: InverseBound) -> np.ndarray:
    """Return the bound on the surrogate's error around each frequency of its grid."""
    grid, pencil = surrogate.frequencies, surrogate.projection.pencil.linearised()
    bounds = np.zeros(len(grid))
    if surrogate.projection.is_exact:
        return bounds
    factors = [_factors(piece, grid) for piece in inverse.pieces]
    weights = np.sqrt(np.max(factors, axis=0) + np.finfo(float).tiny ** 0.25)
    inputs, outputs = (_Side.of(surrogate, dual, weights) for dual in (False, True))
    for piece, factor in zip(inverse.pieces, factors, strict=True):
        places = np.flatnonzero(factor)
        u, w = pencil.solve(
            [Solve(piece.shift, inputs.vectors), Solve(piece.shift, outputs.vectors, True)]
        )
        sizes = inputs.sizes(u, places) * outputs.sizes(pencil.apply_E(w, adjoint=True), places)
        computed = _product(outputs, inner([outputs.vectors], u), inputs, places)
        bounds[places] = np.maximum(bounds[places], computed + factor[places] * sizes)
    return bounds / np.cos(PHASE_STEP)


def _factors(piece: LocalBound, grid: np.ndarray) -> np.ndarray:
    """Return the largest |t| (1 + ‖tF‖) between the neighbours of each sample; zero elsewhere."""
    own, edges = piece.frequencies, np.pad(grid, 1, mode="edge")
    values = np.abs(1j * own - piece.shift) * (1 + piece.sizes)
    starts = np.maximum(np.searchsorted(own, edges[:-2], "right") - 1, 0)
    stops = np.searchsorted(own, edges[2:]) + 1
    largest = [
        values[start:stop].max(initial=0.0) for start, stop in zip(starts, stops, strict=True)
    ]
    return np.array(largest) * ((edges[:-2] <= own[-1]) & (edges[2:] >= own[0]))


def _product(left: _Side, matrix: np.ndarray, right: _Side, places: np.ndarray) -> np.ndarray:
    """Return ‖R_cᴴ u‖, from the products of the two sides' vectors."""
    rows, columns = left.basis.rank, right.basis.rank
    before, after = left.coordinates[places].conj().mT, right.coordinates[places]
    first, second = left.remainders[places], right.remainders[places]
    return (
        gains(before @ matrix[:rows, :columns] @ after)
        + first * np.linalg.norm(matrix[rows:, :columns] @ after, axis=(1, 2))
        + second * np.linalg.norm(before @ matrix[:rows, columns:], axis=(1, 2))
        + first * second * np.linalg.norm(matrix[rows:, columns:])
    )


def no_proof(reason: str) -> NotConvergedError:
    """Return the error for ``prove=True``."""
    return NotConvergedError(
        f"no proof was found, since {reason}. Leave out prove=True (--prove) to get an estimate"
    )
