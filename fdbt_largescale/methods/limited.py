"""Frequency-limited balanced truncation, plain and modified."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import log1p

from ..small import Balancing, Parts, StateSpace, cholesky_factor, compressed, quadrature
from .base import Gram, Method

NODES_AT_ONCE = 500
NEAR = 0.3
"""A distance from the axis, in widths of the band, at which all of the band is seen alike."""


def _weighted_states(
    system: StateSpace, nodes: np.ndarray, weights: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks (jωI - A)⁻¹ B at quadrature nodes, with the weight dω/2π of each column."""
    for start in range(0, len(nodes), NODES_AT_ONCE):
        part = slice(start, start + NODES_AT_ONCE)
        yield (
            system.states(1j * nodes[part]),
            np.repeat(weights[part], system.B.shape[1]) / (2 * np.pi),
        )


@dataclass(frozen=True, eq=False)
class Limited(Method):
    """Balance the Gramians' integrals over the band alone (Gawronski and Juang).

    The integrals are matrix logarithms. Quadrature applies them in factored form, which
    keeps the small singular values. For a real model the band includes its mirror image.
    """

    quick: bool = False
    """Take the closed form in modal coordinates, which keeps about half as many digits."""
    rule: tuple[np.ndarray, np.ndarray] | None = None
    """Nodes and weights of a quadrature that does not count all of the band alike."""

    name = "limited"
    needs_stability = False

    def balance(self, system: StateSpace, gram: Gram | None = None) -> Balancing:
        return Balancing(system, self._factor(system, 1), self._factor(system.adjoint(), -1))

    def _factor(self, system: StateSpace, sign: int) -> np.ndarray:
        real, factor = self.focus.is_real, np.zeros((system.order, 0))
        low, high = sorted((sign * self.focus.low, sign * self.focus.high))
        if self.quick and system.is_modal and system.order:
            (poles, right, _), B = system.triangular, system.triangular_ports[0]
            gramian = right @ (_kernel(poles, low, high) * (B @ B.conj().T)) @ right.conj().T
            return cholesky_factor(2 * gramian.real if real else gramian)
        rule = (sign * self.rule[0], self.rule[1]) if self.rule else None
        for states, weights in _weighted_states(
            system, *rule or quadrature(low, high, system.poles)
        ):
            columns = states * np.sqrt(weights * (1 + real))
            if real:
                columns = np.hstack([columns.real, columns.imag])
            factor = compressed(np.hstack([factor, columns]))
        return factor


def _integral(system: StateSpace, low: float, high: float) -> np.ndarray:
    """∫ (jωI - A)⁻¹ B dω / 2π over the band."""
    if system.is_modal:
        logs = np.log((1j * high - system.poles) / (1j * low - system.poles)) / (2j * np.pi)
        return system.triangular.right @ (logs[:, None] * system.triangular_ports[0])
    rule = quadrature(low, high, system.poles)
    blocks = (states * weights for states, weights in _weighted_states(system, *rule))
    return np.sum([x.reshape(system.order, -1, system.B.shape[1]).sum(axis=1) for x in blocks], 0)


@dataclass(frozen=True, eq=False)
class ResidualisedLimited(Limited):
    """Keep what the weak states add near the band, in place of dropping it.

    Poles far from the band have tiny singular values, but add a constant that is not tiny.
    Truncation has to spend states on that constant.
    """

    def reduce(self, balancing: Balancing, parts: Parts, order: int) -> Parts:
        band = self.focus
        rho = NEAR * band.high if band.is_real else band.origin + NEAR * band.scale
        return parts.with_dynamic(balancing.balanced.residualised(order, rho))


@np.errstate(divide="ignore", invalid="ignore")
def _kernel(poles: np.ndarray, low: float, high: float) -> np.ndarray:
    """∫ dω / (2π (jω - λ) conj(jω - λ')) for all pairs: a divided difference of a logarithm."""
    first, second, (start, end) = poles[:, None] + 0j, -poles.conj() + 0j, (1j * low, 1j * high)
    logs = np.log((end - first) / (start - first)) - np.log((end - second) / (start - second))
    slope = (end - start) / ((start - first) * (end - second))
    steps = (first - second) * slope
    # Where the two logarithms cancel, that of the cross ratio 1 + step is the accurate one.
    cancels = np.abs(logs) < 0.1
    logs[cancels] = log1p(steps[cancels])
    return np.where(cancels & (steps == 0), slope, logs / (first - second)) / (-2j * np.pi)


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

    band: tuple[float, float]

    name = "modified-limited"

    def balance(self, system: StateSpace, gram: Gram | None = None) -> Balancing:
        gram = gram or (lambda states, _: states.conj().T @ states)
        low, high = self.band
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
        self, system: StateSpace, low: float, high: float, gram: Callable
    ) -> tuple[np.ndarray, float]:
        """B̂ with B̂ B̂ᴴ = |S B Bᴴ + B Bᴴ Sᴴ|, and the norm of J_B."""
        B = system.B
        integral = _integral(system, low, high)
        span, sizes, mixing = np.linalg.svd(
            np.hstack([B, 2 * integral.real if self.focus.is_real else integral]),
            full_matrices=False,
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

    def bounds(self, balancing: Balancing, parts: Parts) -> np.ndarray:
        assert isinstance(balancing, _GainedBalancing)
        return 2 * balancing.gain * balancing.tails
