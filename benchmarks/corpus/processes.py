"""Waves, transport and reactions. Each public function returns a model and a band in rad/s."""

import numpy as np
import scipy.sparse as sparse
import skfem as fem
from pymor.models.iosys import LTIModel
from skfem.helpers import ddot, div, dot, grad, mul

from .elements import HZ, graph_laplacian, nearest_node, restricted, unit_columns, vector_mass

AIR_DENSITY, SOUND_SPEED = 1.2, 343.0


def _first_order(A, B, C, E=None):
    mass = None if E is None else sparse.csc_matrix(E)
    return LTIModel.from_matrices(sparse.csc_matrix(A), B, C, E=mass)


def _line(size, conductances):
    return graph_laplacian(size, np.arange(size - 1), np.arange(1, size), conductances)


def absorbing_layer(cells=30):
    """Berenger's split-field layer around a staggered grid of air, in real arithmetic."""
    h, eye, modulus = 2 / cells, sparse.eye(cells), AIR_DENSITY * SOUND_SPEED**2
    centres, faces = -1 + h * (np.arange(cells) + 0.5), -1 + h * np.arange(1, cells)
    at_centres, at_faces = (
        sparse.diags(6000 * (np.maximum(abs(x) - 0.6, 0) / 0.4) ** 2) for x in (centres, faces)
    )
    difference = sparse.diags([-1.0, 1.0], [0, 1], (cells - 1, cells)) / h
    Gx, Gy = sparse.kron(difference, eye), sparse.kron(eye, difference)
    A = sparse.bmat(
        [
            [-sparse.kron(at_centres, eye), None, modulus * Gx.T, None],
            [None, -sparse.kron(eye, at_centres), None, modulus * Gy.T],
            [-Gx / AIR_DENSITY, -Gx / AIR_DENSITY, -sparse.kron(at_faces, eye), None],
            [-Gy / AIR_DENSITY, -Gy / AIR_DENSITY, None, -sparse.kron(eye, at_faces)],
        ]
    )
    middle = cells // 2
    source, probe = (middle - 3) * cells + middle, (middle + 5) * cells + middle + 2
    B, C = (
        unit_columns(A.shape[0], [cell, cells**2 + cell]).sum(axis=1, keepdims=True)
        for cell in (source, probe)
    )
    return _first_order(A, modulus / 2 / h**2 * B, C.T), (100 * HZ, 600 * HZ)


def loudspeaker_horn(cells=400):
    """A driver with voice coil and suspension on an exponential horn, from volts to pressure."""
    h, cone, size = 0.8 / cells, 5e-3, 2 * cells + 3
    areas = 2e-3 * np.exp(5 * h * np.arange(cells))
    gradient = sparse.diags([1.0, -1.0], [0, 1], (cells, cells))
    driver = np.array([[-6, -8, 0], [8, -1.2, -2500], [0, 1, 0]])
    horn = sparse.bmat([[None, -gradient.T], [gradient, -sparse.diags(20 * h / areas)]])
    A = sparse.block_diag([driver, horn]).tolil()
    A[1, 3], A[3, 1] = -cone, cone
    A[-1, -1] -= AIR_DENSITY * SOUND_SPEED / areas[-1]
    compliances, inertances = areas * h / AIR_DENSITY / SOUND_SPEED**2, AIR_DENSITY * h / areas
    E = sparse.diags(np.r_[5e-4, 8e-3, 1, compliances, inertances])
    B, C = unit_columns(size, [0]), unit_columns(size, [cells + 2, 0]).T
    return _first_order(A, B, C, E), (20 * HZ, 5e3 * HZ)


def battery_cell(low=1e-3 * HZ, slices=40, shells=25):
    """The impedance of a porous electrode, with solid diffusion and double layers."""
    h, radius, specific_area, faraday = 70e-6 / slices, 5e-6, 3e5, 96485.0
    radii, eye, area = np.linspace(0, radius, shells + 1), sparse.eye(slices), specific_area * h
    in_a_particle, across = _line(shells, 1e-14 * radii[1:-1] ** 2 / radii[1]), _line(slices, 1 / h)
    surface = sparse.kron(eye, unit_columns(shells, [-1]).T)
    separator = sparse.diags(unit_columns(slices, [0]).ravel() * 0.4 / h)
    overpotential = sparse.hstack([2e-5 * surface, eye, -eye])
    reaction = sparse.vstack([-(radius**2) / faraday / area * surface.T, -eye, eye])
    conduction = [sparse.kron(eye, in_a_particle), 10 * across, 0.2 * across + separator]
    A = 60 * area * reaction @ overpotential - sparse.block_diag(conduction)
    double_layer = 0.2 * area * sparse.bmat([[eye, -eye], [-eye, eye]])
    E = sparse.block_diag([sparse.kron(eye, sparse.diags(np.diff(radii**3) / 3)), double_layer])
    B = unit_columns(A.shape[0], [slices * shells + slices - 1])
    return _first_order(A, B, B.T, E), (low, 1e3 * HZ)


