"""Sums of fixed matrices whose coefficients depend on the parameters, and pyMOR's form of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add, matmul
from typing import Any

import numpy as np
import scipy.sparse as sparse
from pymor.operators import constructions as ops
from pymor.operators.block import BlockOperatorBase
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ConjugateParameterFunctional, ParameterFunctional

from ..errors import InvalidModelError
from .assembly import NotAMatrix, assemble, port_columns, require_finite

MOST_FILL = 100
"""Entries per row, on average, up to which a low-rank term is multiplied out."""


@dataclass(frozen=True)
class Affine:
    """The matrix Σ θᵢ(μ) Aᵢ, with the θᵢ as ``coefficients`` and the Aᵢ as ``parts``."""

    coefficients: list[Any]
    """Numbers and ``ParameterFunctional``s."""
    parts: list[Any]

    def at(self, mu: Any) -> Any:
        """Return the matrix at these parameter values."""
        return reduce(add, (x * part for x, part in zip(self.values(mu), self.parts, strict=True)))

    def values(self, mu: Any) -> list[complex]:
        """Return the coefficients at these parameter values."""
        return [x.evaluate(mu) if _varies(x) else x for x in self.coefficients]

    def map(self, change: Callable[[Any], Any]) -> "Affine":
        """Return the same sum with each part changed."""
        return Affine(self.coefficients, [change(part) for part in self.parts])

    def adjoint(self) -> "Affine":
        """Return the conjugate transpose."""
        coefficients = [
            ConjugateParameterFunctional(x) if _varies(x) else x.conjugate()
            for x in self.coefficients
        ]
        return Affine(coefficients, [part.conj().T for part in self.parts])

    def __add__(self, other: "Affine") -> "Affine":
        return Affine(self.coefficients + other.coefficients, self.parts + other.parts)

    def __mul__(self, factor: Any) -> "Affine":
        if not _varies(factor):
            return self.map(lambda part: part * factor)
        return Affine([_product(x, factor) for x in self.coefficients], self.parts)

    def __matmul__(self, other: "Affine") -> "Affine":
        coefficients = [_product(x, y) for x in self.coefficients for y in other.coefficients]
        return Affine(coefficients, [x @ y for x in self.parts for y in other.parts])

    def tidied(self) -> "Affine":
        """Return the sum with one constant part at most, and without parts that are zero."""
        pairs = list(zip(self.coefficients, self.parts, strict=True))
        constant = reduce(add, (x * part for x, part in pairs if not _varies(x)), 0 * pairs[0][1])
        pairs = [(1.0, constant), *(pair for pair in pairs if _varies(pair[0]))]
        pairs = [pair for pair in pairs if abs(pair[1]).sum()] or pairs[:1]
        return Affine(*map(list, zip(*pairs, strict=True)))

    def operator(self) -> Any:
        """Return the sum as a pyMOR operator."""
        tidy = self.tidied()
        operators = [NumpyMatrixOperator(part) for part in tidy.parts]
        is_fixed = not any(map(_varies, tidy.coefficients))
        return operators[0] if is_fixed else ops.LincombOperator(operators, tidy.coefficients)


def _varies(coefficient: Any) -> bool:
    return isinstance(coefficient, ParameterFunctional)


def _product(x: Any, y: Any) -> Any:
    return y if not _varies(x) and x == 1 else x if not _varies(y) and y == 1 else x * y


def stacked(grid: list[list[Affine]]) -> Affine:
    """Return the block matrix of these sums, with sparse parts."""
    shapes = [[block.parts[0].shape for block in row] for row in grid]
    rows = np.cumsum([0, *(row[0][0] for row in shapes)])
    columns = np.cumsum([0, *(shape[1] for shape in shapes[0])])

    def placed(i: int, j: int) -> Affine:
        left = sparse.eye_array(rows[-1], shapes[i][j][0], k=-rows[i], format="csr")
        right = sparse.eye_array(shapes[i][j][1], columns[-1], k=columns[j], format="csr")
        return grid[i][j].map(lambda part: left @ sparse.csr_array(part) @ right)

    return reduce(add, (placed(i, j) for i, j in np.ndindex(len(grid), len(grid[0])))).tidied()


def decompose(name: str, operator: Any) -> Affine:
    """Return a pyMOR operator as an affine sum of sparse matrices."""
    if not operator.parametric:
        return Affine([1.0], [_sparse(name, operator)])
    match operator:
        case ops.LincombOperator():
            pairs = zip(operator.operators, operator.coefficients, strict=True)
            return reduce(add, (decompose(name, term) * x for term, x in pairs)).tidied()
        case ops.ConcatenationOperator():
            return reduce(matmul, (decompose(name, factor) for factor in operator.operators))
        case ops.AdjointOperator(source_product=None, range_product=None):
            return decompose(name, operator.operator).adjoint()
        case BlockOperatorBase():
            return stacked([[decompose(name, block) for block in row] for row in operator.blocks])
    raise InvalidModelError(
        f"{name} is not affine in the parameters: {', '.join(operator.parameters)} enters through "
        f"a {type(operator).__name__}; write it as a LincombOperator of fixed matrices, with the "
        "parameters in the coefficients; or reduce at single values, with reduce_batch"
    )


def cause_of(error: InvalidModelError) -> str:
    """Return why a model is no affine sum, without the advice on reducing it."""
    return str(error).split("; ")[0]


def _sparse(name: str, operator: Any) -> sparse.csr_array:
    try:
        matrix = assemble(operator)
    except NotAMatrix:
        if name in "AEMK":
            raise InvalidModelError(
                f"a parametric model needs matrices, but a term of {name} can only be applied; "
                "assemble it, or reduce at single values, with reduce_batch"
            ) from None
        is_wide = operator.source.dim > operator.range.dim
        columns = port_columns(operator.H if is_wide else operator)
        require_finite(name, columns)
        return sparse.csr_array(columns.conj().T if is_wide else columns)
    require_finite(name, *matrix.parts)
    fill = np.count_nonzero(matrix.left, axis=0) @ np.count_nonzero(matrix.right, axis=1)
    if fill > MOST_FILL * max(matrix.entries.shape):
        raise InvalidModelError(
            f"a low-rank term of {name} has dense factors, which would have to be "
            "multiplied out; reduce at single values, with reduce_batch"
        )
    return matrix.entries + sparse.csr_array(matrix.left) @ sparse.csr_array(matrix.right)
