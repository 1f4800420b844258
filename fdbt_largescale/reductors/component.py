"""A part that will be connected to others, reduced around its ports: ``keep_ports``.

The ports' unknowns are kept and the interior is condensed. The interior is then reduced as any
model is with ``keep_structure``, but with its error measured as the ports feel it.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel

from .. import messages
from ..arguments import Edges, hull, overlaps
from ..backends import lapack
from ..certificate.certifier import BandError, Certificate, Certifier
from ..components.condensation import Condensation, condensed, dependent_ports, is_symmetric
from ..components.interface import Interface
from ..components.norm import DirectionalNorm, directional_norm
from ..components.partition import Partition, partitioned
from ..components.wide import condensed_wide, proportions_of
from ..components.wide_norm import WideNorm
from ..dense.band import PHASE_STEP, Band, Response
from ..dense.structured import Structured, hermitian_part
from ..dense.system import System
from ..errors import NoComponentError, NoStructureError, NotConvergedError, SingularShiftError, warn
from ..models.assembly import first_order, initial_state
from ..models.dense import as_second_order, simulated_like
from ..models.ports import origin_of, with_origin, with_ports_of
from ..pencil.factorisation import GIB
from ..pencil.matrix import MatrixPencil
from ..reduction.algorithm import Outcome, can_measure, reduce_and_certify, reduce_and_prove
from ..reduction.congruence import CONGRUENCE, Congruence, Pinned
from ..reduction.search import ReducedModel
from ..surrogate import exclusion
from ..surrogate.accurate import SLOW
from ..surrogate.basis import dominant
from ..surrogate.goal import ROUNDING_AT_AN_END, Goal, Tolerance, absolute_norm
from ..surrogate.options import Solver
from ..surrogate.rounding import SAFETY
from ..surrogate.surrogate import Surrogate
from ..transforms.workspace import Workspace
from .fields import ComponentFields, interior_fields
from .outcome import BandReduction

SAMPLES_HELD = 600
"""About this many complex matrices of ports by ports are held at once, for all grids together."""
BLOCKS = 12
"""About this many blocks of full length, with one column for each port, are held at once."""
WIDE_BLOCKS, WIDE_SQUARES, WIDE_COPIES = 3, 50, 2
"""The same blocks for a wide interface, its real matrices of ports by ports, and its copies of the
sparse matrices."""
RITZ_COLUMNS = 500
"""What a wide interface's Ritz vectors and their products take, for some dozens of modes."""
SENSITIVITY_SAMPLES = 6


def reduce_component(
    fom: Any,
    bands: list[Edges],
    rtol: float,
    order: int | None,
    mu: Any,
    solver: Solver,
    prove: bool,
) -> BandReduction:
    """Return the result of ``reduce_band`` for ``keep_ports``; ``rtol`` may be infinite."""
    mu, band = first_order(fom, mu)[1], hull(bands)
    _require_a_component(fom, mu, solver)
    partition, rate = partitioned(fom, mu), max(map(abs, band))
    kept = partition.border.order
    if order is not None and order < kept:
        raise NoComponentError(f"the ports alone take {kept} states, and the order is {order}")
    tolerance = Tolerance(relative=rtol)
    own_band = Band.union(bands, np.isrealobj(partition.terms[0]))
    goal = Goal.within(own_band, absolute_norm, tolerance)
    condensation = _condensed(partition, goal, solver)
    interface = condensation.interface
    _require_passivity(interface, interface.condensed, rate)
    goal = replace(goal, norm=condensation.norm or partial(directional_norm, interface))
    interior, inner, reason, is_measured = None, None, "", True
    if condensation.interior is None:
        error, excluded = _error_without_an_interior(interface, goal, bands)
    else:
        workspace = Workspace(condensation.interior, None, rate, solver, congruent=True)
        outcome = _reduced_interior(workspace, condensation, goal, tolerance, order, kept, prove)
        interior, error, surrogate = (
            outcome.model.structure,
            outcome.error,
            outcome.certifier.surrogate,
        )
        excluded = workspace.excluded(surrogate, bands)
        messages.warn_of_exclusions(surrogate, excluded)
        is_measured = can_measure(workspace.pencil) or not error.is_proved
        is_measured &= condensation.basis is None
        reason = "" if error.is_proved else outcome.certifier.why_estimated
        inner = (
            None if interior is None else interior_fields(surrogate, interior, condensation.basis)
        )
    terms = interface.joined(interior)
    _require_passivity(interface, terms, rate)
    sensitivity = _sensitivity(condensation, interior, own_band)
    messages.warn_of_sensitivity(sensitivity, rtol)
    if len(terms) == 2 and is_symmetric(partition.terms[0]):
        terms[0] = hermitian_part(terms[0])
    rom = _as_model(partition.bordered(terms), fom)
    # Half of what the bound leaves of the tolerance is for an export, whose error is an estimate.
    slack = float(np.clip(rtol - error.bound, 0.0, error.bound)) / 2
    rom = with_origin(rom, origin_of(rom)._replace(keeps_ports=True, top=rate, slack=slack))
    return BandReduction(
        rom=rom,
        method=CONGRUENCE,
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
        _table=None,
        excluded=excluded,
        chance_of_failure=error.chance_of_failure,
    )


