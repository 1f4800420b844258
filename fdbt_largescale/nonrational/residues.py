"""Partial fractions with given poles: their residues by least squares, and their realisation."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel

from ..backends import lapack
from ..dense.fitting import least_squares
from ..dense.kernels import sweep

FIT_CUTOFF, NEGLIGIBLE = 1e-11, 1e-3
"""The cutoff of the least squares, and the share of the allowed error below which a part of a
residue is dropped."""


class PartialFractions(NamedTuple):
    """C (sI - diag(poles))⁻¹ B + D; if ``is_real``, plus the conjugates of those fractions."""

    poles: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    is_real: bool

    def response(self, w: np.ndarray) -> np.ndarray:
        """Return the values at these frequencies, as an array [frequency, output, input]."""
        values = self.D + sweep(self.poles, None, 1j * w, self.B, self.C)
        if self.is_real:
            values += sweep(self.poles, None, -1j * w, self.B, self.C).conj()
        return values

    def realised(self, name: str) -> LTIModel:
        """Return the model with a block diagonal A, which is real if it can be."""
        A, B, C = sparse.diags_array(self.poles, format="csr"), self.B, self.C
        if self.is_real:
            kept = np.append(np.ones(len(B), bool), self.poles.imag != 0)
            A = sparse.block_array([[A.real, -A.imag], [A.imag, A.real]], format="csr")
            A, B = A[kept][:, kept], np.vstack([B.real, B.imag])[kept]
            C = 2 * np.hstack([C.real, -C.imag])[:, kept]
        return LTIModel.from_matrices(A, B, C, self.D, name=name)


def fitted_fractions(
    poles: np.ndarray, is_real: bool, w: np.ndarray, values: np.ndarray, limits: np.ndarray
) -> PartialFractions:
    """Fit the residues and the constant, with each error in relation to its limit.

    A residue gets as many states as it has rank, as in Gilbert's realisation.
    """
    points, limits = 1j * w[:, None], limits[:, None]
    fractions = columns = 1 / (points - poles)
    if is_real:
        mirrored = 1 / (points - poles.conj())
        columns = np.hstack([fractions + mirrored, 1j * (fractions - mirrored)])
    columns = np.hstack([np.ones_like(points), columns]) / limits
    fit = least_squares(columns, values.reshape(len(w), -1) / limits, is_real, FIT_CUTOFF)
    D, *residues = fit.reshape(-1, *values.shape[1:])
    if is_real:
        pairs = zip(poles, residues, residues[len(poles) :], strict=False)
        residues = [x + 1j * y if pole.imag else x for pole, x, y in pairs]
    kept, rows, seen = [], [values[0, :0]], [values[0, :, :0]]
    reaches = np.abs(fractions / limits).max(axis=0)
    for pole, residue, reach in zip(poles, residues, reaches, strict=True):
        U, sizes, Vh = lapack.svd(residue)
        roots = np.sqrt(sizes[sizes * reach > NEGLIGIBLE])
        kept += [pole] * len(roots)
        rows.append(roots[:, None] * Vh[: len(roots)])
        seen.append(U[:, : len(roots)] * roots)
    return PartialFractions(np.array(kept, complex), np.vstack(rows), np.hstack(seen), D, is_real)
