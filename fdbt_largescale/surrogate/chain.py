"""Repeated solves at one shift: a block Arnoldi process within a basis that others share."""

from dataclasses import dataclass, field

import numpy as np

from ..backends import lapack
from ..backends.floating import TINY
from ..backends.products import mixed_product
from ..pencil.base import Hermitian, Shift
from ..pencil.blocks import Block
from .basis import GalerkinSpace, padded

NEW = 1e-11
"""The share of a vector that must lie outside a span for it to count as a new direction."""


class Span:
    """The Krylov space of one side or one chain, in the coordinates of the common basis.

    A chain goes on from what was new to its own side: the other's vectors would lead it astray.
    """

    def __init__(self) -> None:
        self._columns = np.zeros((0, 0))

    def absorb(self, coordinates: np.ndarray, own: int = 0) -> np.ndarray:
        """Take in these vectors; return their new directions.

        The first ``own`` columns of the basis are known to be this side's. Exact zeros there spare
        the products with them.
        """
        span = padded(self._columns, len(coordinates))
        new = coordinates / np.maximum(np.linalg.norm(coordinates, axis=0), TINY)
        new[:own] = 0
        new = _beyond(span, new)
        new[:own] = 0
        self._columns = np.hstack([span, new])
        return new


def _beyond(span: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    for _ in range(2):
        vectors = vectors - mixed_product(span, mixed_product(span.conj().T, vectors))
        directions, sizes, _ = lapack.svd(vectors, full_matrices=False)
        vectors = directions[:, sizes > NEW]
    return vectors


@dataclass(eq=False)
class Chain:
    """The solves at one shift, on the side of the inputs or (if ``dual``) of the outputs."""

    shift: Shift
    dual: bool
    start: Block
    """The first right-hand side, until it has been solved for."""
    latest: np.ndarray | None = None
    """After that, the coordinates of what the last solve added."""
    _span: Span = field(default_factory=Span, init=False)

    @property
    def width(self) -> int:
        return (self.start if self.latest is None else self.latest).shape[1]

    def advance(self, solution: np.ndarray, side: Span, own: int) -> None:
        """Note what is new in the solution with these coordinates.

        Beside resonances a solve magnifies the rounding that other chains have left in the basis,
        until it matches no more moments. So at a complex shift a chain keeps to its own vectors.
        """
        is_alone = isinstance(self.shift, complex)
        self.latest = self._span.absorb(solution) if is_alone else side.absorb(solution, own)
        self.start = None

    def rhs(self, space: GalerkinSpace) -> Block:
        """Return the start, or later Z'(σ) times the latest directions."""
        if self.latest is None:
            return self.start
        pencil, block = space.pencil, space.lift(self.latest)
        if isinstance(self.shift, Hermitian):
            return pencil.apply_E(block, self.dual)
        shift = self.shift.conjugate() if self.dual else self.shift
        return pencil.apply_sum(pencil.derivatives(shift), block, self.dual)
