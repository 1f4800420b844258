"""The one rule for rounding: a first-order perturbation of the pencil.

A change ΔZ of Z(s) changes the response by -yᴴ ΔZ x, with the states x and the dual states y.
Where ΔZ is the rounding of our projection and eigensolver, a bound has to include that. Where it is
one unit in the last place of the full model's entries, that is the model's sensitivity, and no part
of a bound.
"""

import numpy as np

from ..backends.floating import EPS
from ..dense.band import Band
from ..dense.kernels import gains
from ..pencil.blocks import inner
from ..pencil.splitting import SPLIT_GAIN
from .accurate import DISPLACEMENT
from .basis import SKETCH_ROWS, mixture
from .goal import AbsoluteNorm, ErrorNorm, Goal
from .projection import Projection

SAFETY = 4.0
"""The factor on rounding, and on a mismatch that a solve has shown."""
DISPLACEMENT_GRID = np.geomspace(1e-20, 1, 401)
"""The real points, as shares of the band, at which the effect of moving rigid modes is tested."""


def total(
    projection: Projection,
    band: Band,
    frequencies: np.ndarray,
    norm: ErrorNorm,
    limit: float,
) -> np.ndarray:
    """Return what our projection and eigensolver do to the response, as an error counts.

    It is measured wherever its estimate exceeds the limit.
    """
    points, weights = band.points(frequencies), band.weights(frequencies)

    changes, moves = own_rounding(projection, band, points, norm), np.zeros(len(points))
    if (moved := displacement(projection, band, points)) is not None:
        moves = norm.sizes(moved, frequencies)
    if (is_large := changes * weights > limit).any():
        found = norm.sizes(measured(projection, band, points[is_large]), frequencies[is_large])
        changes[is_large] = np.abs(found - moves[is_large])
    # The displacement is known exactly, so it needs no factor of safety.
    return changes + moves / SAFETY


def own_rounding(
    projection: Projection, band: Band, points: np.ndarray, norm: ErrorNorm
) -> np.ndarray:
    """Return how much our rounding changes the surrogate's response at each point."""
    probes, lengths = mixture(projection.size, SKETCH_ROWS).T * _weights(projection), 1.0
    for dual in False, True:
        side = projection.observed(band, points, dual, probes, mixed=not norm.weighs_directions)
        side = norm.weighted(side, points.imag, dual)
        lengths = lengths * np.linalg.norm(side, axis=(1, 2))
    return EPS * np.polyval(projection.norms[::-1], np.abs(points)) * lengths


def measured(projection: Projection, band: Band, points: np.ndarray) -> np.ndarray:
    """Return the errors that ``own_rounding`` estimates, by accurate products.

    Whatever x and y are, C x + yᴴ (B - Z x) + D differs from G by the product of two residuals
    alone. For the surrogate's own states, its response differs from that by all of our rounding.
    """
    pencil, errors = projection.pencil, []
    sides = (projection.states(band, points, dual).swapaxes(0, 1) for dual in (False, True))
    values = projection.form(band).response(points)
    for point, value, *small in zip(points, values, *sides, strict=True):
        states, duals = (projection.space.lift(projection.in_basis(x)) for x in small)
        residual = pencil.accurate_residual(point, pencil.B, states)
        exact = pencil.response(point, inner([pencil.C_adjoint], states)) + inner([duals], residual)
        errors.append(exact - value)
    return np.array(errors)


@np.errstate(invalid="ignore")
def relative_perturbation(projection: Projection, band: Band, points: np.ndarray) -> np.ndarray:
    """Return ‖ΔZ‖ ‖Z(s)⁻¹‖ for our rounding. Where it reaches 1, rounding can make s a pole."""
    form, pencil, norms = projection.form(band), projection.pencil, projection.norms
    stiffness, mass = norms[0], norms[-1]
    if pencil.degree == 2:
        forces = (stiffness + projection.scale * norms[1]) / projection.mass_unit
        stiffness, mass = max(projection.scale, forces), 1.0

    weights = np.tile(_weights(projection), pencil.degree)[:, None]
    resolvents = form.resolvent_norms(points, mixture(len(weights), SKETCH_ROWS) * weights)
    return EPS * (stiffness + mass * (abs(projection.shift(band)) + np.abs(points))) * resolvents


def _weights(projection: Projection) -> np.ndarray:
    """Return w, where entry (j, k) of a projected term errs by ε wⱼ wₖ times the term's norm."""
    if projection.W is None:
        return np.ones(projection.size)
    # The inner product with a long column still rounds, and so does the tail of the split.
    lengths = np.linalg.norm(projection.W, axis=0)
    return np.sqrt(lengths + SPLIT_GAIN * lengths**2)


def displacement(projection: Projection, band: Band, points: np.ndarray) -> np.ndarray | None:
    """Return the change of the response by putting rigid modes at zero, if there is any."""
    if projection.zeroed is None or not projection.zeroed.any():
        return None
    rigid = np.eye(projection.null_states, projection.size)
    states = projection.observed(band, points, False, rigid, False)
    duals = projection.observed(band, points, True, projection.zeroed.conj().T, False)
    return duals.conj().swapaxes(1, 2) @ states


def reach_of_displacement(projection: Projection, goal: Goal) -> float:
    """Return the frequency up to which putting rigid modes at zero matters to the tolerance."""
    band = goal.band
    # On the real axis the response has no zeros that would distort the ratio.
    rates = abs(band.expansion_point) * DISPLACEMENT_GRID
    if not band.lies_on_the_axis or (moved := displacement(projection, band, rates)) is None:
        return 0.0
    units = np.minimum(gains(projection.form(band).response(rates)), goal.cap)
    matters = gains(moved) > DISPLACEMENT * goal.resolution * units
    return float(rates[matters].max(initial=0.0))


@np.errstate(all="ignore")
def relative_rounding(projection: Projection, goal: Goal, points: np.ndarray) -> np.ndarray:
    """Return the share of the response that is rounding, or of ``goal.cap`` if that is less."""
    sizes = gains(projection.form(goal.band).response(points))
    changes = own_rounding(projection, goal.band, points, AbsoluteNorm())
    return changes / np.minimum(sizes, goal.cap)


def sensitivity(projection: Projection, band: Band, point: complex) -> float:
    """Return what one unit in the last place of each entry can do to the response at a point.

    Of many ports, a few random combinations stand for all.
    """
    pencil, sides = projection.pencil, []
    for dual, ports in (False, pencil.B.shape[1]), (True, len(pencil.D)):
        states = projection.states(band, np.array([point]), dual, mixture(ports, SKETCH_ROWS))
        sides.append(projection.space.lift(projection.in_basis(states[:, 0])))
    terms = enumerate(pencil.coefficients(abs(point)))
    return float(sum(f * pencil.total_sensitivity(k, *sides) for k, f in terms))
