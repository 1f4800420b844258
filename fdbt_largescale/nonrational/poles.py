"""The poles of a rational fit, by SciPy's AAA on a random combination of the response's entries."""

import re
import warnings
from typing import Any

import numpy as np
from scipy.interpolate import AAA

from ..backends.floating import TINY
from ..dense.band import Band, ExcludedIntervals
from ..dense.fitting import poles_on_an_arc

MOST_POLES, FINEST = 400, 1e-13
"""Limits on AAA: on its terms, and on its relative tolerance."""
DEEPEST = 1e-6
"""The share of the median gain below which the rounding of AAA leaves a gain too few digits."""
UNDAMPED = 1e-8
"""A pole is put on the axis if it is within this share of the way to the next pole."""
ROUGHLY_REAL, SAME_POLE = 1e-3, 1e-4
"""AAA keeps the symmetry of real data only to about these relative distances."""
LEAST_DAMPING = 1e-9
AAA_WARNINGS = "ignore", re.compile(r"AAA failed|\d+ Froissart"), RuntimeWarning, None, 0
"""A warning filter. Whether a fit has converged, the callers test for themselves."""


@np.errstate(all="ignore")
def aaa(points: np.ndarray, values: np.ndarray, rtol: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the poles and the zeros of a rational function that has these values."""
    # Saving and restoring all filters would undo what other threads have set in the meantime.
    filters: Any = warnings.filters
    filters.insert(0, AAA_WARNINGS)
    try:
        terms = min(MOST_POLES, len(points) // 2)
        fit = AAA(points, values, rtol=max(rtol, FINEST), max_terms=terms)
        return fit.poles(), fit.roots()
    finally:
        filters.remove(AAA_WARNINGS)


def fitted_poles(
    band: Band, w: np.ndarray, values: np.ndarray, tol: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return poles for an array [frequency, output, input]; for a real model, one of each pair.

    The second result is the combination's zeros, which include every dip of the gain.
    """
    rng, top = np.random.default_rng(seed), np.abs(w).max()
    left, right = (rng.standard_normal(size) for size in values.shape[1:])
    scalar = (left / np.abs(left).max()) @ values @ (right / np.abs(right).max())
    if band.is_real:
        w, scalar = np.append(w, -w[w > 0]), np.append(scalar, scalar[w > 0].conj())
    poles, zeros = (top * x for x in aaa(1j * w / top, scalar, tol / (abs(scalar).max() + TINY)))
    zeros = 1j * zeros.imag - np.maximum(np.abs(zeros.real), DEEPEST * _room(zeros, band))
    poles = np.where(np.abs(poles.real) < UNDAMPED * _room(poles, band), 1j * poles.imag, poles)
    if 0 not in w and band.low <= 0 <= band.high:  # Zero is left out, for a pole there.
        poles = np.where(np.abs(poles) < SAME_POLE * np.abs(w).min(), 0, poles)
    if not band.is_real:
        return poles, zeros
    poles = np.where(np.abs(poles.imag) < ROUGHLY_REAL * np.abs(poles.real), poles.real, poles)
    upper, lower = poles[poles.imag >= 0], poles[poles.imag < 0].conj()
    # A pole below the axis stands for a pair only if it has no partner above.
    distances = np.abs(lower[:, None] - upper).min(axis=1, initial=np.inf)
    return np.append(upper, lower[distances > _room(lower, band) / 10]), zeros


def made_stable(poles: np.ndarray, band: Band, added: int) -> np.ndarray:
    """Return the poles mirrored to the left, and some more on a half circle around the band."""
    if band.is_real:
        circle = poles_on_an_arc(0.0, band.high, added, np.pi / 2)
    else:
        circle = poles_on_an_arc(band.centre, band.scale, added)
    # Poles cluster towards a branch point on the axis, and none of those may pass for undamped.
    dampings = np.maximum(np.abs(poles.real), LEAST_DAMPING * np.abs(poles.imag)) * (
        poles.real != 0
    )
    return np.append(-dampings + 1j * poles.imag, circle)


def intervals_around(
    poles: np.ndarray, band: Band, sharpness: float, width: float
) -> ExcludedIntervals:
    """Return intervals around the poles in the band whose damping is at most ``sharpness``.

    That and the intervals' ``width`` are shares of the way to the next pole.
    """
    room = _room(poles, band)
    chosen = (np.abs(poles.real) <= sharpness * room) & band.contains(poles.imag)
    if not chosen.any():
        return ExcludedIntervals()
    return ExcludedIntervals.around(poles.imag[chosen], width * room[chosen])


def _room(poles: np.ndarray, band: Band) -> np.ndarray:
    distances = np.abs(poles[:, None] - poles)
    return np.where(distances > 0, distances, np.inf).min(axis=1, initial=band.scale)
