"""What the full model tells of one parameter value: a certified surrogate, and its states."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..certificate import Certificate
from ..certificate.band import error_at
from ..errors import FDBTError, InvalidModelError, NotConvergedError
from ..pencil.blocks import real_span
from ..reductors.tolerance import SHARE
from ..small import ExcludedIntervals, SpectralForm, gains
from ..surrogate import (
    SAFETY,
    GalerkinSurrogate,
    SampledSurrogate,
    Solver,
    Workspace,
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
        band, floor = reduced.goal.band, 1e-4 * self.allowed
        found = band.distance(
            self.form, reduced.form, slack=1e-3, floor=floor, excluded=self.excluded
        )
        at = band.points(np.array([found.omega, *reduced.frequencies[[0, -1]]]))
        jitter = error_at(reduced.form.response(at), reduced.matrices, at)
        bound = found.ceiling + self.gap + SAFETY * jitter
        return Check(self.mu, found.value, found.omega, self.peak, bound, self.is_proved)


def anchor(family: Family, goal: Goal, job: tuple[Any, bool], options: Solver) -> Anchor:
    """The job is a parameter value, and whether the directions are wanted."""
    mu, with_directions = job
    try:
        certificate = _certificate(family, goal, mu, options)
    except FDBTError as error:
        kind = next(
            x for x in (NotConvergedError, InvalidModelError, FDBTError) if isinstance(error, x)
        )
        raise kind(f"at {shown(mu)}: {error}") from error
    sampled = certificate.sampled
    assert isinstance(surrogate := sampled.surrogate, GalerkinSurrogate)
    return Anchor(
        mu,
        replace(sampled.form),  # Without what it has cached.
        sampled.excluded,
        sampled.peak,
        goal.tolerance.at(sampled),
        certificate.gap,
        certificate.is_proved,
        structured_form(surrogate.space).inner_flaw(surrogate.pencil.norms),
        surrogate.has_duals,
        _directions(sampled, surrogate) if with_directions else None,
    )


def _certificate(family: Family, goal: Goal, mu: Any, options: Solver) -> Certificate:
    workspace = Workspace(family.model_at(mu), None, goal.rate, options, congruent=True)
    workspace.pencil.hidden_inputs, tolerance = goal.hidden_inputs, goal.tolerance
    certificate = Certificate(workspace.krylov, goal.band)
    certificate.converge(partial(tolerance.at, exactly=False), SHARE)
    if certificate.sampled.is_unbounded:
        raise InvalidModelError(
            "the model has a pole on the axis in the band, so its gain is unbounded; leave the "
            "pole out of the band, or add damping"
        )
    if certificate.gap > MOST_GAP * (allowed := tolerance.at(certificate.sampled)):
        raise NotConvergedError(
            f"an error of {allowed:.3g} is out of reach. {certificate.advice(allowed)}"
        )
    return certificate


def _directions(sampled: SampledSurrogate, surrogate: GalerkinSurrogate) -> np.ndarray:
    pencil, sides = surrogate.pencil, []
    for dual, count in enumerate(pencil.D.shape[::-1][: 1 + surrogate.has_duals]):
        states = surrogate.states(sampled.band, sampled.points, bool(dual), np.eye(count))
        states = surrogate.in_basis(states)
        sides.append(states.reshape(len(states), -1) / (gains(states.swapaxes(0, 1)).max() or 1.0))
    states = np.hstack(sides)
    is_real = pencil.is_real or pencil.is_hysteretic
    axes, sizes, _ = np.linalg.svd(real_span(states) if is_real else states, full_matrices=False)
    kept = sizes > FAINTEST * sizes[0]
    return pencil.to_vectors(surrogate.space.lift(axes[:, kept] * sizes[kept])).to_numpy()
