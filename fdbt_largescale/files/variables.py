"""From a file's named arrays to a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel, SecondOrderModel

from ..errors import FDBTError, InvalidModelError, warn
from ..models.assembly import dense_if_narrow, require_finite
from .fem import StructureOptions
from .limits import check_size

ROLES = "A", "B", "C", "D", "E", "M", "K", "Cp", "Cv", "Ts"
FROM_AN_OBJECT = (
    "Only MATLAB can open an object. For an ss or a tf, run there: [A,B,C,D,E,Ts] = dssdata({0}); "
    "save('model.mat','A','B','C','D','E','Ts'). For a sparss, use sparssdata in its place. For a "
    "mechss: [M,E,K,B,Cp,Cv,D] = mechssdata({0}); save('model.mat','M','E','K','B','Cp','Cv','D')"
)
Names = Mapping[str, str | None]


def build_model(
    scope: Mapping[str, Any], name: str, names: Names, options: StructureOptions
) -> Any:
    matrices = {role: x for role, x in _roles(scope, names).items() if 0 not in np.shape(x)}
    second_order = "A" not in matrices and "K" in matrices
    missing = [role for role in ("MKB" if second_order else "AB") if role not in matrices]
    if missing and (objects := [key for key, value in scope.items() if value is None]):
        raise InvalidModelError(
            f"there is no {' and no '.join(missing)}; the file holds {_listed(scope)}. "
            + FROM_AN_OBJECT.format(objects[0].partition("(")[0][:63])
        )
    if missing:
        raise InvalidModelError(
            f"there is no {' and no '.join(missing)}; the file holds {_listed(scope)}. If "
            f"it has another name, pass names={{'{missing[0]}': NAME}} (--name {missing[0]}=NAME)"
        )
    matrices = {role: numeric(role, value) for role, value in matrices.items()}
    sampling_time = abs(float(matrices.pop("Ts").sum().real)) if "Ts" in matrices else 0
    if second_order:
        _find_the_damping(matrices, names)
        return second_order_model(
            matrices, options, "E" in names, sampling_time=sampling_time, name=name
        )
    if options.rayleigh is not None or options.loss_factor is not None or options.symmetric:
        raise FDBTError("rayleigh, loss_factor and symmetric apply to structures (M, K) only")
    return _first_order(matrices, names, sampling_time=sampling_time, name=name)


def _listed(variables: Mapping[str, Any]) -> str:
    names = [name + " (an object)" * (value is None) for name, value in variables.items()]
    return ", ".join(names[:20]) or "nothing"


def scope_of(variables: Mapping[str, Any], names: Names, struct: str | None) -> dict[str, Any]:
    """The variables of the one struct, or of the top level, that holds a model."""
    scopes: dict[str, dict[str, Any]] = {}
    for key, value in variables.items():
        prefix, _, field = key.rpartition(".")
        scopes.setdefault(prefix, {})[field] = value
    if struct is not None:
        if struct not in scopes:
            raise InvalidModelError(
                f"there is no struct {struct!r}; the file holds {_listed(variables)}"
            )
        return scopes[struct]
    keys = {(names.get(role) or role).lower() for role in "AK"}
    models = [prefix for prefix, scope in scopes.items() if keys & {key.lower() for key in scope}]
    models = models or [prefix for prefix, scope in scopes.items() if {"G", "Kc"} & set(scope)]
    if len(models) > 1:
        raise InvalidModelError(
            f"the file holds several models, in {', '.join(map(repr, models))}; choose one with "
            "struct=NAME (--struct NAME), where '' is the top level"
        )
    return scopes[models[0]] if models else scopes.get("", dict(variables))


def _roles(scope: Mapping[str, Any], names: Names) -> dict[str, Any]:
    if unknown := set(names) - set(ROLES):
        raise FDBTError(f"names can assign {min(unknown)} only in an FEM export, with ports")
    found: dict[str, Any] = {}
    for role in ROLES:
        if role in names:
            if (key := names[role]) and key not in scope:
                raise InvalidModelError(f"there is no {key!r}; the file holds {_listed(scope)}")
            keys = [key] if key else []
        else:
            keys = [k for k in scope if k.lower() == role.lower() and k not in names.values()]
            # Beside A, a string called d or a date called e is no part of the model.
            has_capitals = "A" in scope or "K" in scope
            keys = [k for k in keys if is_numeric(scope[k]) or k[0].isupper() == has_capitals]
        if role in ("M", "K", "Ts") and role not in names and "A" in found:
            # Beside A, these are more often counts and loop indices than parts of the model.
            size = 1 if role == "Ts" else np.prod(np.shape(found["A"]))
            keys = [k for k in keys if np.prod(np.shape(scope[k])) == size and is_numeric(scope[k])]
        if len(keys) > 1:
            raise InvalidModelError(
                f"both {' and '.join(keys)} could be {role}; choose with "
                f"names={{'{role}': '{keys[0]}'}} (--name {role}={keys[0]})"
            )
        if keys:
            found[role] = scope[keys[0]]
    return found


def is_numeric(value: Any) -> bool:
    return (value.dtype if sparse.issparse(value) else np.asarray(value).dtype).kind in "biufc"


def numeric(role: str, value: Any) -> Any:
    """In double precision, since integer matrices overflow without a word."""
    if not is_numeric(value) or np.ndim(value) > 2:
        raise InvalidModelError(
            f"{role} is not a numeric matrix; if it is no part of the model, pass "
            f"names={{'{role}': None}} (--name {role}=)"
        )
    dtype = complex if np.iscomplexobj(value) else float
    if not sparse.issparse(value):
        require_finite(role, value)
        return np.atleast_2d(np.asarray(value, dtype))
    check_size(role, value.shape, value.nnz)
    if value.format != "coo":
        value.check_format(full_check=True)
    require_finite(role, value.data)
    return sparse.csc_array(value, dtype=dtype)


def _square(matrices: Mapping[str, Any], roles: str) -> int:
    order = matrices[roles[0]].shape[0]
    for role in roles:
        if role in matrices and matrices[role].shape != (order, order):
            is_a_list = matrices[role].shape[1] == 3
            is_a_vector = role == "E" and sorted(matrices[role].shape) == [1, order]
            raise InvalidModelError(
                f"{role} must be {order}×{order}, but is {_size(matrices[role])}"
                + ("; a list of entries counts its rows and columns from 1" if is_a_list else "")
                + ("; if it is the diagonal, pass names={'E': 'E'} (--name E=E)" * is_a_vector)
            )
    return order


def _size(matrix: Any) -> str:
    return "×".join(map(str, matrix.shape))


def _port(role: str, matrix: Any, order: int, axis: int) -> Any:
    """B (``axis`` 0) or C (1), transposed if only that fits."""
    if order not in matrix.shape:
        raise InvalidModelError(
            f"{role} must have {order} {('rows', 'columns')[axis]}, but is {_size(matrix)}"
        )
    check_size(role, matrix.shape)
    return dense_if_narrow(matrix if matrix.shape[axis] == order else matrix.T)


def _ports(matrices: Mapping[str, Any], order: int) -> tuple[Any, Any, Any]:
    B = _port("B", matrices["B"], order, 0)
    if "C" in matrices:
        C = _port("C", matrices["C"], order, 1)
    else:
        warn("the file has no C, so C = Bᵀ is used")
        C = B.T.copy()
    D, shape = matrices.get("D"), (C.shape[0], B.shape[1])
    if D is None or (D.shape == (1, 1) and not D.sum()):
        return B, C, None
    if D.shape != shape and not (D.shape[::-1] == shape and 1 in shape):
        raise InvalidModelError(
            f"D must be {shape[0]}×{shape[1]}, but is {_size(D)}. If it is no feedthrough, as in a "
            "file that holds a model in both first and second order, pass names={'D': None} "
            "(--name D=)"
        )
    return B, C, dense_if_narrow(D).reshape(shape)


def _first_order(matrices: dict[str, Any], names: Names, **options: Any) -> LTIModel:
    order = _square(matrices, "AE")
    if "M" in matrices and "E" not in matrices and "E" not in names and order > 1:
        raise InvalidModelError(
            "the file has A and M but no E; if M is the mass matrix, pass names={'E': 'M'} "
            "(--name E=M), and if not, names={'M': None} (--name M=)"
        )
    return LTIModel.from_matrices(
        matrices["A"], *_ports(matrices, order), matrices.get("E"), **options
    )


def _find_the_damping(matrices: dict[str, Any], names: Names) -> None:
    """It becomes E, as in M x'' + E x' + K x = B u; a file may call it D."""
    order = _square(matrices, "MKE")
    if "D" in matrices and matrices["D"].shape == (order, order):
        if "E" not in matrices and ("D" not in names or matrices["B"].shape != (order, order)):
            matrices["E"] = matrices.pop("D")
        elif "D" not in names and matrices["B"].shape != (order, order):
            raise InvalidModelError(
                "both D and E could be the damping; choose with names={'E': 'D'} (--name E=D) or "
                "names={'D': None} (--name D=)"
            )
    outputs = [matrices[role] for role in ("C", "Cp", "Cv") if role in matrices]
    if (
        "E" not in {*matrices, *names}
        and outputs
        and outputs[0].shape == (order, order)
        and order > 1
    ):
        raise InvalidModelError(
            "C could be the damping or the output; choose with names={'E': 'C'} (--name E=C) "
            "or names={'E': None} (--name E=)"
        )


