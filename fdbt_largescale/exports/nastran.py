"""A reduced structure for Nastran: as DMIG entries in large fields, or as OUTPUT4 text."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pymor.models.iosys import SecondOrderModel

from ..errors import InvalidModelError
from ..models.assembly import port_columns, require_finite
from ..models.dense import LARGEST_REDUCED_ORDER
from ..models.dofs import coordinate_table
from .names import note_lines, one_line, port_lists

SQUARE, RECTANGULAR, SYMMETRIC, NUMBERED_COLUMNS = 1, 2, 6, 9
REAL, COMPLEX = 2, 4
SMALLEST = 1e-99
"""OUTPUT4's fields have no room for a longer exponent."""


def _matrices(model: Any, mu: Any, kind: str) -> dict[str, np.ndarray]:
    """Return K, M, the damping B, the loads P and the outputs, but for those that are zero."""
    if not isinstance(model, SecondOrderModel) or model.order > LARGEST_REDUCED_ORDER:
        raise InvalidModelError(
            f"{kind} takes a reduced SecondOrderModel; get one from reduce_band with "
            "keep_ports=True (--keep-ports) or keep_structure=True (--keep-structure)"
        )
    if port_columns(model.D, mu).any():
        raise InvalidModelError(f"{kind} has no place for the model's feedthrough; save it as .mat")
    operators = {"K": model.K, "M": model.M, "B": model.E}
    operators |= {"P": model.B, "CP": model.Cp.H, "CV": model.Cv.H}
    matrices = {name: port_columns(operator, mu) for name, operator in operators.items()}
    for name, matrix in matrices.items():
        require_finite(name, matrix)
    return {name: matrix for name, matrix in matrices.items() if matrix.any()}


def _square_form(matrix: np.ndarray) -> int:
    return SYMMETRIC if np.array_equal(matrix, matrix.T) else SQUARE


def dmig_text(model: Any, mu: Any, notes: Mapping[str, Any], first_scalar_point: int | None) -> str:
    """Return bulk data, on the interface's grid points and on scalar points for the rest."""
    matrices = _matrices(model, mu, "DMIG")
    table = coordinate_table(model, mu, first_scalar_point)
    comments = ["fdbt_largescale: (KAAX + s BAAX + s^2 MAAX) q = PAX u, y = (CPAX + s CVAX)^H q"]
    for role, ports in zip(("input", "output"), port_lists(model), strict=True):
        comments += [f"{role} {i}: {one_line(port.name)}" for i, port in enumerate(ports, 1)]
    lines = [f"$ {line}"[:80] for line in comments + note_lines(notes)]
    lines += [f"{'SPOINT':<8}{point:>8}" for point, direction in table if not direction]
    for name, matrix in matrices.items():
        if name in ("K", "M", "B"):
            lines += _dmig(f"{name}AAX", matrix, _square_form(matrix), table)
        else:
            lines += _dmig(f"{name}AX", matrix, NUMBERED_COLUMNS, table)
    return "\n".join([*lines, ""])


def _dmig(name: str, matrix: np.ndarray, form: int, table: np.ndarray) -> Iterator[str]:
    is_complex, is_numbered = matrix.imag.any(), form == NUMBERED_COLUMNS
    header = "DMIG", name, 0, form, COMPLEX if is_complex else REAL, 0, "", "", matrix.shape[1]
    yield "".join(f"{field:<8}" for field in header[: 9 if is_numbered else 6]).rstrip()
    for j, column in enumerate((np.triu(matrix) if form == SYMMETRIC else matrix).T):
        point, direction = (j + 1, 0) if is_numbered else table[j]
        if column.any():
            yield f"{'DMIG*':<8}{name:<16}{point:>16}{direction:>16}"
        for i in np.flatnonzero(column):
            parts = (column[i].real, column[i].imag)[: 1 + is_complex]
            yield f"{'*':<8}{table[i, 0]:>16}{table[i, 1]:>16}" + "".join(map(_number, parts))


def _number(value: float) -> str:
    """Return the value with as many digits as 16 characters hold."""
    texts = (f"{value:.{digits}E}" for digits in (10, 9, 8))
    return next(text for text in texts if len(text) <= 16).replace("E", "D").rjust(16)


def op4_text(model: Any, mu: Any, first_scalar_point: int | None) -> str:
    """Return the matrices with all their digits, and DOFS, the table of points and directions."""
    lines: list[str] = []
    for name, matrix in _matrices(model, mu, "OP4").items():
        if name in ("K", "M", "B"):
            lines += _op4(f"{name}XX", matrix, _square_form(matrix))
        else:
            lines += _op4(f"{name}AX", matrix, RECTANGULAR)
    table = coordinate_table(model, mu, first_scalar_point)
    return "\n".join([*lines, *_op4("DOFS", table, RECTANGULAR), ""])


def _op4(name: str, matrix: np.ndarray, form: int) -> Iterator[str]:
    (height, width), is_complex = matrix.shape, matrix.imag.any()
    yield f"{width:8}{height:8}{form:8}{COMPLEX if is_complex else REAL:8}{name:<8}1P,3E23.16"
    columns = [
        np.column_stack([x.real, x.imag]).ravel() if is_complex else x.real for x in matrix.T
    ]
    # A column beyond the last, with a single number, ends the matrix.
    for number, column in enumerate([*columns, np.ones(1)], 1):
        yield f"{number:8}{1:8}{len(column):8}"
        for start in range(0, len(column), 3):
            yield "".join(f"{x * (abs(x) >= SMALLEST):23.16E}" for x in column[start : start + 3])
