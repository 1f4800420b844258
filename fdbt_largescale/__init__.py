"""Balanced truncation of large sparse models over a frequency band."""

from importlib.metadata import version

from . import gallery
from .errors import (
    FDBTError,
    FDBTWarning,
    InvalidModelError,
    NotConvergedError,
    UnstableModelError,
)
from .files import load_model, save_model
from .measure import BandError, band_error, frequency_response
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
)
from .solvers import ADILyapunovSolver, ADISolver, KrylovLyapunovSolver, KrylovSolver, Solver

__version__ = version("fdbt_largescale")

__all__ = [
    "ADILyapunovSolver",
    "ADISolver",
    "BandError",
    "FDBTError",
    "FDBTWarning",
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
    "band_error",
    "check_passivity",
    "frequency_response",
    "gallery",
    "load_model",
    "plot_epsilon_tradeoff",
    "plot_error",
    "plot_response",
    "plot_singular_values",
    "reduce_band",
    "reduce_batch",
    "save_model",
]
