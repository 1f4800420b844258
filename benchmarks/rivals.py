"""What engineers use on structures and circuits. Each yields ever larger models.

With each comes the CPU time that it took to get there, without any check of its error.
"""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg as la
from pymor.models.iosys import LTIModel, SecondOrderModel
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from fdbt_largescale.backends.ldlt import SymmetricLDL

Edges = tuple[float, float]
Attempts = Iterator[tuple[Any, float]]
CANDIDATES = 300
MOST_MODES = 300


def _timed(models: Iterator[Any]) -> Attempts:
    seconds = 0.0
    while True:
        start = time.process_time()
        build = next(models)
        seconds += time.process_time() - start
        yield build(), seconds


def _extended(V: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Orthonormal V, with the new directions of a block's real and imaginary parts."""
    block = np.hstack([block.real, block.imag]) if np.iscomplexobj(block) else block
    block = block / np.maximum(la.norm(block, axis=0), 1e-300)
    for _ in range(2):
        block = block - V @ (V.T @ block)
    Q, R, _ = la.qr(block, mode="economic", pivoting=True)
    Q = Q[:, abs(R.diagonal()) > 1e-12]
    return np.hstack([V, la.qr(Q - V @ (V.T @ Q), mode="economic")[0]]) if Q.size else V


def _structure(fom: SecondOrderModel) -> list[Any]:
    return [getattr(fom, name).matrix for name in ("M", "E", "K", "B", "Cp")]


def _symmetric_lu(matrix: Any) -> Any:
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options=options)


def second_order_krylov(fom: SecondOrderModel, band: Edges) -> Attempts:
    """Galerkin projection on solves at the frequencies where the residual is largest."""

    def models() -> Iterator[Any]:
        M, D, K, B, C = _structure(fom)
        grid, inputs = np.linspace(*band, CANDIDATES), B.shape[1]
        V, omega = B[:, :0], np.mean(band)
        while True:
            V = _extended(V, _symmetric_lu(K + 1j * omega * D - omega**2 * M).solve(B + 0j))
            images = [X @ V for X in (K, D, M)]
            k, d, m, b = (V.T @ X for X in (*images, B))
            yield lambda small=(m, d, k, b, C @ V): SecondOrderModel.from_matrices(*small)
            Y = np.hstack([np.linalg.solve(k + 1j * w * d - w * w * m, b) for w in grid])
            s, ones = np.repeat(1j * grid, inputs), np.tile(np.eye(inputs), len(grid))
            R = np.linalg.qr(np.hstack([*images, B]), mode="r")
            residuals = la.norm(R @ np.vstack([Y, s * Y, s * s * Y, -ones]), axis=0)
            omega = grid[residuals.argmax() // inputs]

    return _timed(models())


def krylov_at_rest(fom: SecondOrderModel) -> Attempts:
    """Block Arnoldi with K⁻¹M, on one factorisation by our own back end, and a projection.

    Each time includes one projection only, as if the number of steps had been known.
    """
    M, D, K, B, C = _structure(fom)
    start = time.process_time()
    factor, V, block = SymmetricLDL(K), B[:, :0], B
    seconds = time.process_time() - start
    while True:
        start, known = time.process_time(), V.shape[1]
        V = _extended(V, factor.solve(M @ block if known else B, adjoint=False))
        block = V[:, known:]
        seconds += time.process_time() - start
        start = time.process_time()
        small = *(V.T @ (X @ V) for X in (M, D, K)), V.T @ B, C @ V
        projection = time.process_time() - start
        yield SecondOrderModel.from_matrices(*small), seconds + projection


def lowest_modes(K: Any, M: Any, count: int, factor: SymmetricLDL) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues in ascending order, and the modes, from a factorisation of K."""
    inverse = LinearOperator(K.shape, lambda x: factor.solve(x[:, None], False), dtype=float)
    squares, modes = eigsh(K, count, M, sigma=0, OPinv=inverse, v0=np.ones(K.shape[0]))
    return np.sort(squares), modes[:, np.argsort(squares)]


def natural_frequencies(K: Any, M: Any, count: int, shift: float) -> np.ndarray:
    """Return the lowest ones. A free structure needs a positive shift."""
    shifted = K + shift * M
    return np.sqrt(np.abs(lowest_modes(shifted, M, count, SymmetricLDL(shifted))[0] - shift))


def modal_truncation(fom: SecondOrderModel, band: Edges) -> Attempts:
    """The modes nearest to the band, and the static response, or that at the band's centre.

    Only the last run counts, as if the number of modes had been known.
    """
    (M, D, K, B, C), count = _structure(fom), 5
    shift = np.mean(band) ** 2 if band[0] else 0.0
    while count <= MOST_MODES:
        start, lu = time.process_time(), _symmetric_lu(K - shift * M)
        inverse = LinearOperator(K.shape, lu.solve, dtype=float)
        modes = eigsh(K, count, M, sigma=shift, OPinv=inverse, v0=np.ones(len(B)))[1]
        V = _extended(la.qr(modes, mode="economic")[0], lu.solve(B))
        small = *(V.T @ (X @ V) for X in (M, D, K)), V.T @ B, C @ V
        seconds = time.process_time() - start
        yield SecondOrderModel.from_matrices(*small), seconds
        count = int(1.5 * count)


def prima(fom: LTIModel, band: Edges) -> Attempts:
    """Block Arnoldi at zero and at one point in the band, in turn, and a congruence."""

    def models() -> Iterator[Any]:
        A, B, _, _, E = fom.to_abcde_matrices()
        factors = [splu((s * E - A).tocsc()) for s in (0.0, band[1] * (0.02 + 0.7j))]
        V, blocks = B[:, :0], [B, B + 0j]
        while True:
            for turn, lu in enumerate(factors):
                solved = lu.solve(blocks[turn])
                blocks[turn] = E @ la.qr(solved - V @ (V.T @ solved), mode="economic")[0]
                V = _extended(V, solved)
                a, b, e = V.T @ (A @ V), V.T @ B, V.T @ (E @ V)
                yield lambda a=a, b=b, e=e: LTIModel.from_matrices(a, b, b.T, E=e)

    return _timed(models())
