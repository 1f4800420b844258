"""Acoustic, piezoelectric, electromagnetic and thermal fields, alone and coupled to structures.

Each public function returns a pyMOR model and a band in rad/s.
"""

from itertools import pairwise

import numpy as np
import scipy.sparse as sparse
import skfem as fem
from pymor.models.iosys import LTIModel
from skfem.helpers import curl, dot, grad, sym_grad
from skfem.models.elasticity import lame_parameters, linear_elasticity

from .elements import (
    HZ,
    laplacian,
    nearest_node,
    rayleigh,
    restricted,
    scalar_mass,
    second_order,
    unit_columns,
    vector_mass,
)

MU0, EPS0 = 4e-7 * np.pi, 8.854e-12
curl_curl = fem.BilinearForm(lambda u, v, _: dot(curl(u), curl(v)))


def _diffusion(E, K, B):
    return LTIModel.from_matrices(-K.tocsc(), B, B.T, None, E.tocsc())


def acoustic_cavity(low=0.0, impedance=1.0):
    """Rigid walls and one absorbing patch, whose ``impedance`` may be complex.

    From zero the input is a volume velocity, and otherwise a volume acceleration.
    """
    mesh = fem.MeshTri.init_tensor(np.linspace(0, 2.3, 61), np.linspace(0, 1.3, 41))
    basis, density, speed = fem.Basis(mesh, fem.ElementTriP1()), 1.2, 343.0
    facets = mesh.facets_satisfying(lambda x: (x[0] > 2.299) & (x[1] < 0.5))
    patch = scalar_mass.assemble(fem.FacetBasis(mesh, basis.elem, facets=facets))
    M, K = scalar_mass.assemble(basis) / (density * speed**2), laplacian.assemble(basis) / density
    B = unit_columns(basis.N, [nearest_node(mesh, 0, 0.1)])
    C = unit_columns(basis.N, [nearest_node(mesh, 1.7, 1.0), nearest_node(mesh, 0.6, 0.9)]).T
    outputs = [C] if low else [0 * C, C]
    D = patch / (5 * density * speed) / impedance
    return second_order(M, D, K, B, *outputs), (low, 500 * HZ)


def vibro_acoustic(density=1.2, speed=343.0, top=400 * HZ, cells=(60, 12)):
    """A clamped steel lid on a closed cavity, in displacement and pressure.

    M and K are not symmetric, so a projection has unstable poles that the model lacks.
    """
    x = np.linspace(0, 1, cells[0] + 1)
    lid = fem.MeshQuad.init_tensor(x, np.linspace(0, 0.005, 2))
    cavity = fem.MeshQuad.init_tensor(x, np.linspace(-0.7, 0, cells[1] + 1))
    solid = fem.Basis(lid, fem.ElementVector(fem.ElementQuad2()))
    fluid = fem.Basis(cavity, fem.ElementQuad2())
    Ks = linear_elasticity(*lame_parameters(210e9, 0.3)).assemble(solid)
    Ms = 7850 * vector_mass.assemble(solid)
    Kf, Mf = laplacian.assemble(fluid), scalar_mass.assemble(fluid) / speed**2

    def is_wet(point):
        return abs(point[1]) < 1e-9

    rows, columns = solid.get_dofs(is_wet).all("u^2"), fluid.get_dofs(is_wet).all()
    rows = rows[np.argsort(solid.doflocs[0, rows])]
    columns = columns[np.argsort(fluid.doflocs[0, columns])]
    face = fem.FacetBasis(cavity, fluid.elem, facets=cavity.facets_satisfying(is_wet))
    pairs = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=(solid.N, fluid.N))
    coupling = pairs @ scalar_mass.assemble(face)
    M = sparse.bmat([[Ms, None], [density * coupling.T, Mf]])
    K = sparse.bmat([[Ks, -coupling], [None, Kf]])
    D = sparse.block_diag([rayleigh(Ms, Ks, 0.01, 30 * HZ, 400 * HZ), 10 * Mf])
    size, ends = solid.N + fluid.N, solid.get_dofs(lambda point: abs(point[0] - 0.5) > 0.4999)
    free = np.setdiff1d(np.arange(size), ends.all())
    B = unit_columns(size, [solid.nodal_dofs[1, nearest_node(lid, 0.3, 0.005)]])[free]
    C = unit_columns(size, [solid.N + nearest_node(cavity, 0.8, -0.5)])[free].T
    return second_order(*restricted(free, M, D, K), B, C), (10 * HZ, top)


