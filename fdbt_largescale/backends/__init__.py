"""Sparse direct solvers, one file per library."""

from .checked import CheckedFactor
from .ordering import fill_reducing_order
from .selection import CHAINS, check_backend, choose_backend
from .superlu import is_positive_definite

__all__ = [
    "CHAINS",
    "CheckedFactor",
    "check_backend",
    "choose_backend",
    "fill_reducing_order",
    "is_positive_definite",
]
