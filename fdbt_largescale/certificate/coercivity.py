"""The proof for coercive models: a bound on ‖G - Ĝ‖ from the residuals of the projection.

Such a model has a positive definite X, and an α(ω) with |xᴴ Z(jω) x| ≥ α(ω) xᴴ X x for all x. That
is verified on its matrices. With the residuals R_b of Z x = B and R_c of Zᴴ y = Cᴴ, the error is
G - Ĝ = R_cᴴ Z⁻¹ R_b, and so

    ‖G - Ĝ‖ ≤ ‖X^(-1/2) R_c‖ ‖X^(-1/2) R_b‖ / α(ω).

The error of the states is Z⁻¹ R_b, and its norm in X is at most ‖X^(-1/2) R_b‖ / α(ω). So the bound
also holds with Cᴴ itself in the place of R_c, which is what a one-sided basis has to make do with.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import scipy.linalg as la

from ..arguments import folded
from ..backends.floating import LAST_DIGITS
from ..dense.band import PHASE_STEP
from ..dense.kernels import gains
from ..pencil.base import Hermitian, Pencil, Solve
from ..pencil.blocks import inner
from ..pencil.matrix import MatrixPencil
from ..surrogate.basis import COLUMNS_AT_ONCE
from ..surrogate.goal import ErrorNorm
from ..surrogate.surrogate import Surrogate
from .residual_basis import residual_bases

FINE_RATIO, STEEPEST = 1.004, 5
"""α is sampled at frequencies this factor apart, and changes no faster than this power of ω."""
LOWEST = LAST_DIGITS**2
"""The share of the band's top below which α has reached its limit at zero."""


@dataclass(frozen=True)
class Coercivity:
    """X and α."""

    shift: Hermitian
    """The key under which the pencil holds X's factorisation."""
    alpha: Callable[[np.ndarray], np.ndarray]
    _port_sizes: dict[tuple[Hermitian, bool], list[float]] = field(default_factory=dict, init=False)
    holds_for_all_states: ClassVar[bool] = True
    """False if α holds only on the complement of the basis."""

    def with_others(self, pencil: Pencil) -> Iterator["Coercivity"]:
        """Yield this one, and then one for each other X that has been factorised anyway.

        In heat flow, X = K + σE is sharp for ω near σ, and far too loose decades away from it.
        """
        yield self
        shifts = [x for x in pencil.held_shifts if isinstance(x, float) and pencil.is_diffusive]
        for sigma in sorted(shifts, reverse=True):
            if sigma > self.shift.sigma and pencil.is_definite(Hermitian(sigma)):
                yield _first_order(pencil, sigma)

    def port_sizes(self, pencil: Pencil, shift: Hermitian, dual: bool) -> list[float]:
        """Return ‖X^(-1/2) B‖, or the same for each term of C(s)ᴴ, for the X with this shift."""
        if (shift, dual) not in self._port_sizes:
            count = pencil.ports(dual).shape[1]
            parts = np.hsplit(np.eye(count), range(COLUMNS_AT_ONCE, count, COLUMNS_AT_ONCE))
            requests = (Solve(shift, pencil.combined_ports(dual, part)) for part in parts)
            gram = np.vstack([pencil.port_products(pencil.solve([x]))[dual] for x in requests])
            terms = np.arange(count).reshape(-1, len(pencil.D) if dual else count)
            sizes = [float(np.sqrt(gains(gram[np.ix_(x, x)][None])[0])) for x in terms]
            self._port_sizes[shift, dual] = sizes
        return self._port_sizes[shift, dual]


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


def _first_order(pencil: Pencil, sigma: float) -> Coercivity:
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


