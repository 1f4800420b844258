"""Frequency-weighted balanced truncation (Enns)."""

from dataclasses import dataclass, replace

import numpy as np

from ..dense.balancing import Balancing
from ..dense.band import Band
from ..dense.norms import gains
from ..dense.statespace import StateSpace
from ..dense.triangular import compressed
from .base import Gram, Method


@dataclass(frozen=True, eq=False)
class Weighted(Method):
    """Balance the controllability Gramian of G W_i against the observability one of W_o G."""

    input_weight: StateSpace
    output_weight: StateSpace

    name = "weighted"

    @classmethod
    def of(cls, before: StateSpace, after: StateSpace, axis: Band) -> "Weighted":
        """Return the method for the input weight ``before`` and the output weight ``after``."""

        def weight(frequencies: np.ndarray) -> np.ndarray:
            return gains(before.response(1j * frequencies)) * gains(
                after.response(1j * frequencies)
            )

        real, poles = (
            axis.is_real and before.is_real and after.is_real,
            np.append(before.poles, after.poles),
        )
        return cls(replace(axis, weight=weight, weight_poles=poles, is_real=real), before, after)

    def balance(self, system: StateSpace, gram: Gram | None = None) -> Balancing:
        driven = system @ self.input_weight
        seen = system.adjoint() @ self.output_weight.adjoint()
        reachability, observability = (
            compressed(part.reachability_factor()[: system.order]) for part in (driven, seen)
        )
        return Balancing(system, reachability, observability)
