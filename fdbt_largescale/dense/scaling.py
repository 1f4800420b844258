"""What makes an error relative, where a tolerance does not refer to the peak gain."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..backends import lapack
from ..backends.floating import LAST_DIGITS, TINY
from .norms import gains

FARTHEST_ZERO = 10
"""Zeros beyond this many times the band make no dip in it."""
SHARP = 1e-3
"""A zero that is nearer to the axis than this share of the way to the next pole has a sharp dip."""
NEWTON_STEPS = 2


def zeros_near(E: np.ndarray, A: np.ndarray, shift: complex, top: float) -> np.ndarray:
    """Return the s near a band up to ``top`` at which sE - A is singular, by shift and invert."""
    values = np.linalg.eigvals(np.linalg.solve(shift * E - A, E))
    return shift - 1 / values[np.abs(values) * top > 1 / FARTHEST_ZERO]


@np.errstate(all="ignore")
def refined_zeros(
    zeros: np.ndarray,
    poles: np.ndarray,
    response: Callable[[np.ndarray], np.ndarray],
    newton: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]],
) -> np.ndarray:
    """Return the zeros, each as far to the left of the axis as the dip beside it is wide.

    An eigensolver may miss a zero by more than its damping, so the sharp ones are refined on the
    response itself. From its values and slopes, ``newton`` gives the steps, and the widths that the
    dips would have without any damping.
    """
    room = np.abs(zeros[:, None] - np.append(poles, 0.0)).min(axis=1)
    is_sharp = np.abs(zeros.real) < SHARP * room
    zeros, widths, room = zeros.astype(complex), np.zeros(len(zeros)), room[is_sharp]
    for _ in range(NEWTON_STEPS if is_sharp.any() else 0):
        points, stride = zeros[is_sharp], SHARP * room
        values, before, after = (response(points + k * stride) for k in (0, -1, 1))
        steps, least = newton(values, (after - before) / (2 * stride[:, None, None]))
        # A long step leads to another dip, or to none.
        is_near = np.abs(steps) < stride
        zeros[is_sharp] += np.where(is_near, steps, 0)
        widths[is_sharp] = np.where(is_near, np.fmin(least, room), stride)
    return 1j * zeros.imag - np.hypot(zeros.real, widths)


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

    def rounding(self, frequencies: np.ndarray) -> np.ndarray:
        """Return what the last digits of the response itself count as."""
        return np.full(len(frequencies), LAST_DIGITS)

    def weighted(self, columns: np.ndarray, frequencies: np.ndarray, dual: bool) -> np.ndarray:
        """Return an array [frequency, row, port] times R, or on the dual side times Lᴴ."""
        return columns * np.sqrt(self.scales(frequencies))[:, None, None]
