"""Frequency-limited balanced truncation, plain and modified."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..small import Balancing, StateSpace, compressed, quadrature
from ..solvers import BandOnly, Gram
from .base import Method

NODES_AT_ONCE = 500


def _weighted_states(
    system: StateSpace, low: float, high: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks (jωI - A)⁻¹ B at quadrature nodes, with the weight dω/2π of each column."""
    nodes, weights = quadrature(low, high, system.poles)
    for start in range(0, len(nodes), NODES_AT_ONCE):
        part = slice(start, start + NODES_AT_ONCE)
        yield (
            system.states(1j * nodes[part]),
            np.repeat(weights[part], system.B.shape[1]) / (2 * np.pi),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Limited(BandOnly, Method):
    """Balance the Gramians' integrals over the band alone (Gawronski and Juang).

    The integrals are matrix logarithms. Quadrature applies them in factored form, which
    keeps the small singular values. For a real model the band includes its mirror image.
    """

    needs_stability = False

    def edges(self) -> tuple[complex, complex]:
        return 1j * (-self.high if self.is_real else self.low), 1j * self.high

    def balance(self, system: StateSpace, gram: Gram | None = None) -> Balancing:
        reachability = self._factor(system, self.low, self.high)
        return Balancing(
            system, reachability, self._factor(system.adjoint(), -self.high, -self.low)
        )

    def _factor(self, system: StateSpace, low: float, high: float) -> np.ndarray:
        factor = np.zeros((system.order, 0))
        for states, weights in _weighted_states(system, low, high):
            columns = states * np.sqrt(weights * (1 + self.is_real))
            if self.is_real:
                columns = np.hstack([columns.real, columns.imag])
            factor = compressed(np.hstack([factor, columns]))
        return factor


@dataclass(frozen=True, eq=False)
class _GainedBalancing(Balancing):
    gain: float
    """‖J_B‖ ‖J_C‖, where B = B̂ J_B and C = J_C Ĉ."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ModifiedLimited(Method):
    """Replace each indefinite right-hand side by its absolute value (Gugercin and Antoulas).

    That restores stability and gives a bound for all frequencies. The absolute value depends
    on coordinates: it is taken in the model's own, for E⁻¹A and E⁻¹B.
    """

    band: tuple[float, float]

    needs_states = True

    def balance(self, system: StateSpace, gram: Gram | None = None) -> Balancing:
        assert gram is not None
        low, high = self.band
        dual = system.adjoint()
        B, input_gain = self._absolute(system, low, high, partial(gram, False))
        C_adjoint, output_gain = self._absolute(dual, -high, -low, partial(gram, True))
        return _GainedBalancing(
            system,
            system.with_ports(B=B).reachability_factor(),
            dual.with_ports(B=C_adjoint).reachability_factor(),
            input_gain * output_gain,
        )

    def _absolute(
        self, system: StateSpace, low: float, high: float, gram: Callable
    ) -> tuple[np.ndarray, float]:
        """B̂ with B̂ B̂ᴴ = |S B Bᴴ + B Bᴴ Sᴴ|, and the norm of J_B."""
        B, ports = system.B, system.B.shape[1]
        integral = np.zeros(B.shape, complex)
        for states, weights in _weighted_states(system, low, high):
            integral += (states * weights).reshape(len(B), -1, ports).sum(axis=1)
        span, sizes, mixing = np.linalg.svd(
            np.hstack([B, 2 * integral.real if self.is_real else integral]), full_matrices=False
        )
        kept = sizes > 1e-14 * sizes.max(initial=0.0)
        span, mixing = span[:, kept], sizes[kept, None] * mixing[kept]
        squares, axes = np.linalg.eigh(gram(span))
        root = (axes * np.sqrt(np.maximum(squares, 1e-14 * squares.max(initial=0.0)))).conj().T
        plain, integrated = np.hsplit(root @ mixing, 2)
        product = integrated @ plain.conj().T
        values, vectors = np.linalg.eigh(product + product.conj().T)
        # A floor keeps B in the range of B̂, which the bound requires.
        roots = np.sqrt(np.maximum(np.abs(values), 1e-14 * np.abs(values).max(initial=0.0)))
        gain = np.linalg.norm(vectors.conj().T @ plain / roots[:, None], 2)
        return span @ np.linalg.solve(root, vectors * roots), float(gain)

    def tail_factor(self, balancing: Balancing) -> float:
        assert isinstance(balancing, _GainedBalancing)
        return 2 * balancing.gain
