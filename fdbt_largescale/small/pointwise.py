"""What a pointwise error is measured against: the gain at each frequency, with a floor."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy.linalg as la

from ..backends.floating import TINY
from .band import WeightedBand
from .excluded import ExcludedIntervals
from .norms import gains
from .scaling import Scaling
from .spectral import SpectralForm

STRIDE = 1e-3
"""At a zero of G, the floor is the change of G over this share of the way to the nearest pole."""
STOP_BAND_DEPTH = 1e-6
"""In a stop band, the floor is this share of the gain that a hundredth of the band exceeds."""
TOP = 0.99
"""The quantile of the gain that stands for its level in the pass band."""
FARTHEST_ZERO = 10
"""Zeros beyond this many times the band make no dip in it."""


class PointwiseScaling(Scaling):
    """The factors 1 / max(‖G(jω)‖, floor), which make an error relative at each frequency."""

    def __init__(self, form: SpectralForm, band: WeightedBand, excluded: ExcludedIntervals) -> None:
        self._form, self._band, self._excluded = form, band, excluded

    def scales(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the factors that make errors at these frequencies relative."""
        points = 1j * frequencies
        values = self._form.response(points)
        change = self._form.response(points + self._strides(points)) - values
        units = np.maximum(np.maximum(gains(values), gains(change)), self._floor)
        return 1 / np.minimum(units, self._band.cap)

    def _strides(self, points: np.ndarray) -> np.ndarray:
        distances = np.abs(points[:, None] - self._form.poles)
        return STRIDE * distances.min(axis=1, initial=self._band.scale)

    @cached_property
    def _floor(self) -> float:
        even = self._band.even_samples(201, self._excluded)
        return (
            STOP_BAND_DEPTH * float(np.quantile(gains(self._form.response(1j * even)), TOP)) or TINY
        )

    @cached_property
    def poles(self) -> np.ndarray:
        """The poles of the reciprocal gain, damped as far as the floor damps them.

        The gain dips only where all entries of G do, so the zeros of one combination include them.
        """
        model, shift = self._form.model, self._band.expansion_point
        rng = np.random.default_rng(0)
        out, into = (rng.standard_normal(count) for count in model.D.shape)
        b, c = model.B @ into, out @ model.C
        size = np.abs(shift * model.E - model.A).max(initial=0.0)
        across, down = (size / (np.abs(x).max(initial=0.0) or 1.0) for x in (b, c))
        corner = out @ model.D @ into * across * down
        bordered = np.block(
            [[shift * model.E - model.A, -across * b[:, None]], [down * c, np.array([corner])]]
        )
        zeros = np.zeros(0, complex)
        with suppress(np.linalg.LinAlgError):  # A response that is zero throughout has no dips.
            values = np.linalg.eigvals(np.linalg.solve(bordered, la.block_diag(model.E, 0.0)))
            zeros = shift - 1 / values[np.abs(values * shift) > 1 / FARTHEST_ZERO]
        return 1j * zeros.imag - np.maximum(np.abs(zeros.real), self._strides(1j * zeros.imag))
