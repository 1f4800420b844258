"""A rational model that stands for a projection in a band, so that the linear methods apply.

SciPy's AAA (Nakatsukasa, Sète and Trefethen, SIAM J. Sci. Comput. 40, 2018) finds the poles of one
random combination of the response's entries. The unstable ones are mirrored, and the residues of
all entries then follow by linear least squares. The fit is tested on a grid that resolves its own
poles, and wherever it fails there, that point becomes a sample.
"""

import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel
from scipy.interpolate import AAA

from ..errors import InvalidModelError, NotConvergedError, SingularShiftError
from ..models.nonrational import FrequencyDependentModel, function_fault
from ..models.ports import with_ports
from ..pencil import SINGULAR, TINY
from ..small import Band, ExcludedIntervals, WeightedBand, gains, least_squares
from ..small.band import NARROW
from ..small.pointwise import STOP_BAND_DEPTH, STRIDE
from ..small.triangular import sweep
from ..surrogate import PHASE_STEP, Solver
from .projection import Projection

FIRST_SAMPLES, MOST_PASSES, MOST_POLES = 64, 25, 400
LOWEST = 1e-5
"""The share of the band's top at which the samples begin, if the model has a pole at zero."""
UNDAMPED = 1e-8
"""The damping ratio below which a fitted pole is put on the axis."""
EFFORTS = (1e-2, 0), (1e-5, 0), (1e-5, 8), (1e-5, 24)
"""Tried in turn: AAA's tolerance as a share of ours, and the number of stable poles that are added
around the band to make up for mirrored ones."""
FINEST, FIT_CUTOFF, NEGLIGIBLE = 1e-13, 1e-11, 1e-3
"""The least tolerance for AAA, the cutoff of the least squares, and the share of the allowed error
below which a part of a residue is dropped."""
SAME_VALUE = 1e-12


class RationalFit(NamedTuple):
    """A sparse ``LTIModel`` that follows a projection, and the grid on which it has been tested."""

    model: LTIModel
    projection: Projection
    frequencies: np.ndarray
    values: np.ndarray
    """The projection's response on the grid."""
    error: float
    """An estimate of the largest distance from the full model."""


def rational_fit(
    model: FrequencyDependentModel,
    bands: list[Band],
    solver: Solver,
    tol: float = np.inf,
    rtol: float = np.inf,
    pointwise: bool = False,
    stable: bool = True,
) -> RationalFit:
    """Return a fit that is within both tolerances of the projection, as that is of the model.

    If the gain is unbounded, ``rtol`` refers to the gain at each frequency in any case.
    """
    first = _first_samples(WeightedBand.union(bands, real=False))
    _require_no_poles(model, first)
    band = WeightedBand.union(bands, _is_real(model, first))
    w = _first_samples(band)
    projection = Projection(model, w, solver)
    if is_singular := 0 in w and _is_singular_at_zero(projection):
        w = np.union1d(w[w != 0], band.nearest(np.array([-1, 1]) * LOWEST * band.scale))
        w = w[w != 0]
    pointwise, efforts = pointwise or is_singular, list(EFFORTS if stable else EFFORTS[:2])

    def allowed(sizes: np.ndarray) -> np.ndarray:
        padded = np.pad(sizes, 1, mode="edge")
        floors = np.maximum(
            STRIDE * np.minimum(padded[:-2], padded[2:]), STOP_BAND_DEPTH * np.median(sizes)
        )
        units = np.maximum(sizes, floors) if pointwise else np.full(len(sizes), sizes.max())
        return np.minimum(tol, rtol * (units + TINY))

    for _ in range(MOST_PASSES):
        values = projection.converge(w, allowed)
        limits = allowed(gains(values))
        poles = _poles(band, w, values, limits.min() * efforts[0][0], is_singular)
        poles = _stable(poles, band, efforts[0][1]) if stable else poles
        excluded = _around_the_undamped(poles, band)
        if excluded.number and not pointwise:
            pointwise = True
            continue
        modes = _fitted(poles, band.is_real, w, values, limits)
        grid = _test_grid(band, poles, w, excluded, is_singular)
        values = projection.converge(grid, allowed)
        errors, limits = (
            gains(values - _response(modes, band.is_real, grid)),
            allowed(gains(values)),
        )
        if (errors <= limits).all():
            lti = with_ports(_realised(modes, band.is_real, model.name), *model.ports, model.origin)
            return RationalFit(
                lti, projection, grid, values, float(2 * errors.max() + limits.max())
            )
        is_new = (errors > limits) & ~np.isin(grid, w)
        if (errors > limits)[~is_new].any() and efforts[1:]:
            efforts.pop(0)
        elif not is_new.any():
            break
        padded = np.pad(errors / limits, 1)
        w = np.union1d(w, grid[is_new & (padded[1:-1] >= np.minimum(padded[:-2], padded[2:]))])
    raise NotConvergedError(
        f"no {'stable ' * stable}rational model follows the response to the tolerance near "
        f"{grid[(errors / limits).argmax()]:.4g} rad/s. The model may be unstable, or a function "
        "may not be causal or smooth; loosen the tolerance, or leave that frequency out of the band"
    )


