"""Matrix Market files, of which a model has one for each matrix."""

import io
import json
import re
import uuid
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io
import scipy.sparse as sparse

from .limits import check_last_line, check_size
from .tables import read_table

NOTE, STAMP = "%fdbt ", "fdbt_stamp"
LINE = re.compile(r".*\n?")
COLUMNS = {"real": 1, "double": 1, "integer": 1, "complex": 2, "pattern": 0}
MIRRORS: dict[str, Callable[[np.ndarray], np.ndarray] | None] = {
    "general": None,
    "symmetric": np.positive,
    "skew-symmetric": np.negative,
    "hermitian": np.conj,
}


def read_market(text: str, name: str) -> tuple[Any, dict[str, Any]]:
    text, note = text.lstrip(), {}
    lines = LINE.finditer(text)
    banner = next(lines)[0].lower().split()
    if len(banner) != 5 or banner[0].lstrip("%") != "matrixmarket" or banner[1] != "matrix":
        raise ValueError("the first line is not a %%MatrixMarket matrix header")
    layout, field, symmetry = banner[2:]
    if layout not in ("array", "coordinate") or field not in COLUMNS or symmetry not in MIRRORS:
        raise ValueError(f"unknown type '{layout} {field} {symmetry}'")
    line, start = "", len(text)
    for match in lines:
        line, start = match[0], match.end()
        if line.strip() and not line.lstrip().startswith("%"):
            break
        if line.startswith(NOTE):
            note = dict(json.loads(line.removeprefix(NOTE)))
    sizes, indices = [int(word) for word in line.split()], 2 * (layout == "coordinate")
    if len(sizes) != 2 + bool(indices):
        raise ValueError("the line with the sizes is missing or incomplete")
    shape, mirror = (sizes[0], sizes[1]), MIRRORS[symmetry]
    if mirror and shape[0] != shape[1]:
        raise ValueError(f"a {symmetry} matrix must be square")
    skew = symmetry == "skew-symmetric"
    triangle = shape[0] * (shape[0] + 1 - 2 * skew) // 2
    count = sizes[2] if indices else triangle if mirror else shape[0] * shape[1]
    check_size(name, shape, count, room=len(text) // 2)

    table = read_table(text[start:], "%")
    width = indices + COLUMNS[field]
    if table.size != count * width or (count and indices and table.shape[1] != width):
        raise ValueError(
            f"the header promises {count * width} numbers, but {table.size} follow; it is "
            "truncated, or its header is wrong"
        )
    if count and note and not text.rstrip(" \t").endswith("\n"):
        raise ValueError("it is truncated in its last line")
    if count:
        check_last_line(text, name)
    table = table.reshape(count, width)
    values = table[:, indices:] @ np.array(
        [1, 1j] if field == "complex" else [1.0] * COLUMNS[field]
    )
    if indices:
        values = np.ones(count) if field == "pattern" else values
        return _sparse(table[:, :2], values, shape, mirror), note
    if not mirror:
        return values.reshape(shape, order="F"), note
    matrix = np.zeros(shape, values.dtype)
    matrix.T[np.triu_indices(shape[0], skew)] = values
    return matrix + mirror(np.tril(matrix, -1)).T, note


def _sparse(
    places: np.ndarray, values: np.ndarray, shape: tuple[int, int], mirror: Callable | None
) -> sparse.coo_array:
    if not ((places == np.round(places)) & (places >= 1) & (places <= shape)).all():
        raise ValueError(f"an index is not a whole number from 1 to the size {shape}")
    rows, columns = places.T.astype(np.int64) - 1
    if mirror:
        if (rows > columns).any() and (rows < columns).any():
            raise ValueError("it is declared symmetric, but has both triangles; declare it general")
        off = rows != columns
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, mirror(values[off]))
    return sparse.coo_array((values, (rows, columns)), shape)


def member_path(path: Path, name: str) -> Path:
    if path.is_dir():
        return path / f"{name}.mtx"
    if path.suffix:
        return path.with_name(f"{path.stem}_{name}{path.suffix}")
    return path.with_name(f"{path.name}.{name}")


def set_writers(
    path: Path, matrices: Mapping[str, Any], notes: Mapping[str, Any]
) -> dict[Path, Callable[[BinaryIO], object]]:
    """Every file carries the same stamp, so that a mixture of two saves is noticed."""
    note = NOTE[1:] + json.dumps({**notes, STAMP: uuid.uuid4().hex})
    return {
        member_path(path, name): partial(_write_matrix, matrix, note)
        for name, matrix in matrices.items()
    }


def _write_matrix(matrix: Any, note: str, stream: BinaryIO) -> None:
    # Through memory, since SciPy's writer can swallow the error of a full disk.
    buffer = io.BytesIO()
    scipy.io.mmwrite(buffer, matrix, comment=note, symmetry="general")
    stream.write(buffer.getbuffer())
