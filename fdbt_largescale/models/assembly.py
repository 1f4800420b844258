"""The sparse matrices of a pyMOR model at given parameter values. None is ever made dense."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import LinearDelayModel, LTIModel, SecondOrderModel
from pymor.operators import constructions as ops
from pymor.operators.block import BlockOperatorBase
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu
from pymor.vectorarrays.block import BlockVectorSpace
from pymor.vectorarrays.numpy import NumpyVectorSpace

from ..backends.products import ROWS_PER_TASK, Image, mixed_product, strips_of
from ..errors import FDBTError, InvalidModelError

MAX_DENSE_PORTS = 1000


class NotAMatrix(Exception):
    """The operator can only be applied."""


@dataclass(frozen=True)
class Matrix:
    """``entries + left @ right``: a sparse matrix with a low-rank update, often of rank 0."""

    entries: sparse.csr_array
    left: np.ndarray
    right: np.ndarray
    by_columns: sparse.csc_array | None = None
    """The entries as they have come, if that was by columns. It spares a transposition."""

    @classmethod
    def of(cls, matrix: Any) -> "Matrix":
        """Return a dense or sparse matrix in this form."""
        dtype = complex if np.iscomplexobj(matrix) else float
        is_by_columns = sparse.issparse(matrix) and matrix.format == "csc"
        return cls(
            sparse.csr_array(matrix, dtype=dtype),
            np.zeros((matrix.shape[0], 0)),
            np.zeros((0, matrix.shape[1])),
            sparse.csc_array(matrix, dtype=dtype) if is_by_columns else None,
        )

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The diagonal of the entries. SciPy reads every index to find it."""
        return self.entries.diagonal()

    def transposed_entries(self) -> sparse.csr_array:
        """Return the transpose of the entries. It may be a view, so it must not be changed."""
        return (self.entries.tocsc() if self.by_columns is None else self.by_columns).T

    @property
    def rank(self) -> int:
        return self.left.shape[1]

    @property
    def parts(self) -> tuple[np.ndarray, ...]:
        return self.entries.data, self.left, self.right

    def adjoint(self) -> "Matrix":
        """Return the conjugate transpose."""
        return Matrix(self.entries.conj().T.tocsr(), self.right.conj().T, self.left.conj().T)

    def real_if_exact(self) -> "Matrix":
        """Return the matrix with real entries, if all their imaginary parts are zero."""
        if self.rank or np.isrealobj(self.entries) or self.entries.data.imag.any():
            return self
        return Matrix.of(self.entries.real)

    def apply(self, block: np.ndarray) -> np.ndarray:
        """Return the product with a block."""
        product = mixed_product(self.entries, block)
        return product + self.left @ (self.right @ block) if self.rank else product

    def image(self, block: np.ndarray) -> np.ndarray | Image:
        """Return the product with a block; a long one is formed later, a strip at a time."""
        is_long = len(block) > ROWS_PER_TASK and not self.rank
        return Image(self.strips, block) if is_long else self.apply(block)

    @cached_property
    def strips(self) -> list[sparse.csr_array]:
        """Views of the entries, a few thousand rows each."""
        return strips_of(self.entries)

    def __reduce__(self) -> tuple:
        return Matrix, (self.entries, self.left, self.right)

    def __mul__(self, factor: complex) -> "Matrix":
        return Matrix(self.entries * factor, self.left * factor, self.right)

    def __add__(self, other: "Matrix") -> "Matrix":
        left, right = np.hstack([self.left, other.left]), np.vstack([self.right, other.right])
        return Matrix(self.entries + other.entries, left, right)

    def __matmul__(self, other: "Matrix") -> "Matrix":
        left = np.hstack([self.left, self.apply(other.left)])
        right = np.vstack([self.right @ other.entries, other.right])
        return Matrix(self.entries @ other.entries, left, right)

    def transformed(self, rows: np.ndarray, columns: np.ndarray, order: np.ndarray) -> "Matrix":
        """Scale the rows and columns, then put both in the given order."""
        old = self.entries
        factors = np.repeat(rows, np.diff(old.indptr))
        factors *= columns[old.indices]
        data = np.multiply(old.data, factors, out=factors if np.isrealobj(old.data) else None)
        entries = sparse.csr_array((data, old.indices.copy(), old.indptr.copy()), old.shape)
        entries = entries if (np.diff(order) == 1).all() else entries[order][:, order]
        entries.sum_duplicates()
        return Matrix(
            entries,
            (rows[:, None] * self.left)[order],
            (self.right * columns)[:, order],
        )


def is_numpy_space(space: Any) -> bool:
    """Return whether the vectors of a pyMOR space are NumPy arrays, or blocks of them."""
    if isinstance(space, BlockVectorSpace):
        return all(map(is_numpy_space, space.subspaces))
    return isinstance(space, NumpyVectorSpace)


