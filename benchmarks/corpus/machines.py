"""Machines and buildings. Each public function returns a pyMOR model and a band in rad/s."""

import numpy as np
import scipy.sparse as sparse
import skfem as fem
from skfem.models.elasticity import lame_parameters, linear_elasticity

from .elements import (
    BEAM_MASS,
    BEAM_ROTATION,
    BEAM_STIFFNESS,
    HZ,
    beam_matrix,
    graph_laplacian,
    incidence,
    nearest_node,
    rayleigh,
    restricted,
    second_order,
    unit_columns,
    vector_mass,
)

BEAM_CONVECTION = np.array([[-30, 6, 30, -6], [-6, 0, 6, -1], [-30, -6, 30, 6], [6, 1, -6, 0]])
"""Sixty times the integral of v w' over a cubic beam element of unit length."""


def _beam(elements, length, bending_stiffness, density):
    """Return the mass and the stiffness of a free beam."""
    h = np.full(elements, length / elements)
    M = beam_matrix(BEAM_MASS, h, density * h / 420)
    return M, beam_matrix(BEAM_STIFFNESS, h, bending_stiffness / h**3)


def _rectangle(xs, ys, young, poisson, density):
    """Return the basis, the mass and the stiffness of a solid in plane strain."""
    basis = fem.Basis(fem.MeshQuad.init_tensor(xs, ys), fem.ElementVector(fem.ElementQuad1()))
    K = linear_elasticity(*lame_parameters(young, poisson)).assemble(basis)
    return basis, density * vector_mass.assemble(basis), K


def brake_squeal(friction=0.5):
    """A pad on a disc, with friction that makes the stiffness unsymmetric."""
    contacts = np.linspace(0.1, 0.18, 25)
    disc, M1, K1 = _rectangle(np.linspace(0, 0.3, 91), np.linspace(-0.012, 0, 5), 12e10, 0.26, 7200)
    pad, M2, K2 = _rectangle(contacts, np.linspace(0, 0.015, 5), 8e9, 0.25, 2500)
    M, K = sparse.block_diag([M1, M2]), sparse.block_diag([K1, K2]).tolil()
    D = rayleigh(M, K, 0.002, 1e3 * HZ, 1e4 * HZ)
    for x in contacts:
        disc_x, disc_y = disc.nodal_dofs[:, nearest_node(disc.mesh, x, 0)]
        pad_x, pad_y = disc.N + pad.nodal_dofs[:, nearest_node(pad.mesh, x, 0)]
        for row, share in (pad_y, 1), (disc_y, -1), (pad_x, friction), (disc_x, -friction):
            K[row, pad_y] += 2e8 * share
            K[row, disc_y] -= 2e8 * share
        for backing in disc.N + pad.nodal_dofs[:, nearest_node(pad.mesh, x, 0.015)]:
            K[backing, backing] += 2e7
    fixed = disc.get_dofs(lambda x: (x[0] < 1e-9) | (x[0] > 0.3 - 1e-9)).all()
    kept = np.setdiff1d(np.arange(M.shape[0]), fixed)
    sensor = disc.nodal_dofs[1, nearest_node(disc.mesh, 0.23, 0)]
    B = unit_columns(M.shape[0], [pad_y, sensor])[kept]
    return second_order(*restricted(kept, M, D, K), B, B.T), (1e3 * HZ, 12e3 * HZ)


def pipe_conveying_fluid(speed=25.0, elements=150):
    """A cantilevered pipe with flow below flutter: Coriolis damping and a follower force."""
    fluid, h, tip = 0.3, np.full(elements, 2 / elements), 2 * elements
    M, K = _beam(elements, 2.0, 120.0, 1.1)
    D = 2 * fluid * speed * beam_matrix(BEAM_CONVECTION / 60, h) + 2e-5 * K
    follower = sparse.csr_matrix(([1.0], ([tip], [tip + 1])), M.shape)
    K = K + fluid * speed**2 * (follower - beam_matrix(BEAM_ROTATION, h, 1 / (30 * h)))
    B = unit_columns(tip, [tip - 2])
    return second_order(*restricted(np.arange(2, tip + 2), M, D, K), B, B.T), (0, 200 * HZ)


