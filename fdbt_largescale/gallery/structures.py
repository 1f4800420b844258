"""Steel parts in finite elements, in SI units. Damping is 1% at both ends of a range of modes."""

from typing import Any

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import SecondOrderModel
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional
from scipy.sparse.linalg import LinearOperator, eigsh

from ..arguments import finite_number, positive_integer
from ..backends import CheckedFactor
from ..errors import FDBTError
from ..models.assembly import assemble

YOUNG, POISSON, DENSITY, DAMPING_RATIO = 210e9, 0.3, 7850.0, 0.01
SHEAR = YOUNG / (2 + 2 * POISSON)

Port = tuple[tuple[float, ...], int]
"""A place, which stands for the nearest node, and a direction."""


def steel_bracket(
    cells: int = 80, modes: tuple[int, int] = (1, 5), damper: float = 0.0
) -> SecondOrderModel:
    """An L-shaped plate of 0.4 m, clamped at its foot, with two forces and two displacements.

    By default it has about 10,000 degrees of freedom.

    Parameters
    ----------
    cells
        The number of bilinear elements along a side.
    modes
        The first and the last mode of a range, counted from 1. Both get 1% of damping.
    damper
        The rate, in N s/m, of a dashpot at the second force; try 2e4.

    Returns
    -------
    SecondOrderModel
        It is in SI units.

    Raises
    ------
    FDBTError
        If an argument is not valid.

    Examples
    --------
    >>> fdbt.gallery.steel_bracket(cells=8).dim_input
    2
    """
    import skfem

    side = np.linspace(0, 0.4, positive_integer("cells", cells) + 1)
    mesh = skfem.MeshQuad.init_tensor(side, side)
    mesh = mesh.remove_elements(mesh.elements_satisfying(lambda p: (p[0] > 0.22) & (p[1] < 0.18)))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
    # Lamé's first parameter, for plane stress.
    M, K = _matrices(basis, YOUNG * POISSON / (1 - POISSON**2), thickness=0.005)
    forces: list[Port] = [((0.4, 0.4), 1), ((0.1, 0.4), 0)]
    sensors: list[Port] = [((0.4, 0.4), 1), ((0.3, 0.2), 0)]
    return _damped(_clamped(basis, 1, (M, K), (forces, sensors)), modes, damper, "steel_bracket")


def steel_block(
    cells: int = 40, modes: tuple[int, int] = (1, 5), damper: float = 0.0
) -> SecondOrderModel:
    """A tapered cantilever of 0.5 m, with three forces at its tip and three displacements.

    By default it has about 6,500 degrees of freedom.

    Parameters
    ----------
    cells
        The number of trilinear elements along its length.
    modes
        The first and the last mode of a range, counted from 1. Both get 1% of damping.
    damper
        The rate, in N s/m, of a dashpot at the third force; try 2e3.

    Returns
    -------
    SecondOrderModel
        It is in SI units.

    Raises
    ------
    FDBTError
        If an argument is not valid.

    Examples
    --------
    >>> fdbt.gallery.steel_block(cells=8).dim_input
    3
    """
    import skfem

    counts = [max(positive_integer("cells", cells) // ratio, 1) for ratio in (1, 5, 8)]
    axes = (np.linspace(0, size, n + 1) for size, n in zip((0.5, 0.1, 0.04), counts, strict=True))
    box = skfem.MeshHex.init_tensor(*axes)
    x, y, z = box.p
    mesh = skfem.MeshHex(np.array([x, y * (1 - 0.6 * x), z]), box.t)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementHex1()), intorder=2)
    M, K = _matrices(basis, 2 * SHEAR * POISSON / (1 - 2 * POISSON))
    forces: list[Port] = [((0.5, 0.07, 0.04), direction) for direction in range(3)]
    sensors: list[Port] = [((0.5, 0, 0), 2), ((0.3, 0, 0.04), 1), ((0.2, 0.09, 0), 0)]
    return _damped(_clamped(basis, 0, (M, K), (forces, sensors)), modes, damper, "steel_block")


