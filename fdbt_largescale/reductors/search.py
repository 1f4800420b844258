"""Search a method's orders for the smallest model that meets a tolerance in the band."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..measure import BandMeter
from ..small import Descriptor, SpectralForm, StateSpace, gains, mirrored, refitted
from .stage import Stage, with_linear_part

REFIT_REACH = 30
"""A refit is not tried on a stable model that misses the tolerance by more than this factor."""


@dataclass(frozen=True, eq=False)
class Find:
    stage: Stage
    order: int
    model: Descriptor
    error: float


class OrderSearch:
    """Errors do not fall monotonically and stability comes and goes, so every order is tried."""

    def __init__(self, meter: BandMeter, tol: float) -> None:
        self._meter, self.tol = meter, tol
        self.stable = True
        """Whether only stable models count."""
        self._points = 1j * meter.grid(np.zeros(0))
        self._values = meter.form.response(self._points)
        self._sparse = slice(None, None, max(len(self._points) // 24, 1))
        self.closest = np.inf
        """The smallest error seen."""

    def finds(self, stage: Stage, highest: int, refit: bool = False) -> Iterator[Find]:
        surrogate, balancing = stage.surrogate, stage.iterate.balancing
        wanted = self._values - surrogate.fixed_response(self._points)
        for order in range(max(stage.kept, 1), min(highest, stage.rank) + 1):
            try:
                system = stage.method.reduce(balancing, surrogate, order - stage.kept)
            except np.linalg.LinAlgError:
                continue  # This order has a pole at infinity.
            rough = self._rough_error(system, wanted)
            if refit and rough <= REFIT_REACH * self.tol:
                system = refitted(mirrored(system), self._points, wanted, reweightings=12)
                rough = self._rough_error(system, wanted)
            if self.stable and (system.poles.real >= 0).any():
                continue
            if rough > self.tol:
                self.closest = min(self.closest, rough)
                continue
            model = with_linear_part(system + surrogate.kept, *surrogate.linear, stage.method.scale)
            _, error = self._meter.estimate(
                SpectralForm.of(model, self._meter.target.expansion_point)
            )
            self.closest = min(self.closest, error)
            if error <= self.tol:
                yield Find(stage, order, model, error)

    def _rough_error(self, system: StateSpace, wanted: np.ndarray) -> float:
        return float(
            gains(system.response(self._points[self._sparse]) - wanted[self._sparse]).max()
        )
