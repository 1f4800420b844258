"""Blocks of full-length columns: C-ordered NumPy arrays, or wrapped pyMOR VectorArrays.

Solvers touch a block only through ``+``, ``-``, scalar ``*``, ``.real``, ``.imag``,
``.shape``, ``[:, columns]`` and the functions here.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..products import mixed_product
from ..threads import lanes, run_on_lanes

Block: TypeAlias = Any
T = TypeVar("T")

TILE, SMALL_PRODUCT = 256, 100**3
"""OpenBLAS copies the factors of a product first, unless it has at most this many terms. So
narrow blocks are multiplied in tiles of this many rows."""
ROWS_PER_TASK = 16 * TILE
"""Fixed, so that sums do not depend on the number of cores; few enough to stay in cache."""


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

    @property
    def real(self) -> "VectorBlock":
        return VectorBlock(self.vectors.real, False)

    @property
    def imag(self) -> "VectorBlock":
        return VectorBlock(self.vectors.imag, False)


def is_complex(block: Block) -> bool:
    return block.is_complex if isinstance(block, VectorBlock) else np.iscomplexobj(block)


def concatenate(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1 and isinstance(blocks[0], np.ndarray | VectorBlock):
        return blocks[0]
    if not isinstance(blocks[0], VectorBlock):
        shape = blocks[0].shape[0], sum(b.shape[1] for b in blocks)
        joined = np.empty(shape, np.result_type(*(b.dtype for b in blocks)))
        _over_rows(
            len(joined), lambda rows: np.concatenate([b[rows] for b in blocks], 1, joined[rows])
        )
        return joined
    vectors = blocks[0].vectors.copy()
    for block in blocks[1:]:
        vectors.append(block.vectors)
    return VectorBlock(vectors, any(block.is_complex for block in blocks))


def real_span(*blocks: Block) -> Block:
    """Real columns that span these blocks and their conjugates."""
    return concatenate(
        [part for x in blocks for part in ([x.real, x.imag] if is_complex(x) else [x])]
    )


def norms(block: Block) -> np.ndarray:
    if isinstance(block, VectorBlock):
        return block.vectors.norm()
    return np.sqrt(np.einsum("ij,ij->j", block.conj(), block).real)


def inner(panels: Sequence[Block], *blocks: Block) -> np.ndarray:
    """Vᴴ X, where V is the panels side by side and X the blocks. It reads V once."""
    if not panels:
        return np.zeros((0, sum(block.shape[1] for block in blocks)))
    if isinstance(blocks[0], VectorBlock):
        product = np.block([[panel.vectors.inner(x.vectors) for x in blocks] for panel in panels])
        return product if any(map(is_complex, [*blocks, *panels])) else product.real

    def on_rows(rows: slice) -> np.ndarray:
        block = np.hstack([x[rows] for x in blocks]) if blocks[1:] else blocks[0][rows]
        pairs = (_tiled(panel[rows], block) for panel in panels)
        return np.concatenate(
            [mixed_product(v.conj().swapaxes(1, 2), x).sum(axis=0) for v, x in pairs]
        )

    return np.sum(_over_rows(blocks[0].shape[0], on_rows), axis=0)


def combine(panels: Sequence[Block], coefficients: np.ndarray, base: Block = None) -> Block:
    """base + V H, where V is the panels side by side; those that H does not use cost nothing."""
    ends = list(accumulate((panel.shape[1] for panel in panels), initial=0))
    parts = [coefficients[start:stop] for start, stop in pairwise(ends)]
    terms = [(panel, part) for panel, part in zip(panels, parts, strict=True) if part.any()]
    terms = terms or [(panels[0], parts[0])]
    if isinstance(panels[0], VectorBlock):
        products = [panel @ part for panel, part in terms]
        return sum(products[1:], products[0]) if base is None else sum(products, base)
    dtype = np.result_type(coefficients, *panels, 0.0 if base is None else base)
    result = np.empty((panels[0].shape[0], coefficients.shape[1]), dtype)

    def on_rows(rows: slice) -> None:
        result[rows] = 0 if base is None else base[rows]
        for panel, part in terms:
            tiles, total = _tiled(panel[rows], result[rows])
            total += mixed_product(tiles, part)

    _over_rows(len(result), on_rows)
    return result


def transform(block: Block, mixing: np.ndarray) -> Block:
    """block @ mixing. It may overwrite the block: fresh memory costs as much as the product."""
    if isinstance(block, VectorBlock) or mixing.shape[0] != mixing.shape[1]:
        return combine([block], mixing)

    def on_rows(rows: slice) -> None:
        tiles, _ = _tiled(block[rows], block[rows])
        tiles[:] = tiles @ mixing

    _over_rows(len(block), on_rows)
    return block


def _tiled(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Views as stacks, which NumPy multiplies in one call and without the interpreter's lock."""
    if len(left) % TILE or TILE * left.shape[1] * right.shape[1] > SMALL_PRODUCT:
        return left[None], right[None]
    shape = len(left) // TILE, TILE
    return left.reshape(*shape, left.shape[1]), right.reshape(*shape, right.shape[1])


def _over_rows(length: int, task: Callable[[slice], T]) -> list[T]:
    chunks = [slice(start, start + ROWS_PER_TASK) for start in range(0, length, ROWS_PER_TASK)]
    if len(chunks) == 1:
        return [task(chunks[0])]
    share = -(-len(chunks) // len(lanes()))
    shares = [map(task, chunks[start : start + share]) for start in range(0, len(chunks), share)]
    parts: list[list[T]] = run_on_lanes([partial(list, x) for x in shares])
    return [result for part in parts for result in part]
