"""``reduce_band`` for a model with very many outputs or inputs: compress them, and reduce that.

The reduced model errs within the span of Q, and lacks what lies outside. The two parts are
orthogonal, so their squares add up, and the second one costs the first next to nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arguments import Edges, hull
from ..backends.floating import HALF_PRECISION, as_unit
from ..certificate.lower_bound import LowerBound
from ..dense.band import Response
from ..errors import NotConvergedError
from ..pencil.response import require_static
from ..reduction.refit import expected_error
from ..surrogate.basis import SKETCH_ROWS, mixture
from ..surrogate.builder import Refinement, SurrogateBuilder, grow
from ..surrogate.energy import Lift
from ..surrogate.goal import AbsoluteNorm, Goal, Tolerance
from ..surrogate.krylov import RationalKrylov
from ..surrogate.options import Solver
from ..surrogate.surrogate import Surrogate
from ..transforms.ports import OVERSTATEMENT, PROBES, WidePorts
from ..transforms.workspace import Workspace
from .fields import SurrogateStates
from .outcome import BandReduction, Candidate, Optimum

ATTEMPTS = (0.15, 0.5), (0.5, 0.02)
"""In each, the share of the tolerance that the probes may show, and the part of that share for
which Q is chosen. A second attempt is needed only where rounding is near the tolerance."""


def reduce_wide(
    ports: WidePorts,
    bands: list[Edges],
    tolerance: Tolerance,
    order: int | None,
    keeps_dc: bool,
    solver: Solver,
    goal_of: Callable[[Workspace], Goal],
    reduce: Callable[..., BandReduction],
) -> BandReduction:
    """Return the result; ``reduce`` takes a model with few ports and a ``Tolerance``."""
    for attempt, (share, aim) in enumerate(ATTEMPTS):
        Q = _directions(ports, bands, tolerance, order, keeps_dc, solver, goal_of, share * aim)
        left = (1 - share**2) ** 0.5
        result = reduce(ports.with_probes(Q, attempt), Tolerance(*(left * x for x in tolerance)))
        assert result._optimum is not None
        optimum, count = result._optimum, Q.shape[1]
        in_norm, absolute = _remainder(optimum.bound, count, ports.are_outputs)
        # An order may keep the model from meeting the tolerance, and then its own error counts.
        reference = result.relative_error * optimum.unit
        if tolerance.is_given:
            reference = max(reference, optimum.allowed / left)
        if in_norm <= share * reference or not tolerance.is_given:
            restore = ports.restoration(Q)
            bound = _without_probes(optimum.bound, count, ports.are_outputs)
            total = float(np.hypot(result.bound, absolute))
            in_norm, error = _errors(optimum, count, ports.are_outputs)
            return replace(
                result,
                error=min(error, total),
                relative_error=in_norm / as_unit(optimum.unit - optimum.bound.gap),
                is_measured=False,
                rom=restore(result.rom),
                bound=total,
                tol=None if result.tol is None else result.tol / left,
                _table=partial(_candidates, result, restore, absolute),
                _optimum=optimum._replace(bound=bound, allowed=optimum.allowed / left),
            )
    raise NotConvergedError(
        f"rounding keeps the {len(Q)} ports from being compressed to this tolerance; loosen it, "
        "or use fewer ports"
    )


def _directions(
    ports: WidePorts,
    bands: list[Edges],
    tolerance: Tolerance,
    order: int | None,
    keeps_dc: bool,
    solver: Solver,
    goal_of: Callable[[Workspace], Goal],
    share: float,
) -> np.ndarray:
    """Return a Q whose probes should show this share of the tolerance.

    A few mixtures of the ports steer a one-sided basis. It needs no proof, since the probes will.
    """
    band = hull(bands)
    model = ports.with_few_outputs(mixture(len(ports.D), SKETCH_ROWS), max(map(abs, band)))
    workspace = Workspace.of(model, ports.mu, band, solver, with_start=True, keeps_dc=keeps_dc)
    builder = SurrogateBuilder(workspace.problem, partial(RationalKrylov, left_out=True))
    accuracy = share / OVERSTATEMENT

    def allowed(surrogate: Surrogate) -> float:
        least = 0.0 if order is None else expected_error(surrogate, order)
        if tolerance.is_given:
            return max(surrogate.norm.allowed(tolerance, lambda: surrogate.peak_on_grid), least)
        return max(least, HALF_PRECISION * surrogate.peak_on_grid)

    def error_function(surrogate: Surrogate) -> Refinement | Surrogate:
        level = accuracy * allowed(surrogate)
        if not surrogate.estimate <= level + surrogate.noise:
            return Refinement(excess=surrogate.expected_errors / (level + surrogate.noise))
        return Refinement(rounding=level) if surrogate.needs_less_rounding(level) else surrogate

    surrogate = grow(builder, builder.surrogate(goal_of(workspace)), error_function)
    projection, frequencies, time = surrogate.projection, surrogate.frequencies, workspace.time
    inputs = workspace.pencil.B.shape[1]
    states = None
    if keeps_dc:
        states = workspace.pencil.in_model_units(require_static(workspace.pencil).states)
    return ports.leading_directions(
        basis=Lift(builder.space, model.order, projection.W)(np.eye(projection.size)),
        coordinates=SurrogateStates(surrogate, time, inputs)(time.unwarped(frequencies)),
        points=time.own_points(1j * frequencies),
        limits=accuracy * allowed(surrogate) / surrogate.scales,
        exact_states=None if states is None else states[: model.order],
    )


def _remainder(bound: LowerBound, count: int, are_outputs: bool) -> tuple[float, float]:
    """Return what the full model's probes do not exceed: in the goal's norm, and absolutely."""
    distance, probes = bound.distance, slice(count, count + PROBES)
    form, norm = distance.form, distance.norm

    def sizes(values: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        return norm.sizes(values[:, probes] if are_outputs else values[:, :, probes], frequencies)

    size = distance.largest([form], sizes).ceiling + bound.gap
    if isinstance(norm, AbsoluteNorm):
        return size, size
    return size, size * distance.largest([form], lambda _, w: 1 / norm.scales(w)).ceiling


@dataclass(frozen=True)
class _Masked:
    """A small model, with each entry of its response multiplied by a factor."""

    model: Response
    factors: np.ndarray

    @property
    def poles(self) -> np.ndarray:
        return self.model.poles

    @property
    def is_modal(self) -> bool:
        return self.model.is_modal

    def response(self, points: np.ndarray) -> np.ndarray:
        return self.factors * self.model.response(points)


def _errors(optimum: Optimum, count: int, are_outputs: bool) -> tuple[float, float]:
    """Return estimates of the error at all ports: in the goal's norm, and absolutely.

    The restored model has no probes, and the full model's overstate what lies outside of Q.
    """
    distance = optimum.bound.distance
    is_probe = np.zeros(distance.form.model.D.shape, bool)
    (is_probe if are_outputs else is_probe.T)[count : count + PROBES] = True
    systems: list[Response] = [
        _Masked(distance.form, np.where(is_probe, 1 / OVERSTATEMENT, 1.0)),
        _Masked(optimum.model, 1.0 * ~is_probe),
    ]
    size = distance.largest(systems, distance.norm.sizes).value
    if isinstance(distance.norm, AbsoluteNorm):
        return size, size
    return size, distance.largest(systems, AbsoluteNorm().sizes).value


def _without_probes(bound: LowerBound, count: int, are_outputs: bool) -> LowerBound:
    """Return the lower bound for the ports in Q, since no model of all ports does better there."""
    if not are_outputs:
        return replace(bound, inputs=np.arange(len(bound.inputs)) < count)
    form = bound.distance.form
    form = replace(form, model=replace(form.model, C=form.model.C[:count], D=form.model.D[:count]))
    return replace(bound, distance=replace(bound.distance, form=form))


def _candidates(
    result: BandReduction, restore: Callable[[Any], Any], remainder: float
) -> Iterator[Candidate]:
    """Yield the other methods' models with all ports, and with the remainder in their bounds."""
    for row in result.candidates[1:]:
        if row.bound is None:
            yield row
        else:
            yield replace(row, rom=restore(row.rom), bound=float(np.hypot(row.bound, remainder)))
