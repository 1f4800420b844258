"""From small matrices to the pyMOR model that users get, with its initial state.

The reduced model starts from the state whose free response fits the full model's best. The free
response is sY(s), or (1 - 1/z) Y(z), where Y is the output from the initial state. It is sampled in
the band, and at infinity, where it is the first output.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel

from ..dense.descriptor import Descriptor
from ..dense.fitting import least_squares
from ..dense.time import TimeBase
from ..errors import warn
from ..models.continuous import ContinuousModel, initial_state
from ..models.ports import with_ports_of
from ..surrogate.run import Run
from ..surrogate.sampled import SampledSurrogate

NOTABLE_MISS = 1e-2
"""The share of the free response from which a miss is worth a warning."""
FIT_CUTOFF = 1e-10
"""The relative singular value below which a state does not show in the free response."""
FreeResponse = tuple[np.ndarray, np.ndarray, bool]
"""The points, the values with the first output last, and whether the model is real."""


def converter(
    continuous: ContinuousModel, sampled: SampledSurrogate
) -> Callable[[Descriptor], LTIModel]:
    """Return a function that makes models which are simulated as the full one is.

    It holds no basis, so a result that keeps it keeps no factorisation alive.
    """
    return partial(_to_pymor, continuous.fom, continuous.time, _free_response(continuous, sampled))


def _to_pymor(fom: Any, time: TimeBase, free: FreeResponse | None, model: Descriptor) -> LTIModel:
    own = time.from_continuous(model).without_inputs(free is not None)
    mass = None if np.array_equal(own.E, np.eye(len(own.E))) else own.E
    matrices = (np.array(matrix) for matrix in (own.A, own.B, own.C, own.D))
    start = free and _fitted_start(own, time, *free)[0]
    rom = LTIModel.from_matrices(*matrices, mass, initial_data=start, **simulated_like(fom))
    return with_ports_of(fom, rom)


def simulated_like(fom: Any) -> dict[str, Any]:
    """Return the keywords that a reduced ``LTIModel`` takes over."""
    keywords = {name: getattr(fom, name, None) for name in ("T", "time_stepper", "num_values")}
    if (stepper := keywords["time_stepper"]) and getattr(stepper, "solver", None) is not None:
        keywords["time_stepper"] = stepper.with_(solver=None)  # It was chosen for sparse matrices.
    return keywords | {"sampling_time": fom.sampling_time, "name": f"{fom.name}_reduced"}


def warn_of_a_poor_start(
    continuous: ContinuousModel, sampled: SampledSurrogate, model: Descriptor
) -> None:
    """Warn if no initial state makes the model follow the full one's free response."""
    free, time = _free_response(continuous, sampled), continuous.time
    if (
        free
        and (error := _fitted_start(time.from_continuous(model), time, *free)[1]) > NOTABLE_MISS
    ):
        warn(
            f"the reduced model follows the response to initial_data only to {error:.0%}; "
            "allow it more states, or widen the band to take in the first instants"
        )


def _free_response(continuous: ContinuousModel, sampled: SampledSurrogate) -> FreeResponse | None:
    if not continuous.start_weight:
        return None
    points, mu = sampled.band.points(sampled.fit_frequencies), continuous.mu
    first = continuous.lti.C.apply(initial_state(continuous.fom, mu), mu=mu).to_numpy()
    values = sampled.form.response(points)[:, :, -1] / continuous.start_weight
    return continuous.time.own_points(points), np.vstack([values, first.T]), sampled.band.is_real


def _fitted_start(
    rom: Descriptor, time: TimeBase, points: np.ndarray, values: np.ndarray, is_real: bool
) -> tuple[np.ndarray, float]:
    """Return the best initial state, and its largest relative error."""
    rest = 1.0 if time.sampling_time else 0.0
    rows = [(p - rest) * np.linalg.solve((p * rom.E - rom.A).T, rom.C.T).T @ rom.E for p in points]
    matrix = np.vstack([*rows, rom.C])
    [state] = least_squares(matrix, values.reshape(-1, 1), is_real, FIT_CUTOFF).T
    errors = np.linalg.norm((matrix @ state).reshape(values.shape) - values, axis=1)
    return state, errors.max() / (np.linalg.norm(values, axis=1).max() or 1.0)


def trial_reporter(run: Run, sampled: SampledSurrogate) -> Callable[[str, int], None]:
    """Return a function that reports each trial of a method and an order. It holds no basis."""
    if (progress := run.options.progress) is None:
        return lambda method, order: None
    record = run.record(sampled)
    return lambda method, order: progress(replace(record, method=method, trial_order=order))
