"""Elastic structures: kinds of damping, constraints, scales, inputs and outputs.

Each public function returns a pyMOR model and a band in rad/s.
"""

import numpy as np
import scipy.sparse as sparse
import skfem as fem
from scipy.sparse.linalg import splu
from skfem.helpers import dd, ddot, trace
from skfem.models.elasticity import linear_elasticity, plane_stress

from .elements import (
    BEAM_MASS,
    BEAM_ROTATION,
    BEAM_STIFFNESS,
    HZ,
    beam_matrix,
    nearest_node,
    rayleigh,
    restricted,
    scalar_mass,
    second_order,
    unit_columns,
    vector_mass,
    with_ten_digits,
)

AUDIO = 0, 3000 * HZ


class _Strip:
    """An unsupported steel strip in plane stress, 50 mm high and 10 mm thick."""

    def __init__(self, cells=60, length=1.0):
        self.length = length
        mesh = fem.MeshQuad.init_tensor(np.linspace(0, length, cells + 1), np.linspace(0, 0.05, 7))
        self.basis = basis = fem.Basis(mesh, fem.ElementVector(fem.ElementQuad2()))
        self.size = basis.N
        self.K = 0.01 * linear_elasticity(*plane_stress(210e9, 0.3)).assemble(basis)
        self.M = 0.01 * 7850 * vector_mass.assemble(basis)
        self.D = rayleigh(self.M, self.K, 0.01, 40 * HZ, 3000 * HZ)
        self.root = basis.get_dofs(lambda x: x[0] < 1e-9 * length).all()
        self.free = np.setdiff1d(np.arange(self.size), self.root)
        self.loaded = [self.dof(1, 1), self.dof(0.4, 1)]
        self.B = unit_columns(self.size, self.loaded)

    def dof(self, x, y, direction=1):
        """Return the degree of freedom nearest to these fractions of the length and height."""
        node = nearest_node(self.basis.mesh, x * self.length, y * 0.05)
        return self.basis.nodal_dofs[direction, node]

    def clamped(self, D, K):
        B = self.B[self.free]
        return second_order(*restricted(self.free, self.M, D, K), B, B.T)


def clamped_strip():
    strip = _Strip()
    return strip.clamped(strip.D, strip.K), AUDIO


def hysteretic(low=10 * HZ):
    """A loss factor of 2%, and no other damping."""
    strip = _Strip()
    return strip.clamped(0 * strip.D, strip.K * (1 + 0.02j)), (low, AUDIO[1])


def dashpots():
    """Two dashpots to ground, and no other damping."""
    strip = _Strip()
    places = sparse.csc_matrix(unit_columns(strip.size, [strip.dof(0.7, 0), strip.dof(0.25, 0)]))
    return strip.clamped(50 * places @ places.T, strip.K), AUDIO


def free_strip(low=10 * HZ, rounded=False):
    """Unsupported, with Rayleigh damping. If ``rounded``, the matrices have ten digits."""
    strip = _Strip()
    M, K = (with_ten_digits(X) if rounded else X for X in (strip.M, strip.K))
    D = rayleigh(M, K, 0.01, 200 * HZ, 3000 * HZ)
    return second_order(M, D, K, strip.B, strip.B.T), (low, AUDIO[1])


def free_strip_with_stiffness_damping():
    """The rigid motions are not damped, so they are double poles at zero."""
    strip = _Strip()
    return second_order(strip.M, 2e-6 * strip.K, strip.K, strip.B, strip.B.T), (10 * HZ, AUDIO[1])


def lagrange(reaction=False):
    """Multipliers hold the root, which makes the index 3. The output may be a ``reaction``."""
    strip = _Strip()
    constraints = sparse.csc_matrix(unit_columns(strip.size, strip.root).T)
    zero, size = sparse.csc_matrix((len(strip.root),) * 2), strip.size + len(strip.root)
    M, D = (sparse.block_diag([X, zero]) for X in (strip.M, strip.D))
    K = sparse.bmat([[strip.K, constraints.T], [constraints, None]])
    B = unit_columns(size, strip.loaded)
    multiplier = strip.size + list(strip.root).index(strip.dof(0, 1, direction=0))
    return second_order(M, D, K, B, (unit_columns(size, [multiplier]) if reaction else B).T), AUDIO


