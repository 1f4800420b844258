"""Give tables and lists of entries, which state no shape, the one that their model shows."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import warn
from . import fem
from .spreadsheet import Table
from .variables import Names


def _order_among(found: dict[str, Any]) -> int:
    """Return the size of the square matrices, whose shorter side is the longest."""

    def shorter_side(value: Any) -> int:
        if isinstance(value, fem.Entries):
            sides = value.shape or [value.rows.max(initial=0), value.columns.max(initial=0)]
            return 0 if value.is_labelled else int(min(sides))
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
            rows, columns = (int(x.max(initial=0)) for x in (entries.rows, entries.columns))
            role, size = roles.get(key, key.capitalize()), max(rows, columns, order)
            is_square = role in ("A", "E", "M", "K", "G") or rows == columns == order
            if is_square or (role == "D" and "A" not in {*scope, *roles.values()}):
                rows = columns = size
            elif role != "D":
                if len(entries.values) == order and role in ("B", "L"):
                    warn(f"{key} is read as a list of entries, and not as a full {order}×3 matrix")
                is_tall = role in ("B", "L")
                rows, columns = (
                    (max(rows, order), columns) if is_tall else (rows, max(columns, order))
                )
            entries = replace(entries, shape=(rows, columns))
        matrix = entries.matrix()
        scope[key] = options.completed("", matrix, True) if entries.is_half else matrix
    return scope
