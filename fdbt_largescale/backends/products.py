"""A product of a real and a complex matrix at the cost of two real ones."""

from typing import Any

import numpy as np


def mixed_product(left: Any, right: np.ndarray) -> np.ndarray:
    """left @ right, for a dense or sparse left; NumPy would make a real one complex first."""
    if np.iscomplexobj(right) and not np.iscomplexobj(left):
        return (left @ np.ascontiguousarray(right).view(float)).view(complex)
    return left @ right
