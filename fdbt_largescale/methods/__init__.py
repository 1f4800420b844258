"""One file per method: its extended system, its way back and its bounds."""

from .base import Method
from .fallback import Fallback
from .interval import Interval
from .limited import Limited, ModifiedLimited
from .perturbation import Perturbation
from .single_frequency import SingleFrequency, epsilon_limit
from .weighted import Weighted

__all__ = [
    "Fallback",
    "Interval",
    "Limited",
    "Method",
    "ModifiedLimited",
    "Perturbation",
    "SingleFrequency",
    "Weighted",
    "epsilon_limit",
]
