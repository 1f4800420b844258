"""A free solid with a wide interface, beside Craig and Bampton: part of ``make bench-components``.

The peer runs on our own back end, and is told its number of modes.
"""

from typing import Any

import numpy as np
import scipy.linalg as la
from scipy.sparse import csc_array

import fdbt_largescale as fdbt
from fdbt_largescale.backends.ldlt import SymmetricLDL
from fdbt_largescale.reduction.search import smallest

from . import decks, rivals
from .common import peak_gigabytes, publish, reset_peak_memory, table, timed
from .corpus.components import directional_errors
from .exports import BAND, FOLDER, RAYLEIGH, RTOL

SIZE, NODES = 5, (101, 334)
"""The lowest 101 nodes are the bolted face."""
FREQUENCY_GOAL, RIGID_MODES, MOST_MODES = 1e-4, 6, 150


def _split(matrix: Any, ports: np.ndarray) -> tuple[Any, Any, np.ndarray]:
    """Return the blocks of the interior, of its coupling to the ports, and of the ports."""
    rest = np.setdiff1d(np.arange(matrix.shape[0]), ports)
    inner = matrix[rest]
    return csc_array(inner[:, rest]), inner[:, ports], matrix[ports][:, ports].toarray()


def _admittance(Z: Any, ports: np.ndarray) -> np.ndarray:
    inner, coupling, own = _split(Z, ports)
    return own - coupling.T @ SymmetricLDL(inner).solve(coupling.toarray(), False)


def craig_bampton(K: Any, M: Any, ports: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the stiffness and the mass on the static shapes and on this many modes."""
    (Kii, Kip, Kpp), (Mii, Mip, Mpp) = _split(K, ports), _split(M, ports)
    factor = SymmetricLDL(Kii)
    shapes = -factor.solve(Kip.toarray(), False)
    squares, modes = rivals.lowest_modes(Kii, Mii, count, factor)
    loads = Mii @ shapes + Mip
    mass, coupling = Mpp + Mip.T @ shapes + shapes.T @ loads, modes.T @ loads
    stiffness = la.block_diag(Kpp + Kip.T @ shapes, np.diag(squares))
    return stiffness, np.block([[mass, coupling.T], [coupling, np.eye(count)]])


def _frequency_error(K: np.ndarray, M: np.ndarray, exact: np.ndarray) -> float:
    shift = BAND[1] ** 2
    squares = 1 / la.eigvalsh(M, K + shift * M)[::-1][RIGID_MODES:][: len(exact)] - shift
    return float(np.abs(np.sqrt(squares) / exact - 1).max())


def row(nodes: int) -> list:
    mesh = decks.bracket_in_bricks(SIZE)
    path = decks.exported(FOLDER / "free", mesh, is_fixed=False)
    names = [f"{k + 1}.*" for k in np.argsort(mesh.points[:, 2], kind="stable")[:nodes]]
    fom = fdbt.load_model(path, ports=names, rayleigh=RAYLEIGH)
    K, D, M = (x.matrix for x in (fom.K, fom.E, fom.M))
    ports = np.asarray(abs(fom.B.matrix).argmax(axis=0)).ravel()
    reset_peak_memory()
    result, seconds = timed(lambda: fdbt.reduce_band(fom, BAND, rtol=RTOL, keep_ports=True))
    gigabytes, rom = peak_gigabytes(), result.rom
    small = [x.matrix for x in (rom.K, rom.E, rom.M)]

    exact = rivals.natural_frequencies(K, M, MOST_MODES // 5, BAND[1] ** 2)[RIGID_MODES:]
    exact = exact[exact <= BAND[1]]
    for w in exact[0], BAND[1]:
        full, reduced = (
            _admittance(csc_array(k + 1j * w * d - w**2 * m), kept)
            for (k, d, m), kept in (((K, D, M), ports), (small, np.arange(len(ports))))
        )
        assert directional_errors(full[None], reduced[None]).max() <= result.bound

    modal = craig_bampton(K, M, ports, MOST_MODES)

    def attempt(count: int) -> int | None:
        leading = (x[: len(ports) + count, : len(ports) + count] for x in modal)
        return count if _frequency_error(*leading, exact) <= FREQUENCY_GOAL else None

    count = smallest(attempt, 1, MOST_MODES // 2, MOST_MODES)
    assert count is not None
    peer = timed(lambda: craig_bampton(K, M, ports, count))[1]
    inner, coupling, _ = _split(K, ports)
    shapes = timed(lambda: SymmetricLDL(inner).solve(coupling.toarray(), False))[1]
    return [
        len(ports),
        f"{seconds:.1f}",
        f"{gigabytes:.1f}",
        result.rom.order - len(ports),
        "proved" if result.is_proved else "estimate",
        f"{_frequency_error(small[0], small[2], exact):.0e}",
        f"{peer:.1f} s, {peer / seconds:.2f}×, {count} modes",
        f"{shapes:.1f}",
    ]


def main() -> None:
    ours = "CPU (s)", "GB", "interior states", "bound", "error of the frequencies"
    header = "ports", *ours, "Craig-Bampton", "static shapes (s)"
    print(text := table(header, [row(nodes) for nodes in NODES]))
    publish("faces", text)


if __name__ == "__main__":
    main()
