"""A rational model that stands for a projection in a band, so that the linear methods apply.

AAA finds the poles from samples of the projection, the unstable ones are mirrored, and the residues
follow by least squares. The fit is then tested on a grid that resolves its own poles. Where it
fails between the samples, it gets more of them; where it fails at them, it gets more poles.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from pymor.models.iosys import LTIModel

from ..arguments import Edges, overlaps
from ..backends.floating import TINY
from ..dense.band import PHASE_STEP, Band, ExcludedIntervals
from ..dense.kernels import gains
from ..errors import InvalidModelError, NotConvergedError
from ..models.nonrational import FrequencyDependentModel
from ..models.ports import with_ports
from ..surrogate.goal import NARROW_CLEARANCE
from ..surrogate.options import Solver
from .functions import is_real, require_no_poles
from .poles import DEEPEST, fitted_poles, intervals_around, made_stable
from .projection import FunctionBuilder
from .residues import fitted_fractions

FIRST_SAMPLES, SAMPLES_PER_POLE = 64, 3
LOWEST = 1e-5
"""The share of the band's top down to which the first samples go, decade by decade."""
NEAR_ZERO = 1e-3
"""The share of the band's top at which the order of a pole at zero is judged."""
EFFORTS = (1e-3, 0), (1e-6, 0), (1e-6, 8), (1e-6, 24)
"""Tried in turn: AAA's tolerance as a share of ours, and the number of stable poles that are added
to make up for mirrored ones."""
MOST_PASSES, IDLE_PASSES, MOST_EXCESS = 30, 4, 10.0
"""After so many passes, or so many without progress, the best fit is taken if it misses its
tolerance by no more than this factor."""
SHARP, BESIDE = 1e-5, 1e-2
"""As shares of the way to the next pole: the damping of a sharp pole, and how far samples keep from
it. Nearer ones would be so large that AAA saw nothing else."""


class RationalFit(NamedTuple):
    """A sparse ``LTIModel`` that follows a projection, and the grid on which it has been tested."""

    model: LTIModel
    builder: FunctionBuilder
    frequencies: np.ndarray
    values: np.ndarray
    """The projection's response on the grid."""
    error: float
    """An estimate of the largest distance from the full model."""
    excess: float
    """The largest error of the fit, divided by its tolerance."""
    excluded: list[Edges]
    """The parts of the band beside poles and zeros on the axis, in which it has not been tested."""


def rational_fit(
    model: FrequencyDependentModel,
    bands: list[Edges],
    solver: Solver,
    tol: float = np.inf,
    rtol: float = np.inf,
    pointwise: bool = False,
    stable: bool = True,
) -> RationalFit:
    """Return a fit within both tolerances of a projection, which is within them of the model.

    A fit that stalls is returned up to MOST_EXCESS times further off, as its ``error`` says.
    If the gain is unbounded, ``rtol`` refers to the gain at each frequency in any case.
    """
    band, w, builder = _start(model, bands, solver)
    efforts, idle, best, missed = list(EFFORTS), 0, None, w[0]
    for count in range(MOST_PASSES):
        allowed = partial(_allowed, tol, rtol, pointwise)
        values = builder.converge(w, allowed)
        limits, (share, added) = allowed(gains(values)), efforts[0]
        poles, zeros = fitted_poles(band, w, values, share * limits.min(), seed=count)
        poles = made_stable(poles, band, added) if stable else poles
        # AAA finds a pole to about half of the digits, so its interval is wider than elsewhere.
        excluded = intervals_around(poles, band, 0.0, NARROW_CLEARANCE / 2)
        if excluded.number and not pointwise:
            pointwise = True
            continue
        is_clear = ~excluded.cover(w)
        fractions = fitted_fractions(
            poles, band.is_real, w[is_clear], values[is_clear], limits[is_clear]
        )
        if not len(fractions.poles):
            raise InvalidModelError("the response is constant in the band: nothing to reduce")

        features = np.concatenate([poles, poles.conj(), zeros if pointwise else []])
        grid = _test_grid(band, w, band.samples(features, PHASE_STEP, excluded=excluded))
        grid = grid[~excluded.cover(grid)]
        values = builder.converge(grid, allowed)
        errors, limits = gains(values - fractions.response(grid)), allowed(gains(values))
        excess, idle = errors / limits, idle + 1
        if best is None or excess.max() < best.excess:
            lti = with_ports(fractions.realised(model.name), *model.ports, model.origin)
            error, missed = float(2 * errors.max() + limits.max()), grid[excess.argmax()]
            left_out = excluded.joined(_too_deep(grid, gains(values))) if pointwise else excluded
            intervals = overlaps(left_out.as_edges(band.is_real), bands)
            best = RationalFit(lti, builder, grid, values, error, excess.max(), intervals)
            idle = 0

        new = _new_samples(w, grid, excess, intervals_around(poles, band, SHARP, BESIDE))
        has_enough = len(w) >= SAMPLES_PER_POLE * (len(poles) - added)
        if not len(new) or (has_enough and (excess[np.isin(grid, w)] > 1).any()):
            efforts.pop(0)
        if best.excess <= 1 or idle == IDLE_PASSES or not efforts:
            break
        w = np.union1d(w, band.nearest(new))
    if best is None or not best.excess <= MOST_EXCESS:
        raise NotConvergedError(
            f"no {'stable ' if stable else ''}rational model follows the response near "
            f"{missed:.4g} rad/s. The model may be unstable, or a function may not be causal or "
            "smooth; loosen the tolerance, or leave that frequency out of the band"
        )
    return best


