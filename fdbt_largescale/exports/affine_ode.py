"""A small parametric model as E x' = A x + B u, y = C x + D u, for an FMU with parameters."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from ..backends.floating import HALF_PRECISION, as_unit
from ..dense.system import System
from ..errors import InvalidModelError
from ..models.affine import Affine, decompose
from ..models.formulas import Tree, is_real, tree_of

SMALLEST_UNIT = 1e-6
"""Of the largest state's unit. A mode that one value of the parameters leaves at rest may move at
another."""


class AffineODE(NamedTuple):
    """Each matrix is a sum of formulas times fixed parts. Without any for E, it is the identity."""

    terms: dict[str, list[tuple[Tree, np.ndarray]]]
    parameters: dict[tuple[str, int], float]
    """The start value of each component."""

    @classmethod
    def of_constant(cls, model: System) -> "AffineODE":
        """Return the form of a model with E = I."""
        matrices = zip("ABCD", (model.A, *model.ports), strict=True)
        return cls({name: [(1.0, matrix)] for name, matrix in matrices} | {"E": []}, {})

    @classmethod
    def of(cls, lti: Any, mu: Any) -> "AffineODE":
        """Return the form of a pyMOR model, or raise InvalidModelError with the reason."""
        sums = {x: decompose(x, getattr(lti, x)).map(lambda part: part.toarray()) for x in "ABCDE"}
        trees = {name: [tree_of(x) for x in own.coefficients] for name, own in sums.items()}
        is_complex = any(np.iscomplexobj(part) for own in sums.values() for part in own.parts)
        if is_complex or not all(is_real(x) for own in trees.values() for x in own):
            raise InvalidModelError("the model is complex at some values")
        left, right = _coordinates(sums, mu)
        sides: dict[str, tuple[Any, Any]] = {
            "A": (left, right),
            "B": (left, 1),
            "C": (1, right),
            "D": (1, 1),
            "E": (left, right),
        }
        terms = {
            name: [
                (tree, np.dot(np.dot(sides[name][0], part), sides[name][1]))
                for tree, part in zip(trees[name], own.parts, strict=True)
            ]
            for name, own in sums.items()
        }
        parameters = lti.parameters.items()
        return cls(terms, {(x, k): float(mu[x][k]) for x, size in parameters for k in range(size)})

    def pattern(self, name: str) -> np.ndarray:
        """Return which entries of a matrix are not zero for all parameters."""
        return np.any([part != 0 for _, part in self.terms[name]], axis=0)


def _coordinates(sums: dict[str, Affine], mu: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return L and R with L E R = I at these values, and with states of about the size 1.

    A symmetric model gets its modes, in which the slow ones keep their digits beside the fast.
    """
    A, B, E = (sums[name].at(mu) for name in "ABE")
    rows = 1 / np.maximum(np.abs(E).max(axis=1, keepdims=True), np.finfo(float).tiny)
    if not np.linalg.cond(rows * E) * HALF_PRECISION**1.75 < 1:
        raise InvalidModelError("E is singular")
    is_symmetric = np.array_equal(A, A.T) and np.array_equal(E, E.T)
    right = la.eigh(A, E)[1] if is_symmetric and la.eigvalsh(E)[0] > 0 else np.eye(len(A))
    left = np.linalg.inv(E @ right)
    rates = np.abs(left @ A @ right).max(axis=1)
    drives = np.abs(left @ B).max(axis=1)
    units = np.divide(drives, rates, out=np.zeros(len(A)), where=rates > 0)
    if not is_symmetric:
        units[:] = units.max()
    units = np.maximum(units, SMALLEST_UNIT * as_unit(units.max()))
    return left / units[:, None], right * units
