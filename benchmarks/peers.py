"""pyMOR's balanced truncation, tuned as far as its own classes allow.

It gets SuperLU in our METIS order (or our banded solver),
diagonal pivoting, factorisations that both Gramians share, a few
real shifts used in turn where the model is diffusive, and the cheapest projection.
"""

from collections import Counter
from typing import Any

import numpy as np
import scipy.sparse as sparse
import scipy.sparse.linalg as sparse_linalg
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor
from pymor.solvers.interface import Solver
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.default import MatrixEquationSolvers

from fdbt_largescale.backends import CheckedFactor, choose_backend
from fdbt_largescale.models.assembly import assemble, port_columns

SHIFT_RATIO = 12
counts: Counter[str] = Counter()


class _CountedLU:
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._lu = sparse_linalg.splu(*args, **kwargs)
        counts["factorisations"] += 1

    def solve(self, rhs: np.ndarray, *args: Any, **kwargs: Any) -> np.ndarray:
        counts["solves"] += rhs.size // len(rhs)
        return self._lu.solve(rhs, *args, **kwargs)


def count_pymors_work() -> None:
    import pymor.bindings.scipy as bindings

    bindings.splu = _CountedLU


class _SharedFactors(Solver):
    def __init__(self, A: Any, E: Any, chain: str, keep: bool) -> None:
        self.__auto_init(locals())
        self._factors: dict[complex, CheckedFactor] = {}

    def solve_shifted(self, shift: complex, rhs: np.ndarray, adjoint: bool = False) -> np.ndarray:
        if shift not in self._factors:
            if not self.keep:
                self._factors.clear()
            self._factors[shift] = CheckedFactor(
                sparse.csc_array(self.A + shift * self.E), self.chain
            )
            counts["factorisations"] += 1
        counts["solves"] += rhs.shape[1]
        return self._factors[shift].solve(rhs, adjoint)

    def _solve(self, operator: Any, V: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict]:
        return V.space.from_numpy(self.solve_shifted(operator.coefficients[1], V.to_numpy())), {}

    def _solve_adjoint(
        self, operator: Any, U: Any, mu: Any, initial_guess: Any
    ) -> tuple[Any, dict]:
        solution = self.solve_shifted(operator.coefficients[1], U.to_numpy(), adjoint=True)
        return U.space.from_numpy(solution), {}


class _CyclicADI(ADILyapunovSolver):
    def __init__(self, shifts: np.ndarray, adi_tol: float, shifted_system_solver: Solver) -> None:
        super().__init__(adi_tol, 500, "wachspress_shifts", shifted_system_solver)
        self.shifts = shifts

    def wachspress_shifts_init(self, A: Any, E: Any, B: Any) -> np.ndarray:
        return self.shifts


def tuned_truncation(fom: LTIModel, order: int, tol: float, diffusive: bool) -> LTIModel:
    A, E = assemble(fom.A).entries, assemble(fom.E).entries
    B, C, D = port_columns(fom.B), port_columns(fom.C.H).T, port_columns(fom.D)
    chain, states = choose_backend(abs(A) + abs(E), False, "auto")
    A, E, B, C = A[states][:, states], E[states][:, states], B[states], C[:, states]
    solver = _SharedFactors(A, E, chain, keep=diffusive)
    if diffusive:
        adi = _CyclicADI(_geometric_shifts(solver, B), tol, solver)
    else:
        adi = ADILyapunovSolver(tol, shifted_system_solver=solver)
    solvers = MatrixEquationSolvers(lyapunov_lr=adi)
    tuned = LTIModel.from_matrices(A, B, C, D, E).with_(matrix_equation_solvers=solvers)
    return BTReductor(tuned).reduce(order, projection="sr")


def _geometric_shifts(solver: _SharedFactors, B: np.ndarray) -> np.ndarray:
    """From the slowest pole, by inverse iteration, to Gershgorin's estimate of the fastest."""
    vector = B.sum(axis=1, keepdims=True)
    for _ in range(4):
        vector = solver.solve_shifted(0.0, solver.E @ (vector / np.linalg.norm(vector)))
    slowest = 1 / np.linalg.norm(vector)
    fastest = (abs(solver.A).sum(axis=1) / solver.E.diagonal()).max()
    count = int(np.ceil(np.log(fastest / slowest) / np.log(SHIFT_RATIO)))
    return -2 * slowest * float(SHIFT_RATIO) ** np.arange(count)
