"""The one loop that grows a surrogate.

Every caller gives it an error function. That function looks at the sampled surrogate, and returns
either a ``Refinement``, which says what the next round should do, or its own result.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..dense.band import Band
from ..errors import NotConvergedError
from ..pencil.eigenvalues import fewest_poles_in_disc
from ..pencil.matrix import MatrixPencil
from .run import Run
from .sampled import SampledSurrogate

Result = TypeVar("Result")
IDLE_PASSES = 20
"""Passes that may take no step, as when the surrogate is only projected again."""
MANY_RESONANCES = 200
"""Once the surrogate has this many in the band, counting all costs less than a round."""


@dataclass(frozen=True)
class Refinement:
    """What an error function asks for while the surrogate is not good enough.

    With no entry set, the solver adds columns where its own residuals are largest.
    """

    excess: np.ndarray | None = None
    """The error divided by the tolerance, at each sample of the band."""
    shifts: Sequence[complex] = ()
    """Shifts beside poles of the full model that the basis has to take in."""
    rounding: float | None = None
    """If it is given, no column is added, and rounding is brought down towards this level."""
    modes: int = 0
    """The number of a structure's lowest modes that the basis has to take in."""
    converged_order: int = 0
    """For the report of progress."""


def grow(
    run: Run, band: Band, error_function: Callable[[SampledSurrogate], Refinement | Result]
) -> Result:
    """Take rounds until the error function returns something other than a ``Refinement``."""
    sampled = run.sampled(band)
    for _ in range(run.options.max_steps + IDLE_PASSES):
        request = error_function(sampled)
        if not isinstance(request, Refinement):
            return request
        if request.rounding is not None:
            sampled = run.with_less_rounding(sampled, request.rounding)
            continue
        _require_room_for_resonances(run, sampled)
        if request.modes:
            sampled = run.with_modes(sampled, request.modes)
        else:
            sampled = run.next_round(sampled, request.excess, request.shifts)
        if run.options.progress is not None:
            run.options.progress(run.record(sampled, request.converged_order))
    raise NotConvergedError(
        f"{run.name} makes no progress; loosen the tolerance, or narrow the band"
    )


def _require_room_for_resonances(run: Run, sampled: SampledSurrogate) -> None:
    """Raise NotConvergedError if the band has more resonances than ``max_rank`` can hold."""
    band, pencil, poles = sampled.band, run.pencil, sampled.form.poles
    if run.has_counted_poles or band.weight is not None or not isinstance(pencil, MatrixPencil):
        return
    band = max(band.pieces, key=lambda piece: piece.high - piece.low)
    centre, radius = 0.5j * (band.low + band.high), (band.high - band.low) / 2
    inside = poles[np.abs(poles - centre) < radius]
    if len(inside) < MANY_RESONANCES or pencil.order <= run.options.max_rank:
        return
    run.has_counted_poles = True
    count = fewest_poles_in_disc(pencil, centre, radius)
    # Resonances that lie closer together than their damping do not need a state each.
    overlap = count * np.median(np.abs(inside.real)) / (2 * radius)
    columns = count / max(overlap, 1.0) * (2 if band.is_real else 1) / pencil.degree
    if columns > run.options.max_rank:
        raise NotConvergedError(
            f"the band holds about {count:.0f} resonances, so no small model is accurate in it. "
            "Narrow the band, or split it into several; or set the solver's max_rank well above "
            f"{columns:.0f} and expect a long wait"
        )
