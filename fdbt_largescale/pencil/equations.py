"""The order, the signs and the scaling of a model's equations that show its symmetry.

None of them changes the states or the response. But the proofs and the congruences test equation i
with state i, so x' = -C⁻¹K x has to become C x' = -K x again.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components, dijkstra

from ..backends.floating import EPS, EQUAL, GENERIC, HALF_PRECISION
from ..backends.patterns import with_values
from ..models.assembly import Matrix
from .structure import ROUNDING, is_dominant

SMOOTHINGS = 4
"""Jacobi sweeps that spread the rounding which has gathered where two branches of a tree meet."""


class Equations(NamedTuple):
    """How the pencil's equations come from the model's. None stands for no change."""

    order: np.ndarray | None = None
    """The model's equation for each of its states."""
    factors: np.ndarray | None = None
    """What the equations are then multiplied by."""

    def in_order(self, terms: list[Matrix]) -> list[Matrix]:
        return terms if self.order is None else [Matrix.of(x.entries[self.order]) for x in terms]

    def scaled(self, terms: list[Matrix]) -> list[Matrix]:
        factors = self.factors
        return terms if factors is None else [Matrix.of(_times(factors, x.entries)) for x in terms]

    def own_duals(self, duals: np.ndarray) -> np.ndarray:
        """Return the model's dual states from the pencil's."""
        duals = duals if self.factors is None else duals * self.factors[:, None]
        return duals if self.order is None else duals[np.argsort(self.order)]


def symmetrised(
    terms: list[Matrix], B: Any, C_adjoint: Any, scale: float | None = None
) -> tuple[np.ndarray, list[Matrix], Any] | None:
    """Return factors for the equations, with the new terms and B; None if none would help.

    The terms become symmetric, or those of a reciprocal network in nodal form. If the outputs pair
    with the inputs but for a factor, that is taken out as well. The ports may be dense or sparse.
    """
    if any(term.rank for term in terms):
        return None
    matrices, parts = [term.entries for term in terms], np.zeros(B.shape[0], int)
    factors = np.ones(len(parts))
    if not _is_in_form(terms):
        if (found := _made_symmetric(matrices, scale)) is not None:
            factors, parts, matrices = found
            signs = _signs(matrices, parts)
            factors, matrices = signs * factors, [_times(signs, x) for x in matrices]
        elif (terms[-1].diagonal.real <= 0).all() and terms[-1].diagonal.any():
            factors, matrices = -factors, [-x for x in matrices]
        else:
            return None
    if is_unchanged := np.allclose(factors, 1, rtol=EQUAL, atol=0):
        factors, matrices = np.ones(len(parts)), [term.entries for term in terms]
    else:
        B = diags_array(factors) @ B
    # A structure keeps its kind whatever its ports are, so they alone are no reason for a change.
    if (len(terms) == 2 or not is_unchanged) and (paired := _paired(B, C_adjoint, parts)):
        sizes, B = paired
        factors, matrices = sizes * factors, [_times(sizes, x) for x in matrices]
    elif is_unchanged:
        return None
    return factors, list(map(Matrix.of, matrices)), B


def with_factors(factors: np.ndarray, matrix: csr_array) -> csr_array:
    """Return a part of a term with its rows scaled, and exactly symmetric if it is nearly so."""
    product = _times(factors, csr_array(matrix))
    return product if (symmetric := _exactly_symmetric(product)) is None else symmetric