def assemble(operator: Any, mu: Any = None) -> Matrix:
    """Return the matrix of an operator, at the parameter values ``mu``."""
    if not (is_numpy_space(operator.source) and is_numpy_space(operator.range)):
        raise NotAMatrix
    shape = operator.range.dim, operator.source.dim
    match operator:
        case NumpyMatrixOperator():
            return Matrix.of(operator.matrix)
        case ops.IdentityOperator():
            return Matrix.of(sparse.eye_array(shape[0]))
        case ops.ZeroOperator():
            return Matrix.of(sparse.csr_array(shape))
        case ops.LincombOperator():
            terms = zip(operator.operators, operator.evaluate_coefficients(mu), strict=True)
            return reduce(Matrix.__add__, (assemble(term, mu) * weight for term, weight in terms))
        case ops.ConcatenationOperator():
            return reduce(Matrix.__matmul__, (assemble(term, mu) for term in operator.operators))
        case ops.AdjointOperator(source_product=None, range_product=None):
            return assemble(operator.operator, mu).adjoint()
        case ops.LowRankOperator():
            core = np.linalg.inv(operator.core) if operator.inverted else operator.core
            left, right = operator.left.to_numpy() @ core, operator.right.to_numpy().conj().T
            return Matrix(sparse.csr_array(shape), left, right)
        case BlockOperatorBase():
            return _assemble_blocks(operator.blocks, mu)
    assembled = operator.assemble(mu)
    if type(assembled) is type(operator):
        raise NotAMatrix
    return assemble(assembled, mu)


def _assemble_blocks(blocks: np.ndarray, mu: Any) -> Matrix:
    grid = [[assemble(block, mu) for block in row] for row in blocks]
    total = Matrix.of(sparse.block_array([[block.entries for block in row] for row in grid]))
    height, width = total.entries.shape
    top = 0
    for row in grid:
        start = 0
        for block in row:
            rows, columns = block.entries.shape
            if block.rank:
                left = np.pad(block.left, ((top, height - top - rows), (0, 0)))
                right = np.pad(block.right, ((0, 0), (start, width - start - columns)))
                total = total + Matrix(sparse.csr_array((height, width)), left, right)
            start += columns
        top += rows
    return total


def port_columns(operator: Any, mu: Any = None) -> np.ndarray:
    """Return the dense matrix of an operator that has few columns: B, Cᴴ or D."""
    try:
        matrix = assemble(operator, mu)
    except NotAMatrix:
        columns = operator.as_range_array(mu).to_numpy()
        return columns.astype(np.result_type(columns, float))
    columns = matrix.entries.toarray(order="C")
    return columns + matrix.left @ matrix.right if matrix.rank else columns


def require_finite(name: str, *arrays: np.ndarray) -> None:
    """Raise InvalidModelError, with the name, if an entry is NaN or infinite."""
    if not all(np.isfinite(array).all() for array in arrays):
        raise InvalidModelError(f"{name} contains NaN or infinity; check how it was assembled")


def first_order(model: Any, mu: Any = None) -> tuple[LTIModel, Mu]:
    """Return a model as an LTIModel, with its parameter values parsed."""
    mu = checked_parameters(model, mu)
    return model.to_lti() if isinstance(model, SecondOrderModel) else model, mu


def checked_parameters(model: Any, mu: Any) -> Mu:
    """Return the parameter values of a model that has a pencil."""
    if isinstance(model, LinearDelayModel) or hasattr(model, "coefficients"):
        raise InvalidModelError(
            "this needs a model with constant matrices, and this one has delays or other functions "
            "of frequency; reduce it with reduce_band, which returns an LTIModel"
        )
    if not isinstance(model, LTIModel | SecondOrderModel):
        advice = "build one with LTIModel.from_matrices or load_model"
        if hasattr(model, "to_lti"):
            advice += ", or call its to_lti()"
        raise InvalidModelError(
            "expected a pyMOR LTIModel, PHLTIModel or SecondOrderModel, not "
            f"{type(model).__name__}; {advice}"
        )
    return parameter_values(model, mu)


def parameter_values(model: Any, mu: Any) -> Mu:
    """Return the values of a pyMOR model's parameters, parsed and checked."""
    if model.parametric and mu is None:
        raise InvalidModelError(
            f"the model has the parameters {dict(model.parameters)}; pass their values as mu"
        )
    try:
        mu = mu if isinstance(mu, Mu) else model.parameters.parse(mu)
        model.parameters.assert_compatible(mu)
    except (AssertionError, ValueError, TypeError) as error:
        raise FDBTError(
            f"mu = {mu!r} does not fit the model's parameters {dict(model.parameters)}"
        ) from error
    return mu


def vectors_of(space: Any, columns: np.ndarray) -> Any:
    """Return the columns as a VectorArray of this pyMOR space."""
    if not isinstance(space, BlockVectorSpace):
        return space.from_numpy(columns)
    parts = np.split(columns, np.cumsum([part.dim for part in space.subspaces])[:-1])
    return space.make_array(
        [vectors_of(*pair) for pair in zip(space.subspaces, parts, strict=True)]
    )


def as_matrix(name: str, matrix: Any, vector_shape: tuple[int, int]) -> Any:
    """Return a real or complex matrix, which is sparse if it was. A vector gets this shape."""
    try:
        array = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        array = array.astype(complex if np.iscomplexobj(array) else float, copy=False)
        array = array.reshape(vector_shape) if array.ndim < 2 else array
    except (TypeError, ValueError) as error:
        raise InvalidModelError(f"{name} is no matrix of numbers that fits ({error})") from error
    return sparse.csc_array(array) if sparse.issparse(array) else array


def dense_if_narrow(matrix: Any) -> Any:
    """A sparse B, C or D with a port at every state must not become a dense n×n matrix."""
    if not sparse.issparse(matrix):
        return np.ascontiguousarray(matrix)
    return matrix.toarray(order="C") if min(matrix.shape) <= MAX_DENSE_PORTS else matrix


def initial_state(fom: Any, mu: Any) -> Any:
    """Return the initial state as a VectorArray, or None if the model starts from zero."""
    lti, mu = first_order(fom, mu)
    if lti.initial_data is None:
        return None
    state = lti.initial_data.as_range_array(mu)
    require_finite("initial_data", state.norm())
    return state if state.norm().any() else None
