"""A few combinations of many vectors that stand for all of them."""

from functools import cache

import numpy as np

from ..backends import lapack
from ..pencil.blocks import Block, inner

ABOVE_ROUNDING = 4.0
RESOLVED = 1e-6
"""The smallest singular value, in relation to the largest, that a Gram matrix shows well."""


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
