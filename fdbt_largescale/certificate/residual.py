"""A bound on ‖G - Ĝ‖ from the residuals of the Galerkin projection.

With the residuals R_b of Z x = B and R_c of Zᴴ y = Cᴴ, G - Ĝ = R_cᴴ Z⁻¹ R_b, and so

    ‖G - Ĝ‖ ≤ ‖X^(-1/2) R_c‖ ‖X^(-1/2) R_b‖ / α(ω).
"""

from collections.abc import Callable

import numpy as np

from ..arguments import folded
from ..dense.norms import gains
from ..pencil.base import Solve
from ..pencil.blocks import inner
from ..surrogate.poles import PHASE_STEP
from ..surrogate.sampled import SampledSurrogate
from .coercivity import Coercivity
from .residual_basis import residual_bases

FINE_RATIO, STEEPEST = 1.004, 5
"""α is sampled at frequencies this factor apart, and changes no faster than this power of ω."""
LOWEST = 1e-30
"""The share of the band's top below which α has reached its limit at zero."""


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
    sampled: SampledSurrogate, coercivity: Coercivity, negligible: float = 0.0
) -> np.ndarray:
    """Return the bound around each frequency of the grid. A ``negligible`` one may be loose."""
    pencil, frequencies = sampled.surrogate.pencil, sampled.frequencies
    if sampled.surrogate.is_exact:
        return np.zeros(len(frequencies))
    alpha = least_around(coercivity.alpha, frequencies) * np.cos(PHASE_STEP)

    sides = [False] if pencil.is_self_dual else [False, True]
    for basis in residual_bases(sampled, sides, alpha**-0.5):
        [solved] = pencil.solve([Solve(coercivity.shift, basis.vectors)])
        factor, remainder = basis.norm(inner([basis.vectors], solved))
        sizes = []
        for dual in sides:
            columns = sampled.weighted(basis.mapped(sampled, dual, factor), frequencies, dual)
            sizes.append(gains(columns) / np.sqrt(alpha) + remainder * basis.units[dual])
        if (bound := sizes[0] * sizes[-1]).max() <= negligible:
            break
    return bound
