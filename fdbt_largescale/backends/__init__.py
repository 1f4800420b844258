"""Sparse direct solvers, one file per library."""

from .checked import CheckedFactor
from .inertia import negative_eigenvalues
from .ldlt import Analysis
from .patterns import MatrixPolynomial
from .selection import CHAINS, Plan, check_backend, choose_backend, is_positive_definite

__all__ = [
    "CHAINS",
    "Analysis",
    "CheckedFactor",
    "MatrixPolynomial",
    "Plan",
    "check_backend",
    "choose_backend",
    "is_positive_definite",
    "negative_eigenvalues",
]