def _start(
    model: FrequencyDependentModel, bands: list[Edges], solver: Solver
) -> tuple[Band, np.ndarray, FunctionBuilder]:
    """Check the functions; return the band, the first samples, and an empty projection."""
    band = Band.union(bands, real=False)
    for piece in band.pieces:
        require_no_poles(model, _first_samples(piece))
    band = Band.union(bands, is_real(model, _first_samples(band)))
    w = _first_samples(band)
    builder = FunctionBuilder(model, w, solver)
    if 0 not in w or builder.is_regular_at_zero():
        return band, w, builder
    # At twice the frequency, a simple pole has half the gain, and a double pole a quarter.
    near, far = gains(builder.pencil.transfer(1j * NEAR_ZERO * band.high * np.array([1, 2])))
    if near > 3 * far:
        raise InvalidModelError(
            "the model has a multiple pole at zero, as a free structure has; with functions of "
            "frequency, give a band that begins above zero"
        )
    return band, w[w != 0], builder


def _allowed(tol: float, rtol: float, pointwise: bool, sizes: np.ndarray) -> np.ndarray:
    """Return the errors that are allowed beside these gains."""
    units = np.maximum(sizes, _deepest(sizes)) if pointwise else np.full(len(sizes), sizes.max())
    return np.minimum(tol, rtol * (units + TINY))


def _deepest(sizes: np.ndarray) -> float:
    return DEEPEST * float(np.median(sizes))


def _too_deep(grid: np.ndarray, sizes: np.ndarray) -> ExcludedIntervals:
    """Return the intervals, from one sample to the next, in which no pointwise error is known."""
    places, neighbours = np.flatnonzero(sizes < _deepest(sizes)), np.pad(grid, 1, mode="edge")
    return ExcludedIntervals.between(neighbours[places], neighbours[places + 2])


def _first_samples(band: Band) -> np.ndarray:
    """Return Chebyshev points in each piece, with zero and some decades towards it."""
    shares = (1 - np.cos(np.linspace(0, np.pi, FIRST_SAMPLES))) / 2
    even = [piece.low + shares * (piece.high - piece.low) for piece in band.pieces]
    decades = np.append(np.geomspace(LOWEST, 1, 16), 0) * max(-band.low, band.high)
    return np.unique(band.nearest(np.concatenate([*even, decades, -decades])))


def _new_samples(
    w: np.ndarray, grid: np.ndarray, excess: np.ndarray, sharp: ExcludedIntervals
) -> np.ndarray:
    """Return the points at which the error is too large, without its local minima.

    For those beside a sharp pole, the ends of its interval stand in, unless they are sampled.
    """
    padded = np.pad(excess, 1)
    failed = grid[excess > np.maximum(np.minimum(padded[:-2], padded[2:]), 1)]
    moved = np.setdiff1d(sharp.pushed_out(failed[sharp.cover(failed)], -np.inf, np.inf), w)
    if len(moved):
        radii = np.interp(moved, sharp.centres, sharp.radii)
        moved = moved[np.abs(moved[:, None] - w).min(axis=1) > radii / 2]
    return np.append(np.setdiff1d(failed[~sharp.cover(failed)], w), moved)


def _test_grid(band: Band, w: np.ndarray, resolving: np.ndarray) -> np.ndarray:
    """Return the samples, the points between them, and those that are ``resolving`` the poles."""
    least = np.abs(w[w != 0]).min()
    grid = np.concatenate([w, (w[1:] + w[:-1]) / 2, resolving, [least / 10, -least / 10]])
    # Where zero is left out for a pole, no point comes nearer to it than the samples do.
    return np.unique(grid[band.contains(grid) & (np.abs(grid) >= np.abs(w).min())])
