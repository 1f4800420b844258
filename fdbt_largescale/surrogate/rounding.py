"""The one rule for rounding: a first-order perturbation of the pencil.

A change ΔZ of Z(s) changes the response by -yᴴ ΔZ x, with the states x and the dual states y.
Where ΔZ is the rounding of our projection and eigensolver, a bound has to include that. Where it is
one unit in the last place of the full model's entries, that is the model's sensitivity, and no part
of a bound.
"""

import numpy as np

from ..backends.floating import EPS
from ..dense.band import Band
from ..dense.norms import gains
from ..dense.scaling import Scaling
from ..pencil.blocks import inner
from ..pencil.splitting import SPLIT_GAIN
from .accurate import DISPLACEMENT
from .directions import mixture
from .model import Surrogate

SAFETY = 4.0
"""The factor on rounding, and on a mismatch that a solve has shown."""
DISPLACEMENT_GRID = np.geomspace(1e-20, 1, 401)
"""The real points, as shares of the band, at which the effect of moving rigid modes is tested."""
PROBES = 8
"""Random combinations of the states, whose products with a vector give its norm."""


def total(
    surrogate: Surrogate,
    band: Band,
    frequencies: np.ndarray,
    scaling: Scaling | None,
    limit: float,
) -> np.ndarray:
    """Return what our projection and eigensolver do to the response, as an error counts.

    It is measured wherever its estimate exceeds the limit.
    """
    points, weights = band.points(frequencies), band.weights(frequencies)

    def sizes(errors: np.ndarray, chosen: np.ndarray | slice) -> np.ndarray:
        return gains(errors) if scaling is None else scaling.sizes(errors, frequencies[chosen])

    changes, moves = own_rounding(surrogate, band, points, scaling), np.zeros(len(points))
    if (displacement := _displacement(surrogate, band, points)) is not None:
        moves = sizes(displacement, slice(None))
    if (is_large := changes * weights > limit).any():
        found = sizes(measured(surrogate, band, points[is_large]), is_large)
        changes[is_large] = np.abs(found - moves[is_large])
    # The displacement is known exactly, so it needs no factor of safety.
    return changes + moves / SAFETY


def own_rounding(
    surrogate: Surrogate, band: Band, points: np.ndarray, scaling: Scaling | None = None
) -> np.ndarray:
    """Return how much our rounding changes the surrogate's response at each point."""
    probes, lengths = mixture(surrogate.size, PROBES).T * _weights(surrogate), 1.0
    for dual in False, True:
        side = surrogate.observed(band, points, dual, probes, mixed=scaling is None)
        side = side if scaling is None else scaling.weighted(side, points.imag, dual)
        lengths = lengths * np.linalg.norm(side, axis=(1, 2))
    return EPS * np.polyval(surrogate.norms[::-1], np.abs(points)) * lengths


def measured(surrogate: Surrogate, band: Band, points: np.ndarray) -> np.ndarray:
    """Return the errors that ``own_rounding`` estimates, by accurate products.

    Whatever x and y are, C x + yᴴ (B - Z x) + D differs from G by the product of two residuals
    alone. For the surrogate's own states, its response differs from that by all of our rounding.
    """
    pencil, errors = surrogate.pencil, []
    sides = (surrogate.states(band, points, dual).swapaxes(0, 1) for dual in (False, True))
    values = surrogate.form(band).response(points)
    for point, value, *small in zip(points, values, *sides, strict=True):
        states, duals = (surrogate.space.lift(surrogate.in_basis(x)) for x in small)
        residual = pencil.accurate_residual(point, pencil.B, states)
        exact = pencil.response(point, inner([pencil.C_adjoint], states)) + inner([duals], residual)
        errors.append(exact - value)
    return np.array(errors)


@np.errstate(invalid="ignore")
def fragility(surrogate: Surrogate, band: Band, points: np.ndarray) -> np.ndarray:
    """Return ‖ΔZ‖ ‖Z(s)⁻¹‖ for our rounding. Where it reaches 1, rounding can make s a pole."""
    form, pencil, norms = surrogate.form(band), surrogate.pencil, surrogate.norms
    stiffness, mass = norms[0], norms[-1]
    if pencil.degree == 2:
        forces = (stiffness + surrogate.scale * norms[1]) / surrogate.mass_unit
        stiffness, mass = max(surrogate.scale, forces), 1.0

    weights = np.tile(_weights(surrogate), pencil.degree)[:, None]
    resolvents = form.resolvent_norms(points, mixture(len(weights), PROBES) * weights)
    return EPS * (stiffness + mass * (abs(surrogate.shift(band)) + np.abs(points))) * resolvents


def _weights(surrogate: Surrogate) -> np.ndarray:
    """Return w, where entry (j, k) of a projected term errs by ε wⱼ wₖ times the term's norm."""
    projection = surrogate.projection
    if projection is None or projection.W is None:
        return np.ones(surrogate.size)
    # The inner product with a long column still rounds, and so does the tail of the split.
    lengths = np.linalg.norm(projection.W, axis=0)
    return np.sqrt(lengths + SPLIT_GAIN * lengths**2)


def _displacement(surrogate: Surrogate, band: Band, points: np.ndarray) -> np.ndarray | None:
    """Return the change of the response by putting rigid modes at zero, if there is any."""
    projection = surrogate.projection
    if projection is None or projection.zeroed is None or not projection.zeroed.any():
        return None
    rigid = np.eye(projection.null_states, surrogate.size)
    states = surrogate.observed(band, points, False, rigid, False)
    duals = surrogate.observed(band, points, True, projection.zeroed.conj().T, False)
    return duals.conj().swapaxes(1, 2) @ states


def reach_of_displacement(surrogate: Surrogate, band: Band) -> float:
    """Return the frequency up to which putting rigid modes at zero matters to the tolerance."""
    # On the real axis the response has no zeros that would distort the ratio.
    rates = abs(band.expansion_point) * DISPLACEMENT_GRID
    if band.curvature or (displacement := _displacement(surrogate, band, rates)) is None:
        return 0.0
    units = np.minimum(gains(surrogate.form(band).response(rates)), band.cap)
    matters = gains(displacement) > DISPLACEMENT * band.resolution * units
    return float(rates[matters].max(initial=0.0))


@np.errstate(all="ignore")
def relative_rounding(surrogate: Surrogate, band: Band, points: np.ndarray) -> np.ndarray:
    """Return the share of the response that is rounding, or of ``band.cap`` if that is less."""
    sizes = gains(surrogate.form(band).response(points))
    changes = own_rounding(surrogate, band, points)
    return changes / np.minimum(sizes, band.cap)


def sensitivity(surrogate: Surrogate, band: Band, point: complex) -> float:
    """Return what one unit in the last place of each entry can do to the response at a point.

    Of many ports, a few random combinations stand for all.
    """
    pencil, sides = surrogate.pencil, []
    for dual, ports in (False, pencil.B.shape[1]), (True, len(pencil.D)):
        states = surrogate.states(band, np.array([point]), dual, mixture(ports, PROBES))
        sides.append(surrogate.space.lift(surrogate.in_basis(states[:, 0])))
    terms = enumerate(pencil.coefficients(abs(point)))
    return float(sum(f * pencil.total_sensitivity(k, *sides) for k, f in terms))