def _require_a_component(fom: Any, mu: Any, solver: Solver) -> None:
    if fom.sampling_time:
        raise NoComponentError("it is in discrete time")
    if initial_state(fom, mu) is not None:
        raise NoComponentError("it has an initial state")
    ports = max(fom.dim_input, fom.dim_output)
    _require_room(ports, 8 * WIDE_SQUARES * ports**2, solver)


def _condensed(partition: Partition, goal: Goal, solver: Solver) -> Condensation:
    """Return the condensation; with a small interior, if the interface is wide and allows it."""
    ports, order = partition.interface_size, partition.T.shape[0]
    in_general = 8 * ports * (BLOCKS * order + 2 * SAMPLES_HELD * ports)
    if (proportions := proportions_of(partition, goal)) is not None:
        dense = order * (WIDE_BLOCKS * ports + RITZ_COLUMNS) + WIDE_SQUARES * ports**2
        sparse = WIDE_COPIES * sum(term.nnz for term in partition.terms)
        _require_room(ports, min(8 * dense + 12 * sparse, in_general), solver)
        if wide := condensed_wide(partition, proportions, goal, solver):
            return wide
    _require_room(ports, in_general, solver)
    return condensed(partition, goal.band.top, solver)


def _require_room(ports: int, needed: float, solver: Solver) -> None:
    if needed > solver.basis_bytes:
        raise NoComponentError(
            f"it has {ports} ports, whose matrices need {needed / GIB:.3g} GiB (reduce the "
            "nets of an extracted file one by one, with nets= or --nets; choose fewer ports; or "
            f"set the solver's memory_gb to at least {solver.memory_for(needed):.3g})"
        )


def _require_passivity(interface: Interface, terms: list[np.ndarray], rate: float) -> None:
    if violation := interface.passivity_violation(terms, rate):
        raise NoComponentError(violation)


def _error_without_an_interior(
    interface: Interface, goal: Goal, bands: list[Edges]
) -> tuple[BandError, list[Edges]]:
    """Return the error of static shapes that are exact, which is rounding, and its intervals."""
    band, nothing = goal.band, _no_interior(len(interface.right[0])).response
    norm = DirectionalNorm(interface, None, nothing, band.expansion_point, band)
    zeros = exclusion.zeros_on_the_axis(norm, goal, norm.rounding, norm.rounding)
    intervals = exclusion.around(zeros, goal, norm.rounding)
    grid = band.samples(norm.poles, PHASE_STEP, excluded=intervals)
    bound = SAFETY * float(norm.rounding(grid).max())
    if bound > (rtol := goal.resolution / ROUNDING_AT_AN_END) and not goal.clearance:
        raise NotConvergedError(
            f"rounding alone may change the response by {bound:.2g}, which is above rtol = "
            f"{rtol:.2g}. Loosen the tolerance or narrow the band"
        )
    error = BandError(0.0, band.high, 1.0, bound, is_proved=True)
    return error, overlaps(intervals.as_edges(band.is_real), bands)


