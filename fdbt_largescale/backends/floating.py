"""The levels of rounding that the sparse and the dense code share, derived from the precision."""

import numpy as np

EPS = float(np.finfo(float).eps)
DIGITS = np.finfo(float).precision
ULPS = 10
"""The units in the last place by which assembly and projection may have changed an entry."""
LAST_DIGITS = 10.0**-DIGITS
"""The relative rounding that even a well-conditioned result has."""
NULL = 10.0 ** (1 - DIGITS)
"""The relative size below which a pivot, or an eigenvalue or singular value, is only rounding."""
RANK_TOLERANCE = 10.0 ** (2 - DIGITS)
"""The same for the result of several steps, such as a Hankel singular value."""
EQUAL = 10.0 ** (3 - DIGITS)
"""The relative difference up to which two numbers that have been computed apart are the same."""
FIT_CUTOFF = 10.0 ** -(2 * DIGITS // 3)
"""The relative singular value below which a least-squares fit drops a direction."""
HALF_PRECISION = 10.0 ** -((DIGITS + 1) // 2)
"""A relative size that is lost in rounding once it has been squared."""
TINY = 1e-300
"""What stands in for a size of zero in a denominator."""
GENERIC = 0.8147 + 0.1270j
"""A direction with generic digits, in which no model has a pole by design."""


def as_unit(size: float) -> float:
    """Return a size to divide by; for a size of zero, any will do."""
    return 1.0 if size == 0 else size