def least_around(alpha: Callable[[np.ndarray], np.ndarray], grid: np.ndarray) -> np.ndarray:
    """Return what α does not fall below between the two neighbours of each sample.

    The grid resolves the poles, and α has its minimum elsewhere. So α gets a fine grid of its own.
    """
    top = np.abs(grid).max()
    lowest = max(folded(grid[0], grid[-1])[0], LOWEST * top)
    fine = np.geomspace(lowest, top, 2 + int(np.log(top / lowest) / np.log(FINE_RATIO)))
    fine = np.union1d(grid, np.clip(np.append(-fine, fine), grid[0], grid[-1]))
    values, places = alpha(fine), np.searchsorted(fine, grid)
    between = np.minimum(np.minimum.reduceat(values, places)[:-1], values[places[1:]])
    between = np.pad(between, 1, mode="edge")
    return np.minimum(between[:-1], between[1:]) / FINE_RATIO**STEEPEST


def residual_bound(
    surrogate: Surrogate, coercivity: Coercivity, negligible: float = 0.0
) -> np.ndarray:
    """Return the bound around each frequency of the grid. A ``negligible`` one may be loose."""
    pencil, frequencies = surrogate.projection.pencil, surrogate.frequencies
    if surrogate.projection.is_exact:
        return np.zeros(len(frequencies))
    if surrogate.projection.left_out is not None and coercivity.holds_for_all_states:
        return _one_sided_bound(surrogate, coercivity, negligible)
    alpha = least_around(coercivity.alpha, frequencies) * np.cos(PHASE_STEP)

    sides = [False] if pencil.is_self_dual else [False, True]
    for basis in residual_bases(surrogate, sides, alpha**-0.5, surrogate.norm):
        [solved] = pencil.solve([Solve(coercivity.shift, basis.vectors)])
        factor, remainder = basis.norm(inner([basis.vectors], solved))
        sizes = []
        for dual in sides:
            columns = surrogate.norm.weighted(
                basis.mapped(surrogate, dual, factor), frequencies, dual
            )
            sizes.append(gains(columns) / np.sqrt(alpha) + remainder * basis.units[dual])
        if (bound := sizes[0] * sizes[-1]).max() <= negligible:
            break
    return bound


def _one_sided_bound(surrogate: Surrogate, coercivity: Coercivity, negligible: float) -> np.ndarray:
    """Return the bound from the residuals of one side, and the ports of the other."""
    pencil, wide = surrogate.projection.pencil, bool(surrogate.projection.left_out)
    frequencies, bound = surrogate.frequencies, np.full(len(surrogate.frequencies), np.inf)
    for shift, errors in state_errors(surrogate, coercivity, not wide, surrogate.norm):
        sizes = np.polyval(coercivity.port_sizes(pencil, shift, wide)[::-1], np.abs(frequencies))
        bound = np.fmin(bound, errors * sizes * np.sqrt(surrogate.scales))
        if bound.max() <= negligible:
            break
    return bound


def state_errors(
    surrogate: Surrogate, coercivity: Coercivity, dual: bool, norm: ErrorNorm, most: float = np.inf
) -> Iterator[tuple[Hermitian, np.ndarray]]:
    """Yield for each X its shift, and a bound on the states' error in X around each frequency.

    The states are those for the ports of one side, times the norm's factor on that side. Of α, no
    more than ``most`` is used.
    """
    pencil, frequencies = surrogate.projection.pencil, surrogate.frequencies
    weights = 1 / least_around(coercivity.alpha, frequencies)
    *_, basis = residual_bases(surrogate, [dual], weights, norm)
    coordinates = norm.weighted(
        basis.mapped(surrogate, dual, np.eye(basis.rank)), frequencies, dual
    )
    for each in coercivity.with_others(pencil):
        [solved] = pencil.solve([Solve(each.shift, basis.vectors)])
        factor, remainder = basis.norm(inner([basis.vectors], solved))
        residuals = gains(factor @ coordinates) + remainder * basis.units[dual] / weights
        alpha = np.minimum(least_around(each.alpha, frequencies), most) * np.cos(PHASE_STEP)
        yield (
            each.shift,
            np.divide(residuals, alpha, out=np.full(len(alpha), np.inf), where=alpha > 0),
        )
