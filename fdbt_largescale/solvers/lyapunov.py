"""The low-rank solvers behind pyMOR's interface for Lyapunov equations."""

from abc import abstractmethod
from typing import Any

from pymor.models.iosys import LTIModel
from pymor.operators.constructions import VectorArrayOperator
from pymor.solvers.matrix_equations.interface import LyapunovSolverLR

from ..errors import FDBTError, InvalidModelError, UnstableModelError
from ..pencil import Pencil, find_growth, make_pencil
from ..pencil.blocks import Block
from ..threads import serial_blas
from .adi import ADIRun
from .gramians import adi_gramian, krylov_gramian
from .krylov import KrylovRun
from .options import Solver, as_solver
from .refinement import Refinement
from .target import Target


class _LyapunovSolver(LyapunovSolverLR):
    def __init__(self, tol: float = 1e-10, options: Solver | None = None) -> None:
        if not 0 < tol < 1:
            raise FDBTError(f"tol must lie between 0 and 1, not {tol!r}")
        self.tol, self.options = tol, options

    def _solve(self, equation: Any) -> Any:
        if not equation.cont_time:
            raise InvalidModelError("this solver is for continuous-time equations only")
        rhs = VectorArrayOperator(equation.B)
        options = as_solver(self.options)
        with serial_blas():
            model = LTIModel(equation.A, rhs, rhs.H, E=equation.E)
            pencil = make_pencil(model, None, None, options)
            factor = self._factor(pencil, Target.whole_axis(pencil), options, equation.trans)
            return pencil.to_vectors(factor, equation.trans)

    @abstractmethod
    def _factor(self, pencil: Pencil, target: Target, options: Solver, dual: bool) -> Block: ...


class KrylovLyapunovSolver(_LyapunovSolver):
    """Rational Krylov as a pyMOR ``LyapunovSolverLR``.

    Parameters
    ----------
    tol
        The relative change of the Gramian, in the Frobenius norm, at which to stop.
    options
        A :class:`Solver` that sets the limits, the back end and the memory.
    """

    def _factor(self, pencil: Pencil, target: Target, options: Solver, dual: bool) -> Block:
        run = KrylovRun(pencil, find_growth(pencil, target.scale), options)
        refinement = Refinement(run, target)
        factor = krylov_gramian(refinement, dual, self.tol)
        if len(poles := refinement.latest.surrogate.kept.poles):
            raise UnstableModelError(
                f"A has a pole at {poles[0]:.6g}, so there is no Gramian; the reductors of this "
                "package keep such poles exactly"
            )
        return factor


class ADILyapunovSolver(_LyapunovSolver):
    """Low-rank ADI as a pyMOR ``LyapunovSolverLR``, for a regular E.

    Takes the parameters of :class:`KrylovLyapunovSolver`, and stops at a relative residual
    of ``tol``.
    """

    def _factor(self, pencil: Pencil, target: Target, options: Solver, dual: bool) -> Block:
        rhs = pencil.C_adjoint if dual else pencil.B
        return adi_gramian(ADIRun(pencil, None, options), target, rhs, dual, self.tol)
