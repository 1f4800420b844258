"""The response of a full model at given frequencies: by direct solves, or from a surrogate."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from . import arguments
from .backends.calls import computation
from .certificate.certifier import Certificate, Certifier
from .dense.band import Band
from .errors import HighIndexError, NotConvergedError, SingularShiftError, warn
from .models.nonrational import FrequencyDependentModel, as_nonrational
from .nonrational.projection import FunctionBuilder
from .pencil.base import Pencil
from .pencil.preparation import make_pencil
from .pencil.response import refined_response
from .surrogate.builder import Refinement
from .surrogate.goal import ROUNDING_AT_AN_END, Goal, pointwise_norm
from .surrogate.options import Solver, as_solver
from .surrogate.shifts import cost_of_columns, cost_of_factorisation
from .surrogate.surrogate import Surrogate
from .transforms.workspace import Workspace, as_model_or_workspace

GREEDY_SAMPLES = 200
"""A projection is grown on this many of the frequencies, before it is tested on all."""
SAMPLES_AT_ONCE = 10_000
SIX_DIGITS = 1e-6
FEW_POINTS = 16
"""A surrogate and its check take about as long as this many solves, however simple the model."""
SWEEP_SHARE = 0.5
"""Of ``rtol``, what the surrogate aims for. The rest is for rounding."""


class Sweep(NamedTuple):
    """Values of the response, as an array [frequency, output, input], and their errors."""

    values: np.ndarray
    errors: np.ndarray
    """What each error does not exceed, in relation to the gain. It is zero for a direct solve, and
    infinite while a value is still missing."""
    is_proved: bool = True

    @classmethod
    def empty(cls, count: int, shape: tuple[int, ...]) -> "Sweep":
        """Return a sweep in which all values are missing."""
        return cls(np.zeros((count, *shape), complex), np.full(count, np.inf))

    def completed(self, rtol: float, solve: Callable[[np.ndarray], np.ndarray]) -> "Sweep":
        """Return the sweep with direct solves at the indices that do not meet ``rtol``."""
        if len(places := np.flatnonzero(~(self.errors <= rtol))):
            self.values[places], self.errors[places] = solve(places), 0.0
        return self._replace(is_proved=self.is_proved or not self.errors.any())


def from_a_surrogate(workspace: Workspace, frequencies: np.ndarray, rtol: float) -> Sweep:
    """Return what a surrogate gives at these frequencies on the axis of s.

    It gives nothing if it does not converge, or once it has cost as much as solves at all of them.
    """
    pencil, edges = workspace.pencil, (frequencies.min(), frequencies.max())
    goal = Goal(
        Band.between(*edges, pencil.is_real), pointwise_norm, resolution=ROUNDING_AT_AN_END * rtol
    )

    def error_function(
        certifier: Certifier, surrogate: Surrogate
    ) -> Refinement | Certificate | None:
        checked = certifier.check(rtol, SWEEP_SHARE)
        columns, factorisation = surrogate.projection.columns, cost_of_factorisation(pencil)
        spent = pencil.factorisations * factorisation + cost_of_columns(pencil, columns, columns)
        direct = len(frequencies) * (factorisation + cost_of_columns(pencil, pencil.B.shape[1], 0))
        return None if isinstance(checked, Refinement) and spent > direct else checked

    checked = None
    with suppress(NotConvergedError, HighIndexError):
        if goal.band.low < goal.band.high:
            certifier = Certifier(workspace.response_builder(), goal)
            checked = certifier.grow(partial(error_function, certifier))
    if checked is None:
        return Sweep.empty(len(frequencies), pencil.D.shape)
    surrogate = checked.surrogate
    with np.errstate(divide="ignore", invalid="ignore"):
        values = surrogate.form.response(1j * frequencies)
    # The error is known in relation to the surrogate's gain, which may exceed the true one.
    errors = np.full(
        len(values), checked.error / (1 - checked.error) if checked.error < 1 else np.inf
    )
    errors[surrogate.excluded.cover(frequencies)] = np.inf
    return Sweep(values, errors, checked.is_proved)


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
    fom, w, options = (
        as_model_or_workspace(fom),
        arguments.frequencies(w).ravel(),
        as_solver(solver),
    )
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
    builder, (distinct, places) = (
        FunctionBuilder(model, w, solver),
        np.unique(w, return_inverse=True),
    )
    found = Sweep.empty(len(w), model.D.shape)
    with suppress(NotConvergedError, SingularShiftError):
        if rtol:
            converged = partial(builder.converge, allowed=lambda sizes: rtol * sizes / 2)
            converged(distinct[:: len(distinct) // GREEDY_SAMPLES + 1])
            chunks = np.array_split(distinct, len(distinct) // SAMPLES_AT_ONCE + 1)
            values = np.concatenate([converged(chunk) for chunk in chunks])
            found = Sweep(values[places], np.full(len(w), rtol / 2), is_proved=False)
    return found.completed(rtol, lambda places: _solved(builder.pencil, 1j * w[places], w[places]))
