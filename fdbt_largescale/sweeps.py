"""The response of a full model at given frequencies: by direct solves, or from a surrogate."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from . import arguments
from .backends.calls import computation
from .certificate.sweep import FEW_POINTS, Sweep, from_a_surrogate
from .errors import NotConvergedError, SingularShiftError, warn
from .files import as_model
from .models.nonrational import FrequencyDependentModel, as_nonrational
from .nonrational.projection import Projection
from .pencil.base import Pencil
from .pencil.preparation import make_pencil
from .pencil.response import refined_response
from .surrogate.options import Solver, as_solver
from .surrogate.workspace import Workspace

GREEDY_SAMPLES = 200
"""A projection is grown on this many of the frequencies, before it is tested on all."""
SAMPLES_AT_ONCE = 10_000
SIX_DIGITS = 1e-6


def frequency_response(
    fom: Any, w: Any, mu: Any = None, solver: Solver | None = None, *, rtol: float | None = None
) -> np.ndarray:
    """Return G(jω), or G(exp(jωT)), as an array [frequency, output, input].

    Direct solves are refined with accurate residuals. A warning names any frequencies at which they
    do not reach six digits.

    Parameters
    ----------
    fom
        The full model, in any form that :func:`as_model` takes.
    w
        The frequencies, in rad/s.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver` that sets the limits, the back end and the memory.
    rtol
        The error allowed, as a share of the gain ‖G‖₂ at each frequency. With it, the values come
        from a surrogate, which is far quicker for many frequencies. Without it, and wherever the
        surrogate would be slower or not accurate enough, each frequency takes one sparse solve.
        The surrogate's error is proved for the models for which :func:`reduce_band` has a proof.
        For all others, and for functions of frequency, it is only estimated and checked by solves.

    Returns
    -------
    numpy.ndarray
        The complex values.

    Raises
    ------
    FDBTError
        If the frequencies are not finite real numbers.
    InvalidModelError
        If the model cannot be used, or has a pole at one of the frequencies.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> fdbt.frequency_response(fom, np.linspace(0, 100, 1000), rtol=1e-6).shape
    (1000, 2, 2)
    """
    return sweep(fom, w, mu, solver, rtol).values


@computation()
def sweep(fom: Any, w: Any, mu: Any, solver: Solver | None, rtol: float | None) -> Sweep:
    """Return the values of :func:`frequency_response`, with their bounds."""
    fom, w, options = as_model(fom), arguments.frequencies(w).ravel(), as_solver(solver)
    rtol = 0.0 if rtol is None else arguments.positive_number("rtol", rtol)
    is_fast = rtol and len(np.unique(w)) > FEW_POINTS
    if (model := as_nonrational(fom, mu)) is not None:
        return _of_a_nonrational(model, w, options, rtol if is_fast else 0.0)
    if isinstance(known := fom, Workspace) and known.time.sampling_time:
        fom, mu, options = known.fom, known.mu, known.solver
    band = (w.min(), w.max()) if len(w) else None
    if step := getattr(fom, "sampling_time", 0):
        pencil, points = make_pencil(fom, mu, 1.0, options), np.exp(1j * w * step)
        found = Sweep.empty(len(w), pencil.D.shape)
        if is_fast and np.abs(w).max() <= np.pi / step:
            workspace = Workspace.of(fom, mu, band, options)
            found = from_a_surrogate(workspace, warped := workspace.time.warped(w), rtol)
            # Next to z = ±1 the map is cut off.
            found.errors[np.abs(warped) >= getattr(workspace.time, "reach", np.inf)] = np.inf
    else:
        workspace = Workspace.of(fom, mu, band, options)
        pencil, points = workspace.pencil, 1j * w
        found = (
            from_a_surrogate(workspace, w, rtol) if is_fast else Sweep.empty(len(w), pencil.D.shape)
        )
    return found.completed(rtol, lambda places: _solved(pencil, points[places], w[places]))


def _solved(pencil: Pencil, points: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Return the response by direct solves, with a warning if it is inaccurate at any of ``w``."""
    values, errors = refined_response(pencil, list(points))
    if count := np.count_nonzero(~(errors <= SIX_DIGITS)):
        worst = np.nan_to_num(errors, nan=np.inf).argmax()
        warn(
            f"the response has fewer than six correct digits at {count} of the frequencies. At "
            f"{w[worst]:.9g} rad/s it may be off by {errors[worst]:.1g} of itself, since the model "
            "is too ill-conditioned there for double precision; move the frequency off the pole "
            "or the zero, or use a coarser mesh"
        )
    return values


def _of_a_nonrational(
    model: FrequencyDependentModel, w: np.ndarray, solver: Solver, rtol: float
) -> Sweep:
    if not len(w):
        return Sweep.empty(0, model.D.shape)
    projection, (distinct, places) = Projection(model, w, solver), np.unique(w, return_inverse=True)
    found = Sweep.empty(len(w), model.D.shape)
    with suppress(NotConvergedError, SingularShiftError):
        if rtol:
            converged = partial(projection.converge, allowed=lambda sizes: rtol * sizes / 2)
            converged(distinct[:: len(distinct) // GREEDY_SAMPLES + 1])
            chunks = np.array_split(distinct, len(distinct) // SAMPLES_AT_ONCE + 1)
            values = np.concatenate([converged(chunk) for chunk in chunks])
            found = Sweep(values[places], np.full(len(w), rtol / 2), is_proved=False)
    return found.completed(
        rtol, lambda places: _solved(projection.pencil, 1j * w[places], w[places])
    )