def district_heating(cells=60, depth=5):
    """A tree of 31 pipes with upwind transport of heat, from the supply to three consumers."""
    rng, pipes = np.random.default_rng(3), 2**depth - 1
    size = pipes * cells
    rates = np.repeat(rng.uniform(0.5, 1.5, pipes) / rng.uniform(100, 600, pipes) * cells, cells)
    own = np.arange(1, size)
    upstream = np.where(own % cells, own - 1, (own // cells + 1) // 2 * cells - 1)
    A = sparse.csc_matrix((rates[1:], (own, upstream)), (size, size)) - sparse.diags(rates + 1e-5)
    C = unit_columns(size, [-1, -7 * cells - 1, 4 * cells - 1]).T
    return _first_order(A, rates[0] * unit_columns(size, [0]), C), (0, HZ / 300)


def platoon(cars=200, headway=1.2):
    """Cars that follow the one ahead with a time headway: poles of multiplicity 200."""
    kp, kd, lag = 0.8, 1.2, 0.3
    own = np.array([[0, -1, 0], [0, 0, 1], [kp / lag, -(kp * headway + kd) / lag, -1 / lag]])
    ahead = np.array([[0, 1, 0], [0, 0, 0], [0, kd / lag, 0]])
    A = sparse.kron(sparse.eye(cars), own) + sparse.kron(sparse.eye(cars, k=-1), ahead)
    B = np.zeros((3 * cars, 1))
    B[:3, 0] = ahead[:, 1]
    return _first_order(A, B, unit_columns(3 * cars, [3 * 9 + 1, -2]).T), (0, 2.0)


def reactor_kinetics(cells=150):
    """Neutron diffusion in two groups with six precursors, exactly critical, and two detectors."""
    h, delayed = 360 / cells, np.array([2.1, 14.2, 12.7, 25.7, 7.5, 2.7]) * 1e-4
    decay, eye = np.array([0.0124, 0.0305, 0.111, 0.301, 1.14, 3.01]), sparse.eye(cells)
    leakage = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (cells, cells)) / h**2
    buckling = (2 - 2 * np.cos(np.pi / (cells + 1))) / h**2
    thermal_share = 0.017 / (0.4 * buckling + 0.09)
    fission = np.array([0.006, 0.12]) * (1.4 * buckling + 0.027) / (0.006 + 0.12 * thermal_share)
    local = np.diag(np.r_[-0.027, -0.09, -decay])
    local[0, :2] += (1 - delayed.sum()) * fission
    local[1, 0], local[0, 2:], local[2:, :2] = 0.017, decay, np.outer(delayed, fission)
    A = sparse.kron(local, eye) - sparse.kron(np.diag([1.4, 0.4] + [0] * 6), leakage)
    E = sparse.kron(np.diag([1 / 1.2e7, 1 / 2.5e5] + [1] * 6), eye)
    B = np.zeros((8 * cells, 1))
    B[cells + cells // 5 : cells + cells // 4] = -1e9
    C = unit_columns(8 * cells, [cells + cells // 4, cells + 3 * cells // 4]).T
    return _first_order(A, B, C, E), (0, 1e3)


def _vortex(x):
    along, across = np.pi * x
    return np.array(
        [np.sin(along) ** 2 * np.sin(2 * across), -np.sin(2 * along) * np.sin(across) ** 2]
    )


def cavity_vortex(reynolds=400, cells=14):
    """The Navier-Stokes equations linearised about a vortex, in Taylor-Hood elements."""
    mesh = fem.MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
    velocities = fem.Basis(mesh, fem.ElementVector(fem.ElementTriP2()), intorder=4)
    pressures = velocities.with_element(fem.ElementTriP1())

    @fem.BilinearForm
    def oseen(u, v, w):
        convection = mul(grad(u), w.flow) + mul(grad(w.flow), u)
        return ddot(grad(u), grad(v)) / reynolds + dot(convection, v)

    @fem.LinearForm
    def force(v, w):
        return v[0] * np.exp(-80 * ((w.x[0] - 0.3) ** 2 + (w.x[1] - 0.7) ** 2))

    K = oseen.assemble(velocities, flow=velocities.interpolate(velocities.project(_vortex)))
    G = fem.BilinearForm(lambda u, q, _: div(u) * q).assemble(velocities, pressures)
    E = sparse.block_diag([vector_mass.assemble(velocities), 0 * sparse.eye(pressures.N)])
    size = velocities.N + pressures.N
    kept = np.setdiff1d(np.arange(size), np.append(velocities.get_dofs().all(), velocities.N))
    A, E = restricted(kept, sparse.bmat([[-K, G.T], [G, None]]), E)
    sensors = [
        velocities.nodal_dofs[1, nearest_node(mesh, 0.7, 0.4)],
        velocities.N + nearest_node(mesh, 0.5, 1),
    ]
    B = np.append(force.assemble(velocities), np.zeros(pressures.N))[kept, None]
    return _first_order(A, B, unit_columns(size, sensors)[kept].T, E), (0, 20.0)
