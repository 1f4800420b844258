"""Single-frequency (SF) balanced truncation (Du and Benner)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..small import Balancing, StateSpace
from ..solvers import Gram, Surrogate
from .base import Method


@dataclass(frozen=True, kw_only=True, eq=False)
class SingleFrequency(Method):
    """Balance G_ε(p) = G(jϖ + ε q / (ε + q)), where q = p - jϖ.

    ``centre`` is ϖ and ``scale`` is ε. The map takes the right half plane to the disc with
    diameter [jϖ, jϖ + ε], so only that disc has to be free of poles.
    """

    is_pointwise: ClassVar[bool] = True
    keeps_unstable_poles = False

    @classmethod
    def at(cls, omega: float, epsilon: float, real_model: bool) -> "SingleFrequency":
        return cls(
            low=omega - epsilon,
            high=omega + epsilon,
            centre=omega,
            scale=epsilon,
            curvature=1 / epsilon,
            is_real=real_model and not omega,
        )

    def first_poles(self) -> list[complex]:
        # The second makes the reduced model interpolate G at jϖ + ε.
        return [self.origin + 0.0503 * self.scale, self.origin + self.scale]

    def extend(self, system: StateSpace) -> StateSpace:
        return self._substitute(system, self.scale)

    def balance(self, system: StateSpace, gram: Gram | None = None) -> Balancing:
        return Balancing.standard(self.extend(system))

    def reduce(self, balancing: Balancing, surrogate: Surrogate, order: int) -> StateSpace:
        """The inverse map is the map itself with -ε."""
        return self._substitute(balancing.balanced.truncated(order), -self.scale)

    def _substitute(self, system: StateSpace, epsilon: float) -> StateSpace:
        identity = np.eye(system.order)
        offset = self.origin * identity - system.A
        resolvent = np.linalg.inv(identity + offset / epsilon)
        B, C = resolvent @ system.B, system.C @ resolvent
        A = self.origin * identity - resolvent @ offset
        return StateSpace(A, B, C, system.D + system.C @ B / epsilon)

    def extension_gap(self, system: StateSpace) -> StateSpace:
        """G - G_ε."""
        extended = self.extend(system)
        return system + extended.with_ports(C=-extended.C, D=-extended.D)


def epsilon_limit(poles: np.ndarray, omega: float) -> float:
    """The ε at which the disc first touches one of these poles."""
    distances = np.abs(poles - 1j * omega)
    if (distances <= 1e-12 * abs(omega)).any():
        return 0.0
    unstable = poles.real > 0
    return float((distances[unstable] ** 2 / poles.real[unstable]).min(initial=np.inf))
