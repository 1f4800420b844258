"""How far a small model's matrices are from a response that has been computed for them.

For any states x and dual states y, C x + yᴴ (B - Z x) + D is the response of the matrices to second
order. So a spectral form's own states reveal its rounding, without a solve at each frequency.
"""

import numpy as np

from ..backends.products import mixed_product
from .norms import gains
from .spectral import SpectralForm


@np.errstate(all="ignore")
def mismatch(
    form: SpectralForm,
    points: np.ndarray,
    values: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return by how much the values miss the response of the form's matrices, at each point.

    The second result is ε |y|ᵀ |Z| |x|, which bounds the effect of one unit in the last place of
    each entry. Both are norms of Lᴴ Δ R, where Δ is the change of the response. L is ``before``
    and mixes the outputs, and R is ``after`` and mixes the inputs. Each may vary with the point.
    """
    model = form.model
    x, y = _states(form, points, after), _states(form.adjoint(), points.conj(), before)
    s = points[:, None, None]
    residuals = model.B @ after - s * _product(model.E, x) + _product(model.A, x)
    differences = _product(model.C, x) + (model.D - values) @ after
    errors = before.conj().mT @ differences + y.conj().mT @ residuals
    sizes = np.abs(x)
    moduli = np.abs(s) * _product(np.abs(model.E), sizes) + _product(np.abs(model.A), sizes)
    return gains(errors), np.finfo(float).eps * gains(np.abs(y).mT @ moduli)


def _states(form: SpectralForm, points: np.ndarray, mix: np.ndarray) -> np.ndarray:
    """Return the states for these combinations of the inputs, as an array [point, row, column]."""
    if mix.ndim == 2:
        return form.states(points, mix).swapaxes(0, 1)
    return form.states(points, np.eye(mix.shape[1])).swapaxes(0, 1) @ mix


def _product(matrix: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """Return ``matrix @ stack``, by one product of two matrices."""
    count, rows, columns = stack.shape
    flat = np.ascontiguousarray(stack.swapaxes(0, 1)).reshape(rows, count * columns)
    return mixed_product(matrix, flat).reshape(len(matrix), count, columns).swapaxes(0, 1)
