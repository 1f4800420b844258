"""The smallest model found whose step response is certified to be good enough."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymor.models.iosys import PHLTIModel

from .. import messages
from ..arguments import Edges
from ..backends.calls import computation
from ..dense.fitting import Pin
from ..dense.system import Parts
from ..errors import FDBTError, NotConvergedError, warn
from ..models.assembly import initial_state
from ..models.dense import as_second_order, simulated_like
from ..models.ports import origin_of, ports_of
from ..reduction.congruence import Pinned, require_structure
from ..reduction.search import ReducedModel
from ..surrogate.goal import Tolerance
from ..surrogate.options import Solver, as_solver
from ..transforms.steps import StepProblem, model_in_time
from ..transforms.time import TimeBase
from ..transforms.workspace import Restoration
from ..transient.certificate import StepCertificate
from ..transient.congruence import StepTrials
from ..transient.errors import Found, StepErrors
from ..transient.fitting import StepFit
from ..transient.span import Span
from ..transient.target import TimeGoal, Unit
from .fields import Fields, step_fields


@dataclass(frozen=True, repr=False)
class TransientReduction:
    """The result of :func:`.reduce_transient`.

    An error is the spectral norm of the difference of two step responses at one time, in the units
    of the response. The result survives ``pickle``. It keeps the surrogate's basis for ``V``.
    """

    rom: Any
    """An ``LTIModel``; with ``keep_structure``, a ``SecondOrderModel`` for one."""
    method: str
    """The name of the method that has made it."""
    error: float
    """The largest error in the span, against the surrogate."""
    time: float
    """The time at which it is largest."""
    relative_error: float
    """In relation to the largest response; or, if ``is_pointwise``, to that at each time."""
    bound: float
    """What the error does not exceed at any time of the span."""
    input_bound: float | None
    """For any input that starts at time zero from rest, the error stays below this times the
    input's largest norm, from zero to the span's end. It is None unless it is proved."""
    tol: float | None
    """It is absolute, and equals ``tol``, or ``rtol`` times the largest response."""
    is_proved: bool
    """False if ``bound`` rests on an estimate, checked by solves."""
    why_estimated: str
    """The condition of the proof that does not hold; empty if ``is_proved``."""
    is_pointwise: bool
    """Whether ``rtol`` and ``relative_error`` refer to the response at each time."""
    sensitivity: float
    """What one unit in the last place of the model's entries can do to the frequency response."""
    excluded: list[Edges]
    """The intervals of time in which a pointwise ``rtol`` does not hold, since the response passes
    through zero or has not begun. ``bound`` holds there too."""
    _fields: Fields = field(compare=False)
    is_measured: bool = False
    """Always False, since the errors come from the surrogate, and not from the full model."""
    least_order: None = None
    """No lower bound on the order is known in time."""

    @property
    def V(self) -> np.ndarray:
        """The matrix with full states ≈ V @ reduced states; displacements, for a structure.

        It is the best fit to the step response, from where that has reached 1% of its peak. It has
        no bound, and warns if it is poor. It lacks what nodes without storage take from the input
        at once.
        """
        with computation():
            return self._fields.V

    def __repr__(self) -> str:
        unit = (Unit.POINTWISE if self.is_pointwise else Unit.PEAK).value
        status = "proved" if self.is_proved else f"an estimate, since {self.why_estimated}"
        lines = [
            f"TransientReduction by {self.method}",
            f"order  {self.rom.order}",
            f"error  {self.error:.3g}, and {self.relative_error:.3g} of {unit}",
            f"bound  {self.bound:.3g}, {status}",
        ]
        if self.input_bound is not None:
            lines.append(f"any input  {self.input_bound:.3g} times its largest norm")
        if self.excluded:
            lines.append(f"excluded (s)  {messages.described(self.excluded)}")
        return "\n  ".join(lines)


