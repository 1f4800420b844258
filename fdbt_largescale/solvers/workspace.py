"""One model's pencil and Krylov basis, shared by all that work on it."""

from functools import cached_property
from typing import Any

from ..pencil import Growth, find_growth, make_pencil
from ..threads import serial_blas
from .adi import ADIRun
from .krylov import KrylovRun
from .options import ADISolver, Solver, as_solver
from .refinement import Refinement
from .target import Target
from .unstable import far_unstable_poles


class Workspace:
    def __init__(self, fom: Any, mu: Any, scale: float | None, solver: Solver | str | None) -> None:
        self.fom, self.mu, self.solver = fom, mu, as_solver(solver)
        with serial_blas():
            self.pencil = make_pencil(fom, mu, scale, self.solver)
        self._scale = scale or self.pencil.rate
        self._has_searched = False

    @classmethod
    def of(cls, fom: Any, mu: Any, scale: float | None, solver: Solver | str | None) -> "Workspace":
        """A new workspace, unless ``fom`` is one already."""
        return fom if isinstance(fom, Workspace) else cls(fom, mu, scale, solver)

    @property
    def may_fall_back(self) -> bool:
        """Whether the user has left the choice of the solver open."""
        return type(self.solver) is Solver

    @property
    def uses_adi(self) -> bool:
        return isinstance(self.solver, ADISolver)

    @cached_property
    def growth(self) -> Growth | None:
        return find_growth(self.pencil, self._scale)

    @cached_property
    def krylov(self) -> KrylovRun:
        return KrylovRun(self.pencil, self.growth, self.solver)

    def adi(self) -> ADIRun:
        """A new run: an ADI iteration serves one target only."""
        return ADIRun(self.pencil, self.growth, self.solver)

    def refinement(self, target: Target, adi: bool = False) -> Refinement:
        if adi:
            return Refinement(self.adi(), target)
        refinement = Refinement(self.krylov, target)
        if target.keeps_unstable_poles and not self._has_searched:
            self._has_searched = True
            refinement.examine(far_unstable_poles(self.pencil, target))
        return refinement
