"""``reduce_band`` for a model with functions of frequency: fit a stable model, and reduce that."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..arguments import Edges, merged
from ..backends.floating import as_unit
from ..certificate.general import OF_FUNCTIONS
from ..dense.kernels import gains
from ..dense.spectral import SpectralForm
from ..models.dense import small_model
from ..models.nonrational import FrequencyDependentModel
from ..nonrational.fitting import rational_fit
from ..surrogate.energy import Energy, Lift
from ..surrogate.goal import Tolerance
from ..surrogate.options import Solver
from .fields import Fields, reduced_states
from .outcome import BandReduction, Candidate, Optimum

FIT_SHARE = 0.02
"""Of the tolerance, what the projection and the fit may each err by. The fit counts twice."""
FOR_AN_ORDER = 1e-6
"""Their relative accuracy if no tolerance is given."""


def reduce_nonrational(
    model: FrequencyDependentModel,
    bands: list[Edges],
    tolerance: Tolerance,
    pointwise: bool,
    solver: Solver,
    reduce: Callable[..., BandReduction],
) -> BandReduction:
    """Return the result; ``reduce`` takes an ``LTIModel``, a ``tol`` and an ``rtol``."""
    tol, rtol = (FIT_SHARE * x for x in tolerance) if tolerance.is_given else (np.inf, FOR_AN_ORDER)
    fit = rational_fit(model, bands, solver, tol, rtol, pointwise)
    shares = 1 + 2 * max(fit.excess, 1.0)
    left = 1 - FIT_SHARE * shares
    tols = {k: left * x for k, x in zip(("tol", "rtol"), tolerance, strict=True) if x < np.inf}
    result = reduce(fit.model, **tols)

    builder, w, rom = fit.builder, fit.frequencies, small_model(result.rom)
    errors = gains(fit.values - SpectralForm.of(rom, np.abs(w).max() / 2).response(1j * w))
    worst = 1j * w[[errors.argmax()]]
    [measured] = gains(builder.pencil.transfer(worst) - rom.solved_response(worst))
    # The solve checks the projection once more, where it matters most.
    gap, error = max(fit.error, 2 * abs(measured - errors.max())), max(measured, result.error)
    relative = result.relative_error
    if not result.is_pointwise:
        relative *= error / as_unit(result.error)
    lift = Lift(builder.space, model.order)
    builder.pencil.release()
    own, energy = (
        partial(reduced_states, result.rom),
        partial(Energy.euclidean, lift, builder.space.size),
    )
    fields = Fields(lift, builder.small.states, own, w, rom.is_real, energy)
    return replace(
        result,
        error=float(error),
        relative_error=float(relative),
        bound=float(max(result.bound, measured) + gap),
        tol=None if result.tol is None else result.tol / left,
        is_proved=False,
        is_measured=True,
        why_estimated=OF_FUNCTIONS,
        excluded=merged(result.excluded + fit.excluded),
        _table=partial(_candidates, result, gap),
        _fields=fields,
        _optimum=_for_the_full_model(result._optimum, left, shares),
    )


def _candidates(result: BandReduction, gap: float) -> Iterator[Candidate]:
    """Yield the other methods' models of the fit, with the fit's own error in their bounds."""
    for row in result.candidates[1:]:
        yield row if row.bound is None else replace(row, bound=row.bound + gap)


def _for_the_full_model(optimum: Optimum | None, left: float, shares: float) -> Optimum | None:
    """Return the lower bound of the fit, less the fit's own error, and for the user's tolerance.

    That error is ``shares`` times the accuracy that the fit was asked for, and it has ``left`` this
    part of a tolerance to the reduction.
    """
    if optimum is None:
        return None
    allowed = optimum.allowed / left
    error = (1 - left) * allowed
    if allowed == np.inf:
        error = FOR_AN_ORDER * shares * optimum.unit
    bound = replace(optimum.bound, gap=optimum.bound.gap + error)
    return optimum._replace(bound=bound, allowed=allowed, unit=optimum.unit + error)
