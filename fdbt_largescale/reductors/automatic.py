"""The one call that returns the smallest model found that is certified to be good enough."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pymor.models.iosys import LinearDelayModel, PHLTIModel, SecondOrderModel

from .. import arguments
from ..arguments import Edges
from ..backends.calls import computation
from ..certificate.certifier import Certifier
from ..certificate.fields import FieldCertifier
from ..certificate.general import NO_PROOF_FOR_FUNCTIONS, no_proof
from ..dense.fitting import Pin
from ..errors import FDBTError, InvalidModelError, NoStructureError, warn
from ..models.nonrational import as_nonrational
from ..pencil.response import require_static
from ..reduction.algorithm import (
    Reducer,
    reduce_and_certify,
    reduce_and_prove,
    surrogate_for_order,
    surrogate_for_tolerance,
)
from ..reduction.congruence import Congruence, Pinned
from ..reduction.fields import FieldProjection
from ..reduction.refit import BalancedRefit
from ..surrogate.goal import (
    Goal,
    NormOf,
    Tolerance,
    absolute_if_bounded,
    absolute_if_finite,
    absolute_norm,
    pointwise_norm,
)
from ..surrogate.krylov import wide_side
from ..surrogate.options import ADISolver, Solver, as_solver
from ..transforms.infinity import in_own_time, reaches_infinity
from ..transforms.ports import WidePorts, require_dense_ports
from ..transforms.workspace import Workspace, as_model_or_workspace
from .component import reduce_component
from .feedthrough import pinned_feedthrough, with_feedthrough_of
from .fields import DeferredFields, Fields, fields_of
from .infinite import reduce_to_infinity
from .nonrational import reduce_nonrational
from .outcome import BandReduction
from .result import band_reduction
from .wide import reduce_wide

NO_ADI = "reduce_band shares one Krylov basis among the methods, so it takes no ADI"
UNEXAMINED = (
    "the stability of the delay model was not examined; the reduced model follows it in the band, "
    "and is stable whether the full one is or not"
)
NEEDS_A_PENCIL = (
    "exact_dc, exact_feedthrough, keep_structure, keep_ports and fields need a model with constant "
    "matrices, and this one has delays or other functions of frequency; leave them out, and "
    "consider pointwise=True"
)
NOT_AT_INFINITY = (
    "keep_ports and fields bound relative errors, which have no meaning at infinite frequency; "
    "give a finite band, and leave out exact_feedthrough"
)
FIELDS_OF_A_PART = (
    "the fields of a part depend on what it is connected to, so fields does not go with "
    "keep_ports; leave one of them out. With keep_ports, V recovers the fields without a bound"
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
    fields: bool = False,
    exact_feedthrough: bool = False,
    prove: bool = False,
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
        ``(w1, w2)`` in rad/s; ``w2`` may be ``np.inf``, which in discrete time stands for the
        Nyquist frequency. A list of such pairs gives one model, and one bound, for their union.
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
    fields
        ``rtol`` also bounds the error of ``V`` times the reduced states. That error is in the
        energy norm, on which stresses and fluxes depend, and relative to the field for the same
        input at the same frequency.
    exact_feedthrough
        The reduced model has the full one's response at infinity, so a strictly proper plant stays
        strictly proper. Otherwise its D is fitted, and stands for the poles above the band.
    prove
        The bound is proved, or else the call fails. A model that has no proof of its own gets one
        by random loads, which takes longer and has a stated, tiny chance of being wrong.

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
    bands, tolerance = arguments.frequency_bands(band, allow_infinity=True), Tolerance.of(tol, rtol)
    order, fom = _checked_order(order, tolerance, pointwise), as_model_or_workspace(fom)
    if fields and tolerance.is_given and tolerance.relative == np.inf:
        raise FDBTError("the error of the fields is relative; give an rtol, with or without tol")
    if fields and keep_ports:
        raise FDBTError(FIELDS_OF_A_PART)
    bands = in_own_time(fom, mu, bands)
    if (keep_ports or fields) and (exact_feedthrough or reaches_infinity(bands)):
        raise FDBTError(NOT_AT_INFINITY)
    if (nonrational := as_nonrational(fom, mu)) is not None:
        if prove:
            raise InvalidModelError(NO_PROOF_FOR_FUNCTIONS)
        if exact_dc or keep_structure or keep_ports or fields or exact_feedthrough:
            raise FDBTError(NEEDS_A_PENCIL)
        reduce_fit = partial(
            reduce_band, band=bands, solver=solver, order=order, pointwise=pointwise
        )
        if isinstance(fom, LinearDelayModel):
            warn(UNEXAMINED)
        return reduce_nonrational(
            nonrational, bands, tolerance, pointwise, as_solver(solver), reduce_fit
        )
    if keep_ports:
        return _component(fom, bands, tolerance, order, mu, solver, bool(prove))
    flags = map(bool, (pointwise, exact_dc, keep_structure, fields, exact_feedthrough, prove))
    options = _Options(bands, order, as_solver(solver), *flags)
    if reaches_infinity(bands):
        return _to_infinity(fom, tolerance, mu, options)
    # The outputs at infinity need not lie among the few directions that they have in the band.
    is_whole = isinstance(fom, Workspace) or exact_feedthrough
    if exact_feedthrough and not isinstance(fom, Workspace):
        require_dense_ports(fom, "exact_feedthrough")
    ports = None if is_whole else WidePorts.of(fom, mu)
    if ports is None or (fields and not ports.are_outputs):
        return _reduced(fom, tolerance, mu, options)
    if isinstance(options.solver, ADISolver):
        raise FDBTError(NO_ADI)
    result = reduce_wide(
        ports,
        bands,
        tolerance,
        order,
        options.exact_dc,
        options.solver,
        goal_of=partial(_goal, bands=bands, tolerance=tolerance, is_pointwise=options.pointwise),
        reduce=partial(_reduced, mu=ports.mu, options=options),
    )
    if ports.are_outputs:
        return result
    return replace(result, _fields=_deferred_fields(fom, tolerance, mu, options, result.rom))


class _Options(NamedTuple):
    """The checked arguments of ``reduce_band``."""

    bands: list[Edges]
    order: int | None
    solver: Solver
    pointwise: bool
    exact_dc: bool
    keep_structure: bool
    fields: bool
    exact_feedthrough: bool
    prove: bool
    is_cut: bool = False
    """Whether the bands stand for ones that reach infinity."""


def _to_infinity(fom: Any, tolerance: Tolerance, mu: Any, options: _Options) -> BandReduction:
    """Return the result for bands that reach infinity. All cuts share one basis."""
    workspace = _workspace(fom, mu, options)

    def reduce(bands: list[Edges], keeps_feedthrough: bool) -> BandReduction:
        is_exact = options.exact_feedthrough or keeps_feedthrough
        cut = options._replace(bands=bands, exact_feedthrough=is_exact, is_cut=True)
        return _reduced(workspace, tolerance, mu, cut)

    result = reduce_to_infinity(
        workspace, options.bands, tolerance, options.pointwise, options.keep_structure, reduce
    )
    return _as_asked(result, options)


def _as_asked(result: BandReduction, options: _Options) -> BandReduction:
    """Return the result, unless a proof was asked for and one of its figures has none."""
    if options.prove and not result.is_proved:
        raise no_proof(result.why_estimated)
    return result


def _reduced(fom: Any, tolerance: Tolerance, mu: Any, options: _Options) -> BandReduction:
    """Return the result for a model with constant matrices, whose ports may be dense blocks."""
    workspace, order = _workspace(fom, mu, options), options.order
    goal = _goal(workspace, options.bands, tolerance, options.pointwise)
    if options.is_cut and goal.norm is absolute_if_bounded:
        goal = replace(goal, norm=absolute_if_finite)
    pinned = (
        [pinned_feedthrough(workspace, options.keep_structure)] if options.exact_feedthrough else []
    )
    if options.exact_dc:
        states, gain = require_static(workspace.pencil)
        pinned.append(Pinned(states, Pin(0.0, gain)))
    builder, pencil = workspace.response_builder(options.fields), workspace.pencil
    certifier, highest = Certifier(builder, goal), pencil.order if order is None else order
    reducer: Reducer
    if options.fields:
        rtol, keeps_structure = tolerance.relative, options.keep_structure
        certifier = FieldCertifier(builder, goal, rtol)
        reducer = FieldProjection(builder, goal, pinned, rtol, keeps_structure)
        if order is not None and not keeps_structure:
            highest = _degrees_of_freedom(order, pencil.degree)
    elif options.keep_structure:
        reducer = Congruence(builder, goal, pinned)
    else:
        highest = workspace.finite_poles_within(order)
        reducer = BalancedRefit(builder, goal, [x.pin for x in pinned if x.pin])
    # Random loads say nothing of the energy norm, so the fields have their own proof or none.
    reduce = reduce_and_prove if options.prove and not options.fields else reduce_and_certify
    outcome = reduce(certifier, reducer, tolerance, highest)
    result = band_reduction(
        workspace, outcome, reducer, tolerance, order, options.bands, options.is_cut
    )
    result = _as_asked(result, options)
    if options.exact_feedthrough and workspace.time.sampling_time:
        result = replace(result, rom=with_feedthrough_of(workspace, result.rom))
    if builder is not workspace.builder and not wide_side(pencil):
        fields = _deferred_fields(workspace.fom, tolerance, workspace.mu, options, result.rom)
        return replace(result, _fields=fields)
    return result


def _degrees_of_freedom(states: int, degree: int) -> int:
    if states < degree:
        raise FDBTError("with fields, each shape of a structure takes two states; raise the order")
    return states // degree


def _deferred_fields(
    fom: Any, tolerance: Tolerance, mu: Any, options: _Options, rom: Any
) -> DeferredFields:
    # Neither the user's function nor a cluster would survive pickling.
    options = options._replace(solver=replace(options.solver, progress=None, client=None))
    return DeferredFields(partial(_fields_anew, fom, tolerance, mu, options, rom))


def _fields_anew(fom: Any, tolerance: Tolerance, mu: Any, options: _Options, rom: Any) -> Fields:
    """Return the fields for a reduced model, from a basis that is grown for all inputs."""
    workspace = _workspace(fom, mu, options)
    certifier = Certifier(
        workspace.builder, _goal(workspace, options.bands, tolerance, options.pointwise)
    )
    if tolerance.is_given:
        return fields_of(workspace, surrogate_for_tolerance(certifier, tolerance).surrogate, rom)
    return fields_of(workspace, surrogate_for_order(certifier, rom.order, None).surrogate, rom)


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
    prove: bool,
) -> BandReduction:
    if tolerance.absolute < np.inf:
        raise FDBTError("keep_ports measures relative errors; give rtol or an order, and no tol")
    if isinstance(solver := as_solver(solver), ADISolver):
        raise FDBTError(NO_ADI)
    fom = fom.to_berlin_form() if isinstance(fom, PHLTIModel) else fom
    return reduce_component(fom, bands, tolerance.relative, order, mu, solver, prove)


def _workspace(fom: Any, mu: Any, options: _Options) -> Workspace:
    keep_structure = options.keep_structure
    band = None if reaches_infinity(options.bands) else arguments.hull(options.bands)
    fom = fom.to_berlin_form() if keep_structure and isinstance(fom, PHLTIModel) else fom
    workspace = Workspace.of(
        fom, mu, band, options.solver, with_start=True, keeps_dc=options.exact_dc
    )
    if workspace.uses_adi:
        raise FDBTError(NO_ADI)
    if not keep_structure:
        # The energies of the fields are those of the model's own matrices.
        is_free = not options.fields or workspace.pencil.is_symmetric
        return workspace if is_free else workspace.congruent()
    if isinstance(workspace.fom, SecondOrderModel) and workspace.pencil.degree == 1:
        is_discrete = bool(workspace.time.sampling_time)
        raise NoStructureError(
            "it is in discrete time" if is_discrete else "M, D and K are not matrices"
        )
    return workspace.congruent()


def _goal(
    workspace: Workspace, bands: list[Edges], tolerance: Tolerance, is_pointwise: bool
) -> Goal:
    """Return the band on the axis of s, with the norm that the tolerance refers to."""
    norm: NormOf = absolute_if_bounded
    if tolerance.is_given and tolerance.relative == np.inf:
        norm = absolute_norm
    # A discrete pole that has gone to infinity makes the gain unbounded, as one on the axis does.
    elif is_pointwise or workspace.beside_an_infinite_pole(bands):
        norm = pointwise_norm
    return Goal.within(workspace.band(bands), norm, tolerance)
