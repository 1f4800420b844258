"""A part that will be connected to others, reduced around its ports: ``keep_ports``.

The ports' unknowns are kept and the interior is condensed. The interior is then reduced as any
model is with ``keep_structure``, but with its error measured as the ports feel it.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel

from ..arguments import Edges, hull
from ..certificate.band import BandError
from ..certificate.classes import why_estimated
from ..certificate.messages import excluded_in, own_intervals, warn_of_exclusions
from ..certificate.surrogate import CheckedSurrogate
from ..components.condensation import Condensation, condensed, is_symmetric
from ..components.interface import Interface
from ..components.partition import partitioned
from ..components.scaling import DirectionalScaling
from ..dense.band import Band, Response
from ..dense.descriptor import Descriptor
from ..dense.statespace import StateSpace
from ..dense.structured import Structured, hermitian_part
from ..dense.time import TimeBase
from ..errors import NoComponentError, NoStructureError, NotConvergedError, warn
from ..models.assembly import first_order
from ..models.continuous import initial_state
from ..models.ports import origin_of, with_origin, with_ports_of
from ..pencil.factorisation import GIB
from ..pencil.matrix import MatrixPencil
from ..pencil.preparation import require_room_for_ports
from ..surrogate import exclusion
from ..surrogate.accurate import SLOW
from ..surrogate.directions import dominant
from ..surrogate.exclusion import RESOLUTION
from ..surrogate.options import Solver
from ..surrogate.poles import PHASE_STEP
from ..surrogate.rounding import SAFETY
from ..surrogate.sampled import SampledSurrogate
from ..surrogate.workspace import Workspace
from . import messages
from .accuracy import Tolerance
from .algorithm import can_measure, reduce_and_certify, require_tolerance
from .conversion import simulated_like
from .fields import ComponentFields, interior_fields
from .outcome import BandReduction, Candidate, Reduction
from .structured import (
    METHOD,
    as_second_order,
    best_congruence,
    require_structure,
    whole_congruence,
    with_unit_masses,
)

SAMPLES_HELD = 600
"""About this many complex matrices of ports by ports are held at once, for all grids together."""
SENSITIVITY_SAMPLES = 6


def reduce_component(
    fom: Any, bands: list[Edges], rtol: float, order: int | None, mu: Any, solver: Solver
) -> BandReduction:
    """Return the result of ``reduce_band`` for ``keep_ports``; ``rtol`` may be infinite."""
    mu, band = first_order(fom, mu)[1], hull(bands)
    _require_a_component(fom, mu, solver)
    partition, rate = partitioned(fom, mu), max(map(abs, band))
    kept = partition.border.order
    if order is not None and order < kept:
        raise NoComponentError(f"the ports alone take {kept} states, and the order is {order}")
    condensation = condensed(partition, rate, solver)
    interface = condensation.interface
    _require_passivity(interface, interface.condensed, rate)
    weighted_band = replace(
        Tolerance(relative=rtol).band(bands, np.isrealobj(partition.terms[0]), pointwise=True),
        scaling_for=partial(DirectionalScaling, interface),
    )
    interior, inner, reason, is_measured = None, None, "", True
    if condensation.interior is None:
        error, excluded = _error_without_an_interior(interface, weighted_band, bands)
    else:
        workspace = Workspace(condensation.interior, None, rate, solver, congruent=True)
        interior, sampled, error = _reduced_interior(
            workspace, condensation, weighted_band, Tolerance(relative=rtol), order, kept
        )
        excluded = excluded_in(sampled, workspace.time, bands)
        warn_of_exclusions(sampled, excluded)
        is_measured = can_measure(workspace) or not error.is_proved
        reason = "" if error.is_proved else why_estimated(sampled)
        inner = None if interior is None else interior_fields(sampled, interior)
    terms = interface.joined(interior)
    _require_passivity(interface, terms, rate)
    sensitivity = _sensitivity(interface, interior, weighted_band)
    messages.warn_of_sensitivity(sensitivity, rtol)
    if len(terms) == 2 and is_symmetric(partition.terms[0]):
        terms[0] = hermitian_part(terms[0])
    rom = _as_model(partition.bordered(terms), fom)
    return BandReduction(
        rom=rom,
        method=METHOD,
        error=error.value,
        relative_error=error.value,
        bound=error.bound,
        tol=rtol if rtol < np.inf else None,
        is_proved=error.is_proved,
        is_pointwise=True,
        is_measured=is_measured,
        sensitivity=sensitivity,
        keeps_ports=True,
        why_estimated=reason,
        _fields=ComponentFields(partition.T, condensation.shapes, condensation.units, inner, rom),
        _bands=bands,
        _table=partial(tuple, [Candidate(METHOD, rom.order, error.value, error.bound, rom=rom)]),
        excluded=excluded,
    )


def _require_a_component(fom: Any, mu: Any, solver: Solver) -> None:
    if fom.sampling_time:
        raise NoComponentError("it is in discrete time")
    if initial_state(fom, mu) is not None:
        raise NoComponentError("it has an initial state")
    ports = max(fom.dim_input, fom.dim_output)
    if (needed := 16 * SAMPLES_HELD * ports**2) > solver.basis_bytes:
        raise NoComponentError(
            f"it has {ports} ports, whose dense matrices need {needed / GIB:.3g} GiB (reduce the "
            "nets of an extracted file one by one, with nets= or --nets; choose fewer ports; or "
            "raise the solver's memory_gb)"
        )
    require_room_for_ports(fom.order, fom.dim_output, fom.dim_input, solver)


def _require_passivity(interface: Interface, terms: list[np.ndarray], rate: float) -> None:
    if violation := interface.passivity_violation(terms, rate):
        raise NoComponentError(violation)


def _error_without_an_interior(
    interface: Interface, band: Band, bands: list[Edges]
) -> tuple[BandError, list[Edges]]:
    """Return the error of static shapes that are exact, which is rounding, and its intervals."""
    nothing = _no_interior(len(interface.right[0])).response
    scaling = DirectionalScaling(interface, None, nothing, band.expansion_point, band)
    zeros = exclusion.zeros_on_the_axis(scaling, band, scaling.rounding, scaling.rounding)
    intervals = exclusion.around(zeros, band, scaling.rounding)
    grid = band.samples(scaling.poles, PHASE_STEP, excluded=intervals)
    bound = SAFETY * float(scaling.rounding(grid).max())
    if bound > (rtol := band.resolution / RESOLUTION) and not band.clearance:
        raise NotConvergedError(
            f"rounding alone may change the response by {bound:.2g}, which is above rtol = "
            f"{rtol:.2g}. Loosen the tolerance or narrow the band"
        )
    error = BandError(0.0, band.high, 1.0, bound, is_proved=True)
    return error, own_intervals(intervals, band.is_real, TimeBase(), bands)


def _reduced_interior(
    workspace: Workspace,
    condensation: Condensation,
    band: Band,
    tolerance: Tolerance,
    order: int | None,
    kept: int,
) -> tuple[Structured | None, SampledSurrogate, BandError]:
    """Return the reduced interior, its surrogate and its error.

    The interior is None if the static shapes are enough.
    """
    pencil, static = workspace.pencil, None
    workspace.krylov.sampled(band)
    if (shapes := condensation.static_states) is not None:
        assert isinstance(pencil, MatrixPencil)
        shapes = pencil.ordered(shapes) / pencil.scales[0][:, None]
        static = workspace.krylov.include(shapes @ dominant(shapes))
    highest = pencil.order if order is None else order - kept
    needs_states = condensation.interface.right[0].any()

    def reduce(checked: CheckedSurrogate, tol: float | None, highest: int) -> Reduction | None:
        sampled, nothing = checked.sampled, _no_interior(len(pencil.D))
        if not needs_states:
            if tol is not None and _is_within(sampled, nothing.response, tol):
                return nothing
            if not highest:
                return nothing if tol is None else None
        found = best_congruence(workspace, sampled, static, None, tol, highest)
        return found and Reduction(METHOD, found.model, found.form, found.matrices)

    def whole(sampled: SampledSurrogate) -> Reduction:
        model, matrices, form = whole_congruence(sampled)
        return Reduction(METHOD, model, form, matrices)

    try:
        require_structure(workspace)
        reduction, was_found, sampled, error = reduce_and_certify(
            workspace, band, tolerance, highest, reduce, whole, None
        )
    except NoStructureError as flaw:
        raise NoComponentError(*flaw.args) from None
    require_tolerance(sampled, error.bound, tolerance, order, was_found)
    if not tolerance.is_given and error.value > 1:
        warn(
            f"with {order} states the error is {error.value:.3g} times the response in some "
            "direction, so the model misses a resonance; raise the order, or give an rtol"
        )
    interior = reduction.rom
    if interior is not None and interior.degree == 2:
        interior = with_unit_masses(interior)
    return interior, sampled, error


def _is_within(sampled: SampledSurrogate, model: Response, tol: float) -> bool:
    # The grid is the cheaper test, and mostly decides.
    return sampled.distance_on_grid(model) <= tol and sampled.distance(model).ceiling <= tol


def _no_interior(ports: int) -> Reduction:
    A, B, D = np.zeros((0, 0)), np.zeros((0, ports)), np.zeros((ports, ports))
    return Reduction(METHOD, None, StateSpace(A, B, B.T, D), Descriptor(A, A, B, B.T, D))


def _sensitivity(interface: Interface, interior: Structured | None, band: Band) -> float:
    """Return the largest sensitivity clear of zero, where a free part's has no limit."""
    nearest, highest = band.distance_from_zero, max(-band.low, band.high)
    frequencies = np.geomspace(max(nearest, SLOW * highest), highest, SENSITIVITY_SAMPLES)
    # Beside the axis, the points stay clear of undamped resonances.
    points = (SLOW + 1j) * frequencies
    values = None
    if interior is not None:
        matrices = [sum(x * s**k for k, x in enumerate(interior.terms)) for s in points]
        values = interior.outputs[0] @ np.linalg.pinv(matrices, rtol=0) @ interior.B
    return float(interface.sensitivity(points, interface.admittance(points, values)).max())


def _as_model(model: Structured, fom: Any) -> Any:
    if model.degree == 2:
        rom = as_second_order(model, fom)
    else:
        K, E = model.terms
        matrices = -K, model.B, model.C, model.D, hermitian_part(E)
        rom = with_ports_of(fom, LTIModel.from_matrices(*matrices, **simulated_like(fom)))
    return with_origin(rom, origin_of(rom)._replace(keeps_ports=True))
