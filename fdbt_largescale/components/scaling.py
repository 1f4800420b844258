"""The error of a component, relative in every direction.

With Y = U Σ Vᴴ at each frequency, it is ‖Σ^(-1/2) Uᴴ (Y - Y_r) V Σ^(-1/2)‖. So the small resistance
between two pins counts as much as the huge impedance that they have in common.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from ..backends import lapack
from ..pencil import EPS, TINY, ULPS
from ..small import Scaling, SpectralForm, Structured, WeightedBand, gains
from ..small.pointwise import FARTHEST_ZERO
from .interface import Interface

KEPT_GRIDS = 3
"""The factors cost an SVD at each frequency, so those of the largest grids are kept."""


class DirectionalScaling(Scaling):
    """Takes an error of the interior system G to that of the component, with Y from a surrogate."""

    def __init__(
        self, interface: Interface, interior: Structured, form: SpectralForm, band: WeightedBand
    ) -> None:
        self._interface, self._interior, self._form, self._band = interface, interior, form, band
        self._known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def scales(self, frequencies: np.ndarray) -> np.ndarray:
        left, right = self._factors(frequencies)
        return gains(left) * gains(right)

    def sizes(self, errors: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        left, right = self._factors(frequencies)
        with np.errstate(invalid="ignore"):
            return gains(left @ errors @ right)

    def moduli(self, values: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        left, right = self._factors(frequencies)
        return np.linalg.norm(abs(left) @ abs(values) @ abs(right), axis=(1, 2))

    def weighted(self, columns: np.ndarray, frequencies: np.ndarray, dual: bool) -> np.ndarray:
        left, right = self._factors(frequencies)
        return columns @ (left.conj().mT if dual else right)

    def _factors(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return Σ^(-1/2) Uᴴ L and R V Σ^(-1/2)."""
        if (key := frequencies.tobytes()) in self._known:
            return self._known[key]
        points = 1j * frequencies
        admittances = self._admittance(points)
        U, values, Vh = lapack.svd(admittances)
        floors = np.broadcast_to(ULPS * EPS * values[:, :1] + TINY**0.5, values.shape).copy()
        # Without damping a singular value passes through zero. Its floor is its change over a
        # short stride, as that of a pointwise error is.
        strides = self._strides(points)
        near = (np.abs(points[:, None] - self._zeros) < 2 * strides[:, None]).any(axis=1)
        if near.any():
            changes = self._admittance(points[near] + strides[near]) - admittances[near]
            floors[near] += abs(
                np.diagonal(U[near].conj().mT @ changes @ Vh[near].conj().mT, 0, 1, 2)
            )
        roots = np.maximum(values, floors)[:, None] ** -0.5
        left, right = self._interface.couplings(points)
        factors = (U * roots).conj().mT @ left, right @ (Vh.conj().mT * roots)
        largest = sorted(self._known, key=len)[-KEPT_GRIDS:]
        self._known = {grid: self._known[grid] for grid in largest} | {key: factors}
        return factors

    def _admittance(self, points: np.ndarray) -> np.ndarray:
        return self._interface.admittance(points, self._form.response(points))

    def _strides(self, points: np.ndarray) -> np.ndarray:
        distances = np.abs(points[:, None] - self._form.poles)
        return self._band.clearance * distances.min(axis=1, initial=self._band.scale)

    @cached_property
    def poles(self) -> np.ndarray:
        """The zeros of Y, moved off the axis. The weight peaks there, so the grid resolves them."""
        damping = np.maximum(np.abs(self._zeros.real), self._strides(1j * self._zeros.imag))
        return self._band.essential_poles(1j * self._zeros.imag - damping)

    @cached_property
    def _zeros(self) -> np.ndarray:
        """The zeros of Y near the band, which are the poles of the component with free ports."""
        terms, shift = self._interface.joined(self._interior), self._band.expansion_point
        is_connected = np.any(terms, axis=(0, 2))
        nothing = np.zeros((len(is_connected), 0))
        whole = Structured(terms, nothing, nothing.T, nothing[:0])
        whole = whole.projected(np.eye(len(is_connected))[:, is_connected])
        model = whole.descriptor(abs(shift)).balanced(abs(shift))
        zeros = np.zeros(0, complex)
        with suppress(np.linalg.LinAlgError):  # Where Y is singular throughout, it has no dips.
            values = np.linalg.eigvals(np.linalg.solve(shift * model.E - model.A, model.E))
            zeros = shift - 1 / values[np.abs(values * shift) > 1 / FARTHEST_ZERO]
        return zeros
