"""A parametric model as named matrices: A is the sum of A_0, A_1, ..., each times a formula."""

import json
from collections.abc import Mapping
from typing import Any

from pymor.models.iosys import SecondOrderModel
from pymor.operators.constructions import LincombOperator
from pymor.operators.numpy import NumpyMatrixOperator

from ..errors import InvalidModelError
from ..models.affine import cause_of, decompose
from ..models.assembly import dense_if_narrow
from ..models.formulas import as_text, coefficient_from, parsed, tree_of
from .fem import StructureOptions
from .variables import build_model, numeric


def parametric_variables(model: Any) -> tuple[dict[str, Any], str]:
    """Return the matrices by name, and the parameters and the formulas as JSON."""
    roles = (
        ["M", "E", "K", "B", "Cp", "Cv", "D"] if isinstance(model, SecondOrderModel) else "ABCDE"
    )
    matrices, formulas, sizes = {}, {}, dict(model.parameters)
    try:
        for role in roles:
            terms = decompose(role, getattr(model, role))
            formulas[role] = [as_text(tree_of(x)) for x in terms.coefficients]
            for count, (part, text) in enumerate(zip(terms.parts, formulas[role], strict=True)):
                parsed(text, sizes)  # What is written has to be readable.
                is_full = 2 * part.count_nonzero() > part.shape[0] * part.shape[1]
                matrices[f"{role}_{count}"] = part.toarray() if is_full else part.tocsc()
    except InvalidModelError as error:
        raise InvalidModelError(
            f"{cause_of(error)}; pass mu to save the model at one value"
        ) from None
    if model.sampling_time:
        matrices["Ts"] = [[model.sampling_time]]
    return matrices, json.dumps({"parameters": sizes, "coefficients": formulas})


def parametric_model(variables: Mapping[str, Any], description: str, name: str) -> Any:
    """Return the model that ``parametric_variables`` has described."""
    content = json.loads(description)
    sizes, formulas = content["parameters"], content["coefficients"]
    parts = {
        role: [numeric(f"{role}_{k}", variables[f"{role}_{k}"]) for k in range(len(texts))]
        for role, texts in formulas.items()
    }
    scope = {role: own[0] for role, own in parts.items()}
    scope |= {"Ts": variables["Ts"]} if "Ts" in variables else {}
    model = build_model(scope, name, {x: x for x in scope}, StructureOptions(symmetric=False))
    operators = {}
    for role, own in parts.items():
        shape = getattr(model, role).range.dim, getattr(model, role).source.dim
        if any(part.shape != shape for part in own):
            raise InvalidModelError(f"each term of {role} must be {shape[0]}×{shape[1]}")
        is_port = role not in "AEMK"
        terms = [NumpyMatrixOperator(dense_if_narrow(x) if is_port else x) for x in own]
        coefficients = [coefficient_from(text, sizes) for text in formulas[role]]
        operators[role] = terms[0] if coefficients == [1] else LincombOperator(terms, coefficients)
    return model.with_(**operators)
