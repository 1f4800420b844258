"""Singular perturbation approximation and its generalised form."""

from dataclasses import dataclass

import numpy as np

from ..small import Balancing, StateSpace
from ..solvers import Surrogate
from .base import Method


@dataclass(frozen=True, kw_only=True, eq=False)
class Perturbation(Method):
    """Set x₂' = ρ x₂ for the weak balanced states, which makes G_r(ρ) = G(ρ)."""

    rho: float = 0.0

    def reduce(self, balancing: Balancing, surrogate: Surrogate, order: int) -> StateSpace:
        system = balancing.balanced
        strong, weak = slice(order), slice(order, None)
        shifted = self.rho * np.eye(system.order - order) - system.A[weak, weak]
        slaved = np.linalg.solve(shifted, np.hstack([system.A[weak, strong], system.B[weak]]))
        states, inputs = np.hsplit(slaved, [order])
        return StateSpace(
            system.A[strong, strong] + system.A[strong, weak] @ states,
            system.B[strong] + system.A[strong, weak] @ inputs,
            system.C[:, strong] + system.C[:, weak] @ states,
            system.D + system.C[:, weak] @ inputs,
        )
