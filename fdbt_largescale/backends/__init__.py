"""Sparse direct solvers, one file per library."""

from .checked import CheckedFactor
from .selection import CHAINS, check_backend, choose_backend
from .superlu import is_positive_definite

__all__ = ["CHAINS", "CheckedFactor", "check_backend", "choose_backend", "is_positive_definite"]
