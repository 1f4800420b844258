"""The pencil Z(s) = Σ fₖ(s) Aₖ for functions fₖ that are not the powers of s."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..backends.floating import EPS
from ..errors import SingularShiftError
from ..models.assembly import Matrix
from .base import Shift, Solve
from .factorisation import Resources
from .matrix import MatrixPencil, Source


class FunctionPencil(MatrixPencil):
    """Here ``is_real`` says that the matrices are real, whatever the functions are."""

    def __init__(
        self,
        functions: Callable[[complex], Any],
        matrices: list[csr_array],
        ports: tuple[np.ndarray, np.ndarray, np.ndarray],
        typical: np.ndarray,
        resources: Resources,
    ) -> None:
        """The states are scaled for the ``typical`` moduli of the functions."""
        self._given, self._typical = functions, typical
        terms = [Matrix.of(matrix) for matrix in matrices]
        source = Source(lambda: terms, space=None, state_names={}, is_rounded=True)
        # A user's functions may not survive the journey to a worker.
        super().__init__(terms, ports, source, None, replace(resources, client=None))

    def _weighed(self, moduli: list[csr_array], scale: float | None) -> csr_array:
        return csr_array(sum(x * size for x, size in zip(moduli, self._typical, strict=True)))

    @property
    def _functions(self) -> Callable[[complex], Any]:
        return self._given

    def coefficients(self, s: Any) -> list[Any]:
        return list(self._given(s))

    def rounding(self, rates: np.ndarray) -> np.ndarray:
        return np.full_like(rates, EPS * np.dot(self.norms, self._typical))

    def _is_mirrored(self, shift: Shift) -> bool:
        return False

    def solve(self, requests: Sequence[Solve]) -> list[np.ndarray]:
        try:
            return super().solve(requests)
        except SingularShiftError as error:
            raise SingularShiftError(
                f"the sum of the terms is singular at {error.shift.imag:.6g} rad/s; leave that "
                "frequency out, or look for a state that is in no equation"
            ) from None