def lid_on_water(cells=(60, 12)):
    return vibro_acoustic(1000.0, 1480.0, 1500 * HZ, cells)


def piezo(is_sensor=True):
    """A bimorph with an indefinite K and a singular M. The output is its electrode's voltage.

    A sensor is driven by a force at its tip, and otherwise the input is the electrode's charge.
    """
    mesh = fem.MeshQuad.init_tensor(np.linspace(0, 0.04, 51), np.linspace(0, 1e-3, 5))
    motion = fem.Basis(mesh, fem.ElementVector(fem.ElementQuad2()))
    potential = motion.with_element(fem.ElementQuad2())

    @fem.BilinearForm
    def coupling(phi, v, w):
        strain, field = sym_grad(v), grad(phi)
        normal = (-5.4 * strain[0, 0] + 15.8 * strain[1, 1]) * field[1]
        return (w.x[1] > 5e-4) * (normal + 24.6 * strain[0, 1] * field[0])

    Ku = 0.01 * linear_elasticity(*lame_parameters(66e9, 0.31)).assemble(motion)
    Mu = 0.01 * 7750 * vector_mass.assemble(motion)
    L, Kp = 0.01 * coupling.assemble(potential, motion), 7.5e-11 * laplacian.assemble(potential)
    top = potential.get_dofs(lambda x: x[1] > 0.999e-3).all()
    bottom = potential.get_dofs(lambda x: x[1] < 1e-9).all()
    inner = np.setdiff1d(np.arange(potential.N), np.union1d(top, bottom))
    tied = sparse.csc_matrix(unit_columns(potential.N, top).sum(axis=1, keepdims=True))
    free = np.setdiff1d(np.arange(motion.N), motion.get_dofs(lambda x: x[0] < 1e-9).all())
    voltages = sparse.hstack([sparse.eye(potential.N, format="csc")[:, inner], tied])
    T = sparse.block_diag([sparse.eye(motion.N, format="csc")[:, free], voltages]).tocsc()
    M, D = (
        sparse.block_diag([X, 0 * Kp]) for X in (Mu, rayleigh(Mu, Ku, 0.01, 300 * HZ, 1e4 * HZ))
    )
    M, D, K = (T.T @ X @ T for X in (M, D, sparse.bmat([[Ku, L], [L.T, -Kp]])))
    tip = T.T @ unit_columns(T.shape[0], [motion.nodal_dofs[1, nearest_node(mesh, 0.04, 1e-3)]])
    electrode = unit_columns(T.shape[1], [T.shape[1] - 1])
    return second_order(M, D, K, tip if is_sensor else -electrode, electrode.T), (0, 1.5e4 * HZ)


def _metal_box(sides, cells):
    """Return edge elements in a box, and the edges that do not lie in its walls."""
    lines = (np.linspace(0, side, count + 1) for side, count in zip(sides, cells, strict=True))
    basis = fem.Basis(fem.MeshTet.init_tensor(*lines), fem.ElementTetN0())
    return basis, basis.complement_dofs(basis.get_dofs())


def _wire(basis, *corners):
    """Return the load of a unit current along the edges that join these corners."""
    mesh, load = basis.mesh, np.zeros(basis.N)
    tails, heads = (mesh.p[:, nodes].T for nodes in mesh.edges)
    for start, end in pairwise(mesh.p[:, nearest_node(mesh, *corner)] for corner in corners):
        detours = [
            np.linalg.norm(points - start, axis=1) + np.linalg.norm(points - end, axis=1)
            for points in (tails, heads)
        ]
        along = np.maximum(*detours) < np.linalg.norm(end - start) * (1 + 1e-9)
        load[basis.edge_dofs[0, along]] += np.sign((heads - tails)[along] @ (end - start))
    return load[:, None]


