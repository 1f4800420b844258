"""Where a small model gives out energy.

G is passive if Φ(s) = G(s) + G(s)ᴴ ≥ 0 in the closed right half plane. On the axis, an eigenvalue
of Φ passes a level only at an eigenvalue of an even pencil, so one point between each two of those
decides, however near they lie. If all is well there, Φ can fail further right only by a pole of the
model with resistors on its ports. A find counts once a direct solve shows more than rounding.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..backends.floating import GENERIC, NULL, as_unit
from .kernels import gains
from .spectral import SpectralForm
from .system import System

PASSIVITY_ULPS = 50
INFINITE_RATIO = 1e9
"""So many times beyond the typical pole, an eigenvalue is infinite but for rounding."""
MOST_LEVELS = 100
"""The level-set iteration converges quadratically, so this limit only guards against rounding."""
LEAST_FALL = 1.001
"""A level that falls by less than this factor is taken for the lowest."""
ALONG_THE_AXIS, BESIDE = 1e-6, 1e-3
"""Relative distances from a pole, along the axis and across it, at which Φ is tested."""
FIRST_POINTS = 7
DIAGONAL = 0.6 + 0.8j
"""A direction that stays clear of the poles on both axes."""


class Violation(NamedTuple):
    omega: float
    depth: float
    """Minus the least eigenvalue of Φ; infinite where the model is unstable."""


def violations(model: System) -> Iterator[Violation]:
    """Yield ever deeper violations, and last the deepest; none if the model is passive."""
    if _has_unit_storage(model):
        return
    model = model.balanced(model.rate)
    rate = model.rate
    form = SpectralForm.of(model, rate * (GENERIC.real if model.is_real else GENERIC))
    poles = form.poles[np.abs(form.poles) < INFINITE_RATIO * rate]
    sizes = np.append(np.abs(poles[np.abs(poles) > rate / INFINITE_RATIO]), rate)
    widths = np.abs(poles.real) + ALONG_THE_AXIS * np.abs(poles)
    marks = np.concatenate([poles.imag + widths, poles.imag - widths, [0.0, sizes.max() / BESIDE]])
    typical = as_unit(float(np.median(gains(form.response(_spread(sizes) * DIAGONAL)))))
    depth = 0.0
    # A few points come first, since a caller that only warns needs no more than one violation.
    for frequencies in _spread(marks), marks:
        if found := _deepest(form, 1j * frequencies, depth):
            depth = found.depth
            yield found
    for _ in range(MOST_LEVELS):
        # Just below zero, since a lossless model has Φ = 0 throughout.
        crossings = _crossings(model, LEAST_FALL * depth if depth else NULL * typical, rate)
        edges = np.unique(np.concatenate([crossings, marks]))
        between = np.append(edges[1:] + edges[:-1], 4 * edges[[0, -1]]) / 2
        if not (found := _deepest(form, 1j * between, LEAST_FALL * depth)):
            break
        depth = found.depth
        yield found
    loaded = _eigenvalues(*_bordered(model, model.D + typical * np.eye(len(model.D)), rate), rate)
    suspects = np.concatenate([loaded, poles + BESIDE * poles.real, poles - BESIDE * poles.real])
    if not depth and (found := _deepest(form, suspects[suspects.real > 0], 0.0)):
        yield found._replace(depth=np.inf)


def _has_unit_storage(model: System) -> bool:
    """Return whether xᴴEx is a storage function, which shows the model to be passive.

    That is the Kalman-Yakubovich-Popov inequality with the identity. It holds for a congruence of a
    passive network, and costs one Cholesky factorisation however many ports there are.
    """
    E, A, B, C, D = model.E, model.A, model.B, model.C, model.D
    supply = np.block([[-A, -B], [C, D]])
    try:
        la.cholesky(la.block_diag(E, supply + supply.conj().T))
    except la.LinAlgError:
        return False
    return bool(np.array_equal(E, E.conj().T))


def _spread(values: np.ndarray) -> np.ndarray:
    """Return a few of the values, from the least modulus to the largest."""
    return np.quantile(np.abs(values), np.linspace(0, 1, FIRST_POINTS), method="nearest")


def _bordered(model: System, corner: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the pencil whose eigenvalues are the zeros of the model with this D."""
    size = (np.abs(model.A) + rate * np.abs(model.E)).max()
    into = size / np.abs(model.B).max() if model.B.any() else 1.0
    out = size / max(np.abs(model.C).max(), into * np.abs(corner).max(), 1e-100)
    A = np.block([[model.A, into * model.B], [out * model.C, into * out * corner]])
    return A, la.block_diag(model.E, 0 * corner.real)


def _eigenvalues(A: np.ndarray, E: np.ndarray, rate: float) -> np.ndarray:
    above, below = la.eigvals(A, rate * E, homogeneous_eigvals=True)
    finite = np.abs(above) < INFINITE_RATIO * np.abs(below)
    return rate * above[finite] / below[finite]


def _crossings(model: System, depth: float, rate: float) -> np.ndarray:
    """Return the frequencies of all zeros of G(s) + G(-s̄)ᴴ + depth, on the axis or not."""
    dual, weight = (
        model.transposed(),
        np.sqrt(as_unit(la.norm(model.C)) / as_unit(la.norm(model.B))),
    )
    both = System(
        la.block_diag(model.E, -dual.E),
        la.block_diag(model.A, dual.A),
        np.vstack([model.B * weight, dual.B / weight]),
        np.hstack([model.C / weight, dual.C * weight]),
        model.D + dual.D + depth * np.eye(len(model.D)),
    )
    return _eigenvalues(*_bordered(both, both.D, rate), rate).imag


def _least(values: np.ndarray) -> np.ndarray:
    values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
    return np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2))[:, 0]


def _deepest(form: SpectralForm, points: np.ndarray, depth: float) -> Violation | None:
    """Return the worst of the points at which Φ is below this depth, and that beyond doubt."""
    model = form.model
    points = np.unique(points.real + 1j * np.abs(points.imag) if model.is_real else points)
    if not len(points):
        return None
    with np.errstate(all="ignore"):
        least = _least(form.response(points))
    for point in points[np.argsort(least)][: np.sum(least < -depth)]:
        value, rounding = model.solved(point)
        if (found := -float(_least(value[None])[0])) > max(depth, PASSIVITY_ULPS * rounding):
            return Violation(float(point.imag), found)
    return None
