"""From a pyMOR model to its pencil."""

from typing import Any

from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.parameters.base import Mu

from ..errors import FDBTError, InvalidModelError
from .assembly import NotAMatrix, assemble, port_columns, require_finite
from .base import Pencil
from .matrix import MatrixPencil
from .operators import OperatorPencil
from .resources import GIB, Resources


def first_order(model: Any, mu: Any = None) -> tuple[LTIModel, Mu]:
    """A continuous-time model as an LTIModel, with its parameter values parsed."""
    if not isinstance(model, LTIModel | SecondOrderModel):
        raise InvalidModelError(
            f"expected a pyMOR LTIModel, PHLTIModel or SecondOrderModel, not "
            f"{type(model).__name__}; build one with LTIModel.from_matrices or load_model"
        )
    if model.sampling_time:
        raise InvalidModelError(
            "the model is in discrete time; convert it with to_continuous() first"
        )
    if model.parametric and mu is None:
        raise InvalidModelError(
            f"the model has the parameters {dict(model.parameters)}; pass their values as mu"
        )
    try:
        mu = mu if isinstance(mu, Mu) else model.parameters.parse(mu)
        model.parameters.assert_compatible(mu)
    except (AssertionError, ValueError, TypeError) as error:
        raise FDBTError(
            f"mu = {mu!r} does not fit the model's parameters {dict(model.parameters)}"
        ) from error
    return model.to_lti() if isinstance(model, SecondOrderModel) else model, mu


def make_pencil(model: Any, mu: Any, scale: float | None, resources: Resources) -> Pencil:
    """``scale`` is the frequency, if one is known, at which A and E are weighed."""
    model, mu = first_order(model, mu)
    if not (model.order and model.dim_input and model.dim_output):
        raise InvalidModelError("the model needs at least one state, one input and one output")
    needed = 8 * model.order * (model.dim_input + model.dim_output)
    if needed > resources.basis_bytes:
        raise InvalidModelError(
            f"B and C alone need {needed / GIB:.3g} GiB as dense blocks ({model.dim_input} inputs, "
            f"{model.dim_output} outputs), and a basis several times that; use fewer ports, or "
            f"raise the solver's memory_gb well above {2 * needed / GIB:.3g}"
        )
    try:
        A, E = assemble(model.A, mu), assemble(model.E, mu)
    except NotAMatrix:
        return OperatorPencil(model, mu)
    B, C_adjoint, D = (port_columns(port, mu) for port in (model.B, model.C.H, model.D))
    for name, parts in zip("AEBCD", (A.parts, E.parts, [B], [C_adjoint], [D]), strict=True):
        require_finite(name, *parts)
    if not (B.any() and C_adjoint.any()):
        raise InvalidModelError("B or C is zero, so the response is constant: nothing to reduce")
    return MatrixPencil(A, E, (B, C_adjoint, D), model.solution_space, scale, resources)
