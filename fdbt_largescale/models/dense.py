"""The dense matrices of a pyMOR model with few states."""

from typing import Any

from ..dense.descriptor import Descriptor
from ..dense.time import TimeBase
from ..errors import InvalidModelError
from .assembly import first_order, port_columns, require_finite

LARGEST_REDUCED_ORDER = 5000
SAME_STEP = 1e-12
"""The relative difference up to which two sampling times are the same."""


def small_twin(
    model: Any,
    time: TimeBase,
    mu: Any = None,
    name: str = "the reduced model",
    ports: tuple | None = None,
) -> Descriptor:
    """Return a small model's matrices on the axis of s that this time base maps to."""
    small = small_model(model, mu, name, ports)
    if abs(model.sampling_time - time.sampling_time) > SAME_STEP * time.sampling_time:
        raise InvalidModelError(
            f"the full model has the sampling time {time.sampling_time:g}, but {name} has "
            f"{model.sampling_time:g} (0 is continuous time); convert it with to_discrete() or "
            "to_continuous()"
        )
    return time.to_continuous(small)


def small_model(
    model: Any, mu: Any = None, name: str = "the reduced model", ports: tuple | None = None
) -> Descriptor:
    """Return the dense matrices of a small model. ``ports`` is the shape that D must have."""
    model, mu = first_order(model, mu if getattr(model, "parametric", False) else None)
    if model.order > LARGEST_REDUCED_ORDER:
        raise InvalidModelError(
            f"{name} has {model.order} states, and the limit is {LARGEST_REDUCED_ORDER}; "
            + ("reduce it first" if ports is None else "the full model comes first")
        )
    if ports not in (None, (model.dim_output, model.dim_input)):
        raise InvalidModelError(
            f"the full model has {ports} outputs and inputs, but {name} has "
            f"{model.dim_output, model.dim_input}; they are not models of the same system"
        )
    matrices = [port_columns(getattr(model, letter), mu) for letter in "EABCD"]
    require_finite(name, *matrices)
    return Descriptor(*matrices)
