"""A power module in finite volumes, whose time constants span nine decades."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel
from pymor.operators.constructions import LincombOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional

from ..arguments import non_negative_number, positive_integer
from ..errors import FDBTError
from ..models.ports import Port, with_ports


class Material(NamedTuple):
    conductivity: float
    """In W/(m K)."""
    capacity: float
    """In J/(m³ K)."""


COPPER, SOLDER, CERAMIC = Material(390, 3.4e6), Material(50, 1.7e6), Material(24, 3e6)
SILICON, MOULD = Material(130, 1.65e6), Material(0.8, 1.8e6)
SUBSTRATE = [
    (COPPER, [1000] * 3),
    (SOLDER, [100]),
    (COPPER, [300]),
    (CERAMIC, [320] * 2),
    (COPPER, [150] * 2),
]
DIE = [(SOLDER, [50]), (SILICON, [64, 48, 32, 16, 8, 4, 2, 1])]
COVER = [(MOULD, [2, 8, 30, 100, 300, 600, 1000, 1000, 1000, 1000])]
"""From the bottom up, each material with the thicknesses of its cells in µm."""
WIDTH = 0.04
DIES = [(x, y, half) for y, half in ((0.012, 0.004), (0.028, 0.002)) for x in (0.008, 0.02, 0.032)]
"""The centre of each, and half its side."""


def power_module(cells: int = 20, films: Sequence[float] | None = (10, 3000, 10)) -> LTIModel:
    """Return six dies on a cooled substrate of 40 mm; try the times from 1 µs to 100 s.

    The inputs are the dies' powers in W, and the outputs the rise of their temperatures in K.

    Parameters
    ----------
    cells
        The cells along each side; at least 12. The model has 28 times their square as states.
    films
        The film coefficients on the top, the bottom and the sides, in W/(m² K). With None, they
        are the three components of the parameter ``film``.

    Returns
    -------
    LTIModel
        The model, with symmetric A and E.

    Raises
    ------
    FDBTError
        If the cells are too few to show the small dies, or the films are not three numbers.

    Examples
    --------
    >>> fdbt.gallery.power_module(12).order
    4032
    """
    if positive_integer("cells", cells) < 12 or (films is not None and np.shape(films) != (3,)):
        raise FDBTError("a power module needs at least 12 cells, and three film coefficients")
    layers = [(material, 1e-6 * x) for material, sizes in SUBSTRATE + DIE + COVER for x in sizes]
    heights, side = np.array([height for _, height in layers]), WIDTH / cells
    x, y = np.meshgrid(*2 * [(np.arange(cells) + 0.5) * side], indexing="ij")
    dies = [(abs(x - a) < half) & (abs(y - b) < half) for a, b, half in DIES]
    below, top = np.cumsum([sum(len(sizes) for _, sizes in part) for part in (SUBSTRATE, DIE)])
    materials = np.tile([material for material, _ in layers], (cells, cells, 1, 1))
    materials[~np.any(dies, axis=0), below:top] = MOULD
    conductivities, capacities = np.moveaxis(materials, -1, 0)

    volumes, B = side**2 * heights, np.zeros((*capacities.shape, len(dies)))
    for count, die in enumerate(dies):
        B[die, top - 1, count] = 1 / max(die.sum(), 1)
    B = B.reshape(-1, len(dies))
    K = _conductances(conductivities * volumes, [side, side, heights])
    terms = [K, *map(_diagonal, _surfaces(capacities.shape, side, heights))]
    if films is None:
        weights = [ProjectionParameterFunctional("film", 3, k) for k in range(3)]
        A = LincombOperator([NumpyMatrixOperator(-term) for term in terms], [1.0, *weights])
    else:
        pairs = zip(films, terms[1:], strict=True)
        A = NumpyMatrixOperator(
            -sum((non_negative_number("each film", h) * S for h, S in pairs), K)
        )
    operators = (NumpyMatrixOperator(matrix) for matrix in (B, B.T))
    E = NumpyMatrixOperator(_diagonal(capacities * volumes))
    ports = [Port(f"die{count + 1}", "current") for count in range(len(dies))]
    return with_ports(LTIModel(A, *operators, E=E, name="power_module"), ports, ports)


def _conductances(products: np.ndarray, lengths: list[float | np.ndarray]) -> sparse.csc_array:
    """Return K, from each cell's conductivity times its volume, and its length along each axis."""
    cells, total = np.arange(products.size).reshape(products.shape), None
    for axis, length in enumerate(lengths):
        halves, places = (np.moveaxis(x, axis, 0) for x in (length**2 / (2 * products), cells))
        identity = sparse.eye_array(products.size, format="csr")
        differences = identity[places[:-1].ravel()] - identity[places[1:].ravel()]
        part = differences.T @ _diagonal(1 / (halves[:-1] + halves[1:])) @ differences
        total = part if total is None else total + part
    return sparse.csc_array(total)


def _surfaces(shape: tuple[int, ...], side: float, heights: np.ndarray) -> np.ndarray:
    """Return each cell's area on the top, on the bottom and on the sides."""
    areas = np.zeros((3, *shape))
    areas[0, :, :, -1] = areas[1, :, :, 0] = side**2
    areas[2, [0, -1]] += side * heights
    areas[2, :, [0, -1]] += side * heights
    return areas


def _diagonal(values: np.ndarray) -> sparse.csc_array:
    return sparse.diags_array(values.ravel(), format="csc")
