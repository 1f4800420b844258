"""An orthonormal basis that grows by blocks, and the pencil projected onto it."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..pencil import Pencil
from ..pencil.blocks import Block, combine, concatenate, inner, norms
from ..threads import run_on_lanes

DEPENDENT = 1e-12
PANEL_COLUMNS = 16


class Basis:
    """Columns are held in panels, so that growing copies little and products are BLAS-3."""

    def __init__(self) -> None:
        self.panels: list[Block] = []
        self.size = 0

    def lift(self, coefficients: np.ndarray) -> Block:
        """The vectors with these coordinates, which may date from a smaller basis."""
        return combine(self.panels, padded(coefficients, self.size))

    def columns(self, count: int, at_once: int) -> Iterator[Block]:
        """The first columns, in blocks of at most this many."""
        for panel in self.panels:
            for start in range(0, min(count, panel.shape[1]), at_once):
                yield panel[:, start : min(start + at_once, count)]
            count -= panel.shape[1]

    def extend(self, block: Block, sizes: np.ndarray | None = None) -> tuple[Block, np.ndarray]:
        """Add what is new in a block; return the new columns and the block's coordinates.

        What is tiny beside ``sizes``, by default the columns' own norms, is dropped.
        """
        sizes = norms(block) if sizes is None else sizes
        sizes = np.where(sizes > 0, sizes, 1.0)
        # Invariant: block = basis @ known + rest @ mixing.
        rest, mixing = block, np.eye(block.shape[1])
        known = np.zeros((self.size, block.shape[1]))
        for attempt in range(6):
            overlap = inner(self.panels, rest)
            if self.panels:
                rest = combine(self.panels, -overlap, base=rest)
            known = known + overlap @ mixing
            gram = inner([rest], rest)
            forward, backward = _orthonormalising(gram, mixing / sizes)
            if not forward.size:
                return None, known
            rest, mixing = combine([rest], forward), backward @ mixing
            # A pass that cancelled little has left little rounding error behind.
            if attempt and np.linalg.norm(forward, 2) < 2:
                break
        self._store(rest)
        return rest, np.vstack([known, mixing])

    def _store(self, columns: Block) -> None:
        self.size += columns.shape[1]
        if self.panels and self.panels[-1].shape[1] + columns.shape[1] <= PANEL_COLUMNS:
            columns = concatenate([self.panels.pop(), columns])
        self.panels.append(columns)


def _orthonormalising(gram: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F and its left inverse, such that the columns with this Gram matrix times F are closer
    to orthonormal. ``shares`` maps them back to the original block, scaled to unit size."""
    lengths = np.sqrt(gram.diagonal().real)
    alive = lengths * np.linalg.norm(shares, axis=1) > DEPENDENT
    select = np.eye(len(gram))[:, alive]
    lengths = lengths[alive]
    values, vectors = np.linalg.eigh(gram[np.ix_(alive, alive)] / np.outer(lengths, lengths))
    # Below this floor a Gram matrix says nothing; the next pass sees the true lengths.
    roots = np.sqrt(np.maximum(values, 1e-14))
    forward = select / lengths @ vectors / roots
    backward = (select * lengths @ vectors * roots).conj().T
    needed = np.linalg.norm(backward @ shares, axis=1) > DEPENDENT
    return forward[:, needed], backward[needed]


def padded(matrix: np.ndarray, rows: int) -> np.ndarray:
    if len(matrix) == rows:
        return matrix
    return np.vstack([matrix, np.zeros((rows - len(matrix), matrix.shape[1]))])


class GalerkinSpace(Basis):
    """A basis V, with Vᴴ Zᵢ V for each term of the pencil."""

    def __init__(self, pencil: Pencil) -> None:
        super().__init__()
        self.pencil = pencil
        self.terms = [np.zeros((0, 0))] * (pencil.degree + 1)

    def _store(self, columns: Block) -> None:
        old, pencil = self.size, self.pencil
        super()._store(columns)
        keys = [(power, False) for power in range(pencil.degree + 1)]
        keys += [(power, True) for power, _ in keys if old and not pencil.hermitian_terms[power]]
        products = dict(zip(keys, self.products(columns, keys), strict=True))
        for power, known in enumerate(self.terms):
            right = products[power, False]
            below = products.get((power, True), right)[:old].conj().T
            self.terms[power] = np.hstack([np.vstack([known, below]), right])

    def products(self, block: Block, keys: list[tuple[int, bool]]) -> list[np.ndarray]:
        """Vᴴ Zᵢ X, or Vᴴ Zᵢᴴ X, for each (i, adjoint)."""

        tasks = [partial(self.pencil.apply, power, block, adjoint) for power, adjoint in keys]
        threaded = isinstance(block, np.ndarray) and len(block) > 2000
        images = run_on_lanes(tasks) if threaded else [task() for task in tasks]
        return np.hsplit(inner(self.panels, *images), len(keys))
