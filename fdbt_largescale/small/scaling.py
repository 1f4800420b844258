"""What makes an error relative, where a tolerance does not refer to the peak gain."""

from abc import ABC, abstractmethod

import numpy as np

from .statespace import gains


class Scaling(ABC):
    """The error Δ(jω) counts as ‖L(ω) Δ R(ω)‖. By default L and R are the root of one number."""

    @property
    @abstractmethod
    def poles(self) -> np.ndarray:
        """The points near which the factors change fast, so that a grid has to resolve them."""

    @abstractmethod
    def scales(self, frequencies: np.ndarray) -> np.ndarray:
        """Return ‖L‖ ‖R‖ at each frequency, or a little more."""

    def sizes(self, errors: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Return ‖L Δ R‖ for an array [frequency, output, input]."""
        return gains(errors) * self.scales(frequencies)

    def weighted(self, columns: np.ndarray, frequencies: np.ndarray, dual: bool) -> np.ndarray:
        """Return an array [frequency, row, port] times R, or on the dual side times Lᴴ."""
        return columns * np.sqrt(self.scales(frequencies))[:, None, None]
