"""Change a problem in its last digits, so that all rounding comes out otherwise."""

from typing import Any

import numpy as np
import scipy.sparse as sparse
from pymor.algorithms.to_matrix import to_matrix
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators.numpy import NumpyMatrixOperator


def nudged(fom: Any, band: Any, seed: int) -> tuple[Any, Any]:
    """Return the model and its band or bands, moved by 1e-13 to 1e-9. The seed 0 moves nothing.

    Each matrix gets a factor of its own, and so does each state, on both sides. That moves every
    entry, and keeps the physics: symmetry, rigid modes and proportional damping. Independent
    changes of 1e-9 would make another model of a fine mesh, and an unstable one of a floating net.
    """
    if not seed:
        return fom, band
    rng = np.random.default_rng(seed)
    size = 10 ** rng.uniform(-13, -9)
    # The edges move towards zero, so that none passes the Nyquist frequency.
    edges = np.array(band, float) * (1 - size * rng.uniform(0.5, 1, np.shape(band)))
    band = [tuple(x) for x in edges.tolist()] if edges.ndim == 2 else tuple(edges.tolist())
    if not isinstance(fom, LTIModel | SecondOrderModel):
        return fom, band
    is_structure = isinstance(fom, SecondOrderModel)
    ports = [fom.B, fom.Cp.H, fom.Cv.H] if is_structure else [fom.B, fom.C.H]
    is_port = sum(abs(sparse.csr_array(to_matrix(x, "csr"))).sum(axis=1) for x in ports) > 0
    units = np.where(is_port, 1.0, 1 + size * rng.uniform(-1, 1, fom.order))
    factors = 1 + size * rng.uniform(-1, 1, 3)
    if fom.sampling_time:  # Otherwise a pole at z = 1 would leave the circle.
        factors[:] = factors[0]
    changed = {}
    for name, factor in zip("MEK" if is_structure else "AE", factors, strict=False):
        entries = sparse.coo_array(to_matrix(getattr(fom, name), "coo"))
        entries.data = entries.data * (factor * (units[entries.row] * units[entries.col]))
        changed[name] = NumpyMatrixOperator(sparse.csc_array(entries))
    return fom.with_(**changed), band
