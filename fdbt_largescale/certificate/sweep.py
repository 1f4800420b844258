"""The response at many frequencies, taken from a surrogate wherever its error is small enough."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..dense.band import Band
from ..errors import HighIndexError, NotConvergedError
from ..surrogate.exclusion import RESOLUTION
from ..surrogate.loop import Refinement, grow
from ..surrogate.planner import cost_of_columns, cost_of_factorisation
from ..surrogate.sampled import SampledSurrogate
from ..surrogate.workspace import Workspace
from .surrogate import CheckedSurrogate, check_surrogate

FEW_POINTS = 16
"""A surrogate and its check take about as long as this many solves, however simple the model."""
SURROGATE_SHARE = 0.5
"""Of ``rtol``, what the surrogate aims for. The rest is for rounding."""


class Sweep(NamedTuple):
    """Values of the response, as an array [frequency, output, input], and their errors."""

    values: np.ndarray
    errors: np.ndarray
    """What each error does not exceed, in relation to the gain. It is zero for a direct solve, and
    infinite while a value is still missing."""
    is_proved: bool = True

    @classmethod
    def empty(cls, count: int, shape: tuple[int, ...]) -> "Sweep":
        """Return a sweep in which all values are missing."""
        return cls(np.zeros((count, *shape), complex), np.full(count, np.inf))

    def completed(self, rtol: float, solve: Callable[[np.ndarray], np.ndarray]) -> "Sweep":
        """Return the sweep with direct solves at the indices that do not meet ``rtol``."""
        if len(places := np.flatnonzero(~(self.errors <= rtol))):
            self.values[places], self.errors[places] = solve(places), 0.0
        return self._replace(is_proved=self.is_proved or not self.errors.any())


def from_a_surrogate(workspace: Workspace, frequencies: np.ndarray, rtol: float) -> Sweep:
    """Return what a surrogate gives at these frequencies on the axis of s.

    It gives nothing if it does not converge, or once it has cost as much as solves at all of them.
    """
    pencil, edges = workspace.pencil, (frequencies.min(), frequencies.max())
    band = replace(
        Band.between(*edges, pencil.is_real), pointwise=True, resolution=RESOLUTION * rtol
    )

    def error_function(sampled: SampledSurrogate) -> Refinement | CheckedSurrogate | None:
        checked = check_surrogate(sampled, rtol, SURROGATE_SHARE)
        columns, factorisation = sampled.surrogate.columns, cost_of_factorisation(pencil)
        spent = pencil.factorisations * factorisation + cost_of_columns(pencil, columns, columns)
        direct = len(frequencies) * (factorisation + cost_of_columns(pencil, pencil.B.shape[1], 0))
        return None if isinstance(checked, Refinement) and spent > direct else checked

    checked = None
    with suppress(NotConvergedError, HighIndexError):
        checked = grow(workspace.krylov, band, error_function) if band.low < band.high else None
    if checked is None:
        return Sweep.empty(len(frequencies), pencil.D.shape)
    sampled = checked.sampled
    with np.errstate(divide="ignore", invalid="ignore"):
        values = sampled.form.response(1j * frequencies)
    # The error is known in relation to the surrogate's gain, which may exceed the true one.
    errors = np.full(
        len(values), checked.error / (1 - checked.error) if checked.error < 1 else np.inf
    )
    errors[sampled.excluded.cover(frequencies)] = np.inf
    return Sweep(values, errors, checked.is_proved)
