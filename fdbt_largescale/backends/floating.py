"""Facts of floating-point arithmetic that the sparse and the dense code share."""

import numpy as np

EPS = float(np.finfo(float).eps)
TINY = 1e-300
"""What stands in for a size of zero in a denominator."""
LAST_DIGITS = 1e-15
"""The relative rounding that even a well-conditioned result has."""
ULPS = 10
"""The units in the last place by which assembly and projection may have changed an entry."""
GENERIC = 0.8147 + 0.1270j
"""A direction with generic digits, in which no model has a pole by design."""
