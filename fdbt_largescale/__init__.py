"""Balanced truncation of large sparse models over a frequency band."""

import sys
from contextlib import redirect_stdout
from importlib.metadata import version

# Under MPI all ranks but 0 stay in this import, and their greeting must not spoil --json.
with redirect_stdout(sys.stderr):
    import pymor  # noqa: F401

from . import gallery
from .certificate.certifier import BandError
from .compaction import compact_netlist
from .errors import FDBTError, FDBTWarning, InvalidModelError, NotConvergedError, UnstableModelError
from .files import as_model, load_model, save_model, to_state_space
from .measure import band_error
from .models.nonrational import FrequencyDependentModel
from .models.pickling import allow_pickling
from .parametric import reduce_parametric
from .passivity import check_passivity
from .plots import plot_epsilon_tradeoff, plot_error, plot_response, plot_singular_values
from .reductors import (
    FrequencyLimitedBTReductor,
    FrequencyWeightedBTReductor,
    IntervalFDBTReductor,
    ModifiedFrequencyLimitedBTReductor,
    SFFDBTReductor,
    SPAReductor,
    StandardBTReductor,
    reduce_band,
    reduce_batch,
    reduce_transient,
)
from .solvers import ADILyapunovSolver, ADISolver, KrylovLyapunovSolver, KrylovSolver, Solver
from .step_plots import plot_step_response
from .steps import step_response
from .sweeps import frequency_response

allow_pickling()

__version__ = version("fdbt_largescale")

__all__ = [
    "ADILyapunovSolver",
    "ADISolver",
    "BandError",
    "FDBTError",
    "FDBTWarning",
    "FrequencyDependentModel",
    "FrequencyLimitedBTReductor",
    "FrequencyWeightedBTReductor",
    "IntervalFDBTReductor",
    "InvalidModelError",
    "KrylovLyapunovSolver",
    "KrylovSolver",
    "ModifiedFrequencyLimitedBTReductor",
    "NotConvergedError",
    "SFFDBTReductor",
    "SPAReductor",
    "Solver",
    "StandardBTReductor",
    "UnstableModelError",
    "as_model",
    "band_error",
    "check_passivity",
    "compact_netlist",
    "frequency_response",
    "gallery",
    "load_model",
    "plot_epsilon_tradeoff",
    "plot_error",
    "plot_response",
    "plot_singular_values",
    "plot_step_response",
    "reduce_band",
    "reduce_batch",
    "reduce_parametric",
    "reduce_transient",
    "save_model",
    "step_response",
    "to_state_space",
]
