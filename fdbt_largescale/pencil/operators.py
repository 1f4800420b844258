"""The pencil of a model that offers only pyMOR's Operator and VectorArray interface."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.tools.random import new_rng

from ..backends.floating import NULL, as_unit
from ..errors import NotConvergedError
from ..models.assembly import port_columns, require_finite
from .base import Hermitian, Pencil, Shift, Solve, plain, singular_shift
from .blocks import VectorBlock, norms


class OperatorPencil(Pencil):
    """Solves through ``apply_inverse``, with the model's ``shifted_system_solver`` if any.

    Shifted operators are kept for reuse, since bindings cache their factorisation in them.
    Everything runs on the calling thread, as MPI and most FEM libraries require.
    """

    backend = "operator"
    KEPT_OPERATORS = 4

    def __init__(self, fom: Any, mu: Any) -> None:
        super().__init__()
        self._A, self._E = fom.A.assemble(mu), fom.E.assemble(mu)
        self._solver = fom.shifted_system_solver
        self._shifted: dict[Shift, Any] = {}
        self.order = fom.order
        self.factor_entries = 100 * self.order  # Unknown; this is typical of a 2D mesh.
        self.D = port_columns(fom.D, mu)
        B, C_adjoint = fom.B.as_range_array(mu), fom.C.as_source_array(mu)
        probe = _random(self._A.source, 2)
        stiffness, mass = self._A.apply(probe), self._E.apply(probe)
        images = {"A": stiffness, "E": mass, "B": B, "C": C_adjoint}
        for name, vectors in images.items():
            require_finite(name, vectors.norm())
        require_finite("D", self.D)
        has_imaginary_part = any(vectors.imag.norm().any() for vectors in images.values())
        self.is_real = not (has_imaginary_part or np.iscomplexobj(self.D))
        self.B, self.C_adjoint = (VectorBlock(x, not self.is_real) for x in (B, C_adjoint))
        self.rate = float(stiffness.norm()[0] / mass.norm()[0]) if mass.norm()[0] else 1.0
        self.scale = self.fastest_rate = self.rate = as_unit(self.rate)
        self.norms = [float((image.norm() / probe.norm()).max()) for image in (stiffness, mass)]
        self.hermitian_terms = [
            _agree(image, operator.apply_adjoint(probe))
            for image, operator in ((stiffness, self._A), (mass, self._E))
        ]

    def apply(self, power: int, block: VectorBlock, adjoint: bool = False) -> VectorBlock:
        operator = self._E if power else self._A
        image = (operator.apply_adjoint if adjoint else operator.apply)(block.vectors)
        return VectorBlock(image if power else -image, block.is_complex or not self.is_real)

    def solve(self, requests: Sequence[Solve]) -> list[VectorBlock]:
        """Solve and refine, since the model's solver may be iterative, with any tolerance."""
        return [self.refined(x, self._solve(x), self._solve) for x in requests]

    def _solve(self, request: Solve) -> VectorBlock:
        shift, rhs, adjoint = request
        assert not isinstance(shift, Hermitian)
        shift = plain(shift)
        if (operator := self._shifted.pop(shift, None)) is None:
            operator = (self._E * shift - self._A).assemble()
            self.factorisations += 1
        self._shifted[shift] = operator
        self.release(list(self._shifted)[: -self.KEPT_OPERATORS])
        inverse = operator.apply_inverse_adjoint if adjoint else operator.apply_inverse
        try:
            vectors = inverse(rhs.vectors, solver=self._solver)
        except InversionError as error:
            if re.search("singular|non-finite", str(error), re.IGNORECASE):
                raise singular_shift(shift) from error
            raise NotConvergedError(
                f"the model's own solver failed at s = {shift:.6g} ({error}); allow it more "
                "iterations, or give the model another shifted_system_solver"
            ) from error
        self.solves += len(vectors)
        solution = VectorBlock(vectors, rhs.is_complex or bool(shift.imag) or not self.is_real)
        if not np.isfinite(norms(solution)).all():
            raise singular_shift(shift)
        return solution

    def is_factorised(self, shift: Shift) -> bool:
        return shift in self._shifted

    def release(self, shifts: Iterable[Shift] | None = None) -> None:
        for shift in list(self._shifted) if shifts is None else shifts:
            self._shifted.pop(shift, None)

    def to_vectors(self, block: VectorBlock, dual: bool = False) -> Any:
        return block.vectors


def _random(space: Any, count: int) -> Any:
    with new_rng(0):
        return space.random(count, distribution="normal")


def _agree(first: Any, second: Any) -> bool:
    return bool(np.all((first - second).norm() <= NULL * first.norm()))
