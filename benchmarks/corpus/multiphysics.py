"""Soil, a shell, a resonator, a flow and a wing. All units are SI.

Each public function returns a pyMOR model and a band in rad/s.
"""

from itertools import product

import numpy as np
import scipy.sparse as sparse
import skfem as fem
from pymor.models.iosys import LTIModel
from skfem.helpers import ddot, div, dot, grad
from skfem.models.elasticity import lame_parameters, linear_elasticity, plane_stress

from .elements import (
    BEAM_MASS,
    BEAM_ROTATION,
    BEAM_STIFFNESS,
    HZ,
    beam_matrix,
    laplacian,
    nearest_node,
    rayleigh,
    restricted,
    scalar_mass,
    second_order,
    unit_columns,
    vector_mass,
)

divergence = fem.BilinearForm(lambda u, q, _: div(u) * q)


def _rectangle(sides, cells, scalar_element):
    """Return a mesh, a quadratic vector basis, and a scalar basis with the same quadrature."""
    lines = (np.linspace(0, side, count + 1) for side, count in zip(sides, cells, strict=True))
    mesh = fem.MeshQuad.init_tensor(*lines)
    vector = fem.Basis(mesh, fem.ElementVector(fem.ElementQuad2()), intorder=4)
    return mesh, vector, vector.with_element(scalar_element)


def poroelastic_layer():
    """Saturated sand lies 15 m deep on rock, in Biot's u-p form and in plane strain.

    The surface drains, and the sides slide. The pressure under a strip footing goes in. Its
    settlement, the motion of the surface 12 m away and a pore pressure below it come out.
    """
    mesh, solid, water = _rectangle((30, 15), (30, 15), fem.ElementQuad1())
    porosity, hydraulic_conductivity = 0.35, 1e-4
    Ks = linear_elasticity(*lame_parameters(150e6, 0.3)).assemble(solid)
    Ms = (2650 * (1 - porosity) + 1000 * porosity) * vector_mass.assemble(solid)
    # The grains are incompressible, so Biot's coefficient is 1 and only the water stores volume.
    Q, storage = divergence.assemble(solid, water), porosity / 2.2e9 * scalar_mass.assemble(water)
    seepage = hydraulic_conductivity / 9810 * laplacian.assemble(water)
    M = sparse.block_diag([Ms, 0 * storage])
    D = sparse.bmat([[rayleigh(Ms, Ks, 0.02, 3 * HZ, 20 * HZ), None], [Q, storage]])
    K = sparse.bmat([[Ks, -Q.T], [None, seepage]])
    rock = solid.get_dofs(lambda x: x[1] < 1e-6).all()
    sides = solid.get_dofs(lambda x: abs(x[0] - 15) > 14.999).all("u^1")
    drained = solid.N + water.get_dofs(lambda x: x[1] > 14.999).all()
    size = solid.N + water.N
    free = np.setdiff1d(np.arange(size), np.concatenate([rock, sides, drained]))
    facets = mesh.facets_satisfying(lambda x: (x[1] > 14.999) & (x[0] < 2))
    footing = fem.FacetBasis(mesh, solid.elem, facets=facets)
    load = fem.LinearForm(lambda v, _: -v[1]).assemble(footing)
    sensors = [solid.nodal_dofs[1, nearest_node(mesh, x, 15)] for x in (0, 12)]
    C = unit_columns(size, [*sensors, solid.N + nearest_node(mesh, 0, 12)])[free].T
    B = np.pad(load, (0, water.N))[free, None]
    return second_order(*restricted(free, M, D, K), B, C), (0, 20 * HZ)


