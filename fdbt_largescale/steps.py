"""The step response of a full or a reduced model."""

from typing import Any

import numpy as np
from pymor.models.iosys import SecondOrderModel

from . import arguments
from .backends.calls import computation
from .backends.floating import EQUAL
from .dense.steps import as_parts, ramp, step_values
from .dense.system import Parts, System
from .errors import NotConvergedError
from .models.assembly import first_order
from .models.dense import LARGEST_REDUCED_ORDER, small_model
from .surrogate.goal import Tolerance
from .surrogate.options import Solver, as_solver
from .transforms.steps import StepProblem, model_in_time
from .transforms.time import AT_NYQUIST
from .transient.span import Span
from .transient.target import TimeGoal, Unit


@computation()
def step_response(
    model: Any,
    times: Any,
    rtol: float = 1e-6,
    *,
    rise_time: float = 0,
    mu: Any = None,
    solver: Solver | None = None,
) -> np.ndarray:
    """Return the outputs after a unit step on each input, as an array [time, output, input].

    The model starts from rest. At time zero, the value is that just after the step.

    Parameters
    ----------
    model
        A full or a reduced model, in any form that :func:`as_model` takes.
    times
        The times in seconds, in any order. A discrete model holds its outputs between its samples.
    rtol
        The error allowed, as a share of the largest response up to each time. Before a delayed
        response has reached half its peak, it refers to the straight line to that point. The error
        is proved for heat flow and RC networks, and otherwise estimated. A small, dense model is
        evaluated by its exponential, without any such error.
    rise_time
        The time in which the input rises linearly from 0 to 1.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver` that sets the limits, the back end and the memory.

    Returns
    -------
    numpy.ndarray
        The real values.

    Raises
    ------
    FDBTError
        If a time is negative or not finite.
    InvalidModelError
        If the model is complex, or has delays or other functions of frequency.
    UnstableModelError
        If the response of a sparse model grows.
    NotConvergedError
        If the solver reaches a limit, or rounding puts the tolerance out of reach.

    Examples
    --------
    >>> fdbt.step_response(fdbt.gallery.heat_2d(400), np.geomspace(1e-4, 1, 50)).shape
    (50, 2, 2)
    """
    times, rtol = arguments.times(times).ravel(), arguments.positive_number("rtol", rtol)
    rise_time, model = (
        arguments.non_negative_number("rise_time", rise_time),
        model_in_time(model, mu),
    )
    if model.sampling_time:
        return _by_recursion(model, mu, times, rise_time)
    if not len(times):
        return np.zeros((0, model.dim_output, model.dim_input))
    later = times[times > 0]
    last = float(later.max(initial=0.0)) or 1.0
    span = Span(float(later.min(initial=last / 2)), last, rise_time)
    parts = response_in_time(model, mu, span, rtol, as_solver(solver))
    with np.errstate(over="ignore", invalid="ignore"):
        return step_values(parts, times, rise_time)


def response_in_time(model: Any, mu: Any, span: Span, rtol: float, solver: Solver) -> Parts:
    """Return a small model in standard form whose step response meets ``rtol`` in the span."""
    matrix = getattr(model.K if isinstance(model, SecondOrderModel) else model.A, "matrix", None)
    if isinstance(matrix, np.ndarray) and 2 * len(matrix) <= LARGEST_REDUCED_ORDER:
        small = small_model(model, mu)
        if small.is_real and small.has_regular_E:
            A, B = (np.linalg.solve(small.E, x) for x in (small.A, small.B))
            system = System.standard(A, B, small.C, small.D)
            if span.end < np.inf or (system.poles.real < -EQUAL * np.abs(system.poles).max()).all():
                return as_parts(system)
    problem = StepProblem(model, mu, TimeGoal(span, Tolerance(relative=rtol), Unit.SO_FAR), solver)
    certificate = problem.certificate()
    times, allowed = certificate.target.times, certificate.target.allowed
    if not ((shares := certificate.gap(times) / allowed) <= 1).all():
        raise NotConvergedError(
            f"at t = {times[shares.argmax()]:.3g}, rounding may change the step response by "
            f"{rtol * shares.max():.2g} of its size; give an rtol above that"
        )
    return certificate.target.model


def _by_recursion(model: Any, mu: Any, times: np.ndarray, rise_time: float) -> np.ndarray:
    """Return the response of a model in discrete time."""
    (lti, mu), step = first_order(model, mu), model.sampling_time
    counts = np.floor(times / step * (1 + AT_NYQUIST)).astype(int)
    inputs = ramp(step * np.arange(counts.max(initial=0) + 1), rise_time)
    E, A, C = (operator.assemble(mu) for operator in (lti.E, lti.A, lti.C))
    B, D = lti.B.as_range_array(mu), lti.D.as_range_array(mu).to_numpy()
    states, wanted, found = 0 * B, set(counts), {}
    for count, level in enumerate(inputs):
        if count in wanted:
            found[count] = C.apply(states).to_numpy() + level * D
        states = E.apply_inverse(A.apply(states) + level * B)
    return np.array([found[count] for count in counts]).reshape(len(times), *D.shape)
