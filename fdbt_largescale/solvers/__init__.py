"""Low-rank solvers: they turn a pencil into a small surrogate, and say how good it is."""

from .gramians import adi_gramian, extended_port, krylov_gramian
from .lyapunov import ADILyapunovSolver, KrylovLyapunovSolver
from .options import ADISolver, KrylovSolver, Solver, SolverRecord, as_solver
from .refinement import ForbiddenPoles, Iterate, Refinement
from .run import Run
from .surrogate import Surrogate, beyond_axis, clear_of
from .target import BandOnly, Gram, Target
from .workspace import Workspace

__all__ = [
    "ADILyapunovSolver",
    "ADISolver",
    "BandOnly",
    "ForbiddenPoles",
    "Gram",
    "Iterate",
    "KrylovLyapunovSolver",
    "KrylovSolver",
    "Refinement",
    "Run",
    "Solver",
    "SolverRecord",
    "Surrogate",
    "Target",
    "Workspace",
    "adi_gramian",
    "as_solver",
    "beyond_axis",
    "clear_of",
    "extended_port",
    "krylov_gramian",
]
