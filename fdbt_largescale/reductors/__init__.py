"""pyMOR's face of the methods: check arguments, choose the order, return models."""

from .automatic import reduce_band
from .base import Reductor
from .batch import reduce_batch
from .interval import IntervalFDBTReductor
from .limited import FrequencyLimitedBTReductor, ModifiedFrequencyLimitedBTReductor
from .outcome import BandReduction, Candidate
from .single_frequency import EpsilonTradeoff, SFFDBTReductor
from .standard import SPAReductor, StandardBTReductor
from .weighted import FrequencyWeightedBTReductor
