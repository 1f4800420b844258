"""A basis that grows by block Gram-Schmidt, and the projections Vᴴ Aₖ V that grow with it.

The basis is orthonormal to six digits. The loss is measured, and made up for in small matrices.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import accumulate

import numpy as np

from ..backends import lapack
from ..backends.floating import EPS, EQUAL, NULL
from ..pencil.base import Pencil
from ..pencil.blocks import (
    WIDE,
    Block,
    Panels,
    combine,
    concatenate,
    inner,
    is_complex,
    real_parts,
    transform,
)

DEPENDENT = EQUAL
"""The share of a vector below which what is new in it is dropped."""
PANEL_COLUMNS = 16
COLUMNS_AT_ONCE = 32
"""Columns of full length that are multiplied or solved for together."""
LOSS = NULL**0.5
"""How far from orthogonal columns may be. The loss is measured and made up for in small matrices,
which spares most blocks a second pass of Gram-Schmidt."""
ABOVE_ROUNDING = 4.0
RESOLVED = EQUAL**0.5
"""The smallest singular value, in relation to the largest, that a Gram matrix shows well."""
SKETCH_ROWS = 8
"""The random combinations of a long vector's entries that stand for its norm."""


class Basis:
    """Columns are held in panels, so that growing copies little and products are BLAS-3."""

    def __init__(self) -> None:
        self.panels = Panels()
        self.size = 0
        self._loss = np.zeros((0, 0))
        """Vᴴ V - I."""

    def lift(self, coefficients: np.ndarray) -> Block:
        """Return the vectors with these coordinates, which may date from a smaller basis."""
        return combine(self.panels, padded(coefficients, self.size))

    def coordinates_for(self, products: np.ndarray) -> np.ndarray:
        """Return the coordinates of the vectors X in the span that have Vᴴ X = ``products``."""
        return products - self._loss @ (products - self._loss @ products)

    def columns(self, count: int, at_once: int) -> Iterator[Block]:
        """Yield the first columns, in blocks of at most this many."""
        for panel in self.panels:
            for start in range(0, min(count, panel.shape[1]), at_once):
                yield panel[:, start : min(start + at_once, count)]
            count -= panel.shape[1]

    def extend(self, *blocks: Block, sizes: np.ndarray | None = None) -> tuple[Block, np.ndarray]:
        """Add what is new in the blocks; return the new columns and the blocks' coordinates.

        What is tiny beside ``sizes``, by default the columns' own norms, is dropped.
        """
        # Invariant: blocks = basis @ known + rest @ mixing.
        rest = self.panels.admit(blocks)
        known, mixing = np.zeros((self.size, rest.shape[1])), np.eye(rest.shape[1])
        for _ in range(6):
            overlap = self.coordinates_for(inner(self.panels, rest))
            rest = combine(self.panels, -overlap, base=rest) if self.panels else rest
            known = known + overlap @ mixing
            gram = inner(self.panels.like(rest), rest)
            after = np.sqrt(gram.diagonal().real)
            before = np.hypot(after, np.linalg.norm(overlap, axis=0))
            sizes = before if sizes is None else sizes
            forward, backward = _orthonormalising(gram, mixing / np.where(sizes > 0, sizes, 1.0))
            if not forward.size:
                return None, known
            rest, mixing = transform(self.panels.like(rest), forward), backward @ mixing
            # Rounding grows with what the subtraction has cancelled, and with the Gram matrix's
            # condition.
            cancelled, spread = (np.linalg.norm(x[:, None] * forward) for x in (before, after))
            if EPS * (cancelled + spread**2) < LOSS:
                break
        self._store(rest)
        return rest, np.vstack([known, mixing])

    def _store(self, columns: Block) -> None:
        old, joined = self.size, columns
        self.size += columns.shape[1]
        if self.panels and self.panels[-1].shape[1] + columns.shape[1] <= PANEL_COLUMNS:
            joined = concatenate(self.panels.like(self.panels.pop(), columns))
        self.panels.append(joined)
        loss = self._measure(columns) - np.eye(self.size, columns.shape[1], -old)
        self._loss = _bordered(self._loss, loss, loss)

    def _measure(self, columns: Block) -> np.ndarray:
        """Return Vᴴ X for the latest columns. A subclass may take more from the same pass."""
        return inner(self.panels, columns)


def _bordered(known: np.ndarray, right: np.ndarray, adjoint_right: np.ndarray) -> np.ndarray:
    """Return a square matrix, grown by its last columns and those of its adjoint."""
    return np.hstack([np.vstack([known, adjoint_right[: len(known)].conj().T]), right])


