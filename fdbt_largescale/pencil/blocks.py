"""Blocks of full-length columns: C-ordered NumPy arrays, or wrapped pyMOR VectorArrays.

Solvers touch a block only through ``+``, ``-``, scalar ``*``, ``.real``, ``.imag``,
``.shape``, ``[:, columns]`` and the functions here.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate, compress, pairwise
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..backends.products import ROWS_PER_TASK, mixed_product, rows_of
from ..backends.threads import share_out

Block: TypeAlias = Any
T = TypeVar("T")

TILE, SMALL_PRODUCT = 256, 100**3
"""OpenBLAS copies the factors of a product first, unless it has at most this many terms. So
narrow blocks are multiplied in tiles of this many rows."""
WIDE = 24
"""The columns from which a product with a block is bound by arithmetic, and not by memory."""
TAIL = 1e-50
"""The share of a column below which a part of it is dropped; far beyond what rounding leaves."""


class VectorBlock:
    """A VectorArray that behaves as a block, and is never converted to NumPy."""

    __array_ufunc__ = None

    def __init__(self, vectors: Any, is_complex: bool) -> None:
        self.vectors = vectors
        self.is_complex = is_complex
        self.shape = (vectors.dim, len(vectors))

    def __add__(self, other: "VectorBlock") -> "VectorBlock":
        return VectorBlock(self.vectors + other.vectors, self.is_complex or other.is_complex)

    def __sub__(self, other: "VectorBlock") -> "VectorBlock":
        return self + other * -1.0

    def __mul__(self, factor: complex) -> "VectorBlock":
        return VectorBlock(self.vectors * factor, self.is_complex or np.iscomplexobj(factor))

    __rmul__ = __mul__

    def __matmul__(self, coefficients: np.ndarray) -> "VectorBlock":
        vectors = self.vectors.lincomb(coefficients)
        return VectorBlock(vectors, self.is_complex or np.iscomplexobj(coefficients))

    def __getitem__(self, index: tuple[slice, slice]) -> "VectorBlock":
        return VectorBlock(self.vectors[index[1]].copy(), self.is_complex)

    def to_numpy(self) -> np.ndarray:
        """Return the entries, which only a user's request for the states needs."""
        return self.vectors.to_numpy()

    @property
    def real(self) -> "VectorBlock":
        return VectorBlock(self.vectors.real, False)

    @property
    def imag(self) -> "VectorBlock":
        return VectorBlock(self.vectors.imag, False)


class Panels(list):
    """Blocks side by side, which know the strips of rows that they leave empty.

    In a long lossy line the states die out. Their tails would be subnormal numbers, which some
    processors are very slow with, so strips that hold nothing else are zero and take no work.
    """

    filled: np.ndarray | None = None

    def admit(self, blocks: Sequence[Block]) -> Block:
        """Return a copy of the blocks, joined and without their tails. Its strips now count as
        filled.
        """
        if isinstance(blocks[0], np.ndarray) and (self.filled is None or not self.filled.all()):
            filled = np.any([_filled(block) for block in blocks], axis=0)
            self.filled = filled if self.filled is None else filled | self.filled
        return _joined(self.like(*blocks))

    def like(self, *blocks: Block) -> "Panels":
        """Return panels of these blocks, which are empty in the same strips."""
        panels = Panels(blocks)
        panels.filled = self.filled
        return panels


def _filled(block: np.ndarray) -> np.ndarray:
    """Return for each strip whether it holds more than a tail of any column."""
    if len(block) <= ROWS_PER_TASK:
        return np.ones(1, bool)
    whole = len(block) - len(block) % ROWS_PER_TASK
    stacks = block[:whole].reshape(-1, ROWS_PER_TASK, block.shape[1]), block[None, whole:]
    squares = np.vstack([np.einsum("sij,sij->sj", x.conj(), x).real for x in stacks if x.size])
    return ((squares > TAIL**2 * squares.sum(axis=0)) | ~np.isfinite(squares)).any(axis=1)


def is_complex(block: Block) -> bool:
    """Return whether a block has a complex type."""
    return block.is_complex if isinstance(block, VectorBlock) else np.iscomplexobj(block)


def concatenate(blocks: Sequence[Block]) -> Block:
    """Return the blocks side by side as one."""
    is_whole = len(blocks) == 1 and isinstance(blocks[0], np.ndarray | VectorBlock)
    return blocks[0] if is_whole else _joined(blocks)


def _joined(blocks: Sequence[Block]) -> Block:
    if not isinstance(blocks[0], VectorBlock):
        joined = _blank(blocks, sum(b.shape[1] for b in blocks), *(b.dtype for b in blocks))
        _over_rows(blocks, lambda rows: np.concatenate([b[rows] for b in blocks], 1, joined[rows]))
        return joined
    vectors = blocks[0].vectors.copy()
    for block in blocks[1:]:
        vectors.append(block.vectors)
    return VectorBlock(vectors, any(block.is_complex for block in blocks))


