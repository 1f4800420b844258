"""What makes an error relative, where a tolerance does not refer to the peak gain."""

from abc import ABC, abstractmethod

import numpy as np

from ..backends import lapack
from ..backends.floating import TINY
from .norms import gains


def directional_errors(values: np.ndarray, errors: np.ndarray, floor: float) -> np.ndarray:
    """Return ‖Σ^(-1/2) Uᴴ Δ V Σ^(-1/2)‖ for each of the values U Σ Vᴴ and its error Δ.

    No singular value counts as less than the share ``floor`` of the largest.
    """
    U, sizes, Vh = lapack.svd(values)
    roots = np.maximum(sizes, floor * sizes[:, :1] + TINY)[:, None] ** -0.5
    return gains((U * roots).conj().mT @ errors @ (Vh.conj().mT * roots))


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

    def moduli(self, values: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Return ‖ |L| |G| |R| ‖, which sets the rounding of a scaled response."""
        return self.sizes(values, frequencies)

    def weighted(self, columns: np.ndarray, frequencies: np.ndarray, dual: bool) -> np.ndarray:
        """Return an array [frequency, row, port] times R, or on the dual side times Lᴴ."""
        return columns * np.sqrt(self.scales(frequencies))[:, None, None]
