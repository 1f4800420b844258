"""The methods that the paper compares with, besides standard balanced truncation.

The frequency-limited Gramians are integrals over the band alone,

    P = ∫ (jωI - A)⁻¹ B Bᴴ (jωI - A)⁻ᴴ dω / 2π.

The docstrings of the reductors cite each method's source.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..backends import lapack
from ..backends.floating import LAST_DIGITS, NULL
from ..dense.balancing import Balancing, Gram, Method, sampled_factor, weighted_states
from ..dense.kernels import compressed, gains
from ..dense.system import Parts, System
from .weights import WeightedAxis

CLEAR = 1.8
"""The half widths that a panel keeps from every pole, which gives ten Gauss nodes ten digits."""


def _rule(system: System, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the points jω and the weights dω / 2π of a quadrature over the band."""
    nodes, weights = quadrature(low, high, system.poles)
    return 1j * nodes, weights / (2 * np.pi)


@dataclass(frozen=True, eq=False)
class Limited(Method):
    """Balance the Gramians' integrals over the band alone (Gawronski and Juang).

    The integrals are matrix logarithms. Quadrature applies them in factored form, which
    keeps the small singular values. For a real model the band includes its mirror image.
    """

    name = "limited"
    needs_stability = False
    right_hand_side = None

    @property
    def port_shifts(self) -> tuple[complex, complex]:
        band = self.band
        return 1j * (-band.high if band.is_real else band.low), 1j * band.high

    def balance(self, system: System, gram: Gram | None = None) -> Balancing:
        return Balancing(system, self._factor(system, 1), self._factor(system.adjoint(), -1))

    def _factor(self, system: System, sign: int) -> np.ndarray:
        low, high = sorted((sign * self.band.low, sign * self.band.high))
        return sampled_factor(system, *_rule(system, low, high), self.band.is_real)


def _integral(system: System, low: float, high: float) -> np.ndarray:
    """Return ∫ (jωI - A)⁻¹ B dω / 2π over the band."""
    if system.is_modal:
        logs = np.log((1j * high - system.poles) / (1j * low - system.poles)) / (2j * np.pi)
        return system.form.right @ (logs[:, None] * system.form.ports[0])
    rule = _rule(system, low, high)
    blocks = (states * weights for states, weights in weighted_states(system, *rule))
    return np.sum([x.reshape(system.order, -1, system.B.shape[1]).sum(axis=1) for x in blocks], 0)


@dataclass(frozen=True, eq=False)
class _GainedBalancing(Balancing):
    gain: float
    """‖J_B‖ ‖J_C‖, where B = B̂ J_B and C = J_C Ĉ."""


@dataclass(frozen=True, eq=False)
class ModifiedLimited(Method):
    """Replace each indefinite right-hand side by its absolute value (Gugercin and Antoulas).

    That restores stability and gives a bound for all frequencies. The absolute value depends
    on coordinates: it is taken in the model's own, for E⁻¹A and E⁻¹B.
    """

    edges: tuple[float, float]

    name = "modified-limited"
    needs_states = True

    def balance(self, system: System, gram: Gram | None = None) -> Balancing:
        gram = gram or (lambda states, _: states.conj().T @ states)
        low, high = self.edges
        dual = system.adjoint()
        B, input_gain = self._absolute(system, low, high, lambda states: gram(states, False))
        C_adjoint, output_gain = self._absolute(
            dual, -high, -low, lambda states: gram(states, True)
        )
        return _GainedBalancing(
            system,
            system.with_ports(B=B).reachability_factor(),
            dual.with_ports(B=C_adjoint).reachability_factor(),
            input_gain * output_gain,
        )

    def _absolute(
        self, system: System, low: float, high: float, gram: Callable
    ) -> tuple[np.ndarray, float]:
        """Return B̂ with B̂ B̂ᴴ = |S B Bᴴ + B Bᴴ Sᴴ|, and the norm of J_B."""
        B = system.B
        integral = _integral(system, low, high)
        span, sizes, mixing = lapack.svd(
            np.hstack([B, 2 * integral.real if self.band.is_real else integral]),
            full_matrices=False,
        )
        kept = sizes > NULL * sizes.max(initial=0.0)
        span, mixing = span[:, kept], sizes[kept, None] * mixing[kept]
        squares, axes = lapack.eigh(gram(span))
        root = (axes * np.sqrt(np.maximum(squares, NULL * squares.max(initial=0.0)))).conj().T
        plain, integrated = np.hsplit(root @ mixing, 2)
        product = integrated @ plain.conj().T
        values, vectors = lapack.eigh(product + product.conj().T)
        # A floor keeps B in the range of B̂, which the bound requires.
        roots = np.sqrt(np.maximum(np.abs(values), NULL * np.abs(values).max(initial=0.0)))
        gain = np.linalg.norm(vectors.conj().T @ plain / roots[:, None], 2)
        return span @ np.linalg.solve(root, vectors * roots), float(gain)

    def bounds(self, balancing: Balancing, parts: Parts) -> np.ndarray:
        assert isinstance(balancing, _GainedBalancing)
        return 2 * balancing.gain * balancing.tails


@dataclass(frozen=True, eq=False)
class Perturbation(Method):
    """Set x₂' = ρ x₂ for the weak balanced states, which makes G_r(ρ) = G(ρ)."""

    rho: float = 0.0

    name = "spa"

    def reduce(self, balancing: Balancing, parts: Parts, order: int) -> Parts:
        return parts.with_dynamic(balancing.balanced.residualised(order, self.rho))


@dataclass(frozen=True, eq=False)
class Weighted(Method):
    """Balance the controllability Gramian of G W_i against the observability one of W_o G."""

    input_weight: System
    output_weight: System

    name = "weighted"
    right_hand_side = None

    @classmethod
    def of(cls, before: System, after: System, axis: WeightedAxis) -> "Weighted":
        """Return the method for the input weight ``before`` and the output weight ``after``."""

        def weight(frequencies: np.ndarray) -> np.ndarray:
            return gains(before.response(1j * frequencies)) * gains(
                after.response(1j * frequencies)
            )

        real, poles = (
            axis.is_real and before.is_real and after.is_real,
            (*before.poles, *after.poles),
        )
        return cls(replace(axis, weight=weight, weight_poles=poles, is_real=real), before, after)

    def balance(self, system: System, gram: Gram | None = None) -> Balancing:
        driven = system @ self.input_weight
        seen = system.adjoint() @ self.output_weight.adjoint()
        reachability, observability = (
            compressed(part.reachability_factor()[: system.order]) for part in (driven, seen)
        )
        return Balancing(system, reachability, observability)


def quadrature(low: float, high: float, poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss nodes and weights on panels that shrink towards the poles; good to 1e-10."""
    middles, half = np.array([(low + high) / 2]), (high - low) / 2
    unit_nodes, unit_weights = np.polynomial.legendre.leggauss(10)
    nodes, weights = [], []
    while len(middles):
        distances = np.abs(1j * middles[:, None] - poles).min(axis=1, initial=np.inf)
        done = (distances >= CLEAR * half) | (half < LAST_DIGITS * (high - low))
        nodes.append((middles[done, None] + half * unit_nodes).ravel())
        weights.append(np.tile(half * unit_weights, done.sum()))
        half /= 2
        middles = np.concatenate([middles[~done] - half, middles[~done] + half])
    return np.concatenate(nodes), np.concatenate(weights)
