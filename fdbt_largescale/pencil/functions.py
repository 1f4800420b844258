"""The pencil Z(s) = Σ fₖ(s) Aₖ for any functions fₖ. It holds one factorisation at a time."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..backends import CheckedFactor, MatrixPolynomial, Plan
from ..backends.floating import EPS
from ..errors import SingularShiftError
from ..models.assembly import Matrix
from .base import Hermitian, Pencil, Shift, Solve
from .matrix import unscaled
from .scaling import equilibrate
from .structure import is_complex_symmetric


class FunctionPencil(Pencil):
    """Here ``is_real`` says that the matrices are real, whatever the functions are."""

    def __init__(
        self,
        functions: Callable[[complex], np.ndarray],
        matrices: list[csr_array],
        ports: tuple[np.ndarray, np.ndarray, np.ndarray],
        typical: np.ndarray,
        backend: str,
    ) -> None:
        """The states are scaled for the ``typical`` moduli of the functions."""
        super().__init__()
        B, C, self.D = ports
        self._functions, self.order, self.degree = functions, len(B), len(matrices) - 1
        self.is_real = not any(map(np.iscomplexobj, [*matrices, *ports]))
        terms = [Matrix.of(matrix) for matrix in matrices]
        is_symmetric = all(map(is_complex_symmetric, terms))
        self.hermitian_terms = [is_symmetric and self.is_real] * len(terms)
        sizes = csr_array(sum(abs(x) * size for x, size in zip(matrices, typical, strict=True)))
        rows, columns = equilibrate(sizes, is_symmetric)
        self._plan = plan = Plan(sizes, is_symmetric, backend)
        self._terms = [term.transformed(rows, columns, plan.order) for term in terms]
        self._adjoints = [term.adjoint() for term in self._terms]
        self._sum = MatrixPolynomial([csc_array(term.entries) for term in self._terms])
        self._size = float((rows * (sizes @ columns)).max())
        self._scales = columns[plan.order]
        self.B = (B * rows[:, None])[plan.order]
        self.C_adjoint = (C.conj().T * columns[:, None])[plan.order]
        self._factors: dict[Shift, CheckedFactor] = {}

    def coefficients(self, s: Any) -> list[Any]:
        return list(self._functions(s))

    def rounding(self, rates: np.ndarray) -> np.ndarray:
        return np.full_like(rates, EPS * self._size)

    def apply(self, power: int, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        return (self._adjoints if adjoint else self._terms)[power].apply(block)

    def solve(self, requests: Sequence[Solve]) -> list[np.ndarray]:
        return [self._factor(shift).solve(rhs, adjoint) for shift, rhs, adjoint in requests]

    def _factor(self, shift: Shift) -> CheckedFactor:
        assert not isinstance(shift, Hermitian)
        if shift not in self._factors:
            self.release()
            matrix = self._sum.combination(self._functions(shift))
            try:
                self._factors[shift] = CheckedFactor(matrix, self._plan.chain, self._plan.analysis)
            except SingularShiftError:
                raise SingularShiftError(
                    f"the sum of the terms is singular at {shift.imag:.6g} rad/s; leave that "
                    "frequency out, or look for a state that is in no equation"
                ) from None
            self.factorisations += 1
        return self._factors[shift]

    def condition(self, shift: complex) -> float:
        return self._factor(shift).condition

    def is_factorised(self, shift: Shift) -> bool:
        return shift in self._factors

    def release(self, shifts: Iterable[Shift] | None = None) -> None:
        self._factors.clear()

    def to_vectors(self, block: np.ndarray, dual: bool = False) -> Any:
        raise TypeError("a model with functions of frequency has no pyMOR space")

    @property
    def in_model_units(self) -> Callable[[np.ndarray], np.ndarray]:
        return partial(unscaled, self._plan.order, self._scales)
