"""The zeros of a small model near a band, where a relative error is magnified."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.linalg as la

from ..backends.floating import as_unit
from .spectral import SpectralForm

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


def zeros_of_the_gain(form: SpectralForm, shift: complex, top: float) -> np.ndarray:
    """Return the zeros of the gain, each as far to the left of the axis as its dip is wide.

    The gain dips only where all entries of G do, so the zeros of one combination include them.
    """
    model, zeros = form.model, np.zeros(0, complex)
    rng = np.random.default_rng(0)
    out, into = (rng.standard_normal(count) for count in model.D.shape)
    b, c = model.B @ into, out @ model.C
    size = np.abs(shift * model.E - model.A).max(initial=0.0)
    across, down = (size / as_unit(np.abs(x).max(initial=0.0)) for x in (b, c))
    corner = np.array([out @ model.D @ into * across * down])
    A = np.block([[model.A, across * b[:, None]], [-down * c, -corner]])
    with suppress(np.linalg.LinAlgError):  # A response that is zero throughout has no dips.
        zeros = zeros_near(la.block_diag(model.E, 0.0), A, shift, top)
    return refined_zeros(zeros, form.poles, form.response, _towards_the_least_norm)


def _towards_the_least_norm(values: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the Gauss-Newton steps t for ‖G + t G'‖, and the least norms divided by ‖G'‖."""
    lengths = np.linalg.norm(slopes, axis=(1, 2))
    steps = -(slopes.conj() * values).sum(axis=(1, 2)) / lengths**2
    return steps, np.linalg.norm(values + steps[:, None, None] * slopes, axis=(1, 2)) / lengths
