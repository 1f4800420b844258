"""pyMOR's face of the methods: check arguments, choose the order, return models."""

from .base import Reductor
from .interval import IntervalFDBTReductor
from .limited import FrequencyLimitedBTReductor, ModifiedFrequencyLimitedBTReductor
from .single_frequency import EpsilonTradeoff, SFFDBTReductor
from .standard import SPAReductor, StandardBTReductor
from .weighted import FrequencyWeightedBTReductor

__all__ = [
    "EpsilonTradeoff",
    "FrequencyLimitedBTReductor",
    "FrequencyWeightedBTReductor",
    "IntervalFDBTReductor",
    "ModifiedFrequencyLimitedBTReductor",
    "Reductor",
    "SFFDBTReductor",
    "SPAReductor",
    "StandardBTReductor",
]
