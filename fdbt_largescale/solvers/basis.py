"""An orthonormal basis that grows by blocks, and the pencil projected onto it."""

from functools import partial

import numpy as np

from ..pencil import Pencil
from ..pencil.blocks import Block, combine, concatenate, inner, norms
from ..threads import run_on_lanes

DEPENDENT = 1e-12
PANEL_COLUMNS = 32


class Basis:
    """Columns are held in panels, so that growing copies little and products are BLAS-3."""

    def __init__(self) -> None:
        self.panels: list[Block] = []
        self.size = 0

    def lift(self, coefficients: np.ndarray) -> Block:
        """The vectors with these coordinates, which may date from a smaller basis."""
        return combine(self.panels, padded(coefficients, self.size))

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
    return np.pad(matrix, ((0, rows - len(matrix)), (0, 0)))


class GalerkinSpace(Basis):
    """A basis V with Vᴴ A V and Vᴴ E V, and optionally Ωᴴ A V and the like for a sketch Ω."""

    def __init__(self, pencil: Pencil, sketch: Block | None = None) -> None:
        super().__init__()
        self._pencil = pencil
        self._sketch = [] if sketch is None else [sketch]
        self._sketch_size = 0 if sketch is None else sketch.shape[1]
        self.projected = {name: np.zeros((0, 0)) for name in "AE"}
        self.sketched = {
            (name, adjoint): np.zeros((self._sketch_size, 0))
            for name in "AE"
            for adjoint in (False, True)
        }

    def _store(self, columns: Block) -> None:
        old = self.size
        super()._store(columns)
        pencil = self._pencil
        apply = {"A": pencil.apply_A, "E": pencil.apply_E}
        symmetric = {"A": pencil.is_symmetric, "E": pencil.has_symmetric_E}
        keys = [
            (name, adjoint) for name, adjoint in self.sketched if not (adjoint and symmetric[name])
        ]

        def project(name: str, adjoint: bool) -> np.ndarray:
            return inner(self._sketch + self.panels, apply[name](columns, adjoint))

        tasks = [partial(project, *key) for key in keys]
        threaded = isinstance(columns, np.ndarray) and len(columns) > 2000
        products = dict(
            zip(keys, run_on_lanes(tasks) if threaded else [t() for t in tasks], strict=True)
        )
        for name in "AE":
            right = products[name, False]
            left = products.get((name, True), right)
            for adjoint, product in ((False, right), (True, left)):
                sketch = product[: self._sketch_size]
                self.sketched[name, adjoint] = np.hstack([self.sketched[name, adjoint], sketch])
            below = left[self._sketch_size :][:old].conj().T
            known = np.vstack([self.projected[name], below])
            self.projected[name] = np.hstack([known, right[self._sketch_size :]])
