"""Singular perturbation approximation and its generalised form."""

from dataclasses import dataclass

from ..dense.balancing import Balancing
from ..dense.parts import Parts
from .base import Method


@dataclass(frozen=True, eq=False)
class Perturbation(Method):
    """Set x₂' = ρ x₂ for the weak balanced states, which makes G_r(ρ) = G(ρ)."""

    rho: float = 0.0

    name = "spa"

    def reduce(self, balancing: Balancing, parts: Parts, order: int) -> Parts:
        return parts.with_dynamic(balancing.balanced.residualised(order, self.rho))