def _first_samples(band: WeightedBand) -> np.ndarray:
    """Return Chebyshev points in each piece, with zero and some decades towards it."""
    shares = (1 - np.cos(np.linspace(0, np.pi, FIRST_SAMPLES))) / 2
    even = [piece.low + shares * (piece.high - piece.low) for piece in band.pieces]
    decades = np.append(np.geomspace(LOWEST, 1, 16), 0) * max(-band.low, band.high)
    return np.unique(band.nearest(np.concatenate([*even, decades, -decades])))


def _aaa(points: np.ndarray, values: np.ndarray, rtol: float) -> Any:
    with warnings.catch_warnings(action="ignore"):  # Whether it has converged, our own test shows.
        return AAA(points, values, rtol=rtol, max_terms=min(MOST_POLES, len(points) // 2))


def _require_no_poles(model: FrequencyDependentModel, w: np.ndarray) -> None:
    """Raise InvalidModelError if a function has a pole in the band, even between the samples."""
    top, step = np.abs(w).max(), np.diff(w).max()
    for k, values in enumerate(np.transpose([model.coefficients(1j * x) for x in w])):
        for pole in _aaa(w / top, values, FINEST**0.75).poles() * top if values.any() else ():
            if abs(pole.imag) < UNDAMPED * top and np.abs(w - pole.real).min() < step:
                towards = w[np.abs(w - pole.real).argmin()] - pole.real
                near, far = (
                    model.coefficients(1j * (pole.real + x * towards))[k] for x in (NARROW, 1)
                )
                if w[0] < pole.real < w[-1] and abs(near) > 100 * np.abs([far, *values]).max():
                    raise function_fault(k, 1j * pole.real, "has a pole")


def _is_real(model: FrequencyDependentModel, w: np.ndarray) -> bool:
    """Return whether the matrices are real, and each fₖ(s̄) is the conjugate of fₖ(s)."""
    if any(map(np.iscomplexobj, [*model.matrices, model.B, model.C, model.D])):
        return False
    with suppress(InvalidModelError):  # A table of measurements may have no negative frequencies.
        own, mirrored = (np.array([model.coefficients(1j * x) for x in side]) for side in (w, -w))
        return bool((np.abs(mirrored - own.conj()) <= SAME_VALUE * np.abs(own)).all())
    return False


def _is_singular_at_zero(projection: Projection) -> bool:
    try:
        return projection.pencil.condition(0.0) > SINGULAR
    except SingularShiftError:
        return True


def _poles(
    band: WeightedBand, w: np.ndarray, values: np.ndarray, tol: float, is_singular: bool
) -> np.ndarray:
    """Return the poles of a rational fit; for a real model, one of each conjugate pair."""
    rng, top = np.random.default_rng(0), np.abs(w).max()
    left, right = (rng.uniform(0.5, 1.5, size) for size in values.shape[1:])
    scalar = left @ values @ right
    if band.is_real:
        w, scalar = np.append(w, -w[w > 0]), np.append(scalar, scalar[w > 0].conj())
    fit = _aaa(1j * w / top, scalar, max(tol / (np.abs(scalar).max() + TINY), FINEST))
    poles = fit.poles() * top
    poles = np.where(np.abs(poles.real) < UNDAMPED * np.abs(poles), 1j * poles.imag, poles)
    if is_singular:
        poles = np.where(np.abs(poles) < NARROW * np.abs(w).min(), 0, poles)
    if not band.is_real:
        return poles
    # AAA keeps the symmetry only roughly. A pole without a partner above the axis stands for both.
    poles = np.where(np.abs(poles.imag) < STRIDE * np.abs(poles.real), poles.real, poles)
    upper, lower = poles[poles.imag >= 0], poles[poles.imag < 0].conj()
    distances = np.abs(lower[:, None] - upper).min(axis=1, initial=np.inf)
    return np.append(
        upper, lower[distances > np.abs(lower.real) / 10 + UNDAMPED**0.5 * np.abs(lower)]
    )


def _stable(poles: np.ndarray, band: WeightedBand, added: int) -> np.ndarray:
    """Return the poles mirrored to the left, and some more on a half circle around the band."""
    angles = np.pi * (np.arange(added) + 0.5) / max(added, 1) / (2 if band.is_real else 1)
    centre, radius = (0.0, band.high) if band.is_real else (band.centre, band.scale)
    circle = 1j * centre + 1.5j * radius * np.exp(1j * angles)
    return np.append(-np.abs(poles.real) + 1j * poles.imag, circle)


def _around_the_undamped(poles: np.ndarray, band: WeightedBand) -> ExcludedIntervals:
    """Return intervals around the poles on the axis, half as wide as ``reduce_band`` leaves out."""
    centres = poles.imag[(poles.real == 0) & (band.nearest(poles.imag) == poles.imag)]
    if not len(centres):
        return ExcludedIntervals()
    distances = np.abs(1j * centres[:, None] - poles)
    room = np.where(distances > 0, distances, np.inf).min(axis=1, initial=band.scale)
    return ExcludedIntervals.around(centres, NARROW * room / 2)


def _test_grid(
    band: WeightedBand,
    poles: np.ndarray,
    w: np.ndarray,
    excluded: ExcludedIntervals,
    is_singular: bool,
) -> np.ndarray:
    """Return the samples, the points between them, and a grid that resolves the poles."""
    poles = np.append(poles, poles.conj()) if band.is_real else poles
    nearest = w[np.abs(w) == np.abs(w[w != 0]).min()]
    grid = np.concatenate(
        [w, (w[1:] + w[:-1]) / 2, nearest / 10, band.samples(poles, PHASE_STEP, excluded=excluded)]
    )
    is_clear = np.abs(grid) >= is_singular * np.abs(nearest[0])
    return np.unique(grid[is_clear & (band.nearest(grid) == grid) & ~excluded.cover(grid)])


class _Modes(NamedTuple):
    """C (sI - diag(poles))⁻¹ B + D; for a real model, plus the conjugates of those fractions."""

    poles: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray


def _fitted(
    poles: np.ndarray, is_real: bool, w: np.ndarray, values: np.ndarray, limits: np.ndarray
) -> _Modes:
    """Fit the residues and the constant. A residue gets as many states as it has rank."""
    is_clear = ~np.isin(1j * w, poles)
    points, values, limits = 1j * w[is_clear, None], values[is_clear], limits[is_clear, None]
    fractions = columns = 1 / (points - poles)
    if is_real:
        mirrored = 1 / (points - poles.conj())
        columns = np.hstack([fractions + mirrored, 1j * (fractions - mirrored)])
    columns = np.hstack([np.ones_like(points), columns]) / limits
    fit = least_squares(columns, values.reshape(len(points), -1) / limits, is_real, FIT_CUTOFF)
    D, *residues = fit.reshape(-1, *values.shape[1:])
    if is_real:
        pairs = zip(poles, residues, residues[len(poles) :], strict=False)
        residues = [x + 1j * y if pole.imag else x for pole, x, y in pairs]
    kept, rows, seen = [], [values[0, :0]], [values[0, :, :0]]
    for pole, residue, reach in zip(
        poles, residues, np.abs(fractions / limits).max(axis=0), strict=True
    ):
        U, sizes, Vh = np.linalg.svd(residue)
        rank = int(np.sum(sizes * reach > NEGLIGIBLE))
        kept += [pole] * rank
        rows.append(np.sqrt(sizes[:rank, None]) * Vh[:rank])
        seen.append(U[:, :rank] * np.sqrt(sizes[:rank]))
    return _Modes(np.array(kept, complex), np.vstack(rows), np.hstack(seen), D)


def _response(modes: _Modes, is_real: bool, w: np.ndarray) -> np.ndarray:
    def fractions(points: np.ndarray) -> np.ndarray:
        return sweep(modes.poles, None, points, modes.B, modes.C)

    return modes.D + fractions(1j * w) + (fractions(-1j * w).conj() if is_real else 0)


def _realised(modes: _Modes, is_real: bool, name: str) -> LTIModel:
    poles, B, C, D = modes
    if not len(poles):
        raise InvalidModelError("the response is constant in the band: nothing to reduce")
    A = sparse.diags_array(poles, format="csr")
    if is_real:
        states = np.append(np.ones(len(poles), bool), poles.imag != 0)
        A = sparse.block_array([[A.real, -A.imag], [A.imag, A.real]], format="csr")[states][
            :, states
        ]
        B, C = np.vstack([B.real, B.imag])[states], 2 * np.hstack([C.real, -C.imag])[:, states]
    return LTIModel.from_matrices(A, B, C, D, name=name)
