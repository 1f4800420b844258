"""Repeated solves at one shift: a block Arnoldi process within a basis that others share."""

from dataclasses import dataclass

import numpy as np

from ..pencil import Hermitian, Shift
from ..pencil.blocks import Block, real_span
from ..products import mixed_product
from .basis import GalerkinSpace, padded


class Span:
    """The Krylov space of one side, in the coordinates of the common basis.

    A chain goes on from what was new to its own side: the other's vectors would lead it astray.
    """

    def __init__(self, is_real: bool) -> None:
        self._is_real, self._columns = is_real, np.zeros((0, 0))

    def absorb(self, coordinates: np.ndarray, own: int) -> np.ndarray:
        """Take in these vectors; return their new directions.

        The first ``own`` columns of the basis are known to be this side's. Exact zeros there spare
        the products with them.
        """
        span = padded(self._columns, len(coordinates))
        new = coordinates / np.maximum(np.linalg.norm(coordinates, axis=0), 1e-300)
        new[:own] = 0
        new = _beyond(span, new)
        new[:own] = 0
        added = _beyond(span, real_span(new)) if self._is_real and np.iscomplexobj(new) else new
        self._columns = np.hstack([span, added])
        return new


def _beyond(span: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    for _ in range(2):
        vectors = vectors - mixed_product(span, mixed_product(span.conj().T, vectors))
        directions, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
        vectors = directions[:, sizes > 1e-11]
    return vectors


@dataclass(eq=False)
class Chain:
    shift: Shift
    dual: bool
    start: Block
    """The first right-hand side, until it has been solved for."""
    latest: np.ndarray | None = None
    """After that, the coordinates of what the last solve added."""

    @property
    def width(self) -> int:
        return (self.start if self.latest is None else self.latest).shape[1]

    def rhs(self, space: GalerkinSpace) -> Block:
        """After the start, the latest directions times the derivative of the factorised matrix."""
        if self.latest is None:
            return self.start
        pencil, block = space.pencil, space.lift(self.latest)
        mass = pencil.apply_E(block, self.dual)
        if pencil.degree == 1 or isinstance(self.shift, Hermitian):
            return mass
        shift = self.shift.conjugate() if self.dual else self.shift
        return mass * (2 * shift) + pencil.apply(1, block, self.dual)
