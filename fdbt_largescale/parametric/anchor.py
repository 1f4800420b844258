"""What the full model tells of one parameter value: a certified surrogate, and its states."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..certificate import CheckedSurrogate, advice, check_surrogate, error_at
from ..errors import FDBTError, InvalidModelError, NotConvergedError
from ..pencil.blocks import real_span
from ..reductors.accuracy import SURROGATE_SHARE
from ..small import ExcludedIntervals, SpectralForm, gains
from ..surrogate import (
    SAFETY,
    SampledSurrogate,
    Solver,
    Workspace,
    grow,
    structured_form,
)
from .family import Family
from .member import Goal, Member
from .outcome import Check
from .values import shown

MOST_GAP = 0.05
"""Of the tolerance, what rounding and the surrogate's error may take."""
FAINTEST = 1e-10
"""The share of the strongest direction below which the states have only rounding."""
CHECK_SLACK, CHECK_FLOOR = 1e-3, 1e-4
"""The accuracy of a stated error: in relation to itself, and to the tolerance."""


@dataclass(frozen=True, eq=False)
class Anchor:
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
    """Of the states in the band, each as long as it is important; None once they are used."""

    def check(self, reduced: Member) -> Check:
        band, floor = reduced.goal.band, CHECK_FLOOR * self.allowed
        found = band.distance(
            self.form, reduced.form, slack=CHECK_SLACK, floor=floor, excluded=self.excluded
        )
        at = band.points(np.array([found.omega, *reduced.frequencies[[0, -1]]]))
        jitter = error_at(reduced.form.response(at), reduced.matrices, at)
        bound = found.ceiling + self.gap + SAFETY * jitter
        return Check(self.mu, found.value, found.omega, self.peak, bound, self.is_proved)


def anchor(family: Family, goal: Goal, job: tuple[Any, bool], options: Solver) -> Anchor:
    """The job is a parameter value, and whether the directions are wanted."""
    mu, with_directions = job
    try:
        checked = _checked_surrogate(family, goal, mu, options)
    except FDBTError as error:
        kind = next(
            x for x in (NotConvergedError, InvalidModelError, FDBTError) if isinstance(error, x)
        )
        raise kind(f"at {shown(mu)}: {error}") from error
    sampled, surrogate = checked.sampled, checked.sampled.surrogate
    return Anchor(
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


def _checked_surrogate(family: Family, goal: Goal, mu: Any, options: Solver) -> CheckedSurrogate:
    workspace = Workspace(family.model_at(mu), None, goal.rate, options, congruent=True)
    workspace.pencil.hidden_inputs, tolerance = goal.hidden_inputs, goal.tolerance
    checked = grow(
        workspace.krylov,
        goal.band,
        lambda x: check_surrogate(x, tolerance.at(x, exactly=False), SURROGATE_SHARE),
    )
    assert isinstance(checked, CheckedSurrogate)
    if checked.sampled.is_unbounded:
        raise InvalidModelError(
            "the model has a pole on the axis in the band, so its gain is unbounded; leave the "
            "pole out of the band, or add damping"
        )
    if checked.error > MOST_GAP * (allowed := tolerance.at(checked.sampled)):
        raise NotConvergedError(
            f"an error of {allowed:.3g} is out of reach. {advice(checked.sampled, allowed)}"
        )
    return checked


def _directions(sampled: SampledSurrogate) -> np.ndarray:
    surrogate, pencil, sides = sampled.surrogate, sampled.surrogate.pencil, []
    for dual in (False, True) if surrogate.has_duals else (False,):
        states = surrogate.states(sampled.band, sampled.points, dual)
        states = surrogate.in_basis(states)
        sides.append(states.reshape(len(states), -1) / (gains(states.swapaxes(0, 1)).max() or 1.0))
    states = np.hstack(sides)
    is_real = pencil.is_real or pencil.is_hysteretic
    axes, sizes, _ = np.linalg.svd(real_span(states) if is_real else states, full_matrices=False)
    kept = sizes > FAINTEST * sizes[0]
    return pencil.to_vectors(surrogate.space.lift(axes[:, kept] * sizes[kept])).to_numpy()
