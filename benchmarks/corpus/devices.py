"""Electrical devices and machines. Each public function returns a pyMOR model and a band in rad/s.

All units are SI, but for the power system, which is in per unit as is usual there.
"""

from itertools import pairwise

import numpy as np
import scipy.sparse as sparse
import skfem as fem
from pymor.models.iosys import LTIModel
from scipy.sparse.linalg import spsolve

from .circuits import from_lines
from .elements import HZ, laplacian, restricted, scalar_mass, second_order, unit_columns

MU0 = 4e-7 * np.pi


def _graded(breaks, cells):
    """Return grid points that crowd towards each break, where the skin currents flow."""
    steps = (1 - np.cos(np.pi * np.arange(cells) / cells)) / 2
    return np.concatenate([*(a + (b - a) * steps for a, b in pairwise(breaks)), breaks[-1:]])


def voice_coil_actuator():
    """A coil on a sprung mass moves in the gap of a solid steel pot with a permanent magnet.

    The unknowns are the axisymmetric vector potential, the current, the position and the speed.
    The coil's voltage and a load force go in, and the current and the position come out.
    """
    radii = 1e-3 * np.array([0, 12, 12.5, 14.5, 15, 20, 40])
    heights = 1e-3 * np.array([-20, 0, 5, 15, 23, 45])
    mesh = fem.MeshQuad.init_tensor(_graded(radii, 7), _graded(heights, 7))
    basis = fem.Basis(mesh, fem.ElementQuad2())
    r, z = 1e3 * np.asarray(basis.global_coordinates())

    def block(inner, outer, bottom, top):
        return 1.0 * ((inner < r) & (r < outer) & (bottom < z) & (z < top))

    steel = block(0, 20, 0, 5) + block(15, 20, 5, 23) + block(0, 12, 15, 23)
    magnet, turn_density = block(0, 12, 5, 15), 120 / 16e-6 * block(12.5, 14.5, 15, 23)
    reluctivity = 1 / (MU0 * (1 + 499 * steel + 0.05 * magnet))
    conductivity, ring = 5e6 * steel + 7e5 * magnet, 2e-3 * np.pi * r

    def axial_flux(a, w):
        return a.grad[0] + a / w.x[0]

    @fem.BilinearForm
    def magnetic(a, v, w):
        return ring * reluctivity * (a.grad[1] * v.grad[1] + axial_flux(a, w) * axial_flux(v, w))

    eddy = fem.BilinearForm(lambda a, v, _: ring * conductivity * a * v)
    forms = (
        lambda v, _: ring * turn_density * v,
        lambda v, _: ring * turn_density * v.grad[1],
        lambda v, w: ring * reluctivity * 1.2 * magnet * axial_flux(v, w),
    )
    free = basis.complement_dofs(basis.get_dofs())
    S, K = restricted(free, eddy.assemble(basis), magnetic.assemble(basis))
    linkage, slope, remanence = (fem.LinearForm(form).assemble(basis)[free] for form in forms)
    # The force per ampere is the change of the magnet's flux linkage with the coil's position.
    force = slope @ spsolve(K, remanence)
    ohms, mass, spring, friction = 2.0, 0.03, 3e3, 0.5
    lumped = np.array([[-ohms, 0, -force], [0, 0, 1], [force, -spring, -friction]])
    winding = sparse.csc_matrix(np.outer(linkage, [1, 0, 0]))
    E = sparse.bmat([[S, None], [winding.T, sparse.diags([0, 1, mass])]], "csc")
    A = sparse.bmat([[-K, winding], [None, sparse.csc_matrix(lumped)]], "csc")
    B, C = (unit_columns(len(free) + 3, ports) for ports in ([-3, -1], [-3, -2]))
    return LTIModel.from_matrices(A, B, C.T, None, E), (1 * HZ, 5e3 * HZ)