def microwave_cavity(conductivity=0.0, port_conductance=0.0):
    """A metal box with a dielectric slab. The response is the impedance between two probes."""
    basis, free = _metal_box((0.1, 0.08, 0.04), (10, 8, 5))
    slab = fem.BilinearForm(lambda u, v, w: (w.x[0] > 0.07) * dot(u, v)).assemble(basis)
    probes = [_wire(basis, (x, y, 0), (x, y, 0.016)) for x, y in ((0.02, 0.03), (0.06, 0.05))]
    B = np.hstack(probes)[free]
    M, K = EPS0 * (vector_mass.assemble(basis) + 1.2 * slab), curl_curl.assemble(basis) / MU0
    M, D, K = restricted(free, M, conductivity * slab, K)
    D = D + port_conductance * sparse.csc_matrix(B) @ sparse.csc_matrix(B).T
    return second_order(M, D, K, B, 0 * B.T, B.T), (1.5e9 * HZ, 4.5e9 * HZ)


def eddy_current_2d():
    """A coil beside an aluminium bar in air, so E is singular. The output is the flux linkage."""
    mesh = fem.MeshTri.init_tensor(*2 * [np.linspace(-0.1, 0.1, 61)])
    basis = fem.Basis(mesh, fem.ElementTriP1())
    free = basis.complement_dofs(basis.get_dofs())

    @fem.BilinearForm
    def bar(u, v, w):
        return 3.5e7 * (abs(w.x[0]) < 0.04) * (abs(w.x[1] + 0.02) < 0.01) * u * v

    @fem.LinearForm
    def coil(v, w):
        is_inside = (abs(abs(w.x[0]) - 0.02) < 0.01) * (abs(w.x[1] - 0.01) < 0.01)
        return 1e4 * np.sign(w.x[0]) * is_inside * v

    E, K = restricted(free, bar.assemble(basis), laplacian.assemble(basis) / MU0)
    return _diffusion(E, K, coil.assemble(basis)[free, None]), (0, 1e4 * HZ)


def eddy_current_3d(air=0.0, gauge=0.0):
    """A closed coil over a plate, in edge elements.

    Without a conductivity of the ``air`` or a mass term as a ``gauge``, the pencil is singular,
    although the response is unique.
    """
    basis, free = _metal_box((0.08,) * 3, (8,) * 3)

    @fem.BilinearForm
    def conduction(u, v, w):
        x, y, z = w.x
        plate = (abs(x - 0.04) < 0.02) * (abs(y - 0.04) < 0.02) * (abs(z - 0.03) < 0.01)
        return (3.5e7 * plate + air) * dot(u, v)

    corners = (0.02, 0.02), (0.06, 0.02), (0.06, 0.06), (0.02, 0.06), (0.02, 0.02)
    K = (curl_curl.assemble(basis) + gauge * vector_mass.assemble(basis)) / MU0
    B = _wire(basis, *((x, y, 0.05) for x, y in corners))[free]
    return _diffusion(*restricted(free, conduction.assemble(basis), K), B), (1 * HZ, 1e4 * HZ)


def insulated_heat():
    """A copper block with no path to ambient, so one pole is at zero."""
    mesh = fem.MeshTri.init_tensor(*2 * [np.linspace(0, 0.05, 51)])
    basis = fem.Basis(mesh, fem.ElementTriP1())
    B = unit_columns(basis.N, [nearest_node(mesh, 0.01, 0.01), nearest_node(mesh, 0.04, 0.03)])
    E, K = 3.4e6 * scalar_mass.assemble(basis), 400 * laplacian.assemble(basis)
    return _diffusion(E, K, B), (0, 100)
