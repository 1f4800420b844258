"""Single-frequency (SF) balanced truncation (Du and Benner)."""

from dataclasses import dataclass

import numpy as np

from ..dense.balancing import Balancing
from ..dense.band import Band
from ..dense.parts import Parts
from ..dense.statespace import StateSpace
from .base import Gram, Method

SAME_POINT = 1e-12
"""The relative distance within which a pole lies at jϖ."""


@dataclass(frozen=True, eq=False)
class SingleFrequency(Method):
    """Balance G_ε(p) = G(jϖ + ε q / (ε + q)), where q = p - jϖ.

    The band has the centre ϖ and the scale ε. The map takes the right half plane to the disc with
    diameter [jϖ, jϖ + ε], so only that disc has to be free of poles.
    """

    name = "sf"
    keeps_unstable_poles = False

    @classmethod
    def at(cls, omega: float, epsilon: float, real_model: bool) -> "SingleFrequency":
        """Return the method for the frequency ϖ and the parameter ε."""
        low, high, real = omega - epsilon, omega + epsilon, real_model and not omega
        return cls(
            Band(
                low=low, high=high, centre=omega, scale=epsilon, curvature=1 / epsilon, is_real=real
            )
        )

    def extend(self, system: StateSpace) -> StateSpace:
        """Return the extended system G_ε."""
        return self._substitute(system, self.band.scale)

    def balance(self, system: StateSpace, gram: Gram | None = None) -> Balancing:
        return Balancing.standard(self.extend(system))

    def reduce(self, balancing: Balancing, parts: Parts, order: int) -> Parts:
        """Return the reduced model, by the inverse map, which is the map itself with -ε."""
        return parts.with_dynamic(
            self._substitute(balancing.balanced.truncated(order), -self.band.scale)
        )

    def _substitute(self, system: StateSpace, epsilon: float) -> StateSpace:
        identity = np.eye(system.order)
        offset = self.band.origin * identity - system.A
        resolvent = np.linalg.inv(identity + offset / epsilon)
        B, C = resolvent @ system.B, system.C @ resolvent
        A = self.band.origin * identity - resolvent @ offset
        return StateSpace(A, B, C, system.D + system.C @ B / epsilon)

    def extension_gap(self, system: StateSpace) -> StateSpace:
        """Return G - G_ε."""
        extended = self.extend(system)
        return system + extended.with_ports(C=-extended.C, D=-extended.D)


def epsilon_limit(poles: np.ndarray, omega: float) -> float:
    """Return the ε at which the disc first touches one of these poles."""
    distances = np.abs(poles - 1j * omega)
    if (distances <= SAME_POINT * abs(omega)).any():
        return 0.0
    unstable = poles.real > 0
    return float((distances[unstable] ** 2 / poles.real[unstable]).min(initial=np.inf))
