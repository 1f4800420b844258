"""Peak stresses from ``result.V`` beside those of direct solves: part of ``make bench-exports``."""

from itertools import product
from typing import Any

import numpy as np

import fdbt_largescale as fdbt
from fdbt_largescale.backends.ldlt import SymmetricLDL
from fdbt_largescale.reductors.fields import reduced_states

from . import decks, rivals
from .common import publish, table, timed
from .exports import BAND, FOLDER, RTOL, loaded

SIZE, MOST_MODES = 5, 30
POWERS = np.array([p for p in product(range(3), repeat=3) if p.count(2) <= 1])
"""The exponents of the twenty monomials that a quadratic brick interpolates with."""


def _gradients(mesh: decks.Mesh) -> np.ndarray:
    """Return those of the shape functions, as an array [Gauss point, direction, node]."""
    nodes = mesh.points[mesh.elements[0] - 1]
    coefficients = np.linalg.inv(((nodes - nodes.mean(axis=0))[:, None] ** POWERS).prod(axis=2))
    points = np.array(list(product([-1, 1], repeat=3))) * SIZE / 12**0.5
    monomials = (points[:, None] ** POWERS).prod(axis=2)
    return monomials[:, None] * POWERS.T / points[:, :, None] @ coefficients


def von_mises(mesh: decks.Mesh, dofs: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Return each element's largest stress at a Gauss point, from complex amplitudes."""
    field = np.zeros((len(mesh.points) + 1, 3), complex)
    field[dofs[:, 0], dofs[:, 1] - 1] = states
    gradients = np.einsum("gin,enj->egij", _gradients(mesh), field[mesh.elements])
    strains = (gradients + gradients.mT) / 2
    strains -= np.trace(strains, axis1=2, axis2=3)[:, :, None, None] * np.eye(3) / 3
    shear = decks.MODULUS / (1 + decks.POISSON_RATIO)
    return shear * 1.5**0.5 * np.linalg.norm(strains, axis=(2, 3)).max(axis=1)


def main() -> None:
    mesh = decks.bracket_in_bricks(SIZE)
    path = decks.exported(FOLDER / "stresses", mesh)
    fom, dofs = loaded(path, mesh), np.loadtxt(path.with_suffix(".dof"), int, delimiter=".")
    K, D, M = (x.matrix for x in (fom.K, fom.E, fom.M))
    modes = rivals.natural_frequencies(K, M, MOST_MODES, 0.0)
    w = np.append(0.0, modes[modes <= BAND[1]])
    exact = [SymmetricLDL(K + 1j * x * D - x**2 * M).solve(fom.B.matrix + 0j, False) for x in w]

    def stresses(states: Any) -> np.ndarray:
        return np.array([von_mises(mesh, dofs, column) for x in states for column in x.T])

    wanted, rows = stresses(exact), []
    for fields in False, True:
        result, seconds = timed(lambda x=fields: fdbt.reduce_band(fom, BAND, rtol=RTOL, fields=x))
        found = stresses(result.V @ reduced_states(result.rom, w).swapaxes(0, 1))
        error = np.abs(found.max(axis=1) / wanted.max(axis=1) - 1).max()
        misplaced = np.sum(found.argmax(axis=1) != wanted.argmax(axis=1))
        bound = f"{result.field_bound:.1e}" if fields else "none"
        figures = f"{seconds:.1f}", result.rom.order, bound, f"{error:.3%}"
        rows.append([f"`fields={fields}`", *figures, f"{misplaced} of {len(wanted)}"])
    header = "call", "CPU (s)", "states", "`field_bound`", "error of the peak", "wrong element"
    print(text := table(header, rows))
    publish("stresses", text)


if __name__ == "__main__":
    main()
