"""Compress the shared basis to the fewest directions that serve all parameter values.

This is a proper orthogonal decomposition of the states at many values and frequencies.
"""

from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..backends.products import times_stack
from ..dense.kernels import gains
from ..errors import NotConvergedError
from ..reduction.ranking import Ranking, energy_matrix, energy_norms, has_real_basis
from .affine_model import AffineModel
from .at_value import ModelAtValue, SharedGoal
from .space import SharedSpace
from .values import Values, distinct

AIM, LIMIT = 0.8, 0.88
"""Shares of the tolerance: on the samples, and at any frequency and value that is checked. The
rest is for the surrogate's error, and for the values in between."""
FIRST, CHECKED, ADDED = 24, 300, 12
"""Random values: to fit on at first, to check each fit on, and the most failures that join in."""
TIGHTENING = 0.97
"""Each new fit aims at this share of the last one's error, so the fits come to an end."""


class Sample(NamedTuple):
    """The surrogate at one parameter value and some frequencies."""

    mu: Any
    points: np.ndarray
    values: np.ndarray
    allowed: np.ndarray
    sides: list[np.ndarray]
    sizes: np.ndarray

    @classmethod
    def of(cls, instance: ModelAtValue, has_duals: bool, *frequencies: float) -> "Sample":
        """Sample a model on its own grid, and at these further frequencies."""
        points = 1j * np.union1d(instance.frequencies, frequencies)
        sides = [instance.states(points, bool(dual)) for dual in range(1 + has_duals)]
        allowed = instance.allowed_at(points.imag)
        sizes = energy_norms(instance.model, points, sides) / np.sqrt(allowed)
        return cls(instance.mu, points, instance.form.response(points), allowed, sides, sizes)


MOST_FITS = 200


class Compressed(NamedTuple):
    """The model on some directions of the shared basis."""

    basis: np.ndarray
    affine_model: AffineModel
    errors: np.ndarray
    """At the samples, as shares of the tolerance."""

    @property
    def order(self) -> int:
        return self.affine_model.order


def compress(
    space: SharedSpace, values: Values, snapshots: list[Any], has_duals: bool
) -> Compressed:
    """Fit on some values, check on many others, and fit again with those that failed."""
    first = distinct(snapshots + values.corners() + values.training(FIRST))
    samples, aim = [Sample.of(space.at_value(mu), has_duals) for mu in first], AIM
    for _ in range(MOST_FITS):
        found = _smallest(space.surrogate, space.at_value(values.centre()), samples, aim)

        def failure(mu: Any, found: Compressed = found) -> Sample | None:
            instance = space.at_value(mu)
            peak = instance.distance(
                ModelAtValue(found.affine_model.at(mu), mu, instance.goal).form
            )
            is_met = peak.ceiling <= LIMIT * instance.allowed
            return None if is_met else Sample.of(instance, has_duals, peak.omega)

        failures = filter(None, map(failure, first + values.training(space.affordable(CHECKED))))
        if not (added := list(islice(failures, ADDED))):
            return found
        samples, aim = samples + added, TIGHTENING * aim
    raise NotConvergedError(
        "new parameter values keep failing the tolerance; loosen it, or narrow their ranges"
    )


def _smallest(
    affine_model: AffineModel, centre: ModelAtValue, samples: list[Sample], aim: float
) -> Compressed:
    sides = [np.concatenate(side, axis=1) for side in zip(*(x.sides for x in samples), strict=True)]
    fixed = [np.hstack(affine_model.start.parts)] if affine_model.start else []
    sizes = np.concatenate([x.sizes for x in samples])
    norm = energy_matrix(centre.model, rate := centre.goal.energy_rate)
    if centre.goal.is_diffusive:
        # The conductances differ by decades, and a state's error has to be small with all of them.
        norm = np.mean([energy_matrix(affine_model.at(x.mu), rate) for x in samples], axis=0)
        energies = (sides[0].conj() * times_stack(norm, sides[0])).real.sum(axis=(0, 2))
        sizes = np.sqrt(np.abs(energies) / np.concatenate([x.allowed for x in samples]))
    ranking = Ranking(norm, sides, sizes, has_real_basis(centre.model), fixed)
    found = ranking.smallest(
        partial(_trial, affine_model, centre.goal, samples), lambda _: True, aim, affine_model.order
    )
    if found is None:
        raise NotConvergedError("rounding leaves no model within the tolerance; loosen it")
    return found


def _trial(
    affine_model: AffineModel, goal: SharedGoal, samples: list[Sample], basis: np.ndarray
) -> Compressed | None:
    reduced, errors = affine_model.projected(basis), []
    for mu, points, values, allowed, *_ in samples:
        form = ModelAtValue(reduced.at(mu), mu, goal).form
        if len(form.T) < len(form.model.A):
            return None  # This order has a state that is in no equation.
        errors.append(gains(values - form.response(points)) / allowed)
    return Compressed(basis, reduced, np.concatenate(errors))
