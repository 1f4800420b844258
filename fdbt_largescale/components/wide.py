"""A component with a wide interface, as one whose interior is small and has few ports.

The interior feels a bolted face, or a row of pins, through few patterns of motion. So a short basis
serves them all, and components/modal.py bounds its error. That takes two solves for each port: one
for its static shape, and one for the size of its inertia load.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sparse

from ..backends import lapack
from ..backends.floating import EPS, HALF_PRECISION, LAST_DIGITS, TINY, ULPS
from ..dense.structured import hermitian_part
from ..models.assembly import Matrix
from ..pencil.base import MOST_REFINEMENTS, Hermitian
from ..pencil.matrix import MatrixPencil
from ..pencil.splitting import SPLIT_GAIN, SplitMatrix
from ..pencil.structure import Damping
from ..surrogate.basis import SKETCH_ROWS, mixture
from ..surrogate.goal import Goal
from ..surrogate.options import Solver
from .condensation import (
    Condensation,
    as_model,
    equilibrated,
    interior_pencil,
    is_symmetric,
    with_exact_row_sums,
    without_gain,
)
from .interface import Interface
from .modal import Count, ModalComponent, Proportions
from .partition import Partition
from .ritz import BLOCK, RitzBuilder, passes
from .wide_norm import Uncertainties, WideNorm

MANY_PORTS = 40
"""Up to this many, the general way costs no more than a few seconds, and finds fewer states."""
BEYOND_THE_BAND = 1.2173
"""The modes are counted up to this multiple of the band's top. Its digits are generic."""
STATIC_ERROR = HALF_PRECISION / ULPS
"""The relative error of the static shapes, in energy, from which they are refined."""


def proportions_of(partition: Partition, goal: Goal) -> Proportions | None:
    """Return them for a wide interface whose part is made of two real, symmetric matrices."""
    terms, size = partition.terms, partition.interface_size
    # The bound is a quadratic form, which keeps only half of the digits.
    if not MANY_PORTS < size < terms[0].shape[0] or goal.resolution < HALF_PRECISION / ULPS:
        return None
    if not all(map(is_symmetric, terms)):
        return None
    if len(terms) == 2:
        return Proportions(1)
    K, D, M = map(Matrix.of, terms)
    damping = Damping.of(K, D, M, is_hermitian=False)
    if damping is None or damping.damper_count or (damping.loss and goal.band.low < 0):
        return None
    return Proportions(2, damping.a, damping.b, damping.loss)


def condensed_wide(
    partition: Partition, proportions: Proportions, goal: Goal, solver: Solver
) -> Condensation | None:
    """Return the condensation with a small interior; None if its conditions do not hold."""
    size, top = partition.interface_size, goal.band.top
    rate = top**proportions.degree
    (K, M), units = equilibrated([partition.terms[0].real, partition.terms[-1]], size, rate)
    pencil = interior_pencil([K, M], size, rate, solver)
    if not pencil.is_definite(Hermitian(0.0)):
        return None
    count = None
    if proportions.degree == 2:
        limit = (BEYOND_THE_BAND * top) ** 2
        if (modes := pencil.negative_eigenvalues(-limit)) is None:
            return None
        count = Count(limit, modes)

    builder, order = RitzBuilder(pencil, solver), pencil.order
    shapes, forces = _static_shapes(K, rate * M, pencil, builder)
    static = _static_matrix(K, shapes)
    stiffness = without_gain(static.matrix, ULPS * EPS * static.moduli)
    if proportions.degree == 1:
        stiffness = with_exact_row_sums(stiffness, partition.terms[0], shapes, units)
    mass, loads = np.empty((size, size)), np.empty((order, size))
    for columns in passes(size):
        inertia = M @ shapes[:, columns]
        mass[:, columns], loads[:, columns] = shapes.T @ inertia, _in_pencil(pencil, inertia[size:])
    if _is_singular(stiffness + rate * mass):
        return None
    part = builder.converged(proportions, stiffness, hermitian_part(mass), loads, count, goal)
    if part is None:
        return None
    interface, interior, norm = _with_few_ports(part, static, forces)
    basis = pencil.in_model_units(builder.V)
    return Condensation(interface, shapes, units, interior, None, norm, basis)


