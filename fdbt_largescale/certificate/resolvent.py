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

import numpy as np

from ..pencil.matrix import MatrixPencil
from ..pencil.reciprocal import ReciprocalNetwork, reciprocal_network

RATES = 16.0 ** -np.arange(1, 8)
"""The rates that are tried, as shares of the band's top. Each try costs a real factorisation, and
a rate that is too low by this ratio costs a few columns."""
POLE_AT_ZERO = (
    "the model has a pole at or next to zero, from a net without a path for DC or a loop of "
    "inductors; a band that leaves out zero can be proved"
)


@dataclass(frozen=True)
class Resolvent:
    """The rates ρ and μ of a network, and the diagonal of its J."""

    signs: np.ndarray
    rho: float
    mu: float

    def kappa(self, w: np.ndarray) -> np.ndarray:
        """Return the bound at these frequencies of the band."""
        return 4 / self.rho + 6 / np.maximum(np.abs(w), self.mu)


def resolvent(pencil: MatrixPencil, low: float, high: float) -> Resolvent | str:
    """Return the bound for this band, or the condition that the model fails."""
    network, top = reciprocal_network(pencil), max(-low, high)
    if isinstance(network, str):
        return network
    if (damped := _damped_kind(network, top)) is None:
        return _lossless_loop(pencil, network, top)
    kind, rho = damped
    if low > 0 or high < 0:
        return Resolvent(network.signs, rho, 0.0)
    # For μ ≤ ρ, the test that has found ρ has shown one half of the interval to be free.
    rates = (float(x) for x in top * RATES if x <= rho)
    mu = next((x for x in rates if network.decays_faster(-kind, x, x)), None)
    return POLE_AT_ZERO if mu is None else Resolvent(network.signs, rho, mu)


def _lossless_loop(pencil: MatrixPencil, network: ReciprocalNetwork, top: float) -> str:
    """Return the reason for a network whose damping is not shown, with an inductor if possible."""
    rate = top * RATES[-1]
    state = network.slowest_state(-1, rate, 4 * top**2 / rate)
    if state is None:
        return "rounding leaves in doubt whether each loop of the network has resistance"
    return (
        f"the loop of inductors and capacitors through {pencil.state_name(state)} has no "
        "resistance, or next to none"
    )


def _damped_kind(network: ReciprocalNetwork, top: float) -> tuple[int, float] | None:
    """Return whether the inductors (-1) or the capacitors (1) are all damped, and at what rate."""
    for rate in top * RATES:
        for kind in (-1, 1):
            if network.decays_faster(kind, rate, 4 * top**2 / rate):
                return kind, float(rate)
    return None
