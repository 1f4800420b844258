"""A reduced structure as Nastran bulk data: scalar points and DMIG matrices, in large fields."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pymor.models.iosys import SecondOrderModel

from ..errors import InvalidModelError
from ..models.dense import LARGEST_REDUCED_ORDER
from ..pencil import first_order
from ..pencil.assembly import port_columns, require_finite
from .names import note_lines, one_line, port_lists

FIRST_POINT = 9_000_001
SQUARE, SYMMETRIC, RECTANGULAR = 1, 6, 9
REAL, COMPLEX = 2, 4


def dmig_text(model: Any, mu: Any, notes: Mapping[str, Any]) -> str:
    if not isinstance(model, SecondOrderModel) or model.order > LARGEST_REDUCED_ORDER:
        raise InvalidModelError(
            "DMIG takes a reduced SecondOrderModel; get one from reduce_band with "
            "keep_structure=True (--keep-structure)"
        )
    mu = first_order(model, mu)[1]
    if port_columns(model.D, mu).any():
        raise InvalidModelError("DMIG has no place for the model's feedthrough; save it as .mat")
    squares = {"KAAX": model.K, "MAAX": model.M, "BAAX": model.E}
    columns = {"PAX": model.B, "CPAX": model.Cp.H, "CVAX": model.Cv.H}
    comments = ["fdbt_largescale: (KAAX + s BAAX + s^2 MAAX) q = PAX u, y = (CPAX + s CVAX)^H q"]
    for role, ports in zip(("input", "output"), port_lists(model), strict=True):
        comments += [f"{role} {i}: {one_line(port.name)}" for i, port in enumerate(ports, 1)]
    lines = [f"$ {line}"[:80] for line in comments + note_lines(notes)]
    lines += [f"{'SPOINT':<8}{FIRST_POINT + i:>8}" for i in range(model.order)]
    for name, operator in (squares | columns).items():
        require_finite(name, matrix := port_columns(operator, mu))
        if matrix.any():
            lines += _matrix(name, matrix, name in squares)
    return "\n".join([*lines, ""])


def _matrix(name: str, matrix: np.ndarray, is_square: bool) -> Iterator[str]:
    is_symmetric, is_complex = is_square and np.array_equal(matrix, matrix.T), matrix.imag.any()
    form = SYMMETRIC if is_symmetric else SQUARE if is_square else RECTANGULAR
    header = "DMIG", name, 0, form, COMPLEX if is_complex else REAL, 0, "", "", matrix.shape[1]
    yield "".join(f"{field:<8}" for field in header[: 9 if form == RECTANGULAR else 6]).rstrip()
    for j, column in enumerate((np.triu(matrix) if is_symmetric else matrix).T):
        if column.any():
            yield f"{'DMIG*':<8}{name:<16}{j + (FIRST_POINT if is_square else 1):>16}{0:>16}"
        for i in np.flatnonzero(column):
            parts = (column[i].real, column[i].imag)[: 1 + is_complex]
            yield f"{'*':<8}{FIRST_POINT + i:>16}{0:>16}" + "".join(map(_number, parts))


def _number(value: float) -> str:
    """As many digits as 16 characters hold."""
    return (
        next(x for n in (10, 9, 8) if len(x := f"{value:.{n}E}") <= 16).replace("E", "D").rjust(16)
    )