def lossy_microstrip_pair(segments=150):
    """Two coupled traces of 100 mm on FR-4, with a current port and 50 Ω at each of the four ends.

    Each segment has an RL ladder for the skin effect and Debye branches for the dielectric.
    """
    step, width = 0.1 / segments, 3e-4
    # The rungs are layers of the 35 µm of copper. The first is thinner than the least skin depth.
    layers = 35e-6 / 121 * 3.0 ** np.arange(5)
    rungs = 1.72e-8 * step / (width * layers)
    rails = MU0 * step / width * (layers[:-1] + layers[1:]) / 2
    lines = []

    def dielectric(name, a, b, farads, loss_tangent):
        # Equal branches, one to a decade, keep the loss tangent nearly constant.
        branch = farads * loss_tangent * 2 / np.pi * np.log(10)
        lines.append(f"C{name} {a} {b} {farads:.6e}")
        for decade in range(7, 12):
            inner = f"{name}_d{decade}"
            lines.append(f"R{inner} {a} {inner} {1 / (10**decade * HZ * branch):.6e}")
            lines.append(f"C{inner} {inner} {b} {branch:.6e}")

    for k in range(segments):
        for trace in "ab":
            name, end = f"{trace}{k}", f"{trace}{k + 1}"
            lines.append(f"L{name} {name} {name}_0 {320e-9 * step:.6e}")
            for j, ohms in enumerate(rungs):
                lines.append(f"R{name}_{j} {name}_{j} {end} {ohms:.6e}")
            for j, henries in enumerate(rails):
                lines.append(f"L{name}_{j} {name}_{j} {name}_{j + 1} {henries:.6e}")
        lines.append(f"K{k} La{k} Lb{k} 0.15")
    for k in range(segments + 1):
        share = step / 2 if k in (0, segments) else step
        for trace in "ab":
            dielectric(f"{trace}{k}", f"{trace}{k}", 0, 105e-12 * share, 0.018)
        # Much of the field between the traces is in air, so it loses less.
        dielectric(f"m{k}", f"a{k}", f"b{k}", 8e-12 * share, 0.01)
    for node in ("a0", "b0", f"a{segments}", f"b{segments}"):
        lines += [f"Rend{node} {node} 0 50", f"I{node} 0 {node}"]
    return from_lines(lines), (0, 1e10 * HZ)


def quartz_crystal(elements=200):
    """An AT-cut plate for 10 MHz in thickness shear, between the 12.5 Ω ends of a test fixture.

    The unknowns are displacements, potentials and the charge that has passed through the leads.
    The source's voltage goes in, and the load's comes out. The unloaded Q of the fundamental is
    1e5. The electrodes differ in mass, so the even overtones show as weak spurious modes.
    """
    area, stiffness, piezo, permittivity = 9.6e-6, 29.01e9, 0.095, 39.82e-12
    basis = fem.Basis(fem.MeshLine(np.linspace(0, 164e-6, elements + 1)), fem.ElementLineP2())
    size, (bottom, top) = basis.N, basis.nodal_dofs[0, [0, -1]]
    G, faces = area * laplacian.assemble(basis), sparse.csc_matrix(unit_columns(size, [top]))
    silver = 10490 * area * unit_columns(size, [bottom, top]) @ [100e-9, 300e-9]
    plate = 2649 * area * scalar_mass.assemble(basis) + sparse.diags(silver)
    holder, leads, ohms = 1e-12 * faces @ faces.T, 8e-9, 12.5
    M = sparse.block_diag([plate, 0 * G, [[leads]]])
    D = sparse.block_diag([stiffness / (1e5 * 1e7 * HZ) * G, 0 * G, [[2 * ohms]]])
    K = sparse.bmat(
        [
            [stiffness * G, piezo * G, None],
            [piezo * G, -permittivity * G - holder, faces],
            [None, faces.T, None],
        ]
    )
    # Potentials count from the lower electrode. Nothing holds the plate, which is free to slide.
    free = np.setdiff1d(np.arange(2 * size + 1), [size + bottom])
    B = unit_columns(len(free), [-1])
    return second_order(*restricted(free, M, D, K), B, 0 * B.T, ohms * B.T), (5e6 * HZ, 75e6 * HZ)


def _differences(size, pairs):
    """Return the sparse matrix whose rows subtract the second entry of a pair from the first."""
    identity, (first, second) = sparse.eye(size, format="csr"), np.transpose(pairs)
    return identity[first] - identity[second]


