"""The last step of ``reduce_band``: restore the user's model, state its figures, and warn."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import arguments, messages
from ..arguments import Edges
from ..certificate.certifier import BandError
from ..certificate.fields import NO_BOUND
from ..dense.system import Parts
from ..measure import Bound, remainder_bound
from ..models.dense import as_second_order
from ..reduction.algorithm import (
    Outcome,
    Reducer,
    absolute_error,
    can_measure,
)
from ..reduction.refit import BalancedRefit
from ..surrogate.goal import (
    AbsoluteNorm,
    PointwiseNorm,
    Tolerance,
)
from ..transforms.workspace import Restoration, Workspace
from .fields import fields_of
from .outcome import BandReduction, Optimum, Table


def band_reduction(
    workspace: Workspace,
    outcome: Outcome,
    reducer: Reducer,
    tolerance: Tolerance,
    order: int | None,
    bands: list[Edges],
    is_cut: bool = False,
) -> BandReduction:
    """Return the user's model with its figures, which are absolute but for ``relative_error``.

    With ``is_cut``, the bands stand for ones that reach infinity, where a low gain is no surprise.
    """
    model, surrogate = outcome.model, outcome.certifier.surrogate
    chance = outcome.error.chance_of_failure
    # The map from discrete time may cut off the ends of a band. The response is flat beyond the
    # cut, so an error there counts as it does at the cut.
    remainder = remainder_bound(workspace, model.matrices, bands, prove=chance is not None)
    at_a_cut = np.abs(surrogate.frequencies) == np.abs(surrogate.frequencies).max()
    in_norm = _covering(outcome.error, remainder, float(surrogate.scales[at_a_cut].max()))
    messages.require_tolerance(outcome, in_norm.bound, tolerance, order)
    messages.require_fields(outcome, tolerance, order)
    restore = workspace.restoration(surrogate)
    rom = _restored(workspace, restore, outcome, bands)
    is_absolute = isinstance(surrogate.norm, AbsoluteNorm)
    if is_absolute and outcome.is_for_the_tolerance and tolerance.relative < np.inf and not is_cut:
        messages.warn_if_mostly_off(surrogate, model.response, in_norm.bound)
    sensitivity, sensitivity_in_norm = surrogate.sensitivity()
    messages.warn_of_sensitivity(sensitivity_in_norm, surrogate.allowed(tolerance))

    error, plain = absolute_error(outcome._replace(error=in_norm))
    error, tol = _covering(error, remainder), surrogate.allowed(tolerance)
    if not is_absolute:
        sensitivity, tol = max(sensitivity, plain.sensitivity()[0]), tolerance.absolute
    excluded = [x for each in (surrogate, plain) for x in workspace.excluded(each, bands)]
    table = None
    if isinstance(reducer, BalancedRefit) and reducer.refit is not None:
        highest = workspace.finite_poles_within(order)
        table = Table.of(outcome, reducer.refit, highest, error, plain, restore)
    why_estimated, field = "" if error.is_proved else outcome.certifier.why_estimated, model.field
    if error.is_proved and field is not None and not field.is_proved:
        why_estimated = NO_BOUND
    return BandReduction(
        rom=rom,
        method=model.method,
        error=error.value,
        relative_error=in_norm.relative,
        bound=error.bound,
        tol=tol if tol < np.inf else None,
        is_proved=not why_estimated,
        is_pointwise=isinstance(surrogate.norm, PointwiseNorm),
        is_measured=can_measure(workspace.pencil) or not in_norm.is_proved,
        sensitivity=sensitivity,
        _table=table,
        why_estimated=why_estimated,
        _fields=fields_of(workspace, surrogate, rom, field),
        _bands=bands,
        _optimum=Optimum.of(outcome, tolerance, order),
        excluded=arguments.merged(excluded + workspace.beside_an_infinite_pole(bands)),
        field_bound=None if field is None else field.bound,
        chance_of_failure=chance,
    )


def _restored(
    workspace: Workspace, restore: Restoration, outcome: Outcome, bands: list[Edges]
) -> Any:
    """Return the pyMOR model, after a warning of whatever sets it apart from what was asked for."""
    model, surrogate = outcome.model, outcome.certifier.surrogate
    if isinstance(parts := model.response, Parts):
        messages.warn_of_additions(parts, parts.added_states > 0, workspace.time)
        if model.has_lost_poles:
            messages.warn_of_lost_poles()
        if model.high_gain_at is not None:
            messages.warn_of_a_high_gain(float(workspace.time.unwarped(model.high_gain_at)))
        messages.warn_if_active(model.matrices, workspace, surrogate)
    elif model.field is not None:
        messages.warn_of_unstable_poles(surrogate, workspace.time)
    restore.warn_of_a_poor_start(model.matrices)
    messages.warn_of_exclusions(surrogate, workspace.excluded(surrogate, bands))
    if model.structure is not None and model.structure.degree == 2:
        rom = as_second_order(model.structure, workspace.fom)
    else:
        rom = restore(model.matrices)
    return messages.with_directions_checked(rom, model.matrices, surrogate)


def _covering(error: BandError, remainder: Bound, scale: float = 1.0) -> BandError:
    """Return the error with a bound that covers the remainder too, which counts times ``scale``."""
    bound = max(error.bound, scale * remainder.value)
    return replace(error, bound=bound, is_proved=error.is_proved and remainder.is_proved)
