"""One reduced model for a band and a range of parameter values."""

from .outcome import Check, ParametricReduction
from .reduction import reduce_parametric

__all__ = ["Check", "ParametricReduction", "reduce_parametric"]
