"""Heat flow and convection-diffusion on the unit square and cube; try the band 0..100.

The boundary is held at zero. Two patches are heated, and the mean of two others is measured.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel

from ..arguments import finite_number, positive_integer

HEATED = (0.25, 0.25, 0.3), (0.7, 0.35, 0.6)
MEASURED = (0.5, 0.55, 0.5), (0.3, 0.75, 0.7)
PATCH_RADIUS = 0.1


def heat_2d(n: int = 2500) -> LTIModel:
    """Return heat flow on the unit square, in bilinear finite elements; try the band 0..100.

    Parameters
    ----------
    n
        The number of states, which is rounded to fit a mesh.

    Returns
    -------
    LTIModel
        It has two heated patches as inputs, and the means over two others as outputs.

    Raises
    ------
    FDBTError
        If an argument is not valid.

    Examples
    --------
    >>> fdbt.gallery.heat_2d(400).order
    400
    """
    return _heat(n, 2)


def heat_3d(n: int = 8000) -> LTIModel:
    """Return heat flow on the unit cube, in trilinear finite elements; try the band 0..100.

    Parameters
    ----------
    n
        The number of states, which is rounded to fit a mesh.

    Returns
    -------
    LTIModel
        It has two heated patches as inputs, and the means over two others as outputs.

    Raises
    ------
    FDBTError
        If an argument is not valid.

    Examples
    --------
    >>> fdbt.gallery.heat_3d(512).order
    512
    """
    return _heat(n, 3)


def convection_diffusion(n: int = 2500, speed: float = 40.0) -> LTIModel:
    """Return heat that is carried by a flow, in upwind finite differences; try the band 0..100.

    Parameters
    ----------
    n
        The number of states, which is rounded to fit a mesh.
    speed
        The flow has the velocity ``speed`` · (y, x / 2).

    Returns
    -------
    LTIModel
        It has two heated patches as inputs, and the means over two others as outputs.

    Raises
    ------
    FDBTError
        If an argument is not valid.

    Examples
    --------
    >>> fdbt.gallery.convection_diffusion(400).order
    400
    """
    points = _mesh(n, 2)
    size, width = len(points), points[0]
    line, position = sparse.eye_array(size), sparse.diags_array(points)
    diffusion = _tridiagonal(1.0, -2.0, 1.0, size) / width**2
    upwind = _tridiagonal(1.0, -1.0, 0.0, size) * (abs(finite_number("speed", speed)) / width)
    upwind = upwind.T if speed < 0 else upwind
    A = _kron([diffusion, line]) + _kron([line, diffusion])
    A += _kron([upwind, position]) + _kron([position / 2, upwind])
    C = _patches(points, 2, MEASURED).T
    return LTIModel.from_matrices(
        A,
        _patches(points, 2, HEATED),
        C / C.sum(axis=1, keepdims=True),
        name="convection_diffusion",
    )


def thermal_block(n: int = 2500, blocks: tuple[int, int] = (2, 2)) -> LTIModel:
    """From pyMOR's discretiser: a square whose blocks have the conductivities ``diffusion``.

    All of it is heated, and its mean temperature is measured.

    Parameters
    ----------
    n
        The number of states, which is rounded to fit a mesh.
    blocks
        The number of blocks along each side.

    Returns
    -------
    LTIModel
        It has the parameter ``diffusion``, with one value for each block.

    Raises
    ------
    FDBTError
        If an argument is not valid.

    Examples
    --------
    >>> dict(fdbt.gallery.thermal_block(100).parameters)
    {'diffusion': 4}
    """
    from pymor.analyticalproblems.functions import ConstantFunction
    from pymor.analyticalproblems.instationary import InstationaryProblem
    from pymor.analyticalproblems.thermalblock import thermal_block_problem
    from pymor.discretizers.builtin import discretize_instationary_cg

    steady = thermal_block_problem(blocks).with_(outputs=[("l2", ConstantFunction(1.0, 2))])
    problem = InstationaryProblem(steady, ConstantFunction(0.0, 2))
    cells = 2 * max(int(np.ceil((positive_integer("n", n) / 8) ** 0.5)), 2)
    model, _ = discretize_instationary_cg(problem, diameter=1 / cells, nt=100)
    return model.to_lti().with_(name="thermal_block", visualizer=None)


def _heat(n: int, dimensions: int) -> LTIModel:
    points = _mesh(n, dimensions)
    stiffness = _tridiagonal(-1.0, 2.0, -1.0, len(points)) / points[0]
    mass = _tridiagonal(1.0, 4.0, 1.0, len(points)) * (points[0] / 6)
    axes = range(dimensions)
    E = _kron([mass] * dimensions)
    A = -sum(_kron([stiffness if i == axis else mass for i in axes]) for axis in axes)
    B, C = E @ _patches(points, dimensions, HEATED), (E @ _patches(points, dimensions, MEASURED)).T
    return LTIModel.from_matrices(
        A, B, C / C.sum(axis=1, keepdims=True), E=E, name=f"heat_{dimensions}d"
    )


def _mesh(n: int, dimensions: int) -> np.ndarray:
    size = max(round(positive_integer("n", n) ** (1 / dimensions)), 2)
    return np.arange(1, size + 1) / (size + 1)


def _tridiagonal(below: float, on: float, above: float, size: int) -> sparse.dia_array:
    return sparse.diags_array([below, on, above], offsets=[-1, 0, 1], shape=(size, size))


def _kron(factors: Sequence[sparse.sparray]) -> sparse.csc_array:
    return reduce(lambda left, right: sparse.kron(left, right, format="csc"), factors)


def _patches(points: np.ndarray, dimensions: int, centres: Sequence[Sequence[float]]) -> np.ndarray:
    """One column of zeros and ones per patch; even the coarsest mesh has a point in each."""
    radius = max(PATCH_RADIUS, points[0])
    sides = [[np.abs(points - c) <= radius for c in centre[:dimensions]] for centre in centres]
    return np.column_stack([reduce(np.kron, side) for side in sides]).astype(float)