def power_system(side=24):
    """A meshed 60 Hz grid has 36 classical machines with governors, and impedances as loads.

    The bus voltages are algebraic unknowns in rectangular form, on a base of 100 MVA. Three loads'
    powers go in, and three machines' speeds come out. No angle is a reference, so there is a pole
    at zero that the speeds do not show.
    """
    random, buses = np.random.default_rng(6), np.arange(side**2).reshape(side, side)
    pairs = [pair for row in (*buses, *buses.T) for pair in pairwise(row)]
    incidence, sites = _differences(buses.size, pairs), buses[1::4, 2::4].ravel()
    count, places = len(sites), sparse.csc_matrix(unit_columns(buses.size, sites))
    rating = random.uniform(5, 9, count)
    inertia, machine = 2 * random.uniform(3, 6.5, count) * rating, rating / 0.4j
    lines = sparse.diags(1 / ((0.1 + 1j) * random.uniform(0.02, 0.06, len(pairs))))
    shunts = random.uniform(0.1, 0.5, buses.size) * (1 - 0.2j) + places @ machine
    Y = (incidence.T @ lines @ incidence + sparse.diags(shunts)).tocsc()
    # The operating point follows from the internal voltages, and the turbines are set to match.
    emf = 1.1 * np.exp(1j * random.uniform(-0.06, 0.06, count))
    voltage = spsolve(Y, places @ (machine * emf))

    def real_rows(X):
        return sparse.vstack([X.real, X.imag])

    network = sparse.hstack([real_rows(Y), real_rows(1j * Y)])
    injection = real_rows(places @ sparse.diags(1j * machine * emf))
    # A machine's electrical power is -Re(pull * conj(voltage)), as its reactance has no loss.
    pull = emf * machine.conj()
    by_angle = sparse.diags((1j * pull * voltage[sites].conj()).real)
    by_voltage = real_rows(places @ sparse.diags(pull)).T
    one, rated, droop = sparse.eye(count), sparse.diags(rating), 0.05
    # The blocks are the angles, speeds, valve positions, turbine powers and bus voltages.
    A = sparse.bmat(
        [
            [None, 60 * HZ * one, None, None, None],
            [by_angle, -4 * rated, None, rated, by_voltage],
            [None, -one / droop, -one, None, None],
            [None, None, one, -one, None],
            [injection, None, None, None, -network],
        ],
        "csc",
    )
    lags = random.uniform(0.1, 0.3, count), random.uniform(4, 8, count)
    E = sparse.diags(np.concatenate([np.ones(count), inertia, *lags, np.zeros(2 * buses.size)]))
    loads = [buses[3, 4], buses[side // 2, side // 2], buses[-2, -5]]
    currents = -unit_columns(buses.size, loads) / voltage[loads].conj()
    B = np.vstack([np.zeros((4 * count, len(loads))), currents.real, currents.imag])
    C = unit_columns(len(B), count + np.array([0, count // 2, count - 1])).T
    return LTIModel.from_matrices(A, B, C, None, E.tocsc()), (0, 3 * HZ)


def geared_drive_line(elements=200):
    """A motor turns a propeller through three steel shafts and two pairs of elastic spur gears.

    No bearing has friction, so the line spins freely. The torques on the motor and the propeller
    go in, and their speeds come out, together with that of the first wheel.
    """
    # A shaft has a length, a diameter and an inertia at each end.
    shafts = (1.2, 0.07, 2.5, 0.006), (0.6, 0.1, 0.45, 0.04), (9.0, 0.16, 5.0, 40.0)
    masses, springs = [], []
    for length, diameter, *discs in shafts:
        basis = fem.Basis(fem.MeshLine(np.linspace(0, length, elements + 1)), fem.ElementLineP1())
        polar, ends = np.pi * diameter**4 / 32, unit_columns(basis.N, [0, -1]) @ discs
        masses.append(7850 * polar * scalar_mass.assemble(basis) + sparse.diags(ends))
        springs.append(80e9 * polar * laplacian.assemble(basis))
    M, K, nodes = sparse.block_diag(masses), sparse.block_diag(springs), elements + 1
    D, size = 2e-6 * K, 3 * nodes
    for wheel, base_radii, teeth in ((nodes, [0.05, 0.15], 1e9), (2 * nodes, [0.07, 0.245], 2e9)):
        # Meshing gears turn in opposite senses, so the sum of their arcs deflects the teeth.
        arcs = sparse.csc_matrix(unit_columns(size, [wheel - 1, wheel]) @ base_radii)
        K, D = K + teeth * arcs.T @ arcs, D + 5e-6 * teeth * arcs.T @ arcs
    B, C = unit_columns(size, [0, -1]), unit_columns(size, [0, -1, nodes]).T
    return second_order(M, D, K, B, 0 * C, C), (1 * HZ, 3000 * HZ)
