"""What a pointwise error is measured against: the gain at each frequency."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy.linalg as la

from ..backends.floating import TINY
from .band import Band
from .norms import gains
from .scaling import Scaling, refined_zeros, zeros_near
from .spectral import SpectralForm


class PointwiseScaling(Scaling):
    """The factors 1 / ‖G(jω)‖, which make an error relative at each frequency."""

    def __init__(self, form: SpectralForm, band: Band, shift: complex) -> None:
        """The model is well scaled near the ``shift``."""
        self._form, self._band, self._shift = form, band, shift

    def scales(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the factors that make errors at these frequencies relative."""
        return 1 / np.clip(gains(self._form.response(1j * frequencies)), TINY**0.5, self._band.cap)

    @cached_property
    def poles(self) -> np.ndarray:
        """The zeros of the gain, each as far to the left of the axis as its dip is wide.

        The gain dips only where all entries of G do, so the zeros of one combination include them.
        """
        model, zeros = self._form.model, np.zeros(0, complex)
        rng = np.random.default_rng(0)
        out, into = (rng.standard_normal(count) for count in model.D.shape)
        b, c = model.B @ into, out @ model.C
        size = np.abs(self._shift * model.E - model.A).max(initial=0.0)
        across, down = (size / (np.abs(x).max(initial=0.0) or 1.0) for x in (b, c))
        corner = np.array([out @ model.D @ into * across * down])
        A = np.block([[model.A, across * b[:, None]], [-down * c, -corner]])
        with suppress(np.linalg.LinAlgError):  # A response that is zero throughout has no dips.
            top = abs(self._band.expansion_point)
            zeros = zeros_near(la.block_diag(model.E, 0.0), A, self._shift, top)
        return refined_zeros(zeros, self._form.poles, self._form.response, _towards_the_least_norm)


def _towards_the_least_norm(values: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the Gauss-Newton steps t for ‖G + t G'‖, and the least norms divided by ‖G'‖."""
    lengths = np.linalg.norm(slopes, axis=(1, 2))
    steps = -(slopes.conj() * values).sum(axis=(1, 2)) / lengths**2
    return steps, np.linalg.norm(values + steps[:, None, None] * slopes, axis=(1, 2)) / lengths
