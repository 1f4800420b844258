"""A bound κ(ω) on ‖E^½ Z(jω)⁻¹ E^½‖ for a passive RLC network, from the damping of its loops.

Let Z x = E f with fᴴEf = 1, and e² = c + l with c = vᴴCv and l = iᴴLi. The real power is the
dissipation d, so d ≤ e. The reactive power gives |ω| |c - l| ≤ e. Now replace each capacitor C by
the conductance τC, and let all modes of that RL network decay faster than ρ. Then

    ρ l ≤ d + (|ω| √c + 1)² / τ.

With τ = 4Ω²/ρ, where Ω is the band's top, these add up to e ≤ 4/ρ + 5/|ω|. The same holds with
the roles of C and L exchanged. Near zero, if the symmetric pencil (JK, E) has no eigenvalue in
[-μ, μ], then e ≤ 1/(μ - |ω|). Both together give

    κ(ω) = 4/ρ + 6/max(|ω|, μ).
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ..pencil import Pencil, ReciprocalNetwork, reciprocal_network

RATES = 16.0 ** -np.arange(1, 8)
"""The rates that are tried, as shares of the band's top. Each try costs a real factorisation, and
a rate that is too low by this ratio costs a few columns."""


@dataclass(frozen=True)
class Resolvent:
    """The rates ρ and μ of a network, and the diagonal of its J."""

    signs: np.ndarray
    rho: float
    mu: float

    def kappa(self, w: np.ndarray) -> np.ndarray:
        """Return the bound at these frequencies of the band."""
        return 4 / self.rho + 6 / np.maximum(np.abs(w), self.mu)


_FOUND: WeakKeyDictionary[Pencil, dict[tuple[float, float], Resolvent | None]] = WeakKeyDictionary()
"""The answers for each pencil and band, since one reduction asks several times."""


def resolvent(pencil: Pencil, low: float, high: float) -> Resolvent | None:
    """Return the bound for this band; None if the model is no such network, or lacks damping."""
    found = _FOUND.setdefault(pencil, {})
    if (low, high) not in found:
        found[low, high] = _searched(pencil, low, high)
    return found[low, high]


def _searched(pencil: Pencil, low: float, high: float) -> Resolvent | None:
    network, top = reciprocal_network(pencil), max(-low, high)
    if network is None or (damped := _damped_kind(network, top)) is None:
        return None
    kind, rho = damped
    if low > 0 or high < 0:
        return Resolvent(network.signs, rho, 0.0)
    # For μ ≤ ρ, the test that has found ρ has shown one half of the interval to be free.
    rates = (float(x) for x in top * RATES if x <= rho)
    mu = next((x for x in rates if network.decays_faster(-kind, x, x)), None)
    return None if mu is None else Resolvent(network.signs, rho, mu)


def _damped_kind(network: ReciprocalNetwork, top: float) -> tuple[int, float] | None:
    """Return whether the inductors (-1) or the capacitors (1) are all damped, and at what rate."""
    for rate in top * RATES:
        for kind in (-1, 1):
            if network.decays_faster(kind, rate, 4 * top**2 / rate):
                return kind, float(rate)
    return None