class _InteriorCongruence(Congruence):
    """A congruence that may have no states at all, if the static shapes are enough."""

    def smallest(self, certificate: Certificate, tol: float, highest: int) -> ReducedModel | None:
        nothing = _no_interior(len(certificate.surrogate.form.model.D))
        if _is_within(certificate.surrogate, nothing.response, tol):
            return nothing
        return super().smallest(certificate, tol, highest) if highest else None

    def most_accurate(self, certificate: Certificate, order: int) -> ReducedModel:
        if not order:
            return _no_interior(len(certificate.surrogate.form.model.D))
        return super().most_accurate(certificate, order)


def _reduced_interior(
    workspace: Workspace,
    condensation: Condensation,
    goal: Goal,
    tolerance: Tolerance,
    order: int | None,
    kept: int,
    prove: bool,
) -> Outcome:
    """Return the reduced interior. It has no ``structure`` if the static shapes are enough."""
    try:
        builder = workspace.builder
    except SingularShiftError:
        # A passive interior has no pole to the right of the axis, so it is singular everywhere.
        raise dependent_ports() from None
    pencil, shapes = workspace.pencil, condensation.static_states
    if shapes is not None:
        assert isinstance(pencil, MatrixPencil)
        shapes = pencil.ordered(shapes) / pencil.scales[0][:, None]
        shapes = shapes @ dominant(shapes)
    highest = pencil.order if order is None else order - kept
    needs_states = condensation.interface.right[0].any()
    try:
        pinned = [] if shapes is None else [Pinned(shapes)]
        reducer = (Congruence if needs_states else _InteriorCongruence)(builder, goal, pinned)
        reduce = reduce_and_prove if prove else reduce_and_certify
        outcome = reduce(Certifier(builder, goal), reducer, tolerance, highest)
    except NoStructureError as flaw:
        raise NoComponentError(*flaw.args) from None
    messages.require_tolerance(outcome, outcome.error.bound, tolerance, order)
    if not tolerance.is_given and outcome.error.value > 1:
        warn(
            f"with {order} states the error is {outcome.error.value:.3g} times the response in "
            "some direction, so the model misses a resonance; raise the order, or give an rtol"
        )
    return outcome


def _is_within(surrogate: Surrogate, model: Response, tol: float) -> bool:
    # The grid is the cheaper test, and mostly decides.
    return surrogate.distance_on_grid(model) <= tol and surrogate.distance(model).ceiling <= tol


def _no_interior(ports: int) -> ReducedModel:
    A, B, D = np.zeros((0, 0)), np.zeros((0, ports)), np.zeros((ports, ports))
    system = System.standard(A, B, B.T, D)
    return ReducedModel(CONGRUENCE, system, system)


def _sensitivity(condensation: Condensation, interior: Structured | None, band: Band) -> float:
    """Return the largest sensitivity clear of zero, where a free part's has no limit."""
    nearest, highest = band.distance_from_zero, band.top
    frequencies = np.geomspace(max(nearest, SLOW * highest), highest, SENSITIVITY_SAMPLES)
    # Beside the axis, the points stay clear of undamped resonances.
    points = (SLOW + 1j) * frequencies
    interface, values = condensation.interface, None
    if isinstance(norm := condensation.norm, WideNorm):
        return float(interface.sensitivity(points, norm.smallest_triplets(points)).max())
    if interior is not None:
        values = interior.outputs[0] @ interior.states(points)
    triplets = lapack.svd(interface.admittance(points, values))
    return float(interface.sensitivity(points, triplets).max())


def _as_model(model: Structured, fom: Any) -> Any:
    if model.degree == 2:
        return as_second_order(model, fom)
    K, E = model.terms
    matrices = -K, model.B, model.C, model.D, hermitian_part(E)
    return with_ports_of(fom, LTIModel.from_matrices(*matrices, **simulated_like(fom)))