def penalty():
    """Springs of 1e20 N/m hold the root."""
    strip = _Strip()
    springs = sparse.csc_matrix(unit_columns(strip.size, strip.root))
    K = strip.K + 1e20 * springs @ springs.T
    return second_order(strip.M, strip.D, K, strip.B, strip.B.T), AUDIO


def penalty_tie():
    """Two halves are tied by springs that are 1e5 times as stiff as the elements."""
    half = _Strip(30, length=0.5)
    basis, size = half.basis, 2 * half.size

    def section(x):
        dofs = basis.get_dofs(lambda point: abs(point[0] - x) < 1e-4)
        lines = dofs.all("u^1"), dofs.all("u^2")
        return np.concatenate([line[np.argsort(basis.doflocs[1, line])] for line in lines])

    gaps = unit_columns(size, section(0.5)) - unit_columns(size, half.size + section(0))
    springs = sparse.csc_matrix(gaps)
    M, D, K = (sparse.block_diag([X, X]) for X in (half.M, half.D, half.K))
    free = np.setdiff1d(np.arange(size), half.root)
    B = unit_columns(size, [half.size + half.dof(1, 1), half.dof(0.8, 1)])[free]
    return second_order(*restricted(free, M, D, K + 1e15 * springs @ springs.T), B, B.T), AUDIO


def acceleration_output():
    """The accelerations, as textbooks write them: y = c M⁻¹ (B u - D q' - K q)."""
    model, band = clamped_strip()
    M, D, K, B = model.M.matrix, model.E.matrix, model.K.matrix, model.B.matrix
    c = splu(M.tocsc()).solve(B).T
    return second_order(M, D, K, B, -c @ K, -c @ D, c @ B), band


def base_excitation():
    """The base's acceleration goes in, and displacements relative to the base come out."""
    strip = _Strip()
    M, D, K = restricted(strip.free, strip.M, strip.D, strip.K)
    upwards = np.isin(strip.free, strip.basis.split_indices()[1])[:, None] * 1.0
    return second_order(M, D, K, -M @ upwards, strip.B[strip.free].T), (5 * HZ, 2000 * HZ)


def large_mass():
    """Base excitation through a sliding root that has a million times the strip's mass."""
    strip, mass = _Strip(), 4e6
    sliding = np.intersect1d(strip.root, strip.basis.split_indices()[1])
    slide = sparse.csc_matrix(unit_columns(strip.size, sliding).sum(axis=1, keepdims=True))
    T = sparse.hstack([sparse.eye(strip.size, format="csc")[:, strip.free], slide]).tocsc()
    M, D, K = (T.T @ X @ T for X in (strip.M, strip.D, strip.K))
    base = unit_columns(M.shape[0], [M.shape[0] - 1])
    M = M + sparse.diags(mass * base[:, 0])
    return second_order(M, D, K, mass * base, strip.B[:, :1].T @ T), (5 * HZ, 2000 * HZ)


def _steel_beam(lengths):
    """Return M and K of a free Euler-Bernoulli beam, 20 mm square."""
    M = beam_matrix(BEAM_MASS, lengths, 3.14 * lengths / 420)
    return M, beam_matrix(BEAM_STIFFNESS, lengths, 2800 / lengths**3)


def cantilever_beam(elements=1000):
    """The textbook's cantilever of 1 m. The condition of K grows as the elements' fourth power."""
    M, K = (X[2:, 2:] for X in _steel_beam(np.full(elements, 1 / elements)))
    B = unit_columns(2 * elements, [2 * elements - 2])
    return second_order(M, rayleigh(M, K, 0.01, 16 * HZ, 1000 * HZ), K, B, B.T), (0, 1000 * HZ)


