"""What ``reduce_parametric`` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..arguments import Edges, merged
from ..messages import described


@dataclass(frozen=True)
class Check:
    """The reduced model against the full one, over the band, at one parameter value."""

    mu: Any
    error: float
    """The largest error in the band, to within 2% of the tolerance."""
    omega: float
    """The frequency at which the error is largest."""
    peak: float
    """The largest gain."""
    bound: float
    """What the error exceeds nowhere in the band, outside the ``excluded`` intervals."""
    is_proved: bool
    """False if ``bound`` rests on an estimate, checked by solves."""
    excluded: Sequence[Edges] = ()
    """The intervals, in rad/s, that the figures leave out, around poles that no port sees."""
    is_pointwise: bool = False
    """If so, ``error`` and ``bound`` are in relation to the gain at the same frequency."""

    @property
    def relative_error(self) -> float:
        if self.is_pointwise:
            return self.error
        if self.peak:
            return self.error / self.peak
        return float("inf") if self.error else 0.0


@dataclass(frozen=True)
class ParametricReduction:
    """The result of :func:`.reduce_parametric`. No figure is a bound for values that it omits."""

    rom: Any
    """A parametric ``LTIModel`` or ``SecondOrderModel``."""
    V: Any = field(repr=False)
    """The basis of the congruence."""
    training: tuple[Check, ...] = field(repr=False)
    """The checks at the values that took part in the search, the corners among them."""
    validation: tuple[Check, ...] = field(repr=False)
    """The checks at random values that took no part."""

    @property
    def proved_at(self) -> list[Any]:
        """The parameter values at which the tolerance is proved to be met."""
        return [check.mu for check in self.training + self.validation if check.is_proved]

    @property
    def error(self) -> float:
        """The largest error that was measured at the values that took no part."""
        return max(check.error for check in self.validation)

    @property
    def relative_error(self) -> float:
        """That error in relation to the peak gain at each value, or with ``pointwise`` to the gain
        at each frequency.
        """
        return max(check.relative_error for check in self.validation)

    @property
    def excluded(self) -> list[Edges]:
        """The intervals, in rad/s, that any of the checks leaves out. Mostly there are none."""
        return merged(x for check in self.training + self.validation for x in check.excluded)

    def __repr__(self) -> str:
        return f"ParametricReduction of {self}"

    def __str__(self) -> str:
        checked = len(self.training) + len(self.validation)
        left_out = f". Excluded (rad/s): {described(self.excluded)}" if self.excluded else ""
        size = f"{self.error:.2e}, and {self.relative_error:.2e} of the peak gain"
        if self.validation[0].is_pointwise:
            size = f"{self.error:.2e} of the gain at each frequency"
        return (
            f"order {self.rom.order}; the tolerance is met at all {checked} parameter values that "
            f"were checked, and proved at {len(self.proved_at)}. At the {len(self.validation)} "
            f"that took no part, the error is at most {size}{left_out}"
        )
