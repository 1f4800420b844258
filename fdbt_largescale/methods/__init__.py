"""Small system in, smaller system out: one file per method, and the search among them."""

from .base import Method, Truncation
from .congruence import Congruence, Samples
from .contest import Contest
from .interval import Interval
from .limited import Limited, ModifiedLimited
from .perturbation import Perturbation
from .ranking import Energy, Ranking
from .search import Find, Target, limited_truncation, smallest, weighted_truncation
from .single_frequency import SingleFrequency, epsilon_limit
from .weighted import Weighted

__all__ = [
    "Congruence",
    "Contest",
    "Energy",
    "Find",
    "Interval",
    "Limited",
    "Method",
    "ModifiedLimited",
    "Perturbation",
    "Ranking",
    "Samples",
    "SingleFrequency",
    "Target",
    "Truncation",
    "Weighted",
    "epsilon_limit",
    "limited_truncation",
    "smallest",
    "weighted_truncation",
]
