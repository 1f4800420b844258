"""Models whose matrices depend on frequency through any functions."""

import cmath
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import LinearDelayModel

from ..errors import InvalidModelError
from .assembly import (
    NotAMatrix,
    as_matrix,
    assemble,
    dense_if_narrow,
    parameter_values,
    port_columns,
    require_finite,
)
from .ports import UNKNOWN, Port

Function = Callable[[complex], complex]


class FrequencyDependentModel:
    """The model G(s) = C (Σ fₖ(s) Aₖ)⁻¹ B + D, for any functions fₖ.

    It serves for viscoelastic materials, the skin effect, wave ports and delays. It is taken by
    :func:`frequency_response`, :func:`band_error`, :func:`reduce_band` and the plots.

    Parameters
    ----------
    terms
        Pairs (fₖ, Aₖ) of a function and a square matrix, sparse or dense. A function is called with
        one complex number s = jω at a time, and returns a number.
    B, C, D
        The matrices of the inputs, the outputs and the feedthrough, which is zero by default.

    Raises
    ------
    InvalidModelError
        If the shapes do not fit, or an entry is not finite.

    Examples
    --------
    A mass on a spring whose stiffness has a fractional derivative:

    >>> one = np.eye(1)
    >>> terms = [(lambda s: 1 + 0.1 * s**0.5, one), (lambda s: s**2, one)]
    >>> model = fdbt.FrequencyDependentModel(terms, B=one, C=one)
    >>> fdbt.frequency_response(model, [0.0]).real
    array([[[1.]]])
    """

    name = "model"
    sampling_time = 0

    def __init__(
        self, terms: Sequence[tuple[Function, Any]], B: Any, C: Any, D: Any = None
    ) -> None:
        try:
            self.functions = [function for function, _ in terms]
            self.matrices = [_sparse(matrix) for _, matrix in terms]
            self.order: int = self.matrices[0].shape[0]
            self.B, self.C = _ports("B", B, (-1, 1)), _ports("C", C, (1, -1))
            self.dim_output, self.dim_input = shape = self.C.shape[0], self.B.shape[1]
            self.D = _ports("D", sparse.csc_array(shape) if D is None else D, (1, -1))
        except (TypeError, ValueError, IndexError) as error:
            raise InvalidModelError(
                f"give a list of pairs (function, matrix), and matrices B and C ({error})"
            ) from error
        if not all(map(callable, self.functions)):
            raise InvalidModelError("each term needs a function of s, such as lambda s: 1")
        shapes = [matrix.shape for matrix in self.matrices]
        sizes = {*np.ravel(shapes), self.B.shape[0], self.C.shape[1]}
        if sizes != {self.order} or self.D.shape != shape or {self.B.ndim, self.C.ndim} != {2}:
            raise InvalidModelError(
                f"the shapes do not fit: the terms have {shapes}, B has {self.B.shape}, C has "
                f"{self.C.shape} and D has {self.D.shape}"
            )
        matrices = *self.matrices, self.B, self.C, self.D
        require_finite("a matrix", *(x.data if sparse.issparse(x) else x for x in matrices))
        self.ports: tuple[Sequence[Port], Sequence[Port]] = (), ()
        self.origin = UNKNOWN

    def coefficients(self, s: complex) -> np.ndarray:
        """Return all fₖ(s), or raise InvalidModelError if one has no finite value."""
        return coefficients(self.functions, s)


def coefficients(functions: Sequence[Function], s: complex) -> np.ndarray:
    """Return all fₖ(s), or raise InvalidModelError if one has no finite value."""
    values = []
    for k, function in enumerate(functions):
        try:
            with np.errstate(all="ignore"):
                values.append(complex(function(complex(s))))
        except Exception as error:
            raise function_fault(k, s, f"raises {error!r}") from error
        if not cmath.isfinite(values[-1]):
            raise function_fault(k, s, f"returns {values[-1]}")
    return np.array(values)


def function_fault(k: int, s: complex, fault: str) -> InvalidModelError:
    """Return the error for the function of the term with this index."""
    return InvalidModelError(
        f"the function of term {k} {fault} at {complex(s).imag:.6g} rad/s; mend it, multiply all "
        "terms and B by its denominator, or leave that frequency out of the band"
    )


def _sparse(matrix: Any) -> sparse.csr_array:
    matrix = sparse.csr_array(matrix)
    return matrix.astype(np.result_type(matrix.dtype, float))


def _ports(name: str, matrix: Any, vector_shape: tuple[int, int]) -> Any:
    return dense_if_narrow(as_matrix(name, matrix, vector_shape)).copy()


def _matrix_of(operator: Any, mu: Any) -> Any:
    """Return the matrix of B, Cᴴ or D, which is sparse if it can be."""
    with suppress(NotAMatrix):
        if not (matrix := assemble(operator, mu)).rank:
            return matrix.entries
    return port_columns(operator, mu)


def as_nonrational(model: Any, mu: Any) -> FrequencyDependentModel | None:
    """Return a model of this kind, also for pyMOR's ``LinearDelayModel``; None for any other."""
    if not isinstance(model, LinearDelayModel):
        return model if isinstance(model, FrequencyDependentModel) else None
    mu = parameter_values(model, mu)
    try:
        matrices = [assemble(operator, mu) for operator in (model.E, model.A, *model.Ad)]
        if model.sampling_time or any(matrix.rank for matrix in matrices):
            raise NotAMatrix
    except NotAMatrix:
        raise InvalidModelError("a delay model needs continuous time and sparse matrices") from None
    functions: list[Function] = [complex, *(partial(delay, tau) for tau in (0.0, *model.tau))]
    entries = [matrix.entries * (-1 if k else 1) for k, matrix in enumerate(matrices)]
    B, C_adjoint, D = (_matrix_of(x, mu) for x in (model.B, model.C.H, model.D))
    converted = FrequencyDependentModel(
        list(zip(functions, entries, strict=True)), B, C_adjoint.conj().T, D
    )
    converted.name = model.name
    return converted


def delay(tau: float, s: complex) -> complex:
    """Return exp(-sτ)."""
    return cmath.exp(-s * tau)