def _orthonormalising(gram: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return F and its left inverse, where F makes columns with this Gram matrix more orthonormal.

    ``shares`` maps the columns back to the original block, scaled to unit size.
    """
    lengths = np.sqrt(gram.diagonal().real)
    alive = lengths * np.linalg.norm(shares, axis=1) > DEPENDENT
    select = np.eye(len(gram))[:, alive]
    lengths = lengths[alive]
    values, vectors = lapack.eigh(gram[np.ix_(alive, alive)] / np.outer(lengths, lengths))
    roots = np.sqrt(np.maximum(values, NULL))
    forward = select / lengths @ vectors / roots
    backward = (select * lengths @ vectors * roots).conj().T
    needed = np.linalg.norm(backward @ shares, axis=1) > DEPENDENT
    return forward[:, needed], backward[needed]


def padded(matrix: np.ndarray, rows: int) -> np.ndarray:
    """Return the matrix with rows of zeros added, up to this many rows."""
    if len(matrix) == rows:
        return matrix
    return np.vstack([matrix, np.zeros((rows - len(matrix), matrix.shape[1]))])


class Projector(Basis):
    """A basis V, with Vᴴ Aₖ V for each of some matrices."""

    def __init__(self, image: Callable[[int, Block, bool], Block], hermitian: list[bool]) -> None:
        """``image`` gives the product of Aₖ, or of its adjoint, with a block."""
        super().__init__()
        self._image, self._hermitian = image, hermitian
        self.terms = [np.zeros((0, 0))] * len(hermitian)

    def _measure(self, columns: Block) -> np.ndarray:
        old = len(self.terms[0])
        keys = [(i, False) for i in range(len(self.terms))]
        keys += [(i, True) for i, _ in keys if old and not self._hermitian[i]]
        seen = inner(self.panels, columns, *self._images(columns, keys))
        overlaps, *parts = np.hsplit(seen, 1 + len(keys))
        products = dict(zip(keys, parts, strict=True))
        for i, known in enumerate(self.terms):
            right = products[i, False]
            self.terms[i] = _bordered(known, right, products.get((i, True), right))
        return overlaps if any(map(is_complex, self.panels)) else overlaps.real

    def products(self, block: Block, keys: list[tuple[int, bool]]) -> list[np.ndarray]:
        """Return Vᴴ Aₖ X, or Vᴴ Aₖᴴ X, for each (k, adjoint)."""
        return np.hsplit(inner(self.panels, *self._images(block, keys)), len(keys))

    def _images(self, block: Block, keys: list[tuple[int, bool]]) -> list[Block]:
        return [self._image(i, block, adjoint) for i, adjoint in keys]


class GalerkinSpace(Projector):
    """A basis with the projected terms and ports of a pencil."""

    def __init__(self, pencil: Pencil) -> None:
        super().__init__(pencil.image, pencil.hermitian_terms)
        self.pencil = pencil
        self.ports = np.zeros((0, pencil.B.shape[1] + pencil.C_adjoint.shape[1]))
        """Vᴴ [B Cᴴ]."""

    def _measure(self, columns: Block) -> np.ndarray:
        self.ports = np.vstack([self.ports, np.hstack(self.pencil.port_products([columns]))])
        return super()._measure(columns)

    @property
    def is_real(self) -> bool:
        """Whether the basis is kept real. Only then does a complex stiffness stay symmetric."""
        return self.pencil.is_real or self.pencil.is_hysteretic

    def absorb(self, solutions: list[Block]) -> list[np.ndarray]:
        """Take the solutions into the basis; return their coordinates."""
        if solutions[1:] and solutions[0].shape[1] >= WIDE:
            # Wide blocks gain nothing from a common pass, and their Gram matrix would cost more.
            return [self.absorb([block])[0] for block in solutions]
        split = [self.is_real and is_complex(block) for block in solutions]
        ends = list(
            accumulate(x.shape[1] * (1 + two) for x, two in zip(solutions, split, strict=True))
        )
        _, coordinates = self.extend(*(real_parts(*solutions) if self.is_real else solutions))
        parts = zip(np.hsplit(coordinates, ends[:-1]), split, strict=True)
        return [
            x[:, : x.shape[1] // 2] + 1j * x[:, x.shape[1] // 2 :] if two else x for x, two in parts
        ]

    def sketched(self, dual: bool) -> list[np.ndarray]:
        """Return S times the ports, and then S Aₖ V for each k; with Aₖᴴ on the dual side.

        S has a few random rows, which keep the norm of a residual on average.
        """
        sketch = np.random.default_rng(0).standard_normal((self.pencil.order, SKETCH_ROWS))
        sketch /= np.sqrt(SKETCH_ROWS)
        products = self.products(sketch, [(k, not dual) for k in range(len(self.terms))])
        return [self.pencil.port_products([sketch])[dual], *(x.conj().T for x in products)]


def dominant(
    block: Block, noise: np.ndarray | None = None, share: float = 0.0, unit: bool = False
) -> np.ndarray:
    """Return the combinations that give a block's leading directions, orthonormal.

    Those below its ``noise``, or a ``share`` of its norm, are left out. With ``unit``, all columns
    count alike.
    """
    gram = inner([block], block)
    lengths = np.sqrt(gram.diagonal().real)
    noise = 0 * lengths if noise is None else noise
    weights = (lengths > ABOVE_ROUNDING * noise) / np.where(unit & (lengths > 0), lengths, 1.0)
    squares, axes = lapack.eigh(gram * np.outer(weights, weights))
    sizes, axes = np.sqrt(np.maximum(squares[::-1], 0.0)), weights[:, None] * axes[:, ::-1]
    kept = sizes > np.maximum(
        max(share, RESOLVED) * sizes[0], np.linalg.norm(noise[:, None] * axes, axis=0)
    )
    return axes[:, kept] / sizes[kept]


@cache
def mixture(count: int, columns: int = 3) -> np.ndarray:
    """Return a few combinations of ``count`` things that keep Frobenius norms on average."""
    if count <= columns:
        return np.eye(count)
    return np.random.default_rng(0).standard_normal((count, columns)) / np.sqrt(columns)
