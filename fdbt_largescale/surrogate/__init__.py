"""Grow a basis, by Krylov or ADI, and say how good the small model on it is."""

from .accurate import SLOW
from .adi import ADIRun, adi_factor, principal_columns
from .basis import Basis, GalerkinSpace, Projector, padded
from .continuous import ContinuousModel, initial_state
from .directions import mixture
from .discrete import maps_for, within_nyquist
from .krylov import KrylovRun
from .model import GalerkinSurrogate, Surrogate, structured_form
from .options import SOLVERS, ADISolver, KrylovSolver, Solver, SolverRecord, as_solver
from .parting import INSEPARABLE, Parting, kept_apart, partings
from .rounding import SAFETY
from .run import Run
from .sampled import STEP, SampledSurrogate
from .unstable import MAX_KEPT_POLES, PoleSearch
from .workspace import Workspace