def _facet(a, b, thickness, young, poisson, density):
    """Return M and K of a flat rectangle: a membrane, and a Mindlin plate with MITC4 shear.

    Each corner has three translations and three rotations. That about the normal has no mass.
    """
    signs, unit = np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]]), np.eye(6)
    shear = young / (2 + 2 * poisson)
    law = np.array([[1, poisson, 0], [poisson, 1, 0], [0, 0, (1 - poisson) / 2]])
    law = law * young / (1 - poisson**2)

    def shapes(xi, eta):
        along, across = 1 + signs[0] * xi, 1 + signs[1] * eta
        rows = along * across / 4, signs[0] * across / (2 * a), signs[1] * along / (2 * b)
        return [np.kron(row, unit) for row in rows]

    M, K, moment = np.zeros((24, 24)), np.zeros((24, 24)), thickness**3 / 12
    for xi, eta in product([-(3**-0.5), 3**-0.5], repeat=2):
        N, dx, dy = shapes(xi, eta)
        stretch = np.array([dx[0], dy[1], dy[0] + dx[1]])
        bend = np.array([dx[4], -dy[3], dy[4] - dx[3]])
        # Each shear strain is taken on a centre line, because a thin plate would lock otherwise.
        slip = np.array([dx[2] + shapes(0, eta)[0][4], dy[2] - shapes(xi, 0)[0][3]])
        K += thickness * (stretch.T @ law @ stretch + 5 / 6 * shear * slip.T @ slip)
        K += moment * bend.T @ law @ bend
        M += density * N.T @ np.diag([thickness] * 3 + [moment, moment, 0]) @ N
    M, K = a * b / 4 * M, a * b / 4 * K
    # The artificial springs act on differences, so that a rigid rotation stays free of force.
    drilling = 1e-4 * K[3, 3] * np.kron(np.eye(4) - 1 / 4, np.diag(unit[5]))
    return M, K + drilling


def _cylinder(radius, length, angle, cells, *section):
    """Return M and K of a free panel about the x axis, and its nodes by arc and axial position."""
    step = angle / cells[1]
    local = _facet(length / cells[0], 2 * radius * np.sin(step / 2), *section)
    nodes = np.arange((cells[0] + 1) * (cells[1] + 1)).reshape(cells[1] + 1, -1)
    corners = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=-1)
    dofs = (6 * corners[..., None] + np.arange(6)).reshape(-1, 24)
    indices = np.repeat(dofs, 24, axis=1).ravel(), np.tile(dofs, 24).ravel()
    tilts = step * (np.arange(cells[1]) + 0.5) - angle / 2
    axes = [[[1, 0, 0], [0, np.cos(t), -np.sin(t)], [0, np.sin(t), np.cos(t)]] for t in tilts]
    T = np.array([np.kron(np.eye(8), frame) for frame in axes])
    entries = (np.repeat(T.transpose(0, 2, 1) @ X @ T, cells[0], axis=0) for X in local)
    return *(sparse.csr_matrix((X.ravel(), indices)) for X in entries), nodes


def facet_shell_panel():
    """A clamped cylindrical panel of 1.5 mm aluminium is made of flat facets, in global axes.

    A small artificial stiffness holds the drilling rotations. The ports are two vertical forces.
    """
    M, K, nodes = _cylinder(1.0, 0.8, 0.6, (36, 30), 1.5e-3, 70e9, 0.33, 2700)
    size, free = M.shape[0], (6 * nodes[1:-1, 1:-1, None] + np.arange(6)).ravel()
    M, K = restricted(free, M, K)
    B = unit_columns(size, 6 * nodes[[11, 19], [10, 23]] + 2)[free]
    return second_order(M, rayleigh(M, K, 0.01, 150 * HZ, 600 * HZ), K, B, B.T), (0, 600 * HZ)


def thermoelastic_beam():
    """A silicon bridge of 400 by 10 by 4 µm vibrates in vacuum, damped by heat conduction alone.

    The unknowns are displacements in plane stress and temperatures, both zero at the anchors.
    The ports are transverse forces at the middle and at a fifth of the span.
    """
    length, height, depth, young, poisson = 400e-6, 10e-6, 4e-6, 169e9, 0.22
    mesh, solid, heat = _rectangle((length, height), (80, 4), fem.ElementQuad2())
    Ks = depth * linear_elasticity(*plane_stress(young, poisson)).assemble(solid)
    Ms = depth * 2330 * vector_mass.assemble(solid)
    expansion = depth * young * 2.6e-6 / (1 - poisson) * divergence.assemble(solid, heat)
    capacity = depth * 2330 * 713 * scalar_mass.assemble(heat)
    M = sparse.block_diag([Ms, 0 * capacity])
    D = sparse.bmat([[0 * Ms, None], [300 * expansion, capacity]])
    K = sparse.bmat([[Ks, -expansion.T], [None, depth * 148 * laplacian.assemble(heat)]])
    ends = mesh.facets_satisfying(lambda x: abs(x[0] / length - 0.5) > 0.4999)
    anchors = np.concatenate([solid.get_dofs(ends).all(), solid.N + heat.get_dofs(ends).all()])
    size = solid.N + heat.N
    free = np.setdiff1d(np.arange(size), anchors)
    nodes = [nearest_node(mesh, x * length, height / 2) for x in (0.5, 0.2)]
    B = unit_columns(size, solid.nodal_dofs[1, nodes])[free]
    return second_order(*restricted(free, M, D, K), B, B.T), (1e5 * HZ, 1e7 * HZ)


