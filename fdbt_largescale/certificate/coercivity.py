"""The classes of models for which Z(jω)⁻¹ has a known bound, verified on their matrices.

Each has a positive definite X, and an α(ω) with |xᴴ Z(jω) x| ≥ α(ω) xᴴ X x for all x.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..pencil.base import Hermitian, Pencil
from ..pencil.matrix import MatrixPencil


@dataclass(frozen=True)
class Coercivity:
    """X and α."""

    shift: Hermitian
    """The key under which the pencil holds X's factorisation."""
    alpha: Callable[[np.ndarray], np.ndarray]


def coercivity(
    pencil: Pencil, low: float, high: float, projected: list[np.ndarray] | None
) -> Coercivity | None:
    """Return X and α for this band, if the model is in one of the classes; else None.

    The ``projected`` terms only guide guesses.
    """
    if (
        not isinstance(pencil, MatrixPencil)
        or not pencil.hermitian_terms[-1]
        or pencil.terms[0].rank
    ):
        return None
    if low < 0 and pencil.degree == 2 and not pencil.hermitian_terms[0]:
        return None  # At negative frequencies a loss factor works against the damping.
    # With σ at the band's near edge, X is definite also where the model has a pole at zero.
    sigma = max(low, -high, 0.0) ** pencil.degree
    found = (
        _first_order(pencil, sigma) if pencil.degree == 1 else _structure(pencil, sigma, projected)
    )
    if found is None:
        return None
    # At zero alone, X is Z itself but for a factor, and no damping is needed.
    frequencies = np.clip([low, 0.0, (low + high) / 2, high], low, high)
    if (low or high) and not (found.alpha(frequencies) > 0).all():
        return None
    return found if pencil.is_definite(found.shift) else None


def _first_order(pencil: MatrixPencil, sigma: float) -> Coercivity:
    if not pencil.hermitian_terms[0]:
        # The real part of xᴴ Z x is xᴴ X x itself.
        return Coercivity(Hermitian(0.0), np.ones_like)

    def alpha(w: np.ndarray) -> np.ndarray:
        """The distance of zero from the line 1 + (jω - σ)μ, on which xᴴ Z x / xᴴ X x lies."""
        return np.abs(w) / np.hypot(w, sigma) if sigma else np.ones_like(w)

    return Coercivity(Hermitian(sigma), alpha)


def _structure(
    pencil: MatrixPencil, sigma: float, projected: list[np.ndarray] | None
) -> Coercivity | None:
    if (damping := pencil.damping) is None or damping.floor is None or damping.loss < 0:
        return None
    (a, b), loss = damping.floor, damping.loss
    # Damping by stiffness alone vanishes at zero, where it takes the lowest mode to keep Z regular.
    lowest = (
        0.0
        if sigma or loss or projected is None
        else _below_the_modes(pencil, projected, a / b if b else np.inf if a else 0.0)
    )

    def alpha(w: np.ndarray) -> np.ndarray:
        """The distance of zero from the line 1 + jη + jωb + μq; more damping leads away from it."""
        q = 1j * w * a - w**2 - sigma * (1 + 1j * (loss + w * b))
        height = np.abs(w) * (loss * w + a + b * w**2)
        # At zero, the limit has to stand for the frequencies beside it.
        at_zero = np.full_like(w, 1.0 if a else loss)
        line = np.divide(height, np.abs(q), out=at_zero, where=q != 0)
        return np.maximum(line, 1 - w**2 / lowest if lowest else 0.0)

    return Coercivity(Hermitian(sigma), alpha)


def _below_the_modes(pencil: MatrixPencil, projected: list[np.ndarray], crossover: float) -> float:
    """Return λ₀ with K - λ₀M definite, or 0. It is not sought if mass damping reaches near it."""
    try:
        ritz = 1 / la.eigh(projected[2], projected[0].real, eigvals_only=True)[-1]
    except la.LinAlgError:
        return 0.0
    for lowest in (float(ritz) / 2, float(ritz) / 200) if crossover < ritz / 100 else ():
        is_definite = pencil.is_definite(Hermitian(-lowest))
        pencil.release([Hermitian(-lowest)])
        if is_definite:
            return lowest
    return 0.0
