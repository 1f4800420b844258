"""What a solver needs to know about the method it works for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..pencil import Pencil, plain
from ..small import Balancing, StateSpace, band_samples

Gram = Callable[[bool, np.ndarray], np.ndarray]
"""The Gram matrix, in the full model's coordinates, of small states or (if true) dual ones."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Target:
    """Where accuracy counts, and how much.

    The Gramians belong to an extended system, whose variable p is the model's s or a Möbius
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
    """The model is real, and the target treats ω and -ω alike."""

    absorbs_slope = False
    """A term linear in s does not change the Gramians."""
    keeps_unstable_poles = True
    needs_states = False
    """The Gramians depend on more of the model than its response."""
    needs_stability = True
    """The Gramians exist only for a stable surrogate."""

    def to_model(self, p: np.ndarray | complex) -> np.ndarray:
        offset = np.asarray(p) - self.origin
        return self.origin + offset / (1 + self.curvature * offset)

    def to_extended(self, s: np.ndarray | complex) -> np.ndarray:
        offset = np.asarray(s) - self.origin
        with np.errstate(divide="ignore", invalid="ignore"):
            image = offset / (1 - self.curvature * offset)
        return self.origin + np.where(np.isfinite(image), image, 1e30 * self.scale)

    @property
    def origin(self) -> complex:
        return plain(1j * self.centre)

    @property
    def expansion_point(self) -> complex:
        """A generic point near the range, so that no pole sits on it by design."""
        return (abs(self.centre) if self.is_real else self.origin) + 0.7319 * self.scale

    @property
    def is_local(self) -> bool:
        return bool(np.isfinite(self.high))

    @classmethod
    def on(cls, low: float, high: float, real: bool) -> Self:
        """A target for this band; if ``real``, for the range of |ω| that it gives."""
        centre = 0.0 if real and low < high / 2 else (low + high) / 2
        return cls(low=low, high=high, centre=centre, scale=high - centre, is_real=real)

    @classmethod
    def whole_axis(cls, pencil: Pencil, **fields: Any) -> Self:
        """A target for all frequencies; a mesh's slow poles lie decades below its typical rate."""
        return cls(**{"scale": 1e-3 * pencil.rate, "is_real": pencil.is_real, **fields})

    def opening_poles(self, pencil: Pencil) -> list[complex]:
        """The first poles, or one between them if two factorisations would not fit."""
        return [self.origin + self.scale] if pencil.is_cramped else self.first_poles()

    def first_poles(self) -> list[complex]:
        return [self.origin + 0.0503 * self.scale, self.origin + 5.017 * self.scale]

    def weight(self, frequencies: np.ndarray) -> np.ndarray:
        """How much an error of the transfer function counts at these frequencies."""
        return np.ones(len(frequencies))

    def focus(self, poles: np.ndarray) -> np.ndarray:
        """Samples of the range in which accuracy is promised."""
        return self._samples(self.low, self.high, poles)

    def axis(self, poles: np.ndarray) -> np.ndarray:
        """Samples of all frequencies."""
        return np.union1d(self._samples(-np.inf, np.inf, poles), self.focus(poles))

    def _samples(self, low: float, high: float, poles: np.ndarray) -> np.ndarray:
        poles = self.to_extended(poles[np.abs(poles - self.origin) < 1e12 * self.scale])
        poles = np.append(poles, self.origin - self.scale)
        return band_samples(max(low, 0.0) if self.is_real else low, high, poles, self.centre)

    def points(self, frequencies: np.ndarray) -> np.ndarray:
        return self.to_model(1j * frequencies)

    def edges(self) -> tuple[complex, complex] | None:
        """Shifts whose resolvents, on B and on C, weigh the frequencies as the method does."""
        return None

    def balance(self, system: StateSpace, gram: Gram | None = None) -> Balancing:
        """The extended system of a small model, with the factors of the method's Gramians."""
        return Balancing.standard(system)


class BandOnly(Target):
    """A target for which nothing counts but the band."""

    def axis(self, poles: np.ndarray) -> np.ndarray:
        return self.focus(poles)
