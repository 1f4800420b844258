"""From a pyMOR model with few states to its dense matrices, and back."""

from typing import Any

import numpy as np
from pymor.algorithms.timestepping import ExplicitEulerTimeStepper
from pymor.models.iosys import SecondOrderModel
from pymor.operators.constructions import InverseOperator
from pymor.operators.interface import Operator

from ..dense.structured import Structured
from ..dense.system import System
from ..errors import InvalidModelError
from .assembly import first_order, port_columns, require_finite
from .ports import with_ports_of

LARGEST_REDUCED_ORDER = 5000


def small_model(
    model: Any, mu: Any = None, name: str = "the reduced model", ports: tuple | None = None
) -> System:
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
    return System(*matrices)


class ExplicitEulerWithMass(ExplicitEulerTimeStepper):
    """pyMOR's own takes no E, which a congruence can give to a model that had none."""

    def iterate(
        self,
        initial_time: float,
        end_time: float,
        initial_data: Any,
        operator: Any,
        rhs: Any = None,
        mass: Any = None,
        mu: Any = None,
        num_values: int | None = None,
    ) -> Any:
        if mass is not None:
            inverse = InverseOperator(mass)
            operator = inverse @ operator
            if rhs is not None:
                rhs = inverse @ rhs if isinstance(rhs, Operator) else inverse.apply(rhs, mu)
        span = initial_time, end_time
        return super().iterate(*span, initial_data, operator, rhs, None, mu, num_values)


def simulated_like(fom: Any) -> dict[str, Any]:
    """Return the keywords that a reduced ``LTIModel`` takes over."""
    keywords = {name: getattr(fom, name, None) for name in ("T", "time_stepper", "num_values")}
    if (stepper := keywords["time_stepper"]) and getattr(stepper, "solver", None) is not None:
        keywords["time_stepper"] = stepper.with_(solver=None)  # It was chosen for sparse matrices.
    if stepper is not None and type(stepper) is ExplicitEulerTimeStepper:
        keywords["time_stepper"] = ExplicitEulerWithMass(stepper.nt)
    return keywords | {"sampling_time": fom.sampling_time, "name": f"{fom.name}_reduced"}


def as_second_order(model: Structured, fom: Any) -> SecondOrderModel:
    """Return a reduced structure as a pyMOR model, with exactly symmetric matrices."""
    K, D, M = ((term + term.T) / 2 for term in model.terms)
    positions, velocities = (np.array(part) for part in model.outputs)
    rom = SecondOrderModel.from_matrices(
        M, D, K, model.B, positions, velocities, np.array(model.D), name=f"{fom.name}_reduced"
    )
    return with_ports_of(fom, rom)
