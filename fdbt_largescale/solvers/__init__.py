"""Low-rank solvers: they turn a pencil into a small surrogate, and say how good it is."""

from .adi import ADIRun
from .krylov import KrylovRun
from .options import ADISolver, KrylovSolver, Solver, SolverRecord, as_solver
from .refinement import ForbiddenPoles, Iterate, Refinement
from .run import Run
from .surrogate import Surrogate
from .target import Gram, Target

__all__ = [
    "ADIRun",
    "ADISolver",
    "ForbiddenPoles",
    "Gram",
    "Iterate",
    "KrylovRun",
    "KrylovSolver",
    "Refinement",
    "Run",
    "Solver",
    "SolverRecord",
    "Surrogate",
    "Target",
    "as_solver",
]
