"""Grow a projection basis, by rational Krylov or ADI, until an error function is satisfied."""

from .accurate import SLOW
from .adi import ADIRun, adi_factor, principal_columns
from .basis import Basis, GalerkinSpace, Projector, padded
from .decomposition import INSEPARABLE, Decomposition, FinitePart
from .directions import dominant, mixture
from .exclusion import RESOLUTION
from .krylov import KrylovRun
from .loop import Refinement, grow
from .model import Surrogate, structured_form, structured_states
from .options import SOLVERS, ADISolver, KrylovSolver, Solver, SolverRecord, as_solver
from .planner import cost_of_columns, cost_of_factorisation
from .poles import PHASE_STEP
from .residuals import assembled, projected_residuals, residual_products
from .rounding import SAFETY
from .run import Run
from .sampled import SampledSurrogate
from .unstable import MAX_KEPT_POLES, PoleSearch
from .workspace import Workspace