def bladed_disk(mistuning=0.02, blades=36, links=12):
    """Blades on a disk with random mistuning: clusters of 36 close, lightly damped modes."""
    index = np.arange(blades * (links + 1)).reshape(blades, -1)
    size, roots, tips = index.size, index[:, 0], index[:, -1]
    springs = 4e6 * (1 + mistuning * np.random.default_rng(1).standard_normal(blades))
    K = graph_laplacian(size, index[:, :-1].ravel(), index[:, 1:].ravel(), springs.repeat(links))
    is_root = np.isin(np.arange(size), roots)
    K = K + graph_laplacian(size, roots, np.roll(roots, 1), 5e7) + sparse.diags(1e7 * is_root)
    M = sparse.diags(np.where(is_root, 0.4, 0.01))
    B, phases = np.zeros((size, 2)), 6 * np.pi * np.arange(blades) / blades
    B[tips] = np.column_stack([np.cos(phases), np.sin(phases)])
    C = unit_columns(size, tips[[0, 9, 20]]).T
    return second_order(M, 8e-7 * K, K, B, C), (300 * HZ, 480 * HZ)


def lattice_tower(storeys=40, legs=6):
    """A hexagonal truss mast, whose symmetry doubles most of its eigenvalues."""
    angles = 2 * np.pi * np.arange(legs) / legs
    points = 2 * np.array([[np.cos(a), np.sin(a), z] for z in range(storeys + 1) for a in angles])
    index = np.arange(len(points)).reshape(-1, legs)
    pairs = [(index[:-1], np.roll(index[1:], turn, 1)) for turn in (-1, 0, 1)]
    pairs += [(index, np.roll(index, turn, 1)) for turn in (1, 2)]
    starts, ends = (np.concatenate([x.ravel() for x in side]) for side in zip(*pairs, strict=True))
    bars, lengths = (
        incidence(len(points), starts, ends),
        np.linalg.norm(points[starts] - points[ends], axis=1),
    )
    directions = (points[starts] - points[ends]) / lengths[:, None]
    strains = sum(
        sparse.kron(sparse.diags(directions[:, axis]) @ bars, np.eye(3)[[axis]])
        for axis in range(3)
    )
    K = strains.T @ sparse.diags(2.1e11 * 1e-3 / lengths) @ strains
    M = sparse.diags(np.repeat(abs(bars).T @ (7.85 * lengths / 2), 3))
    M, K = restricted(np.arange(3 * legs, 3 * len(points)), M, K)
    B = unit_columns(M.shape[0], [-3, -2, -1])
    return second_order(M, rayleigh(M, K, 0.005, HZ, 30 * HZ), K, B, B.T), (0, 40 * HZ)


def railway_track(bays=60, per_bay=4):
    """A rail on pads, sleepers and ballast: a point receptance with a pinned-pinned resonance."""
    elements, sleepers = bays * per_bay, sparse.eye(bays + 1)
    M, K = _beam(elements, 0.6 * bays, 6.4e6, 60.0)
    size, seats = M.shape[0] + bays + 1, 2 * per_bay * np.arange(bays + 1)
    pads = graph_laplacian(size, seats, np.arange(M.shape[0], size), 1.0)
    D = sparse.block_diag([0 * K, 8e4 * sleepers]) + 2e4 * pads
    K = sparse.block_diag([K, 7e7 * sleepers]) + 3e8 * pads
    B = unit_columns(size, [elements + per_bay, elements])
    M = sparse.block_diag([M, 150 * sleepers])
    return second_order(M, D, K, B, B.T), (20 * HZ, 1500 * HZ)
