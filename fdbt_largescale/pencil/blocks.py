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

# Fixed, so that sums do not depend on the number of cores; small enough to stay in cache.
ROWS_PER_TASK = 1024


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
    if len(blocks) == 1:
        return blocks[0]
    if not isinstance(blocks[0], VectorBlock):
        joined = np.empty(
            (len(blocks[0]), sum(b.shape[1] for b in blocks)), np.result_type(*blocks)
        )
        _over_rows(
            len(joined), lambda rows: np.concatenate([b[rows] for b in blocks], 1, joined[rows])
        )
        return joined
    vectors = blocks[0].vectors.copy()
    for block in blocks[1:]:
        vectors.append(block.vectors)
    return VectorBlock(vectors, any(block.is_complex for block in blocks))


def real_span(block: Block) -> Block:
    """Real columns that span a block and its conjugate."""
    return concatenate([block.real, block.imag]) if is_complex(block) else block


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
        return np.concatenate([mixed_product(panel[rows].conj().T, block) for panel in panels])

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
        total = mixed_product(terms[0][0][rows], terms[0][1]).astype(dtype, copy=False)
        for panel, part in terms[1:]:
            total += mixed_product(panel[rows], part)
        result[rows] = total if base is None else total + base[rows]

    _over_rows(len(result), on_rows)
    return result


def _over_rows(length: int, task: Callable[[slice], T]) -> list[T]:
    if length <= 8 * ROWS_PER_TASK:
        return [task(slice(None))]
    chunks = [slice(start, start + ROWS_PER_TASK) for start in range(0, length, ROWS_PER_TASK)]
    share = -(-len(chunks) // len(lanes()))
    shares = [map(task, chunks[start : start + share]) for start in range(0, len(chunks), share)]
    parts: list[list[T]] = run_on_lanes([partial(list, x) for x in shares])
    return [result for part in parts for result in part]
