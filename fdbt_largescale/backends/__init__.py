"""Sparse direct solvers, one file per library."""

from .checked import CheckedFactor
from .selection import CHAINS, check_backend, choose_backend

__all__ = ["CHAINS", "CheckedFactor", "check_backend", "choose_backend"]
