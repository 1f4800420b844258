"""Frequency-weighted balanced truncation (Enns)."""

from dataclasses import dataclass

import numpy as np

from ..small import Balancing, StateSpace, compressed, gains
from ..solvers import Gram
from .base import Method


@dataclass(frozen=True, kw_only=True, eq=False)
class Weighted(Method):
    """Balance the controllability Gramian of G W_i against the observability one of W_o G."""

    input_weight: StateSpace
    output_weight: StateSpace

    @property
    def _weight_poles(self) -> np.ndarray:
        return np.append(self.input_weight.poles, self.output_weight.poles)

    def weight(self, frequencies: np.ndarray) -> np.ndarray:
        points = 1j * frequencies
        return gains(self.input_weight.response(points)) * gains(
            self.output_weight.response(points)
        )

    def focus(self, poles: np.ndarray) -> np.ndarray:
        return super().focus(np.append(poles, self._weight_poles))

    def balance(self, system: StateSpace, gram: Gram | None = None) -> Balancing:
        driven = system @ self.input_weight
        seen = system.adjoint() @ self.output_weight.adjoint()
        reachability, observability = (
            compressed(part.reachability_factor()[: system.order]) for part in (driven, seen)
        )
        return Balancing(system, reachability, observability)
