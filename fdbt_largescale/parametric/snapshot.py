"""A snapshot of the full model at one parameter value: a certified surrogate, and its states."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backends import lapack
from ..certificate.band import error_at
from ..certificate.messages import advice, own_intervals
from ..certificate.surrogate import CheckedSurrogate
from ..dense.excluded import ExcludedIntervals
from ..dense.norms import gains
from ..dense.spectral import SpectralForm
from ..dense.time import TimeBase
from ..errors import FDBTError, InvalidModelError, NotConvergedError
from ..pencil.blocks import real_span
from ..reductors.accuracy import surrogate_for_tolerance
from ..surrogate.model import structured_form
from ..surrogate.options import Solver
from ..surrogate.rounding import SAFETY
from ..surrogate.sampled import SampledSurrogate
from ..surrogate.workspace import Workspace
from .affine_model import AffineModel
from .at_value import Goal, ModelAtValue
from .outcome import Check
from .values import shown

MOST_GAP = 0.05
"""Of the tolerance, what rounding and the surrogate's error may take."""
FAINTEST = 1e-10
"""The share of the strongest direction below which the states have only rounding."""
CHECK_SLACK, CHECK_FLOOR = 1e-3, 1e-4
"""The accuracy of a stated error: in relation to itself, and to the tolerance."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What solving the full model at the value ``mu`` has given."""

    mu: Any
    form: SpectralForm
    excluded: ExcludedIntervals
    peak: float
    allowed: float
    gap: float
    """What the distance of ``form`` from the full model does not exceed."""
    is_proved: bool
    flaw: str
    """Why a congruence need not keep this model stable."""
    has_duals: bool
    directions: np.ndarray | None
    """The states' principal directions times their singular values; None once they are used."""

    def check(self, reduced: ModelAtValue) -> Check:
        """Return the error of a reduced model at this value, with its bound."""
        band, floor = reduced.goal.band, CHECK_FLOOR * self.allowed
        found = band.distance(
            self.form, reduced.form, slack=CHECK_SLACK, floor=floor, excluded=self.excluded
        )
        at = band.points(np.array([found.omega, *reduced.frequencies[[0, -1]]]))
        jitter = error_at(reduced.form.response(at), reduced.matrices, at)
        bound = found.ceiling + self.gap + SAFETY * jitter
        excluded = own_intervals(self.excluded, band.is_real, TimeBase(), [(band.low, band.high)])
        return Check(self.mu, found.value, found.omega, self.peak, bound, self.is_proved, excluded)


def snapshot(
    affine_model: AffineModel, goal: Goal, job: tuple[Any, bool], options: Solver
) -> Snapshot:
    """Return the snapshot for a job: a parameter value, and whether the states are wanted."""
    mu, with_directions = job
    try:
        checked = _checked_surrogate(affine_model, goal, mu, options)
    except FDBTError as error:
        kind = next(
            x for x in (NotConvergedError, InvalidModelError, FDBTError) if isinstance(error, x)
        )
        raise kind(f"at {shown(mu)}: {error}") from error
    sampled, surrogate = checked.sampled, checked.sampled.surrogate
    return Snapshot(
        mu,
        replace(sampled.form),  # Without what it has cached.
        sampled.excluded,
        sampled.peak,
        goal.tolerance.at(sampled),
        checked.error,
        checked.is_proved,
        structured_form(surrogate.space).inner_flaw(surrogate.pencil.norms),
        surrogate.has_duals,
        _directions(sampled) if with_directions else None,
    )


def _checked_surrogate(
    affine_model: AffineModel, goal: Goal, mu: Any, options: Solver
) -> CheckedSurrogate:
    workspace = Workspace(affine_model.model_at(mu), None, goal.rate, options, congruent=True)
    workspace.pencil.hidden_inputs = goal.hidden_inputs
    checked = surrogate_for_tolerance(
        workspace.krylov, goal.band, goal.tolerance, counts_modes=True
    )
    if checked.sampled.is_unbounded:
        raise InvalidModelError(
            "the model has a pole on the axis in the band, so its gain is unbounded; leave the "
            "pole out of the band, or add damping"
        )
    if checked.error > MOST_GAP * (allowed := goal.tolerance.at(checked.sampled)):
        raise NotConvergedError(
            f"an error of {allowed:.3g} is out of reach. {advice(checked.sampled, allowed)}"
        )
    return checked


def _directions(sampled: SampledSurrogate) -> np.ndarray:
    """Return the principal directions of the states in the band, times their singular values."""
    surrogate, pencil, sides = sampled.surrogate, sampled.surrogate.pencil, []
    for dual in (False, True) if surrogate.has_duals else (False,):
        states = surrogate.states(sampled.band, sampled.points, dual)
        states = surrogate.in_basis(states)
        sides.append(states.reshape(len(states), -1) / (gains(states.swapaxes(0, 1)).max() or 1.0))
    states = np.hstack(sides)
    is_real = pencil.is_real or pencil.is_hysteretic
    axes, sizes, _ = lapack.svd(real_span(states) if is_real else states, full_matrices=False)
    kept = sizes > FAINTEST * sizes[0]
    return pencil.to_vectors(surrogate.space.lift(axes[:, kept] * sizes[kept])).to_numpy()
