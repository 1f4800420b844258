"""The admissible values of the SF type's ε, and the default among them."""

from functools import partial

import numpy as np

from ..backends.floating import NULL
from ..dense.spectral import GAP, below_a_gap
from ..errors import ForbiddenPoles
from ..pencil.base import SINGULAR
from ..surrogate.builder import SurrogateBuilder
from ..surrogate.goal import Goal
from ..surrogate.krylov import RationalKrylov
from .gramians import converge
from .single_frequency import ON_THE_POLE, SingleFrequency, epsilon_limit, inadmissible
from .weights import whole_axis

DISTANCES_TO_NEAREST_POLE = 10
JUST_INSIDE = 0.99
"""The share of a limit at which the search for a nearer pole goes on."""
RIM_ACCURACY = 1e-6
"""A response that is this accurate on the rim of the disc is taken to show all poles inside."""


def nearest_pole_distance(builder: SurrogateBuilder, omega: float) -> float:
    """Return the distance from jϖ to the nearest pole, by a few steps of Arnoldi's method."""
    pencil = builder.problem.pencil
    pilot = SingleFrequency.at(omega, whole_axis(pencil).scale, pencil.is_real).band
    pencil.transfer([pilot.origin])  # Names the cause if jϖ is a pole.
    arnoldi = partial(RationalKrylov, first_shifts=[pilot.origin])
    poles = SurrogateBuilder(builder.problem, arnoldi).surrogate(Goal(pilot)).form.poles
    distances = np.abs(poles - pilot.origin)
    distance = float(distances.min())
    # Rounding moves a pole at jϖ a little. That leaves Z(jϖ) singular, and the other poles far off.
    is_apart = below_a_gap(distances, np.median(distances), GAP**2) > 0
    is_singular = SINGULAR < pencil.condition(pilot.origin) < np.inf
    if distance < NULL * pencil.rate or (is_singular and is_apart):
        raise inadmissible(np.array([pilot.origin]), omega, pencil.rate)
    return min(distance, pencil.fastest_rate + abs(omega))


def limit_within(builder: SurrogateBuilder, omega: float, epsilon: float) -> float:
    """Return the admissible limit if it is below ``epsilon``; else infinity."""
    try:
        method = SingleFrequency.at(omega, epsilon, builder.problem.pencil.is_real)
        converge(builder, method, lambda x: x.is_accurate(RIM_ACCURACY))
    except ForbiddenPoles as found:
        limit = epsilon_limit(found.poles, omega)
        if not ON_THE_POLE * epsilon < limit < np.inf:
            raise inadmissible(found.poles, omega, epsilon) from None
        return min(limit, limit_within(builder, omega, JUST_INSIDE * limit))
    return np.inf


def default_epsilon(builder: SurrogateBuilder, omega: float) -> float:
    """Return a few times the distance to the nearest pole, or half the admissible limit."""
    epsilon = DISTANCES_TO_NEAREST_POLE * nearest_pole_distance(builder, omega)
    return min(epsilon, limit_within(builder, omega, 2 * epsilon) / 2)
