"""A bound on ‖G - Ĝ‖ from the residuals of the Galerkin projection.

With the residuals R_b of Z x = B and R_c of Zᴴ y = Cᴴ, G - Ĝ = R_cᴴ Z⁻¹ R_b, and so

    ‖G - Ĝ‖ ≤ ‖X^(-1/2) R_c‖ ‖X^(-1/2) R_b‖ / α(ω).
"""

import numpy as np

from ..pencil import Solve
from ..pencil.blocks import inner
from ..small import gains
from ..surrogate import PHASE_STEP, SampledSurrogate
from .coercivity import Coercivity
from .residual_basis import residual_bases


def residual_bound(
    sampled: SampledSurrogate, coercivity: Coercivity, negligible: float = 0.0
) -> np.ndarray:
    """Return the bound around each frequency of the grid. A ``negligible`` one may be loose."""
    pencil, frequencies = sampled.surrogate.pencil, sampled.frequencies
    if sampled.surrogate.is_exact:
        return np.zeros(len(frequencies))
    # Each sample stands for the interval between its neighbours.
    alpha = np.pad(coercivity.alpha(frequencies), 1, mode="edge")
    alpha = np.min([alpha[:-2], alpha[1:-1], alpha[2:]], axis=0) * np.cos(PHASE_STEP)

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
