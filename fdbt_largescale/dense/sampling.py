"""Where to look at a rational function whose poles are known, so that no peak is missed.

Map the outside of the band onto the unit disc, and let ψ(ω) be the phase of the Blaschke product
of the poles. Bernstein's inequality, in Borwein and Erdélyi's form for rational functions, says
that ‖F‖ falls from its maximum no faster than cos ψ does. So samples that are Δ apart in ψ show
at least cos(Δ/2) of the maximum, however sharp the resonances.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

FEW_POLES = 40
"""Up to this many, finding the essential ones costs more than it saves."""
NARROWEST = 1e-15
"""Of a panel, in relation to its place: rounding allows no finer one."""
FLANKS = np.array([-2.4, -0.8, 0.8, 2.4])
"""The phases, seen from a pole, at which its share of ψ grows fastest."""
WIDEST_SPAN = 3.0
"""Beyond a span of about π in phase, the samples at its ends say nothing of what lies between."""
CLEAR = 1.8
"""The half widths that a panel keeps from every pole, which gives ten Gauss nodes ten digits."""
PHASE_STEP = 0.8
"""The spacing of the grid. A product of two residuals has each pole twice, so its samples show
cos(PHASE_STEP) of its peak."""


class Peak(NamedTuple):
    omega: float
    value: float
    ceiling: float
    """What the function does not exceed, between the samples either."""


class PhaseGrid:
    """The phase ψ over a band, as a function of u, where ω = centre + half · sin u."""

    def __init__(self, low: float, high: float, poles: np.ndarray, even: bool) -> None:
        """An ``even`` function on 0..high is followed over half of the band ±high."""
        self._limits, self._first = (low, high), 0.0 if even and not low else -np.pi / 2
        low = -high if even and not low else low
        self._centre, self._half = (low + high) / 2, (high - low) / 2
        self._roots = self._in_disc(poles)

    def _in_disc(self, poles: np.ndarray) -> np.ndarray:
        a = (-1j * poles - self._centre) / self._half
        roots = 1 / (a + np.sqrt(a - 1) * np.sqrt(a + 1))
        return roots / np.maximum(np.abs(roots) / (1 - NARROWEST), 1)

    def essential(self) -> np.ndarray:
        """Return the indices of poles whose partial fractions give all the others' in the band.

        What interpolation at some poles leaves of another's is their Blaschke product there.
        """
        roots, chosen = self._roots, list[int]()
        if len(roots) <= FEW_POLES:
            return np.arange(len(roots))
        left = 1 / (1 - np.abs(roots)) ** 0.01  # Only to start at the sharpest.
        while left[pick := int(left.argmax())] > NARROWEST:
            chosen.append(pick)
            left *= np.abs((roots - roots[pick]) / (1 - roots * roots[pick].conjugate()))
        return np.array(chosen, int)

    def frequencies(self, u: np.ndarray) -> np.ndarray:
        """Return ω for values of u."""
        return np.clip(self._centre + self._half * np.sin(u), *self._limits)

    def phase(self, u: np.ndarray) -> np.ndarray:
        """Return ψ at values of u. Two more poles at infinity stand for a polynomial part."""
        turn, roots = (np.sin(u) - 1j * np.cos(u))[:, None], self._roots
        angles = np.angle((1 - turn * roots) * (1 - turn * roots.conj()))
        return (len(roots) + 2) * u - angles.sum(axis=1)

    def marks(self, step: float) -> np.ndarray:
        """Return values of u whose phases are about ``step`` apart, from edge to edge."""
        roots = self._roots[:, None]
        turns = np.exp(1j * (np.angle(roots) + FLANKS))
        near = np.arcsin(np.clip(((turns + roots) / (1 + roots.conj() * turns)).real, -1, 1))
        u = np.union1d(np.linspace(self._first, np.pi / 2, 17), near[near > self._first])
        phases = self.phase(u)
        while len(new := _splits(u, np.diff(phases) > max(step, 0.5))):
            u, phases = _merged(u, new, (phases, self.phase(new)))
        count = max(int(np.ceil((phases[-1] - phases[0]) / step)), 8)
        return np.interp(np.linspace(phases[0], phases[-1], count + 1), phases, u)

    def peak(self, gain: Callable[[np.ndarray], np.ndarray], slack: float, floor: float) -> Peak:
        """Return the maximum, with a ceiling within ``slack`` times it plus ``floor``."""
        u = self.marks(WIDEST_SPAN / 2)
        phases, values = self.phase(u), gain(self.frequencies(u))
        while True:
            spans = np.minimum(np.diff(phases), WIDEST_SPAN)
            ceilings = np.maximum(values[:-1], values[1:]) / np.cos(spans / 2)
            best = values.max()
            unsure = (ceilings > (1 + slack) * best + floor) | (spans == WIDEST_SPAN)
            if not len(new := _splits(u, unsure)):
                omega = float(self.frequencies(u[values.argmax()]))
                return Peak(omega, float(best), float(ceilings.max()))
            added = (phases, self.phase(new)), (values, gain(self.frequencies(new)))
            u, phases, values = _merged(u, new, *added)


def _splits(u: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the points that cut the chosen panels in three."""
    widths = np.diff(u)
    chosen = chosen & (widths > 10 * NARROWEST * np.maximum(np.abs(u[1:]), NARROWEST))
    return (u[:-1][chosen, None] + widths[chosen, None] * np.arange(1, 3) / 3).ravel()


def _merged(u: np.ndarray, new: np.ndarray, *pairs: tuple[np.ndarray, ...]) -> list[np.ndarray]:
    order = np.concatenate([u, new]).argsort()
    return [np.concatenate(pair)[order] for pair in ((u, new), *pairs)]


def quadrature(low: float, high: float, poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss nodes and weights on panels that shrink towards the poles; good to 1e-10."""
    middles, half = np.array([(low + high) / 2]), (high - low) / 2
    unit_nodes, unit_weights = np.polynomial.legendre.leggauss(10)
    nodes, weights = [], []
    while len(middles):
        distances = np.abs(1j * middles[:, None] - poles).min(axis=1, initial=np.inf)
        done = (distances >= CLEAR * half) | (half < NARROWEST * (high - low))
        nodes.append((middles[done, None] + half * unit_nodes).ravel())
        weights.append(np.tile(half * unit_weights, done.sum()))
        half /= 2
        middles = np.concatenate([middles[~done] - half, middles[~done] + half])
    return np.concatenate(nodes), np.concatenate(weights)
