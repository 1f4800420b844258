"""Ansys's .full files, through its own reader, and tables that name each equation."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InvalidModelError, warn
from ...models.dofs import direction_number
from .entries import Entries, labels

# In words of four bytes; and places in the second header.
SECOND_HEADER, DIRECTION_TABLE = 103, 206
CONSTRAINT_EQUATIONS, END, DAMPING_TERMS = 20, 22, 34
INSTEAD = "export the matrices with HBMAT or *EXPORT instead"
NUMBERED = re.compile(r"\s*-?\d")


def is_full_file(head: bytes) -> bool:
    return head[:4] == (100).to_bytes(4, "little") and head[8:12] == (4).to_bytes(4, "little")


def read_full(path: Path) -> tuple[dict[str, Entries], np.ndarray]:
    """K and M, and the label of each equation."""
    header = np.fromfile(path, "<u4", 100, offset=4 * (SECOND_HEADER + 2))
    if len(header) < 100 or path.stat().st_size < 4 * int(header[END]):
        raise InvalidModelError("the file is truncated")
    if header[CONSTRAINT_EQUATIONS]:
        raise InvalidModelError(
            f"the model has constraint equations, which are not read; {INSTEAD}"
        )
    try:
        from ansys.mapdl.reader.full import FullFile
    except ImportError as error:
        if error.name in ("ansys", "ansys.mapdl", "ansys.mapdl.reader"):
            raise InvalidModelError(f"a .full file needs the extra [ansys]; or {INSTEAD}") from None
        raise InvalidModelError(
            f"ansys-mapdl-reader is installed but broken ({error}); upgrade it, or {INSTEAD}"
        ) from error
    try:
        file = FullFile(path)
    except NotImplementedError as error:
        raise InvalidModelError(f"{error}; {INSTEAD}") from None
    if header[DAMPING_TERMS]:
        warn(f"the damping matrix in {path.name} is not read; give rayleigh=, or {INSTEAD}")
    places, *matrices = file.load_km()
    found = {
        x: replace(Entries.of(m), is_half=True)
        for x, m in zip("KM", matrices, strict=True)
        if m is not None
    }
    directions = file.read_record(DIRECTION_TABLE)
    if (np.bincount(places[:, 0])[places[:, 0]] != len(directions)).any():
        directions = np.arange(1, len(directions) + 1)  # The reader only counts a node's equations.
    return found, labels(places[:, 0], directions[places[:, 1]])


def read_mapping(text: str) -> np.ndarray:
    """Each equation's label, from Ansys's .mapping or CalculiX's .dof."""
    rows = [line.split() for line in filter(NUMBERED.match, text.split("\n"))]
    if rows and len(rows[0]) == 3:
        if [int(row[0]) for row in rows] != list(range(1, len(rows) + 1)):
            raise ValueError("its equations are not numbered from 1, in order")
        found = labels([int(row[1]) for row in rows], [direction_number(row[2]) for row in rows])
        if len(np.unique(found)) < len(found):
            raise ValueError("two equations have the same node and direction")
        return found
    nodes, directions = np.array([row.split(".") for [row] in rows], float).reshape(-1, 2).T
    return labels(nodes, directions)