def with_parameters(model: SecondOrderModel) -> SecondOrderModel:
    """Return a steel part with two parameters.

    Parameters
    ----------
    model
        A :func:`steel_bracket` or a :func:`steel_block`.

    Returns
    -------
    SecondOrderModel
        It has the parameters ``modulus``, a factor on its stiffness, and ``damper``, the rate in N
        s/m of a dashpot at its last force.

    Examples
    --------
    >>> sorted(fdbt.gallery.with_parameters(fdbt.gallery.steel_bracket(8)).parameters)
    ['damper', 'modulus']
    """
    dashpot = NumpyMatrixOperator(sparse.diags_array(model.B.matrix[:, -1], format="csc"))
    modulus, damper = (ProjectionParameterFunctional(name) for name in ("modulus", "damper"))
    return model.with_(K=model.K * modulus, E=model.E + dashpot * damper)


def band_of_modes(model: SecondOrderModel, modes: tuple[int, int] = (1, 5)) -> tuple[float, float]:
    """Return the band that holds a range of undamped modes, and no others.

    Parameters
    ----------
    model
        A ``SecondOrderModel`` whose K is definite.
    modes
        The first and the last mode, counted from 1.

    Returns
    -------
    tuple
        ``(w1, w2)`` in rad/s. Each edge lies halfway between two modes, or at zero.

    Raises
    ------
    FDBTError
        If an argument is not valid.

    Examples
    --------
    >>> fdbt.gallery.band_of_modes(fdbt.gallery.steel_bracket(8), (1, 3))[0]
    0.0
    """
    w = _frequencies(assemble(model.M).entries, assemble(model.K).entries, modes)
    first, last = modes
    return float(w[first - 2 : first].mean()) if first > 1 else 0.0, float(w[last - 1 :].mean())


def _frequencies(M: Any, K: Any, modes: tuple[int, int]) -> np.ndarray:
    """Up to the first beyond the range."""
    first, last = (positive_integer("each end of modes", mode) for mode in modes)
    if not first <= last < K.shape[0] - 1:
        raise FDBTError(f"modes must be (first, last) within 1..{K.shape[0] - 2}, not {modes!r}")
    start = np.random.default_rng(0).standard_normal(K.shape[0])
    factor = CheckedFactor(sparse.csc_array(K), "ldlt")
    inverse = LinearOperator(K.shape, lambda x: factor.solve(x.reshape(-1, 1)), dtype=float)
    squares = eigsh(K, last + 1, M, sigma=0, v0=start, OPinv=inverse, return_eigenvectors=False)
    return np.sqrt(np.sort(squares))


def _matrices(basis: Any, lame: float, thickness: float = 1.0) -> list[Any]:
    from skfem import BilinearForm
    from skfem.helpers import dot
    from skfem.models.elasticity import linear_elasticity

    forms = BilinearForm(lambda u, v, _: DENSITY * dot(u, v)), linear_elasticity(lame, SHEAR)
    return [thickness * form.assemble(basis) for form in forms]


def _clamped(basis: Any, axis: int, matrices: tuple, ports: tuple[list[Port], ...]) -> list[Any]:
    """The matrices, and the ports as columns, once the face at zero on this axis is held."""
    free = basis.complement_dofs(basis.get_dofs(lambda p: p[axis] < 1e-9))

    def column(place: tuple[float, ...], direction: int) -> np.ndarray:
        node = ((basis.mesh.p.T - place) ** 2).sum(axis=1).argmin()
        return 1.0 * (free == basis.nodal_dofs[direction, node])

    squares = [sparse.csc_array(matrix[free][:, free]) for matrix in matrices]
    return squares + [np.column_stack([column(*port) for port in group]) for group in ports]


def _damped(
    matrices: list[Any], modes: tuple[int, int], damper: float, name: str
) -> SecondOrderModel:
    M, K, B, C_adjoint = matrices
    w = _frequencies(M, K, modes)
    low, high = w[modes[0] - 1], w[modes[1] - 1]
    D = 2 * DAMPING_RATIO / (low + high) * (low * high * M + K)
    D = D + sparse.diags_array(finite_number("damper", damper) * B[:, -1])
    return SecondOrderModel.from_matrices(
        M, sparse.csc_array(D), K, B, C_adjoint.T.copy(), name=name
    )
