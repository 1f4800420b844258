"""Du and Benner's single-frequency (SF) balanced truncation.

``SingleFrequency._substitute`` applies the Möbius map to the surrogate's matrices, and its inverse
to the truncated system. ``MoebiusCircle`` applies it to single points, for the grid and the shifts.
"""

from dataclasses import dataclass

import numpy as np

from ..backends.floating import EQUAL
from ..dense.balancing import Balancing, Gram, Method
from ..dense.band import INFINITE
from ..dense.system import Parts, System
from ..errors import ForbiddenPoles
from .weights import WeightedAxis

ON_THE_POLE = 1e-7
"""An admissible limit below this share of ε means that jϖ itself is a pole."""


@dataclass(frozen=True, kw_only=True)
class MoebiusCircle(WeightedAxis):
    """The imaginary axis of the extended system's variable p, which is a circle in the plane of s.

    Its diameter is [jϖ, jϖ + ε], where ϖ is the ``centre`` and ε the ``scale``.
    """

    lies_on_the_axis = False

    def to_model(self, p: np.ndarray | complex) -> np.ndarray:
        offset = np.asarray(p) - self.origin
        return self.origin + offset / (1 + offset / self.scale)

    def to_extended(self, s: np.ndarray | complex) -> np.ndarray:
        offset = np.asarray(s) - self.origin
        with np.errstate(divide="ignore", invalid="ignore"):
            image = offset / (1 - offset / self.scale)
        return self.origin + np.where(np.isfinite(image), image, INFINITE**2 * self.scale)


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
        return cls(MoebiusCircle(low=low, high=high, centre=omega, scale=epsilon, is_real=real))

    @property
    def curvature(self) -> float:
        return 1 / self.band.scale

    def refusal(self, poles: np.ndarray) -> ForbiddenPoles:
        return inadmissible(poles, self.band.centre, self.band.scale)

    def extend(self, system: System) -> System:
        """Return the extended system G_ε."""
        return self._substitute(system, self.band.scale)

    def balance(self, system: System, gram: Gram | None = None) -> Balancing:
        return Balancing.standard(self.extend(system))

    def reduce(self, balancing: Balancing, parts: Parts, order: int) -> Parts:
        """Return the reduced model, by the inverse map, which is the map itself with -ε."""
        return parts.with_dynamic(
            self._substitute(balancing.balanced.truncated(order), -self.band.scale)
        )

    def _substitute(self, system: System, epsilon: float) -> System:
        identity = np.eye(system.order)
        offset = self.band.origin * identity - system.A
        resolvent = np.linalg.inv(identity + offset / epsilon)
        B, C = resolvent @ system.B, system.C @ resolvent
        A = self.band.origin * identity - resolvent @ offset
        return System.standard(A, B, C, system.D + system.C @ B / epsilon)

    def extension_gap(self, system: System) -> System:
        """Return G - G_ε."""
        extended = self.extend(system)
        return system + extended.with_ports(C=-extended.C, D=-extended.D)


def epsilon_limit(poles: np.ndarray, omega: float) -> float:
    """Return the ε at which the disc first touches one of these poles."""
    distances = np.abs(poles - 1j * omega)
    if (distances <= EQUAL * abs(omega)).any():
        return 0.0
    unstable = poles.real > 0
    return float((distances[unstable] ** 2 / poles.real[unstable]).min(initial=np.inf))


def inadmissible(poles: np.ndarray, omega: float, epsilon: float) -> ForbiddenPoles:
    """Return the error for these poles in the disc, with the way out."""
    limit = epsilon_limit(poles, omega)
    if not ON_THE_POLE * epsilon < limit < np.inf:
        return ForbiddenPoles(
            f"the model has a pole at jϖ = {1j * omega:g}: the shift lies on a pole; move omega, "
            "or use the interval type, which keeps such poles",
            poles,
        )
    return ForbiddenPoles(
        f"the model is unstable, with a pole at {poles[poles.real.argmax()]:.6g}, so epsilon "
        f"must be below {limit:.6g}; it is {epsilon:g}. Pass epsilon=None to have it chosen",
        poles,
    )
