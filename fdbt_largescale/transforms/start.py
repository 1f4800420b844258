"""An initial state as one more input, and the reduced model's own initial state.

The reduced model starts from the state whose free response fits the full model's best. The free
response is sY(s), or (1 - 1/z) Y(z), where Y is the output from the initial state. It is sampled in
the band, and at infinity, where it is the first output.
"""

from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel
from pymor.operators.constructions import VectorArrayOperator
from pymor.operators.numpy import NumpyMatrixOperator

from ..backends.floating import FIT_CUTOFF, as_unit
from ..dense.fitting import least_squares
from ..dense.system import System
from ..models.assembly import initial_state, port_columns
from .time import TimeBase

NOTABLE_MISS = 1e-2
"""The share of the free response from which a miss is worth a warning."""
FreeResponse = tuple[np.ndarray, np.ndarray, bool]
"""The points, the values with the first output last, and whether the model is real."""


def with_start_as_input(model: LTIModel, mu: Any, weight: float) -> LTIModel:
    """Return the model with one more input, whose step response is the free response.

    Its state is x - x₀.
    """
    state = initial_state(model, mu) * weight
    drift = model.A.apply(state, mu=mu)
    if model.sampling_time:
        drift = drift - model.E.apply(state, mu=mu)
    B = model.B.as_range_array(mu).copy()
    B.append(drift)
    D = np.hstack([port_columns(model.D, mu), model.C.apply(state, mu=mu).to_numpy()])
    ports = VectorArrayOperator(B), model.C, NumpyMatrixOperator(D)
    return LTIModel(model.A, *ports, model.E, shifted_system_solver=model.shifted_system_solver)


def fitted_start(
    rom: System, time: TimeBase, points: np.ndarray, values: np.ndarray, is_real: bool
) -> tuple[np.ndarray, float]:
    """Return the best initial state, and its largest relative error."""
    rest = 1.0 if time.sampling_time else 0.0
    rows = [(p - rest) * np.linalg.solve((p * rom.E - rom.A).T, rom.C.T).T @ rom.E for p in points]
    matrix = np.vstack([*rows, rom.C])
    [state] = least_squares(matrix, values.reshape(-1, 1), is_real, FIT_CUTOFF).T
    errors = np.linalg.norm((matrix @ state).reshape(values.shape) - values, axis=1)
    return state, errors.max() / as_unit(np.linalg.norm(values, axis=1).max())