def channel_flow():
    """Water flows through a 2 mm slit, linearised about Poiseuille's profile at Re = 100.

    The elements are Taylor-Hood, and the pressure is a multiplier, so the index is 2. Two forces
    per metre of depth go in. Two velocities downstream and a pressure at the wall come out.
    """
    length, height, peak, density, viscosity = 0.016, 0.002, 0.05, 1000, 1e-3
    mesh, velocity, pressure = _rectangle((length, height), (56, 10), fem.ElementQuad1())

    @fem.BilinearForm
    def momentum(u, v, w):
        y = w.x[1] / height
        speed, shear = 4 * peak * y * (1 - y), 4 * peak * (1 - 2 * y) / height
        convection = speed * dot(grad(u)[:, 0], v) + shear * u[1] * v[0]
        return density * convection + viscosity * ddot(grad(u), grad(v))

    def actuator(direction, x, y, spread=3e-4):
        def force(v, w):
            squared = ((w.x[0] - x) ** 2 + (w.x[1] - y) ** 2) / spread**2
            return np.exp(-squared) / (np.pi * spread**2) * v[direction]

        return np.pad(fem.LinearForm(force).assemble(velocity), (0, pressure.N))

    G, size = divergence.assemble(velocity, pressure), velocity.N + pressure.N
    A = sparse.bmat([[-momentum.assemble(velocity), G.T], [G, None]])
    no_mass = sparse.csr_matrix((pressure.N, pressure.N))
    E = sparse.block_diag([density * vector_mass.assemble(velocity), no_mass])
    # The outlet is left open, which fixes the level of the pressure.
    held = mesh.facets_satisfying(lambda x: x[0] < 0.9999 * length, boundaries_only=True)
    free = np.setdiff1d(np.arange(size), velocity.get_dofs(held).all())
    B = np.column_stack([actuator(0, 0.003, 6e-4), actuator(1, 0.004, 1.2e-3)])[free]
    probes = [nearest_node(mesh, 0.008, 4e-4), nearest_node(mesh, 0.012, 1e-3)]
    tap = velocity.N + nearest_node(mesh, 0.006, 0)
    C = unit_columns(size, [*velocity.nodal_dofs[[0, 1], probes], tap])[free].T
    A, E = (X.tocsc() for X in restricted(free, A, E))
    return LTIModel.from_matrices(A, B, C, None, E), (0, 30 * HZ)


def fluttering_wing(speed=100.0, elements=150):
    """A cantilever wing like Goland's bends and twists under quasi-steady strip aerodynamics.

    D and K are not symmetric, and at this speed one pair of poles is unstable. A force and a
    torque at the tip go in, and the deflection and the twist there come out.
    """
    h, chord, air, mass, inertia = 6.096 / elements, 1.829, 1.225, 35.71, 8.64
    lengths = np.full(elements, h)
    # Both fields are cubic, so that one matrix of overlaps serves every term without derivatives.
    overlap = h / 420 * beam_matrix(BEAM_MASS, lengths)
    bending = 9.77e6 / h**3 * beam_matrix(BEAM_STIFFNESS, lengths)
    torsion = 0.987e6 / (30 * h) * beam_matrix(BEAM_ROTATION, lengths)
    # The elastic axis is at 33% of the chord and the centre of mass at 43%. Up and nose up count.
    unbalance = -mass * 0.1 * chord
    M = sparse.kron([[mass, unbalance], [unbalance, inertia]], overlap)
    K = sparse.block_diag([bending, torsion])
    # The lift acts at a quarter of the chord, and follows the incidence at three quarters.
    lift = np.pi * air * speed * chord * np.array([1, 0.08 * chord])
    pitch_damping = np.diag([0, np.pi / 16 * air * speed * chord**3])
    aerodynamic = np.outer(lift, [1, -0.42 * chord]) + pitch_damping
    D = rayleigh(M, K, 0.01, 8 * HZ, 300 * HZ) + sparse.kron(aerodynamic, overlap)
    K = K - sparse.kron(np.outer(lift, [0, speed]), overlap)
    half = 2 * elements + 2
    free = np.setdiff1d(np.arange(2 * half), [0, 1, half])
    B = unit_columns(2 * half, [half - 2, 2 * half - 2])[free]
    return second_order(*restricted(free, M, D, K), B, B.T), (0, 300 * HZ)
