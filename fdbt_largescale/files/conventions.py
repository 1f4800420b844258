"""The names that other programs give to a model's matrices."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InvalidModelError, warn
from .variables import Names, is_numeric, numeric

AUX = "Problem.aux."


def with_problem_gathered(variables: Mapping[str, Any], names: Names) -> dict[str, Any]:
    """Return the variables, with SuiteSparse's ``Problem.aux`` moved beside its A."""
    extras = {key.replace(".aux.", "."): x for key, x in variables.items() if key.startswith(AUX)}
    if "Problem.A" not in variables or not extras or "Problem.A" in extras:
        return dict(variables)
    found = {key: x for key, x in variables.items() if not key.startswith(AUX)} | extras
    return as_in_suitesparse(found, names, "Problem.")


def as_in_suitesparse(found: dict[str, Any], names: Names, prefix: str = "") -> dict[str, Any]:
    """There b is only a right-hand side, and A is the stiffness of a model that has an M."""
    A, B, b, M, K = (prefix + name for name in "ABbMK")
    if B in found:
        found.pop(b, None)
    lacks_K = M in found and K not in found and not {"A", "K"} & set(names)
    if lacks_K and (numeric("A", found[A]).diagonal().real >= 0).all():
        found[K] = found.pop(A)
    return found


def with_our_names(scope: dict[str, Any], names: Names, has_ports: bool) -> dict[str, Any]:
    """Return a circuit's or COMSOL's variables under our names, and others as they are."""
    if {"A", "a"} & set(scope) or {"A", "K", "E", "M"} & set(names):
        return scope
    if not {"K", "k"} & set(scope) and _is_square(scope.get("G")) and _is_square(scope.get("C")):
        return _circuit(scope)
    if {"B", "b"} & {*scope, *names} or "D" in names:
        return scope
    return _comsol(scope, has_ports)


def _is_square(value: Any) -> bool:
    shape = np.shape(value)
    return len(shape) == 2 and shape[0] == shape[1] > 1 and is_numeric(value)


def _circuit(scope: dict[str, Any]) -> dict[str, Any]:
    """(G + sC) x = B u, and y = Lᵀ x."""
    if _is_square(scope.get("L")):
        raise InvalidModelError(
            "G, C, B and L are read as (G + sC) x = B u and y = Lᵀ x, but this L is square, as an "
            "inductance would be; save the model as A = -G, E = C, B, and the outputs C"
        )
    found = {key: value for key, value in scope.items() if key not in ("G", "C", "L")}
    found |= {"A": -numeric("G", scope["G"]), "E": scope["C"]}
    return found | ({"C": numeric("L", scope["L"]).T} if "L" in scope else {})


def _comsol(scope: dict[str, Any], has_ports: bool) -> dict[str, Any]:
    """E u'' + D u' + K u = L. With a c after each name, the constraints have been eliminated."""
    end = "c" if "Kc" in scope and "Lc" in scope else ""
    ours = {"K": "K", "D": "D", "E": "M", "L": "B"}
    found = {ours[x]: scope[x + end] for x in ours if x + end in scope}
    # With ports, the load is not needed, and a lone D or E is the capacity in any convention.
    fewest = 4 if has_ports and not end else 3
    if len(found) < fewest or not {"K", "B"} <= set(found) or _is_square(scope.get("M")):
        return scope
    if not end and "N" in scope and abs(numeric("N", scope["N"])).sum():
        raise InvalidModelError(
            "these are COMSOL's matrices with the constraints N, which K does not include; export "
            "the eliminated Kc, Dc, Ec and Lc"
        )
    warn(
        f"the matrices are read as COMSOL's: E{end} is the mass, D{end} the damping or the "
        f"capacity, and L{end} the load; names= (--name) gives them other parts"
    )
    if "M" not in found or not abs(numeric("E", found["M"])).sum():
        if "D" in found and not has_ports:
            found = {"A": -numeric("K", found["K"]), "E": found["D"], "B": found["B"]}
        found.pop("M", None)
    return found | {x: scope[x] for x in ("C", "Cp", "Cv") if x in scope}
