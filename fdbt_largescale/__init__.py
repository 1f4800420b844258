from .errors import *
from .reductors import *
from .measure import band_error, frequency_response
from .solvers import Solver, KrylovSolver, ADISolver, KrylovLyapunovSolver, ADILyapunovSolver
