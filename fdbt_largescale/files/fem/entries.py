"""A matrix as a file lists it, before its rows have become states."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ...errors import InvalidModelError
from ..limits import check_size

DIRECTIONS = 1000
"""A label is this many times the node, plus the direction."""
LARGEST_NODE = 10**12
BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d)")


@dataclass(frozen=True)
class Entries:
    rows: np.ndarray
    columns: np.ndarray
    """Equations, from 1; or labels."""
    values: np.ndarray
    shape: tuple[int, int] | None = None
    """If the file states it."""
    is_labelled: bool = False
    is_half: bool = False
    """The format stores just one triangle of a symmetric matrix."""
    loads: "Entries | None" = None
    """Right-hand sides that are stored with it."""

    @classmethod
    def of(cls, matrix: Any) -> "Entries":
        listed = sparse.coo_array(matrix)
        rows, columns = (x.astype(np.int64) + 1 for x in (listed.row, listed.col))
        return cls(rows, columns, listed.data, listed.shape)

    def mirrored(self, sign: float = 1, conjugate: bool = False) -> "Entries":
        off = self.rows != self.columns
        values = self.values[off].conj() if conjugate else self.values[off]
        return replace(
            self,
            rows=np.append(self.rows, self.columns[off]),
            columns=np.append(self.columns, self.rows[off]),
            values=np.append(self.values, sign * values),
        )

    def matrix(self) -> sparse.csc_array:
        if self.is_labelled:
            raise InvalidModelError("a matrix by nodes and directions can be K, M or D only")
        shape = self.shape or (int(max(self.rows.max(initial=0), self.columns.max(initial=0))),) * 2
        check_size("the matrix", shape, len(self.values))
        return sparse.csc_array((self.values, (self.rows - 1, self.columns - 1)), shape)


def labels(nodes: Any, directions: Any) -> np.ndarray:
    nodes, directions = (
        whole(nodes, -LARGEST_NODE, LARGEST_NODE),
        whole(directions, 0, DIRECTIONS - 1),
    )
    return nodes.astype(np.int64) * DIRECTIONS + directions


def whole(numbers: Any, lowest: int, highest: int) -> np.ndarray:
    """Return the numbers as integers, of their own type if they have such a one."""
    numbers = integers = np.asarray(numbers)
    if numbers.dtype.kind != "i":
        numbers = np.asarray(numbers, float)
        with np.errstate(invalid="ignore"):
            integers = numbers.astype(np.int64)
    if not (fits := (numbers == integers) & (lowest <= integers) & (integers <= highest)).all():
        wrong = numbers[~fits].flat[0]
        raise ValueError(f"the index {wrong:g} is not a whole number from {lowest} to {highest}")
    return integers


def fortran_numbers(fields: Sequence[str]) -> np.ndarray:
    """Return the numbers, which may have a D or no letter before the exponent. A blank is zero."""
    joined = ",".join(fields).upper().replace("D", "E")
    if not joined.strip(", "):
        return np.zeros(len(fields))
    try:
        return np.array(joined.split(","), float).reshape(len(fields))
    except ValueError:
        plain = (x.strip().upper().replace("D", "E") for x in fields)
        return np.array([BARE_EXPONENT.sub("E", x) or "0" for x in plain], float)


def fixed_fields(lines: Sequence[str], per_line: int, width: int) -> list[str]:
    """Return the fields of these lines; raise ValueError if a line has more than it may."""
    lines = [line.rstrip() for line in lines]
    if max(map(len, lines), default=0) > per_line * width:
        raise ValueError(f"a line is longer than its format of {per_line} fields of {width}")
    return [line[i : i + width] for line in lines for i in range(0, len(line), width)]
