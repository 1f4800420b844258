"""The picture of a step response, with a reduced model's error below it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import arguments
from .arguments import Edges
from .backends.calls import computation
from .dense.kernels import gains
from .dense.steps import step_values
from .errors import InvalidModelError
from .exports.names import one_line, port_lists
from .plots import LOG_AXIS_RATIO, LONGEST_LABEL, label_axes, trim_axes
from .steps import response_in_time
from .surrogate.goal import Tolerance
from .surrogate.options import Solver, as_solver
from .transforms.steps import model_in_time
from .transient.span import Span
from .transient.target import Target, TimeGoal, Unit

MOST_CURVES = 8
VISIBLE = 1e-3
"""The share of the peak below which a response has not begun, or has settled, to the eye."""


def plot_step_response(
    fom: Any,
    rom: Any,
    times: Edges,
    rtol: float = 1e-6,
    *,
    rise_time: float = 0,
    axes: Sequence[Any] | None = None,
    mu: Any = None,
    solver: Solver | None = None,
) -> Sequence[Any]:
    """Draw the largest entries of the step response, and below them the reduced model's error.

    The time axis is logarithmic if the response rises over decades and does not ring.

    Parameters
    ----------
    fom
        The full model, in continuous time, in any form that :func:`as_model` takes.
    rom
        A reduced model, or None.
    times
        ``(t1, t2)`` in seconds. With ``np.inf``, the picture ends where the response has settled.
    rtol
        The accuracy of the full model's curves, as in :func:`step_response`.
    rise_time
        The time in which the input rises linearly from 0 to 1.
    axes
        The Matplotlib axes for the response and for the error; by default those of a new figure.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver` that sets the limits, the back end and the memory.

    Returns
    -------
    sequence of matplotlib.axes.Axes
        The axes. Without a reduced model, only the first is used.

    Raises
    ------
    InvalidModelError
        If a model cannot be used.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> rom = fdbt.reduce_transient(fom, (1e-4, 1), rtol=1e-3).rom
    >>> fdbt.plot_step_response(fom, rom, (1e-4, 1))[1].get_xscale()
    'log'
    """
    span, rtol = Span.of(times, rise_time), arguments.positive_number("rtol", rtol)
    models = [model_in_time(x, mu) for x in (fom, rom) if x is not None]
    if (
        any(x.sampling_time for x in models)
        or len({(x.dim_output, x.dim_input) for x in models}) > 1
    ):
        raise InvalidModelError("the models must be in continuous time, and have the same ports")
    with computation():
        full, *reduced = (
            response_in_time(x, mu if x.parametric else None, span, rtol, as_solver(solver))
            for x in models
        )
        target = Target(full, TimeGoal(span, Tolerance(relative=VISIBLE), Unit.PEAK))
        t, is_logarithmic = _visible_times(target)
        values, *others = (step_values(x, t, span.rise_time) for x in (full, *reduced))
    if axes is None:
        import matplotlib.pyplot as plt

        axes = list(
            plt.subplots(len(models), squeeze=False, sharex=True, layout="constrained")[1].flat
        )
    _draw_entries(axes[0], t, values, others, models[0], is_logarithmic)
    for ax, other in zip(axes[1:], others, strict=False):
        ax.semilogy(t, gains(values), "k", label="‖y(t)‖")
        ax.semilogy(t, errors := gains(values - other), label=f"error, order {models[1].order}")
        trim_axes(
            ax, [errors if is_logarithmic else np.interp(np.linspace(t[0], t[-1]), t, errors)]
        )
        label_axes(ax, "time (s)", "error ‖y(t) − yᵣ(t)‖")
    for ax in axes:
        ax.set(xscale="log" if is_logarithmic else "linear", xlim=t[[0, -1]])
    return axes


def _visible_times(target: Target) -> tuple[np.ndarray, bool]:
    """Return the times to draw, and whether a logarithmic axis suits them."""
    times, span, sizes = target.times, target.span, gains(target.values)
    moves = [gains(target.values - target.values[k]) > VISIBLE * target.peak for k in (0, -1)]
    if span.end == np.inf and moves[1].any():
        times = times[times <= 2 * times[moves[1]][-1]]
    first = span.start or times[min(int(moves[0].argmax()), len(times) - 2)]
    rings = np.abs(np.diff(sizes)).sum() > 2 * target.peak
    if rings or times[-1] < LOG_AXIS_RATIO * max(first, span.rise_time / 10):
        return np.union1d(times, span.start), False
    return times[times >= first], True


def _draw_entries(
    ax: Any,
    times: np.ndarray,
    values: np.ndarray,
    others: list[np.ndarray],
    model: Any,
    is_logarithmic: bool,
) -> None:
    inputs, outputs = port_lists(model)
    peaks = np.abs(values).max(axis=0)
    places = np.sort(np.argsort(-peaks, axis=None)[:MOST_CURVES])
    for count, (i, j) in enumerate(zip(*np.unravel_index(places, peaks.shape), strict=True)):
        names = (one_line(port.name, LONGEST_LABEL // 2) for port in (inputs[j], outputs[i]))
        ax.plot(times, values[:, i, j], f"C{count}", label=" → ".join(names))
        for other in others:
            ax.plot(
                times, other[:, i, j], "k--", lw=0.8, label="reduced" * (count + 1 == len(places))
            )
    sizes, is_positive = gains(values), values.min() > -VISIBLE * peaks.max()
    if is_logarithmic and is_positive and sizes[-1] > LOG_AXIS_RATIO * sizes[0] > 0:
        ax.set(yscale="log", ylim=(sizes[0] / 10, 2 * sizes.max()))
    label_axes(ax, "" if others else "time (s)", "step response y(t)")
