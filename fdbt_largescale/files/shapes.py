"""Give tables and lists of entries, which state no shape, the one that their model shows."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ..errors import warn
from . import fem
from .spreadsheet import Table
from .variables import Names, numeric


def _order_among(found: dict[str, Any]) -> int:
    """Return the size of the square matrices, whose shorter side is the longest."""

    def shorter_side(value: Any) -> int:
        if isinstance(value, fem.Entries):
            return 0 if value.is_labelled else min(value.shape or _extent(value))
        return min(np.shape(value.values if isinstance(value, Table) else value), default=0)

    return max(map(shorter_side, found.values()), default=0)


def without_tables(found: dict[str, Any]) -> dict[str, Any]:
    """Return the values, with a matrix in the place of each table."""
    if not any(isinstance(x, Table) for x in found.values()):
        return found
    order = _order_among(found)
    return {key: x.matrix(order) if isinstance(x, Table) else x for key, x in found.items()}


def as_matrices(
    scope: dict[str, Any], options: fem.StructureOptions, names: Names | None = None
) -> dict[str, Any]:
    """Return the variables as matrices. A list of entries gets its shape from its role."""
    scope, roles = dict(without_tables(scope)), {x: role for role, x in (names or {}).items()}
    lists = {key: x for key, x in scope.items() if isinstance(x, fem.Entries)}
    order = _order_among(scope) if lists else 0
    for key, entries in lists.items():
        if entries.shape is None and not entries.is_labelled:
            role = roles.get(key, key.capitalize())
            # Without an A, the matrix D is a damping and no feedthrough.
            is_damping = role == "D" and "A" not in {*scope, *roles.values()}
            if role in ("B", "L") and len(entries.values) == order and not _fills(entries, order):
                warn(f"{key} is read as a list of entries, and not as a full {order}×3 matrix")
            entries = replace(entries, shape=_shape(entries, "K" if is_damping else role, order))
        matrix = entries.matrix()
        scope[key] = options.completed("", matrix, True) if entries.is_half else matrix
    return scope


def with_lumped(found: dict[str, Any], keys: Collection[Any]) -> dict[str, Any]:
    """Return the values, with a diagonal matrix for each of these keys that has a vector."""
    found = without_tables(found)
    shapes = {key: getattr(found.get(key), "shape", None) or () for key in keys}
    lengths = {key: max(x) for key, x in shapes.items() if 1 < math.prod(x) == max(x, default=0)}
    order = _order_among(found) if lengths else 0
    return found | {key: _diagonal(key, found[key]) for key in lengths if lengths[key] == order}


def _diagonal(name: str, vector: Any) -> sparse.csc_array:
    vector = vector.matrix() if isinstance(vector, fem.Entries) else numeric(name, vector)
    return sparse.diags_array(sparse.coo_array(vector).toarray().ravel(), format="csc")


def _extent(entries: fem.Entries) -> tuple[int, int]:
    return int(entries.rows.max(initial=0)), int(entries.columns.max(initial=0))


def _fills(entries: fem.Entries, order: int) -> bool:
    """Return whether the entries reach the last row and the last column of a square matrix."""
    return _extent(entries) == (order, order)


def _shape(entries: fem.Entries, role: str, order: int) -> tuple[int, int]:
    """Return the least shape that holds the entries, and has the model's order where it must."""
    rows, columns = _extent(entries)
    if role in ("A", "E", "M", "K", "G"):
        return (max(rows, columns, order),) * 2
    if role in ("B", "L"):
        return max(rows, order), columns
    return rows, columns if role == "D" else max(columns, order)