def second_order_model(
    matrices: dict[str, Any], options: StructureOptions, may_be_undamped: bool, **keywords: Any
) -> SecondOrderModel:
    order = _square(matrices, "MKE")
    if "Cp" in matrices and "C" in matrices:
        raise InvalidModelError(
            "the file has both C and Cp; drop one with names={'C': None} (--name C=)"
        )
    velocity = _port("Cv", matrices["Cv"], order, 1) if "Cv" in matrices else None
    if "Cp" in matrices or (velocity is not None and "C" not in matrices):
        matrices["C"] = matrices["Cp"] if "Cp" in matrices else 0 * matrices["Cv"]
    M, damping, K = (
        options.completed(label, matrices[role]) if role in matrices else None
        for role, label in zip("MEK", ("M", "the damping", "K"), strict=True)
    )
    damping, K = options.damped(M, damping, K)
    if damping is None and not (may_be_undamped or np.iscomplexobj(K)):
        warn(
            "the file has no damping matrix (D or E), so the model is undamped; rayleigh= and "
            "loss_factor= add damping"
        )
    B, C, D = _ports(matrices, order)
    if velocity is not None and velocity.shape != C.shape:
        raise InvalidModelError(f"Cv must be {_size(C)}, but is {_size(velocity)}")
    damping = sparse.csc_array((order, order)) if damping is None else damping
    return SecondOrderModel.from_matrices(M, damping, K, B, C, velocity, D, **keywords)