def free_beam_ten_digits():
    """A free beam as a punch file holds it. It has four resonances in the band."""
    M, K = map(with_ten_digits, _steel_beam(0.05 * (1 + 0.3 * np.sin(np.arange(20.0)))))
    B = unit_columns(42, [40])
    return second_order(M, rayleigh(M, K, 0.01, 100 * HZ, 1000 * HZ), K, B, B.T), (0, 1000 * HZ)


def rotor(elements=500, speed=600.0):
    """A shaft with two discs on damped bearings. D holds the skew gyroscopic matrix."""
    h, area, inertia, size = (
        1.5 / elements,
        np.pi * 0.025**2,
        np.pi * 0.025**4 / 4,
        2 * elements + 2,
    )
    lengths = np.full(elements, h)

    def at_points(places, value, slope=False):
        dofs = [2 * round(x / h) + slope for x in places]
        return sparse.csc_matrix(([value] * len(dofs), (dofs, dofs)), shape=(size, size))

    discs, bearings = (0.5, 1.0), at_points((0, 1.5), 1.0)
    K = 210e9 * inertia / h**3 * beam_matrix(BEAM_STIFFNESS, lengths)
    rotary = 7850 * inertia / (30 * h) * beam_matrix(BEAM_ROTATION, lengths)
    M = 7850 * area * h / 420 * beam_matrix(BEAM_MASS, lengths) + rotary
    M = M + at_points(discs, 30.0) + at_points(discs, 0.18, slope=True)
    gyroscopic = speed * (2 * rotary + at_points(discs, 0.33, slope=True))
    D = sparse.bmat([[2e3 * bearings, gyroscopic], [-gyroscopic, 2e3 * bearings]])
    K = sparse.block_diag([K + 1e7 * bearings, K + 0.8e7 * bearings])
    B = unit_columns(2 * size, 2 * round(discs[0] / h) + np.array([0, size]))
    return second_order(sparse.block_diag([M, M]), D, K, B, B.T), (0, 500 * HZ)


def thin_plate(cells=35, lumped=False):
    """An aluminium plate in Morley elements, clamped on one edge. If ``lumped``, the rotations
    have no mass."""
    side, thickness, density, top = 0.5, 5e-4, 2700, 300 * HZ
    edges = np.linspace(0, side, cells + 1), np.linspace(0, 0.6 * side, 3 * cells // 5 + 1)
    mesh = fem.MeshTri.init_tensor(*edges)
    basis = fem.Basis(fem.MeshTri(mesh.p / side, mesh.t), fem.ElementTriMorley())

    @fem.BilinearForm
    def bending(u, v, _):
        return 0.7 * ddot(dd(u), dd(v)) + 0.3 * trace(dd(u)) * trace(dd(v))

    K = 70e9 * thickness**3 / 10.92 / side**2 * bending.assemble(basis)
    M = density * thickness * side**2 * scalar_mass.assemble(basis)
    units = sparse.diags(np.where(np.isin(np.arange(basis.N), basis.facet_dofs), side, 1.0))
    K, M = units @ K @ units, units @ M @ units
    if lumped:
        masses = np.zeros(basis.N)
        areas = scalar_mass.assemble(fem.Basis(mesh, fem.ElementTriP1())).sum(axis=1).A1
        masses[basis.nodal_dofs[0]] = density * thickness * areas
        M = sparse.diags(masses)
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] < 1e-9))
    M, K = restricted(free, M, K)
    nodes = [nearest_node(mesh, side, 0), nearest_node(mesh, 0.6 * side, 0.4 * side)]
    B = unit_columns(basis.N, basis.nodal_dofs[0, nodes])[free]
    return second_order(M, rayleigh(M, K, 0.005, top / 100, top), K, B, B.T), (0, top)