@computation()
def reduce_transient(
    fom: Any,
    times: Edges,
    tol: float | None = None,
    rtol: float | None = None,
    *,
    rise_time: float = 0,
    pointwise: bool = False,
    keep_structure: bool = False,
    mu: Any = None,
    solver: Solver | None = None,
) -> TransientReduction:
    """Return the smallest model found whose step response meets the tolerance at all these times.

    The bound is proved for heat flow and RC networks. For other stable models it is an estimate
    that solves have checked.

    Parameters
    ----------
    fom
        A real model in continuous time with constant matrices, in any form that :func:`as_model`
        takes.
    times
        ``(t1, t2)`` in seconds. ``t1`` may be 0, and ``t2`` may be ``np.inf``.
    tol, rtol
        The largest error allowed: absolute, or relative to the largest response from ``t1`` to
        ``t2``. With both, both are met.
    rise_time
        The time in which each input rises linearly from 0 to 1. With 0 it is a step.
    pointwise
        ``rtol`` refers to the response at each time, as a thermal impedance needs.
    keep_structure
        A passive network stays passive, and a ``SecondOrderModel`` stays one.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver` that sets the limits, the back end and the memory.

    Returns
    -------
    TransientReduction
        The reduced model as ``rom``, with its error and its bound.

    Raises
    ------
    FDBTError
        If an argument is not valid, or no tolerance is given.
    InvalidModelError
        If the model cannot be used, or lacks the structure that is to be kept.
    UnstableModelError
        If the response grows, or does not settle before an infinite ``t2``.
    NotConvergedError
        If the solver reaches a limit, or rounding puts the tolerance out of reach.

    Examples
    --------
    >>> result = fdbt.reduce_transient(fdbt.gallery.heat_2d(400), (0, np.inf), rtol=1e-3)
    >>> result.rom.order < 12, result.is_proved, bool(result.bound <= result.tol)
    (True, True, True)
    """
    span, tolerance = Span.of(times, rise_time), Tolerance.of(tol, rtol)
    if not tolerance.is_given:
        raise FDBTError("reduce_transient needs a tolerance, tol (absolute) or rtol (relative)")
    if pointwise and tolerance.relative == np.inf:
        raise FDBTError("pointwise says what rtol refers to; give an rtol, with or without tol")
    fom = model_in_time(fom, mu)
    if fom.sampling_time:
        raise FDBTError(
            "reduce_transient is for continuous time; for a discrete model, use reduce_band with "
            "the band (0, np.inf)"
        )
    fom = fom.to_berlin_form() if keep_structure and isinstance(fom, PHLTIModel) else fom
    goal = TimeGoal(span, tolerance, Unit.POINTWISE if pointwise else Unit.PEAK)
    problem = StepProblem(fom, mu, goal, as_solver(solver), bool(keep_structure))
    if keep_structure:
        certificate, found = _congruence(problem)
    else:
        certificate, found = _of_any_form(problem)
    if found is None:
        raise NotConvergedError(_why_none(certificate))
    if initial_state(fom, mu) is not None:
        warn("the reduced model starts from rest; reduce_band would carry initial_data over")
    return _result(fom, problem, certificate, *found)


def _congruence(
    problem: StepProblem, keeps_structure: bool = True
) -> tuple[StepCertificate, Found | None]:
    builder, limit, pinned = problem.builder, problem.limit, []
    problem.take_a_first_round()
    if keeps_structure:
        require_structure(builder)
    if limit is not None:
        states = None if limit.states is None else builder.include(limit.states[0])
        pinned = [Pinned(states, Pin(np.inf, limit.value))]
    certificate = problem.certificate()
    if keeps_structure:
        require_structure(builder)
    return certificate, StepTrials(builder, certificate, pinned).smallest()


def _of_any_form(problem: StepProblem) -> tuple[StepCertificate, Found | None]:
    """Return the fit; or the congruence of a heat or RC model, unless the fit has fewer states.

    For such a model the congruence is as good as balancing, and it is passive.
    """
    pencil = problem.workspace.pencil
    if not (pencil.is_diffusive and pencil.is_collocated and problem.is_proved):
        certificate = problem.certificate()
        return certificate, StepFit(certificate).smallest()
    certificate, passive = _congruence(problem, keeps_structure=False)
    fit = StepFit(certificate)
    return certificate, fit.smallest() if passive is None else fit.improved(passive)


def _why_none(certificate: StepCertificate) -> str:
    target = certificate.target
    shares = certificate.gap(target.times) / target.allowed
    return (
        f"no model was found that meets the tolerance at all times. At t = "
        f"{target.times[shares.argmax()]:.3g}, rounding and the surrogate's own error take "
        f"{shares.max():.2g} times what is allowed; loosen the tolerance, or shorten the "
        "span. If the response is nearly zero in all of it, give an absolute tol"
    )


def _result(
    fom: Any,
    problem: StepProblem,
    certificate: StepCertificate,
    model: ReducedModel,
    errors: StepErrors,
) -> TransientReduction:
    target, surrogate = certificate.target, certificate.surrogate
    tolerance, is_pointwise = problem.goal.tolerance, problem.goal.unit is Unit.POINTWISE
    if model.structure is not None and model.structure.degree == 2:
        rom = as_second_order(model.structure, fom)
    else:
        origin = origin_of(fom)._replace(keeps_ports=False)
        restore = Restoration(TimeBase(), simulated_like(fom), ports_of(fom), origin, None)
        rom = restore(model.matrices)
    if isinstance(model.response, Parts):
        messages.warn_of_additions(model.response, model.response.added_states > 0, TimeBase())
        messages.warn_if_active(model.matrices, problem.workspace, surrogate)
    sensitivity, in_norm = surrogate.sensitivity()
    messages.warn_of_sensitivity(in_norm, 1.0)
    if excluded := target.excluded:
        warn(
            f"the response is nearly zero at the times (s) {messages.described(excluded)}, so only "
            "the absolute bound holds there"
        )
    tol = min(tolerance.absolute, np.inf if is_pointwise else tolerance.relative * target.peak)
    error, input_bound = errors.error(), errors.input_bound()
    return TransientReduction(
        rom=rom,
        method=model.method,
        error=error.value,
        time=error.time,
        relative_error=errors.relative_error().value,
        bound=errors.bound(),
        input_bound=input_bound if input_bound < np.inf else None,
        tol=tol if tol < np.inf else None,
        is_proved=not certificate.why_estimated,
        why_estimated=certificate.why_estimated,
        is_pointwise=is_pointwise,
        sensitivity=sensitivity,
        excluded=excluded,
        _fields=step_fields(problem.workspace, certificate, rom),
    )
