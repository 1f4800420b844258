"""The names of a structure's degrees of freedom: a node and a direction, as in 12.3 or 12.uz."""

import re
import zlib
from typing import Any

import numpy as np

from ..arguments import positive_integer
from ..errors import FDBTError
from .assembly import port_columns
from .ports import Port, origin_of, ports_of

ANSYS = """ux uy uz rotx roty rotz ax ay az vx vy vz gfv1 gfv2 gfv3 warp conc hdsp pres temp volt
mag enke ends emf curr sp01 sp02 sp03 sp04 sp05 sp06"""
NAMED_DIRECTIONS = ANSYS.split()
"""Ansys's names, in the order of its numbers for them."""
PORT = re.compile(r"(-?\d{1,12})(?:[.:](\w{1,4}))?", re.ASCII)
FIRST_POINT, LAST_GRID_POINT, ROTATION_Z = 9_000_001, 99_999_999, 6
OPTION = "first_scalar_point (--first-scalar-point)"


def direction_number(text: str) -> int:
    """Return the number of a direction; raise ValueError if it is no name and no number."""
    name = {"x": "ux", "y": "uy", "z": "uz"}.get(text.lower(), text.lower())
    if name in NAMED_DIRECTIONS:
        return NAMED_DIRECTIONS.index(name) + 1
    # Any other name, such as a shell layer's TBOT, gets a number of three digits from its letters.
    return 100 + zlib.crc32(name.encode()) % 900 if name[:1].isalpha() else int(text)


def coordinate_table(model: Any, mu: Any, first_scalar_point: int | None = None) -> np.ndarray:
    """Return the point and the direction of each coordinate of a reduced structure, as two columns.

    A port's own displacement has that port's grid point. Any other coordinate is a scalar point,
    whose direction is 0.
    """
    table = np.zeros((model.order, 2), np.int64)
    if origin_of(model).keeps_ports and (ports := ports_of(model)):
        columns = np.hstack([port_columns(model.B, mu), port_columns(model.Cp.H, mu)])
        for port, column in zip(ports[0] + ports[1], columns.T, strict=True):
            if place := _grid_point(port):
                table[np.abs(column).argmax()] = place
    is_scalar = table[:, 0] == 0
    count = int(is_scalar.sum())
    if first_scalar_point is None:
        first_scalar_point = _first_free_point(table[:, 0], count)
    else:
        check_scalar_points(model, first_scalar_point, count)
    table[is_scalar, 0] = int(first_scalar_point) + np.arange(count)
    return table


def check_scalar_points(model: Any, first: int, count: int) -> None:
    """Refuse numbers that Nastran cannot hold, or that the nodes of the model's ports have."""
    first = positive_integer(OPTION, first)
    last = first + max(count, 1) - 1
    if last > LAST_GRID_POINT:
        raise FDBTError(
            f"the scalar points would reach {last}, and Nastran's numbers end at "
            f"{LAST_GRID_POINT}; choose a lower {OPTION}"
        )
    inputs, outputs = ports_of(model) or ((), ())
    for node, _ in filter(None, map(_grid_point, inputs + outputs)):
        if first <= node <= last:
            raise FDBTError(
                f"a scalar point would get the number {node}, which a node of the part has; "
                f"choose a {OPTION} that is far from the numbers of all nodes"
            )


def _grid_point(port: Port) -> tuple[int, int] | None:
    """Return a port's node and direction, if its name has them and Nastran can hold them."""
    if (match := PORT.fullmatch(port.name.strip())) and match[2]:
        node, direction = int(match[1]), direction_number(match[2])
        if 0 < node <= LAST_GRID_POINT and direction <= ROTATION_Z:
            return node, direction
    return None


def _first_free_point(nodes: np.ndarray, count: int) -> int:
    """Return the start of so many numbers: above all nodes, or else in the first gap that fits."""
    if nodes.max() + count <= LAST_GRID_POINT:
        return max(FIRST_POINT, int(nodes.max()) + 1)
    first = FIRST_POINT
    for node in sorted(nodes.tolist()):
        if first <= node < first + count:
            first = node + 1
    return first
