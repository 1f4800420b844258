"""The public calls and pyMOR's reductors: they check arguments, and return pyMOR's objects."""

from .automatic import reduce_band
from .base import Reductor
from .batch import reduce_batch
from .comparisons import (
    FrequencyLimitedBTReductor,
    FrequencyWeightedBTReductor,
    ModifiedFrequencyLimitedBTReductor,
    SPAReductor,
    StandardBTReductor,
)
from .interval import IntervalFDBTReductor
from .outcome import BandReduction, Candidate
from .single_frequency import EpsilonTradeoff, SFFDBTReductor
from .transient import TransientReduction, reduce_transient