def real_parts(*blocks: Block) -> list[Block]:
    """Return real columns that span these blocks and their conjugates."""
    return [part for x in blocks for part in ([x.real, x.imag] if is_complex(x) else [x])]


def real_span(*blocks: Block) -> Block:
    """Return the ``real_parts`` as one block."""
    return concatenate(real_parts(*blocks))


def norms(block: Block) -> np.ndarray:
    """Return the norm of each column."""
    if isinstance(block, VectorBlock):
        return block.vectors.norm()
    return np.sqrt(np.einsum("ij,ij->j", block.conj(), block).real)


def inner(panels: Sequence[Block], *blocks: Block) -> np.ndarray:
    """Return Vᴴ X, where V is the panels side by side and X the blocks. It reads V once."""
    if not panels:
        return np.zeros((0, sum(block.shape[1] for block in blocks)))
    if isinstance(blocks[0], VectorBlock):
        product = np.block([[panel.vectors.inner(x.vectors) for x in blocks] for panel in panels])
        return product if any(map(is_complex, [*blocks, *panels])) else product.real

    def on_rows(rows: slice) -> np.ndarray:
        strips = rows_of(blocks, rows)
        if blocks[1:] and max(x.shape[1] for x in blocks) < WIDE:
            strips = [np.hstack(strips)]
        return np.hstack([np.vstack([_product(v[rows], x) for v in panels]) for x in strips])

    return np.sum(_over_rows(panels, on_rows), axis=0)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    left, right = _tiled(left, right)
    return mixed_product(left.conj().swapaxes(1, 2), right).sum(axis=0)


def combine(panels: Sequence[Block], coefficients: np.ndarray, base: Block = None) -> Block:
    """Return base + V H, where V is the panels side by side and H the coefficients.

    Panels that H does not use cost nothing. The base may be overwritten, since fresh memory costs
    as much as the product.
    """
    ends = list(accumulate((panel.shape[1] for panel in panels), initial=0))
    parts = [coefficients[start:stop] for start, stop in pairwise(ends)]
    terms = [(panel, part) for panel, part in zip(panels, parts, strict=True) if part.any()]
    terms = terms or [(panels[0], parts[0])]
    if isinstance(panels[0], VectorBlock):
        products = [panel @ part for panel, part in terms]
        return sum(products[1:], products[0]) if base is None else sum(products, base)
    if base is None:
        result = _blank(panels, coefficients.shape[1], coefficients, *panels)
    else:
        result = np.ascontiguousarray(base, np.result_type(base, coefficients, *panels))

    def on_rows(rows: slice) -> None:
        if base is None:
            result[rows] = 0
        for panel, part in terms:
            tiles, total = _tiled(panel[rows], result[rows])
            total += mixed_product(tiles, part)

    _over_rows(panels, on_rows)
    return result


def transform(panels: Sequence[Block], mixing: np.ndarray) -> Block:
    """Return V H for a single panel, which may be overwritten."""
    [block] = panels
    if isinstance(block, VectorBlock) or mixing.shape[0] != mixing.shape[1]:
        return combine(panels, mixing)

    def on_rows(rows: slice) -> None:
        tiles, _ = _tiled(block[rows], block[rows])
        tiles[:] = tiles @ mixing

    _over_rows(panels, on_rows)
    return block


def _tiled(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return views as stacks, which NumPy multiplies in one call without the interpreter's lock."""
    if len(left) % TILE or TILE * left.shape[1] * right.shape[1] > SMALL_PRODUCT:
        return left[None], right[None]
    shape = len(left) // TILE, TILE
    return left.reshape(*shape, left.shape[1]), right.reshape(*shape, right.shape[1])


def _has_gaps(panels: Sequence[Block]) -> bool:
    return isinstance(panels, Panels) and panels.filled is not None and not panels.filled.all()


def _blank(panels: Sequence[Block], columns: int, *types: Any) -> np.ndarray:
    """Return a block for ``_over_rows`` to fill."""
    make = np.zeros if _has_gaps(panels) else np.empty
    return make((panels[0].shape[0], columns), np.result_type(*types))


def _over_rows(panels: Sequence[Block], task: Callable[[slice], T]) -> list[T]:
    """Run the task on each strip of rows, but for those that the panels leave empty."""
    starts = range(0, panels[0].shape[0], ROWS_PER_TASK)
    strips = [slice(start, start + ROWS_PER_TASK) for start in starts]
    if isinstance(panels, Panels) and panels.filled is not None:
        strips = list(compress(strips, panels.filled)) or strips[:1]
    return share_out(task, strips) if strips[1:] else [task(strips[0])]
