"""Models with functions of frequency: a viscoelastic core, the skin effect, and delays."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import LinearDelayModel, SecondOrderModel
from pymor.operators.numpy import NumpyMatrixOperator

import fdbt_largescale as fdbt

Case = tuple[Any, tuple[float, float]]
SANDWICH_BAND = 0.0, 2 * np.pi * 1500
BOARD = """three lines on a board
V1 in 0 AC 1
Rs in a 30
T1 a 0 b 0 Z0=50 TD=0.9n
Cv b 0 0.4p
T2 b 0 c 0 Z0=65 TD=0.55n
T3 b 0 d 0 Z0=75 F=1g NL=0.3
Rc c 0 60
Cc c 0 1p
Rd d 0 200
I1 0 c
.end
"""


def _sandwich(cells: int) -> list[Any]:
    """An aluminium strip of 0.3 m with a soft core, clamped at one end, in plane stress.

    Returns M, the stiffness of the faces, that of the core per unit of its modulus, B and C.
    """
    import skfem
    from skfem.helpers import dot
    from skfem.models.elasticity import linear_elasticity

    heights = np.array([0, 1, 2, 2.25, 2.5, 3.5, 4.5]) * 1e-3
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 0.3, cells + 1), heights)
    element = skfem.ElementVector(skfem.ElementQuad2())
    core = mesh.elements_satisfying(lambda p: np.abs(p[1] - 2.25e-3) < 0.25e-3)
    faces = np.setdiff1d(np.arange(mesh.nelements), core)
    whole, *layers = (skfem.Basis(mesh, element, elements=x) for x in (None, faces, core))
    mass = skfem.BilinearForm(lambda u, v, _: dot(u, v))
    M = 2700 * mass.assemble(layers[0]) + 1100 * mass.assemble(layers[1])
    stiffness = linear_elasticity(26e9, 26e9).assemble(layers[0])
    shear = linear_elasticity(2.0, 1.0).assemble(layers[1])
    free = whole.complement_dofs(whole.get_dofs(lambda p: p[0] < 1e-9))
    nodes = [np.hypot(mesh.p[0] - x, mesh.p[1]).argmin() for x in (0.3, 0.11)]
    ports = 1.0 * (free[:, None] == whole.nodal_dofs[1, nodes])
    return [
        *(sparse.csc_array(x[free][:, free]) for x in (M, stiffness, shear)),
        ports[:, :1],
        ports.T,
    ]


def core_modulus(s: complex) -> complex:
    """The four-parameter fractional Zener model of a damping tape's shear modulus, in Pa."""
    x = (s * 2e-6) ** 0.65
    return (0.4e6 + 90e6 * x) / (1 + x)


def sandwich_beam(cells: int = 200) -> Case:
    M, K, core, B, C = _sandwich(cells)
    terms = [(lambda s: 1, K), (core_modulus, core), (lambda s: s**2, M)]
    return fdbt.FrequencyDependentModel(terms, B, C), SANDWICH_BAND


def sandwich_beam_with_constant_damping(cells: int = 200) -> Case:
    """The same, with the viscous core that has its modulus in the middle of the band."""
    (M, K, core, B, C), omega = _sandwich(cells), SANDWICH_BAND[1] / 2
    modulus = core_modulus(1j * omega)
    D = core * (modulus.imag / omega)
    return SecondOrderModel.from_matrices(M, D, K + core * modulus.real, B, C), SANDWICH_BAND


def coil(turns: int = 300) -> Case:
    """Coupled turns with capacitances, whose resistance grows as √s; the impedance at one end."""
    eye, steps = sparse.eye_array(turns), sparse.eye_array(turns) - sparse.eye_array(turns, k=1)
    L = 2e-7 * sparse.diags_array([0.2, 0.5, 1, 0.5, 0.2], offsets=range(-2, 3), shape=eye.shape)
    capacitance = 5e-14 * eye + 2e-12 * steps.T @ steps
    terms = [
        (lambda s: 1, sparse.block_array([[1e-8 * eye, steps.T], [-steps, 2e-3 * eye]])),
        (np.sqrt, sparse.block_diag([0 * eye, 2e-5 * eye])),
        (lambda s: s, sparse.block_diag([capacitance, L])),
    ]
    B = np.eye(2 * turns, 1)
    return fdbt.FrequencyDependentModel(terms, B, B.T), (0.0, 2 * np.pi * 3e7)


def delayed_heat(n: int = 2500) -> Case:
    """Heat flow in which a thermostat feeds the first output back to the first input, late."""
    heat = fdbt.gallery.heat_2d(n)
    A, B, C, _, E = heat.to_abcde_matrices()
    gain = 1.5 / abs(fdbt.frequency_response(heat, [0.0])[0, 0, 0])
    feedback = -gain * sparse.csc_array(B[:, :1]) @ sparse.csc_array(C[:1])
    A, feedback, B, C, E = map(NumpyMatrixOperator, (A, feedback, B, C, E))
    return LinearDelayModel(A, (feedback,), (0.05,), B, C, E=E), (0.0, 400.0)


def board_with_lines() -> Case:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "board.cir")).write_text(BOARD)
        return fdbt.load_model(path), (0.0, 2 * np.pi * 3e9)
