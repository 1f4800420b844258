"""One call that tries the methods and returns the smallest model that is good enough."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pymor.models.iosys import LinearDelayModel, PHLTIModel

from .. import arguments
from ..arguments import Edges
from ..backends.calls import computation
from ..certificate.band import BandError, certify
from ..certificate.classes import why_estimated
from ..certificate.messages import excluded_in, warn_of_exclusions
from ..certificate.surrogate import CheckedSurrogate
from ..dense.band import Band
from ..dense.parts import Parts
from ..errors import FDBTError, warn
from ..files import as_model
from ..models.nonrational import as_nonrational
from ..pencil.response import require_static
from ..surrogate.options import ADISolver, Solver, as_solver
from ..surrogate.sampled import SampledSurrogate
from ..surrogate.workspace import Workspace
from . import messages
from .accuracy import Tolerance
from .algorithm import can_measure, error_of, reduce_and_certify, require_tolerance
from .bounds import Bound
from .component import reduce_component
from .conversion import warn_of_a_poor_start
from .directions import with_directions_checked
from .fields import fields_of
from .nonrational import reduce_nonrational
from .outcome import BandReduction, Reduction
from .remainder import remainder_bound, unbounded_slivers
from .structured import reduce_structured, start_structured, unreduced_structure
from .unstructured import finite_poles_within, reduce_unstructured, unreduced

NO_ADI = "reduce_band shares one Krylov basis among the methods, so it takes no ADI"
UNEXAMINED = (
    "the stability of the delay model was not examined; the reduced model follows it in the band, "
    "and is stable whether the full one is or not"
)
NEEDS_A_PENCIL = (
    "exact_dc, keep_structure and keep_ports need a model with constant matrices, and this one has "
    "delays or other functions of frequency; leave them out, and consider pointwise=True"
)


@computation()
def reduce_band(
    fom: Any,
    band: Edges | Sequence[Edges],
    tol: float | None = None,
    rtol: float | None = None,
    mu: Any = None,
    solver: Solver | None = None,
    *,
    order: int | None = None,
    pointwise: bool = False,
    exact_dc: bool = False,
    keep_structure: bool = False,
    keep_ports: bool = False,
) -> BandReduction:
    """Return the smallest model found whose in-band error is certified to meet the tolerance.

    It is stable if the full model is, and real if the full model is. Every figure holds at every
    frequency of the band, except in the intervals that the result lists as ``excluded``.

    Parameters
    ----------
    fom
        An ``LTIModel``, ``PHLTIModel``, ``SecondOrderModel``, ``LinearDelayModel`` or
        :class:`FrequencyDependentModel`, or anything else that :func:`as_model` takes.
    band
        ``(w1, w2)`` in rad/s; in discrete time, up to the Nyquist frequency. A list of such
        pairs gives one model, and one bound, for their union.
    tol, rtol
        The largest error allowed: absolute, or relative to the peak of the response in the
        band. With both, both are met. Where a pole on the axis makes the gain unbounded, ``rtol``
        refers to the gain at each frequency.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver` that sets the limits, the back end and the memory.
    order
        The most states that the model may have. Alone, it asks for the most accurate such model
        that the search finds. So it does, with a warning, beside a tolerance that needs more.
    pointwise
        ``rtol``, or the accuracy of an ``order``, refers to the gain at each frequency.
    exact_dc
        The reduced model has the full one's response at zero.
    keep_structure
        A passive network stays passive. A ``SecondOrderModel`` stays one, with symmetric,
        semidefinite matrices; ``order`` then counts its degrees of freedom.
    keep_ports
        For a part that will be connected to others. The first coordinates are the ports' own
        voltages or displacements, and the static behaviour is exact. ``rtol``, the error and the
        bound are relative in every direction at each frequency. It implies ``pointwise``,
        ``exact_dc`` and ``keep_structure``.

    Returns
    -------
    BandReduction
        The reduced model as ``rom``, with its error and its bound.

    Raises
    ------
    FDBTError
        If an argument is not valid, or neither a tolerance nor an order is given.
    InvalidModelError
        If the model cannot be used, or lacks the structure that is to be kept.
    NotConvergedError
        If the solver reaches a limit, or rounding puts the tolerance out of reach.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> result = fdbt.reduce_band(fom, (0, 100), rtol=1e-3)
    >>> result.rom.order < 8, result.is_proved, bool(result.bound <= result.tol)
    (True, True, True)
    """
    bands, tolerance = arguments.frequency_bands(band), Tolerance.of(tol, rtol)
    order, fom = _checked_order(order, tolerance, pointwise), as_model(fom)
    if (nonrational := as_nonrational(fom, mu)) is not None:
        if exact_dc or keep_structure or keep_ports:
            raise FDBTError(NEEDS_A_PENCIL)
        reduce_fit = partial(
            reduce_band, band=bands, solver=solver, order=order, pointwise=pointwise
        )
        if isinstance(fom, LinearDelayModel):
            warn(UNEXAMINED)
        options = as_solver(solver)
        return reduce_nonrational(nonrational, bands, tolerance, pointwise, options, reduce_fit)
    if keep_ports:
        return _component(fom, bands, tolerance, order, mu, solver)
    workspace = _workspace(
        fom, arguments.hull(bands), mu, solver, bool(exact_dc), bool(keep_structure)
    )
    weighted_band = _weighted_band(workspace, bands, tolerance, bool(pointwise))
    static = require_static(workspace.pencil) if exact_dc else None
    if keep_structure:
        static = start_structured(workspace, weighted_band, static)
        reduce, search = partial(reduce_structured, workspace, static), None
        whole = partial(unreduced_structure, workspace, static)
        highest = order or workspace.pencil.order
    else:
        reduce = partial(reduce_unstructured, workspace, static)
        whole = partial(unreduced, workspace, static)
        highest = finite_poles_within(order, workspace)
        search = workspace.band_search(weighted_band)

    reduction, was_found, sampled, error = reduce_and_certify(
        workspace, weighted_band, tolerance, highest, reduce, whole, search
    )

    remainder = remainder_bound(workspace, reduction.matrices, bands)
    # The response is flat beyond a warped band, so the errors' unit there is that at its end.
    error = _covering(error, remainder, float(sampled.scales[-1]))
    require_tolerance(sampled, error.bound, tolerance, order, was_found)
    _warn(workspace, sampled, reduction)
    warn_of_exclusions(sampled, excluded_in(sampled, workspace.time, bands))
    reduction = reduction._replace(
        rom=with_directions_checked(reduction.rom, reduction.matrices, sampled)
    )
    if sampled.scaling is None and was_found and tolerance.relative < np.inf:
        messages.warn_if_mostly_off(sampled, reduction.response, error.bound)
    result = _result(workspace, sampled, reduction, error, remainder, tolerance, bands)
    return replace(result, _fields=fields_of(workspace, sampled, result.rom), _bands=bands)


def _covering(error: BandError, remainder: Bound, scale: float = 1.0) -> BandError:
    """Return the error with a bound that covers the remainder too, which counts times ``scale``."""
    bound = max(error.bound, scale * remainder.value)
    return replace(error, bound=bound, is_proved=error.is_proved and remainder.is_proved)


def _checked_order(order: int | None, tolerance: Tolerance, pointwise: bool) -> int | None:
    if not tolerance.is_given and order is None:
        raise FDBTError(
            "reduce_band needs a tolerance, tol (absolute) or rtol (relative), or an order"
        )
    if pointwise and tolerance.is_given and tolerance.relative == np.inf:
        raise FDBTError("pointwise says what rtol refers to; give an rtol, with or without tol")
    return None if order is None else arguments.positive_integer("order", order)


def _component(
    fom: Any,
    bands: list[Edges],
    tolerance: Tolerance,
    order: int | None,
    mu: Any,
    solver: Solver | None,
) -> BandReduction:
    if tolerance.absolute < np.inf:
        raise FDBTError("keep_ports measures relative errors; give rtol or an order, and no tol")
    if isinstance(solver := as_solver(solver), ADISolver):
        raise FDBTError(NO_ADI)
    fom = fom.to_berlin_form() if isinstance(fom, PHLTIModel) else fom
    return reduce_component(fom, bands, tolerance.relative, order, mu, solver)


def _workspace(
    fom: Any, band: Edges, mu: Any, solver: Solver | None, exact_dc: bool, keep_structure: bool
) -> Workspace:
    fom = fom.to_berlin_form() if keep_structure and isinstance(fom, PHLTIModel) else fom
    workspace = Workspace.of(fom, mu, band, solver, with_start=True, keeps_dc=exact_dc)
    if workspace.uses_adi:
        raise FDBTError(NO_ADI)
    return workspace.congruent() if keep_structure else workspace


def _weighted_band(
    workspace: Workspace, bands: list[Edges], tolerance: Tolerance, pointwise: bool
) -> Band:
    # A discrete pole that has gone to infinity makes the gain unbounded, as one on the axis does.
    if workspace.continuous.has_output_states and workspace.time.left_out(*arguments.hull(bands)):
        pointwise |= tolerance.relative < np.inf or not tolerance.is_given
    warped = [workspace.time.band(*band) for band in bands]
    return tolerance.band(warped, workspace.pencil.is_real, pointwise)


def _warn(workspace: Workspace, sampled: SampledSurrogate, reduction: Reduction) -> None:
    """Tell the user whatever sets this model apart from what was asked for."""
    if isinstance(parts := reduction.response, Parts):
        messages.warn_of_additions(parts, parts.added_states > 0, workspace.time)
        if reduction.has_lost_poles:
            messages.warn_of_lost_poles()
        messages.warn_if_active(reduction.matrices, workspace.continuous, sampled.surrogate.space)
    warn_of_a_poor_start(workspace.continuous, sampled, reduction.matrices)


def _absolute(
    workspace: Workspace,
    sampled: SampledSurrogate,
    reduction: Reduction,
    pointwise: BandError,
) -> tuple[BandError, SampledSurrogate]:
    """Return the absolute figures of a model with known pointwise ones, and their surrogate."""
    band, error = replace(sampled.band, pointwise=False), None
    # Beside a pole on the axis an absolute error says little, and is not worth a second proof.
    if not (sampled.is_unbounded and sampled.excluded.number):
        error, plain = error_of(workspace, band, reduction), workspace.krylov.sampled(band)
    if error is None or (pointwise.is_proved and not error.is_proved):
        gap = pointwise.bound - sampled.distance(reduction.response).ceiling
        plain = SampledSurrogate(sampled.surrogate, band, None)
        plain.excluded = sampled.excluded
        checked = CheckedSurrogate(plain, gap / sampled.scales.min(), pointwise.is_proved, np.inf)
        matrices = workspace.time.as_stored(reduction.matrices)
        error = certify(checked, reduction.response, matrices, can_measure(workspace))
    if band.cap < np.inf:
        error = replace(error, bound=min(error.bound, pointwise.bound * band.cap))
    return replace(error, is_proved=pointwise.is_proved and error.is_proved), plain


def _result(
    workspace: Workspace,
    sampled: SampledSurrogate,
    reduction: Reduction,
    error: BandError,
    remainder: Bound,
    tolerance: Tolerance,
    bands: list[Edges],
) -> BandReduction:
    """Return the figures in the user's units; a pointwise ``error`` is also made absolute."""
    sensitivity, scaled_sensitivity = sampled.sensitivity()
    messages.warn_of_sensitivity(scaled_sensitivity, allowed := tolerance.at(sampled))
    table = partial(reduction.candidates, sampled.distance(reduction.response).value, error.bound)
    relative_error, is_measured = error.relative, can_measure(workspace) or not error.is_proved
    excluded = excluded_in(sampled, workspace.time, bands) + unbounded_slivers(workspace, bands)
    if is_pointwise := sampled.scaling is not None:
        relative_error, allowed = error.value, tolerance.absolute
        error, absolute = _absolute(workspace, sampled, reduction, error)
        error = _covering(error, remainder)
        excluded += excluded_in(absolute, workspace.time, bands)
    return BandReduction(
        rom=reduction.rom,
        method=reduction.method,
        error=error.value,
        relative_error=relative_error,
        bound=error.bound,
        tol=allowed if allowed < np.inf else None,
        is_proved=error.is_proved,
        is_pointwise=is_pointwise,
        is_measured=is_measured,
        sensitivity=sensitivity,
        _table=table,
        why_estimated="" if error.is_proved else why_estimated(sampled),
        excluded=arguments.merged(excluded),
    )
