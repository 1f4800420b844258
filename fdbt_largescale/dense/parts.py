"""The additive parts of a small model: what a method reduces, and what it must leave alone."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.linalg as la

from .descriptor import Descriptor
from .statespace import StateSpace


@dataclass(frozen=True, eq=False)
class Parts:
    """G(s) = dynamic(s) + kept(s) + s (linear + slope)."""

    dynamic: StateSpace
    """The poles that may be reduced, and the constant term."""
    kept: StateSpace
    """Poles on or beyond the axis."""
    linear: tuple[np.ndarray, np.ndarray]
    """Factors of the coefficient of s in an improper response."""
    slope: np.ndarray
    """What far poles add to that coefficient within the band; no state stands for it."""
    slow_stable: int = 0
    """How many of the kept poles are stable after all; they are those farthest to the left."""

    @property
    def added_states(self) -> int:
        return 2 * len(self.linear[1])

    @property
    def order(self) -> int:
        """The number of finite poles."""
        return self.dynamic.order + self.kept.order

    @property
    def poles(self) -> np.ndarray:
        return np.append(self.dynamic.poles, self.kept.poles)

    @property
    def is_modal(self) -> bool:
        return self.dynamic.is_modal and self.kept.is_modal

    def with_dynamic(self, system: StateSpace) -> Self:
        """Return a reduced model, with this system in place of the dynamic part and the slope."""
        return replace(self, dynamic=system, slope=0 * self.slope)

    def fixed_response(self, points: np.ndarray) -> np.ndarray | float:
        """Return the response of what a reduced model takes over unchanged."""
        kept = self.kept.response(points) if self.kept.order else 0.0
        return kept + (
            points[:, None, None] * np.matmul(*self.linear) if self.added_states else 0.0
        )

    def response(self, points: np.ndarray) -> np.ndarray:
        """Return the response of all parts together."""
        sloped = points[:, None, None] * self.slope if self.slope.any() else 0.0
        values = self.dynamic.response(points)
        values += self.fixed_response(points) + sloped
        return values

    def descriptor(self, scale: float) -> Descriptor:
        """Return all parts as one system; the linear part takes two algebraic states per rank."""
        system = self.dynamic + self.kept if self.kept.order else self.dynamic
        (left, right), (outputs, inputs) = self.linear, system.D.shape
        if not (rank := len(right)):
            if (
                not system.order
            ):  # Few programs take a model without states, so it gets an idle one.
                idle = np.zeros((1, inputs)), np.zeros((outputs, 1)), system.D
                system = StateSpace(-scale * np.eye(1), *idle)
            return Descriptor(np.eye(system.order), system.A, system.B, system.C, system.D)
        return Descriptor(
            la.block_diag(np.eye(system.order), np.eye(2 * rank, k=rank)),
            la.block_diag(system.A, -scale * np.eye(2 * rank)),
            np.vstack([system.B, np.zeros((rank, inputs)), right * scale]),
            np.hstack([system.C, -left * scale, np.zeros((outputs, rank))]),
            system.D,
        )