def _times(factors: np.ndarray, matrix: csr_array) -> csr_array:
    matrix.sum_duplicates()  # The two will share their indices.
    return with_values(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def _is_in_form(terms: list[Matrix]) -> bool:
    """Return whether the model looks symmetric or dissipative as it is, as nearly all do."""
    probe = np.random.default_rng(0).uniform(1, 2, len(terms[0].diagonal))

    def looks_symmetric(term: Matrix) -> bool:
        ours, theirs = term.entries @ probe, probe @ term.entries
        sizes = np.abs(term.diagonal) + np.abs(ours)
        return bool((np.abs((ours - theirs).real) <= EQUAL * sizes).all())

    if (terms[-1].diagonal.real < 0).any() or not all(map(looks_symmetric, terms[1:])):
        return False
    K = terms[0].entries
    return looks_symmetric(terms[0]) or (len(terms) == 2 and is_dominant(K + K.conj().T))


def _made_symmetric(
    matrices: list[csr_array], scale: float | None
) -> tuple[np.ndarray, np.ndarray, list[csr_array]] | None:
    """Return factors d, the connected parts, and the symmetric products, if there are any.

    From dᵢ zᵢⱼ = dⱼ zⱼᵢ, the factors follow along a spanning tree. A coupling that is weak beside
    the diagonal may be mostly rounding, so the tree is that of the paths with the least variance.
    """
    first, *others = (x.real * (GENERIC.real * (scale or 1)) ** k for k, x in enumerate(matrices))
    Z = csr_array(sum(others, first))
    moduli = abs(Z)
    mutual = csr_array(moduli.sqrt().multiply(moduli.sqrt().T))
    one_way = moduli - moduli.multiply(mutual != 0)
    if (one_way.sum(axis=1) > HALF_PRECISION * moduli.sum(axis=1)).any():
        return None
    variances = with_values(mutual, np.maximum(_diagonal_sizes(Z, mutual) / mutual.data, 1) ** 2)
    _, parts = connected_components(mutual, directed=False)
    starts = np.unique(parts, return_index=True)[1]
    _, parents, _ = dijkstra(variances, indices=starts, min_only=True, return_predecessors=True)
    factors = _along_the_tree(Z, parents)
    if not (np.abs(np.log(np.abs(factors))) < -2 * np.log(EPS)).all():
        return None  # So it is with convection, where the factors grow exponentially.
    for _ in range(SMOOTHINGS):
        product = _times(factors, Z)
        misses = (product.T - product).multiply(product.sign()).sum(axis=1)
        factors = factors * (1 + np.clip(misses * _inverse(abs(product).sum(axis=1)), -1, 1) / 2)
    products = [_exactly_symmetric(_times(factors, x)) for x in matrices]
    symmetric = [x for x in products if x is not None]
    return (factors, parts, symmetric) if len(symmetric) == len(matrices) else None


def _inverse(sizes: np.ndarray) -> np.ndarray:
    return 1 / np.where(sizes > 0, sizes, 1.0)


def _diagonal_sizes(matrix: csr_array, pattern: csr_array) -> np.ndarray:
    """Return √|aᵢᵢ aⱼⱼ| for each entry (i, j) of the pattern."""
    roots = np.sqrt(np.abs(matrix.diagonal()))
    return np.repeat(roots, np.diff(pattern.indptr)) * roots[pattern.indices]


@np.errstate(all="ignore")
def _along_the_tree(Z: csr_array, parents: np.ndarray) -> np.ndarray:
    """Return the products of zⱼᵢ / zᵢⱼ from each root, by doubling the length of the steps."""
    factors, children = np.ones(len(parents)), np.flatnonzero(parents >= 0)
    if len(children):
        factors[children] = Z[parents[children], children] / Z[children, parents[children]]
    parents = np.where(parents >= 0, parents, np.arange(len(parents)))
    while (parents[parents] != parents).any():
        factors, parents = factors * factors[parents], parents[parents]
    return factors


def _exactly_symmetric(matrix: csr_array) -> csr_array | None:
    """Return the mean of the matrix and its transpose or adjoint, if they differ by rounding."""
    for other in [matrix.T, matrix.conj().T][: 1 + np.iscomplexobj(matrix)]:
        excess = csr_array(abs(matrix - other) - ROUNDING * abs(matrix))
        if (excess.data <= ROUNDING * _diagonal_sizes(matrix, excess)).all():
            return csr_array((matrix + other) / 2)
    return None


def _signs(symmetric: list[csr_array], parts: np.ndarray) -> np.ndarray:
    """Return the signs for the equations with which the stored energy is positive.

    Each connected part of a structure has one sign. In a network the inductors have the other one,
    and so have the equations of voltage sources, which only their neighbours show.
    """
    signs = np.zeros(len(parts))
    if len(symmetric) == 3:
        for matrix in symmetric:
            votes = np.sign(np.bincount(parts, np.sign(matrix.diagonal().real)))[parts]
            signs = np.where(votes, votes, signs)
        return np.where(signs, signs, 1.0)
    for matrix in symmetric:
        signs = np.where(own := np.sign(matrix.diagonal().real), own, signs)
    neighbours = abs(symmetric[0]).sign()
    while (found := np.where(signs, 0.0, -np.sign(neighbours @ signs))).any():
        signs += found
    return np.where(signs, signs, 1.0)


def _paired(B: Any, C_adjoint: Any, parts: np.ndarray) -> tuple[np.ndarray, Any] | None:
    """Return factors, one for each connected part, that give B the moduli of Cᴴ, and the new B."""
    if B.shape != C_adjoint.shape or (B != 0).sum() != (C_adjoint != 0).sum():
        return None
    rows, _ = places = B.nonzero()
    if not len(rows) or not (outputs := np.abs(C_adjoint[places])).all():
        return None
    ratios, sizes = outputs / np.abs(B[places]), np.ones(parts.max() + 1)
    sizes[parts[rows]] = ratios
    if (ratios == 1).all() or not np.allclose(ratios, sizes[parts[rows]], 4 * ROUNDING, 0):
        return None
    paired = B.copy()
    paired[places] = B[places] / np.abs(B[places]) * outputs
    return sizes[parts], paired
