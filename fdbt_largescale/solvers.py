"""The solvers that users pass: to a reductor, or to pyMOR for its Lyapunov equations."""

from abc import abstractmethod
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel
from pymor.operators.constructions import VectorArrayOperator
from pymor.solvers.matrix_equations.interface import LyapunovSolverLR

from .backends.calls import computation
from .dense.balancing import Method
from .errors import FDBTError, ForbiddenPoles, InvalidModelError, UnstableModelError
from .paper.adi import LowRankADI
from .paper.gramians import gramian_factor
from .paper.weights import whole_axis
from .pencil.blocks import Block
from .surrogate.options import ADISolver, KrylovSolver, Solver, SolverRecord
from .surrogate.problem import Problem
from .transforms.workspace import Workspace

__all__ = [
    "ADILyapunovSolver",
    "ADISolver",
    "KrylovLyapunovSolver",
    "KrylovSolver",
    "Solver",
    "SolverRecord",
    "Workspace",
]


class _ForStableModels(Method):
    keeps_unstable_poles = False


class _LyapunovSolver(LyapunovSolverLR):
    def __init__(self, tol: float = 1e-10, options: Solver | None = None) -> None:
        if not 0 < tol < 1:
            raise FDBTError(f"tol must lie between 0 and 1, not {tol!r}")
        self.tol, self.options = tol, options

    def _solve(self, equation: Any) -> Any:
        if not equation.cont_time:
            raise InvalidModelError("this solver is for continuous-time equations only")
        if not equation.B.norm().any():
            return equation.A.source.zeros(1)
        rhs = VectorArrayOperator(equation.B)
        with computation():
            model = LTIModel(equation.A, rhs, rhs.H, E=equation.E)
            workspace = Workspace(model, None, None, self.options, with_duals=True)
            return workspace.pencil.to_vectors(
                self._factor(workspace, equation.trans), equation.trans
            )

    @abstractmethod
    def _factor(self, workspace: Workspace, dual: bool) -> Block: ...


class KrylovLyapunovSolver(_LyapunovSolver):
    """Rational Krylov as a pyMOR ``LyapunovSolverLR``.

    Parameters
    ----------
    tol
        The relative change of the Gramian, in the Frobenius norm, at which to stop.
    options
        A :class:`Solver` that sets the limits, the back end and the memory.

    Raises
    ------
    FDBTError
        If ``tol`` does not lie between 0 and 1.

    Examples
    --------
    >>> from pymor.solvers.matrix_equations.default import MatrixEquationSolvers
    >>> solvers = MatrixEquationSolvers(lyapunov_lr=fdbt.KrylovLyapunovSolver())
    >>> fom = fdbt.gallery.heat_2d(1100).with_(matrix_equation_solvers=solvers)
    >>> fom.gramian("c_lr").dim == fom.order
    True
    """

    def _factor(self, workspace: Workspace, dual: bool) -> Block:
        try:
            return gramian_factor(
                workspace.state_builder,
                _ForStableModels(whole_axis(workspace.pencil)),
                dual,
                self.tol,
            )
        except ForbiddenPoles as found:
            raise UnstableModelError(
                f"A has a pole at {found.poles[0]:.6g}, so there is no Gramian; the reductors of "
                "this package keep such poles exactly"
            ) from None


class ADILyapunovSolver(_LyapunovSolver):
    """Low-rank ADI as a pyMOR ``LyapunovSolverLR``, for a regular E.

    Parameters
    ----------
    tol
        The relative residual at which to stop.
    options
        A :class:`Solver` that sets the limits, the back end and the memory.

    Raises
    ------
    FDBTError
        If ``tol`` does not lie between 0 and 1.

    Examples
    --------
    >>> from pymor.solvers.matrix_equations.default import MatrixEquationSolvers
    >>> solvers = MatrixEquationSolvers(lyapunov_lr=fdbt.ADILyapunovSolver())
    >>> fom = fdbt.gallery.heat_2d(1100).with_(matrix_equation_solvers=solvers)
    >>> fom.gramian("c_lr").dim == fom.order
    True
    """

    def _factor(self, workspace: Workspace, dual: bool) -> Block:
        problem = Problem(
            workspace.pencil, None, workspace.solver, np.ones(len(workspace.pencil.D))
        )
        adi = LowRankADI(problem, Method(whole_axis(workspace.pencil)))
        return adi.factor(workspace.pencil.ports(dual), dual, self.tol)
