"""A second-order pencil in first-order form, for what is defined on that form only."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pymor.vectorarrays.block import BlockVectorSpace

from ..models.assembly import vectors_of
from .base import Hermitian, Pencil, Shift, Solve

if TYPE_CHECKING:
    from .matrix import MatrixPencil


class LinearisedPencil(Pencil):
    """The states are x = (q, q'/w), with w the pencil's scale:

        E = [I/w  0 ]     A = [ 0    I ]
            [ 0   wM]         [-K  -wD ]

    The vectors are twice as long, but every solve is one with K + sD + s²M.
    """

    def __init__(self, pencil: "MatrixPencil") -> None:
        self._pencil, w = pencil, pencil.scale
        self.order, self.D, self.responses = 2 * pencil.order, pencil.D, pencil.responses
        self.is_real = pencil.is_real
        self.rate, self.fastest_rate = pencil.rate, pencil.fastest_rate
        self.hermitian_terms = [False, pencil.hermitian_terms[2]]
        stiffness, damping, mass = pencil.norms
        self.norms = [max(1.0, stiffness + w * damping), max(1 / w, w * mass)]
        self.B = np.vstack([0 * pencil.B, pencil.B])
        positions, velocities = np.hsplit(pencil.C_adjoint, [len(self.D)])
        self.C_adjoint = np.vstack(
            [positions, w * velocities if velocities.size else 0 * positions]
        )

    def __getattr__(self, name: str) -> Any:
        """The counts of work, and the back end, are those of the pencil that does it."""
        return getattr(self._pencil, name)

    @property
    def has_regular_E(self) -> bool:  # type: ignore[override]
        return self._pencil.has_regular_E

    def apply(self, power: int, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        (q, v), apply, w = np.vsplit(block, 2), self._pencil.apply, self._pencil.scale
        if power:
            return np.vstack([q / w, w * apply(2, v, adjoint)])
        if adjoint:
            return np.vstack([apply(0, v, True), w * apply(1, v, True) - q])
        return np.vstack([-v, apply(0, q) + w * apply(1, v)])

    def solve(self, requests: Sequence[Solve]) -> list[np.ndarray]:
        w, halved, solutions = self._pencil.scale, [], []
        for shift, rhs, adjoint in requests:
            assert not isinstance(shift, Hermitian)
            f, g = np.vsplit(rhs, 2)
            rhs = f + g * (shift.conjugate() / w) if adjoint else g + self._inertia(shift, f, False)
            halved.append(Solve(shift, rhs, adjoint))
        for (shift, rhs, adjoint), x in zip(requests, self._pencil.solve(halved), strict=True):
            assert not isinstance(shift, Hermitian)
            f, g = np.vsplit(rhs, 2)
            parts = (self._inertia(shift, x, True) - g, x) if adjoint else (x, x * (shift / w) - f)
            solutions.append(np.vstack(parts))
        return solutions

    def _inertia(self, shift: complex, block: np.ndarray, adjoint: bool) -> np.ndarray:
        """Return the product with w (D + sM)."""
        pencil, s = self._pencil, shift.conjugate() if adjoint else shift
        return pencil.scale * (
            pencil.apply(1, block, adjoint) + s * pencil.apply(2, block, adjoint)
        )

    def _scales(self, dual: bool) -> np.ndarray:
        (columns, rows), w = self._pencil.scales, self._pencil.scale
        return np.concatenate([1 / (w * columns), rows] if dual else [columns, w * columns])[
            :, None
        ]

    def to_vectors(self, block: np.ndarray, dual: bool = False) -> Any:
        first, second = np.vsplit(block * self._scales(dual), 2)
        halves = self._pencil.unordered(first), self._pencil.in_model_order(second, dual)
        return vectors_of(BlockVectorSpace([self._pencil.source.space] * 2), np.vstack(halves))

    def gram(self, block: np.ndarray, dual: bool) -> np.ndarray:
        scales = self._scales(False)
        return super().gram(block / scales if dual else block * scales, dual)

    def is_factorised(self, shift: Shift) -> bool:
        return self._pencil.is_factorised(shift)

    def release(self, shifts: Iterable[Shift] | None = None) -> None:
        self._pencil.release(shifts)

    def has_no_pole_beyond(self, rate: float) -> bool:
        return self._pencil.has_no_pole_beyond(rate)

    def condition(self, shift: complex) -> float:
        return self._pencil.condition(shift)

    @property
    def fits_one_factorisation(self) -> bool:
        return self._pencil.fits_one_factorisation
