"""Sparse direct solvers, one file per library."""

from .checked import CheckedFactor
from .ldlt import Analysis
from .selection import CHAINS, Plan, check_backend, choose_backend, is_positive_definite

__all__ = [
    "CHAINS",
    "Analysis",
    "CheckedFactor",
    "Plan",
    "check_backend",
    "choose_backend",
    "is_positive_definite",
]
