"""The tail of a band that reaches infinity: the frequencies beyond a cut at ω = W.

There the full model is compared with its limit G∞, and no surrogate is needed:

    ‖G - G_r‖ ≤ ‖G - G∞‖ + ‖G_r - G∞‖.

The second term is computed, since the reduced model is small. The cut is moved out until the first
is negligible. G - G∞ is the error of the projection on the states that store nothing, so it has the
bound of ``coercivity``, with X = K + WE or K + W²M. For all other models it is estimated by solves,
and the cut lies beyond the fastest pole.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import diags_array

from ..backends.floating import GENERIC
from ..dense.band import INFINITE, Band, Peak
from ..dense.kernels import gains
from ..dense.spectral import SpectralForm
from ..dense.steps import proper_parts
from ..dense.system import System
from ..errors import NotConvergedError
from ..pencil.base import Hermitian, Pencil
from ..pencil.limit import Limit, deflated
from ..pencil.matrix import MatrixPencil
from ..pencil.structure import is_semidefinite
from .coercivity import FINE_RATIO, STEEPEST, Coercivity, coercivity

PAST_THE_POLES = 10.0
"""Without a proof, the cut lies at least this factor above the fastest rate of the matrices."""
MOST_CUTS = 8
NO_PROOF = "nothing is known to bound the response up to infinite frequency"


@dataclass(frozen=True, eq=False)
class Tail:
    """What is known of the full model beyond the cut. It holds small matrices only."""

    cut: float
    signs: Sequence[float]
    """Those of the frequencies that count."""
    limit: np.ndarray
    variation: float
    """What ‖G - G∞‖ does not exceed."""
    is_proved: bool

    def distance(self, model: System) -> Peak:
        """Return the largest ‖G_r - G∞‖ of a small model.

        Its value is zero where the full model's own variation could account for it.
        """
        form = SpectralForm.of(model, model.rate * GENERIC.real)
        sizes = np.abs(form.poles)
        # Rounding may have moved an infinite pole, so those are judged where the finite ones are.
        is_finite = sizes < INFINITE * model.rate
        parts = proper_parts(form, is_finite, PAST_THE_POLES * model.rate)
        if parts.added_states:
            return Peak(self.signs[0] * np.inf, np.inf, np.inf)
        system = parts.dynamic.with_ports(D=parts.dynamic.D - self.limit)
        end = PAST_THE_POLES**2 * sizes[is_finite].max(initial=self.cut)
        bands = (sorted([sign * self.cut, sign * end]) for sign in self.signs)
        peaks = [Band.between(low, high, False).distance(system) for low, high in bands]
        # Past all poles, the response only moves on to its D.
        [rest] = gains(system.response(np.array([1j * end])) - system.D)
        peak = max(peaks, key=lambda peak: peak.value)
        value = peak.value if peak.value > 2 * self.variation else 0.0
        return Peak(peak.omega, value, float(max(x.ceiling for x in peaks) + 2 * rest))


def tail_within(
    pencil: Pencil, limit: Limit, level: float, least: float, signs: Sequence[float]
) -> Tail:
    """Return a tail in which ‖G - G∞‖ stays below the level. Its cut is at ``least`` that high."""
    beyond = max(least, PAST_THE_POLES * pencil.fastest_rate)
    if isinstance(pencil, MatrixPencil) and limit.is_from_the_pattern:
        proper, cut = deflated(pencil, limit), max(least, pencil.rate)
        for turn in range(MOST_CUTS):
            variation = max(_bound(proper, sign * cut) for sign in signs)
            if variation == np.inf and cut >= beyond:
                break
            # A lower cut makes the band narrower, so the first one may also move down.
            better = beyond if variation == np.inf else _next_cut(pencil, cut, variation, level)
            if variation <= level and (turn or not least < better < cut / PAST_THE_POLES):
                return Tail(cut, signs, limit.value, variation, True)
            cut = better
    cut = beyond
    for _ in range(MOST_CUTS):
        # The second frequency would show a pole that the matrices' entries have not.
        values = pencil.transfer(1j * cut * np.outer(signs, [1, PAST_THE_POLES**2]).ravel())
        if (variation := 2 * float(gains(values - limit.value).max())) <= level:
            return Tail(cut, signs, limit.value, variation, False)
        cut = _next_cut(pencil, cut, variation, level)
    raise NotConvergedError(
        f"the response does not come within {level:.2g} of a limit at infinite frequency; loosen "
        "the tolerance, or give a finite band"
    )


def _next_cut(pencil: Pencil, cut: float, variation: float, level: float) -> float:
    """Return where the variation is a quarter of the level, if it falls as fast as it can."""
    return cut * (4 * variation / level) ** (1 / pencil.degree)


def _bound(pencil: MatrixPencil, edge: float) -> float:
    """Return a bound on ‖G - D‖ from this frequency outwards; infinity if there is none."""
    if any(term.rank for term in pencil.terms) or (proof := _coercivity(pencil, edge)) is None:
        return np.inf
    [inputs], outputs = (proof.port_sizes(pencil, proof.shift, dual) for dual in (False, True))
    w = edge * FINE_RATIO ** np.arange(np.log(INFINITE) / np.log(FINE_RATIO))
    ratios = np.polyval(outputs[::-1], np.abs(w)) / proof.alpha(w)
    if ratios[-1] > FINE_RATIO**0.5 * ratios[-2]:
        return np.inf  # It is still growing.
    return float(inputs * ratios.max() * FINE_RATIO**STEEPEST)


def _coercivity(pencil: MatrixPencil, edge: float) -> Coercivity | None:
    """Return an X that grows with the cut, and its α, if the model has them."""
    if not all(pencil.hermitian_terms[1:]):
        return None
    damping, cut = pencil.damping, abs(edge)
    is_diffusive = pencil.degree == 1 and pencil.hermitian_terms[0]
    is_damped = damping is not None and damping.floor is not None and damping.floor[1] > 0
    if is_diffusive or is_damped:
        low, high = sorted([edge, INFINITE * edge])
        return coercivity(pencil, low, high, None)

    # Otherwise the cut must lie above all resonances: the last term has to exceed twice the part of
    # the first one that could cancel it.
    first, last, sigma = pencil.terms[0].entries, pencil.terms[-1].entries, cut**pencil.degree
    if pencil.degree == 1:
        cancelling = diags_array(abs(first - first.conj().T).sum(axis=1) / 2)
    else:
        cancelling = (first + first.conj().T) / 2
    if not (
        is_semidefinite(sigma / 2 * last - cancelling) and pencil.is_definite(Hermitian(sigma))
    ):
        return None

    def alpha(w: np.ndarray) -> np.ndarray:
        """With e = xᴴ E x or xᴴ M x, one part of xᴴ Z x is at least the excess times e."""
        excess = np.abs(w) ** pencil.degree - sigma / 2
        return excess / (excess + sigma) if pencil.degree == 1 else excess / (1.5 * sigma)

    return Coercivity(Hermitian(sigma), alpha)
