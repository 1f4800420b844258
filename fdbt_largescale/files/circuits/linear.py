"""Arithmetic on expressions that are linear in a circuit's voltages and currents."""

import math
import operator
from collections.abc import Callable
from typing import NamedTuple

from .statements import BadValue

NONLINEAR = "this is not a plain gain; only linear sources with a constant gain are supported"


class Linear(NamedTuple):
    """A constant plus a gain times each unknown."""

    constant: float
    gains: dict[str, float]

    @classmethod
    def of(cls, value: "Linear | float") -> "Linear":
        return value if isinstance(value, Linear) else cls(value, {})

    def times(self, factor: float) -> "Linear":
        return Linear(self.constant * factor, {x: gain * factor for x, gain in self.gains.items()})

    def plus(self, other: "Linear") -> "Linear":
        sums = {x: self.gains.get(x, 0.0) + gain for x, gain in other.gains.items()}
        return Linear(self.constant + other.constant, self.gains | sums)


def applied_linearly(function: Callable, *arguments: Linear | float) -> Linear:
    """Return the result of an operator; raise BadValue unless that is linear too."""
    first, last = Linear.of(arguments[0]), Linear.of(arguments[-1])
    if function in (operator.pos, operator.neg):
        return first.times(function(1.0))
    if function in (operator.add, operator.sub):
        return first.plus(last.times(function(0.0, 1.0)))
    if function is operator.mul and not (first.gains and last.gains):
        return first.times(last.constant) if first.gains else last.times(first.constant)
    if function is operator.truediv and not last.gains:
        return first.times(1 / last.constant if last.constant else math.nan)
    raise BadValue(NONLINEAR)
