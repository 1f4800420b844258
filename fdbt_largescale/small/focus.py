"""The frequencies at which accuracy counts."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..arguments import folded
from .sampling import Peak, Ruler
from .statespace import gains

CLEARANCE = 1e-4
"""The share of the scale that is left out around a pole on the axis."""
INFINITE = 1e12
"""Poles this many scales away act as a polynomial."""
NONE = np.zeros(0)


class Response(Protocol):
    """A small system in any form."""

    @property
    def poles(self) -> np.ndarray: ...

    @property
    def is_modal(self) -> bool:
        """It is a sum of partial fractions that cancel little."""

    def response(self, points: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Focus:
    """A range in which accuracy is promised, and a weight for the rest of the axis.

    A method's Gramians belong to an extended system, whose variable p is the model's s or a Möbius
    image of it. Frequencies here are points on the imaginary axis of p.
    """

    low: float = -np.inf
    high: float = np.inf
    scale: float
    """The width of the frequency range that matters."""
    centre: float = 0.0
    curvature: float = 0.0
    """1/ε of the Möbius map; 0 for the identity."""
    is_real: bool
    """The model is real, and ω and -ω count alike."""
    weight: Callable[[np.ndarray], np.ndarray] | None = np.ones_like
    """How much an error counts at each frequency; None if nothing counts but the range."""
    weight_poles: np.ndarray = field(default_factory=lambda: np.zeros(0))
    edges: tuple[complex, complex] | None = None
    """Shifts whose resolvents, on B and on C, weigh the frequencies in that way."""

    @classmethod
    def band(cls, low: float, high: float, real: bool) -> "Focus":
        """This band and nothing else; if ``real``, the range of |ω| that it gives."""
        if real:
            low, high = folded(low, high)
        centre = 0.0 if real and low < high / 2 else (low + high) / 2
        edges = 1j * (-high if real else low), 1j * high
        return cls(
            low=low,
            high=high,
            centre=centre,
            scale=high - centre,
            is_real=real,
            weight=None,
            edges=edges,
        )

    def to_model(self, p: np.ndarray | complex) -> np.ndarray:
        offset = np.asarray(p) - self.origin
        return self.origin + offset / (1 + self.curvature * offset)

    def to_extended(self, s: np.ndarray | complex) -> np.ndarray:
        if not self.curvature:
            return np.asarray(s)
        offset = np.asarray(s) - self.origin
        with np.errstate(divide="ignore", invalid="ignore"):
            image = offset / (1 - self.curvature * offset)
        return self.origin + np.where(np.isfinite(image), image, 1e30 * self.scale)

    def points(self, frequencies: np.ndarray) -> np.ndarray:
        return self.to_model(1j * frequencies) if self.curvature else 1j * frequencies

    def weights(self, frequencies: np.ndarray) -> np.ndarray:
        return (self.weight or np.ones_like)(frequencies)

    @property
    def origin(self) -> complex:
        return 1j * self.centre if self.centre else 0.0

    @property
    def expansion_point(self) -> complex:
        """A generic point near the range, so that no pole sits on it by design.

        It is complex unless ω and -ω count alike, since conjugate poles must then be parted.
        """
        offset = 0.7319 * self.scale
        return abs(self.centre) + offset if self.is_real else complex(offset, self.centre)

    @property
    def is_local(self) -> bool:
        return bool(np.isfinite(self.high))

    def samples(
        self, poles: np.ndarray, step: float, everywhere: bool = False, avoid: np.ndarray = NONE
    ) -> np.ndarray:
        """Frequencies in the range, or on the whole axis, that are ``step`` apart in phase.

        They stay clear of those poles to ``avoid`` that lie on the axis, but come as near as that.
        """
        ruler = self._ruler(self._essential(self._blunted(poles, avoid), everywhere), everywhere)
        frequencies = ruler.frequencies(ruler.marks(step))
        if not len(on_axis := self._on_axis(avoid)):
            return frequencies
        flanks = (on_axis.imag[:, None] + np.array([-1.01, 1.01]) * CLEARANCE * self.scale).ravel()
        frequencies = np.union1d(frequencies, np.clip(flanks, frequencies[0], frequencies[-1]))
        return frequencies[self.clear_of(avoid, frequencies)]

    def distance(
        self, *systems: Response, slack: float = 1e-4, floor: float = 0.0, avoid: np.ndarray = NONE
    ) -> Peak:
        """The largest gain of one system in the range, or of the difference of two."""

        def gain(frequencies: np.ndarray) -> np.ndarray:
            first, *others = (system.response(1j * frequencies) for system in systems)
            with np.errstate(invalid="ignore"):
                values = gains(first - others[0] if others else first)
            return np.where(self.clear_of(avoid, frequencies), values, 0) if len(avoid) else values

        modal, others = (
            self._blunted(
                np.concatenate([NONE, *(x.poles for x in systems if x.is_modal == kind)]), avoid
            )
            for kind in (True, False)
        )
        return self._ruler(np.append(self._essential(modal), others)).peak(gain, slack, floor)

    def clear_of(self, poles: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Which frequencies keep their distance from those of the poles that lie on the axis."""
        apart = np.abs(self.points(frequencies)[:, None] - self._on_axis(poles))
        return apart.min(axis=1, initial=np.inf) >= CLEARANCE * self.scale

    def is_hiding(self, poles: np.ndarray) -> np.ndarray:
        """Around which of these poles a part of a band would be left out."""
        reach = CLEARANCE * self.scale
        inside = (self.low - reach < poles.imag) & (poles.imag < self.high + reach)
        return inside & np.isin(poles, self._on_axis(poles)) & self.is_local

    def _on_axis(self, poles: np.ndarray) -> np.ndarray:
        return poles[np.abs(poles.real) < 1e-2 * CLEARANCE * self.scale]

    def _blunted(self, poles: np.ndarray, avoid: np.ndarray) -> np.ndarray:
        """What is left out around a pole need not be resolved."""
        if not len(avoid):
            return poles
        apart = np.abs(poles[:, None] - self._on_axis(avoid)).min(axis=1, initial=np.inf)
        return poles - (apart < CLEARANCE * self.scale / 2) * CLEARANCE * self.scale

    def _essential(self, poles: np.ndarray, everywhere: bool = False) -> np.ndarray:
        poles = np.append(poles, self.weight_poles)
        return poles[self._ruler(poles, everywhere, padded=False).essential()]

    def _ruler(self, poles: np.ndarray, everywhere: bool = False, padded: bool = True) -> Ruler:
        """The whole axis is cut off two decades beyond the farthest finite pole."""
        poles, low, high = self.to_extended(poles), self.low, self.high
        if everywhere or not self.is_local:
            distances = np.abs(poles - self.origin) / self.scale
            reach = 100 * distances[distances < INFINITE].max(initial=1.0)
            low, high = self.centre - reach * self.scale, self.centre + reach * self.scale
            if padded:  # A weight changes from decade to decade, with or without poles.
                poles = np.append(
                    poles, self.origin - self.scale * 10 ** np.arange(np.log10(reach))
                )
        return Ruler(max(low, 0.0) if self.is_real else low, high, poles, self.is_real)