def _is_singular(matrix: np.ndarray) -> bool:
    """Return whether the ports have a motion without any energy, as in a part without a ground."""
    roots = np.sqrt(np.abs(matrix.diagonal()) + TINY)
    [least] = la.eigvalsh(matrix / np.outer(roots, roots), subset_by_index=[0, 0])
    return bool(least < len(matrix) * LAST_DIGITS)


def _in_pencil(pencil: MatrixPencil, loads: np.ndarray) -> np.ndarray:
    return pencil.ordered(loads) * pencil.scales[1][:, None]


def _static_shapes(
    K: sparse.csr_array, M: sparse.csr_array, pencil: MatrixPencil, builder: RitzBuilder
) -> tuple[np.ndarray, float]:
    """Return (I, Ψ), and an estimate of the norm in K⁻¹ of the forces that it leaves.

    A few mixtures show whether the shapes need refinement, which most do not. M is taken at the
    band's top.
    """
    size = K.shape[0] - pencil.order
    shapes, stiffness, last = np.eye(K.shape[0], size), SplitMatrix(K), np.inf
    for step in range(MOST_REFINEMENTS):
        for columns in passes(size):
            loads = stiffness.apply(shapes[:, columns]) if step else K[:, columns].toarray()
            states = builder.solved(_in_pencil(pencil, loads[size:]))
            shapes[size:, columns] -= pencil.in_model_units(states)
        mixed = shapes @ mixture(size, SKETCH_ROWS)
        loads = _in_pencil(pencil, stiffness.apply(mixed)[size:])
        forces = float(np.sqrt(abs(np.vdot(loads, builder.solved(loads)))))
        if not STATIC_ERROR * np.sqrt(np.vdot(mixed, M @ mixed) / size) < forces < last / 2:
            break
        last = forces
    return shapes, forces


class _StaticMatrix(NamedTuple):
    matrix: np.ndarray
    """ΨᵀKΨ, by accurate products."""
    moduli: np.ndarray
    """The sizes of the terms that cancel in it."""


def _static_matrix(K: sparse.csr_array, shapes: np.ndarray) -> _StaticMatrix:
    """Return it with its moduli.

    Terms cancel in the soft directions alone, and |Ψ|ᵀ |K| |Ψ| would overstate them there by the
    number of ports. So the moduli are taken for those directions' own shapes.
    """
    stiffness, size = SplitMatrix(K), shapes.shape[1]
    columns = [shapes.T @ stiffness.apply(shapes[:, x]) for x in passes(size)]
    matrix = hermitian_part(np.hstack(columns))
    softest = la.eigh(matrix, subset_by_index=[0, BLOCK - 1])[1]
    motions = np.abs(shapes @ softest)
    cancelled = (motions * (abs(K) @ motions)).sum(axis=0)
    return _StaticMatrix(matrix, np.abs(matrix) + np.abs(softest * cancelled @ softest.T))


def _with_few_ports(
    part: ModalComponent, static: _StaticMatrix, forces: float
) -> tuple[Interface, Any, WideNorm]:
    """Return the interface, the interior on its Ritz vectors as a pyMOR model, and the norm."""
    proportions = part.proportions
    _, sizes, patterns = lapack.svd(part.loads, full_matrices=False)
    patterns = patterns[sizes >= LAST_DIGITS * sizes[0]].T
    terms = proportions.terms(np.eye(len(part.mu)), np.diag(part.mu))
    interior = as_model([sparse.csr_array(term) for term in terms], part.loads @ patterns)

    of_stiffness = EPS * (np.abs(part.K) + SPLIT_GAIN * static.moduli)
    moduli, uncertainties = (
        [np.abs(term) for term in proportions.terms(*pair)]
        for pair in ((static.moduli, part.M), (of_stiffness, ULPS * EPS * part.M))
    )
    displacement = part.K - static.matrix
    right = [factor * patterns.T for factor in proportions.of_mass]
    condensed = proportions.terms(part.K, part.M)
    left = [block.T for block in right]
    interface = Interface(condensed, left, right, moduli, uncertainties, displacement)
    errors = [float(la.norm(x, 1)) for x in uncertainties]
    return (
        interface,
        interior,
        WideNorm(part, patterns, Uncertainties(errors, displacement, forces)),
    )
