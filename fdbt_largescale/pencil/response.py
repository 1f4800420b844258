"""The response by direct solves, refined until its digits stand, with an estimate of its error.

A backward stable solve loses as many digits as Z(s) has condition, which at a sharp resonance of a
fine mesh can be all. Iterative refinement with accurate residuals wins them back. Where the
factorisation has no correct digit to start from, the steps are combined as in GMRES.
"""

from collections.abc import Sequence

import numpy as np

from ..backends.floating import LAST_DIGITS, TINY
from .base import MOST_REFINEMENTS, Pencil, Solve, plain
from .blocks import Block, inner, norms

SETTLED = 1e-9
"""The relative change of the response below which refinement ends."""


def refined_response(pencil: Pencil, points: Sequence[complex]) -> tuple[np.ndarray, np.ndarray]:
    """Return G at the points, and an estimate of each value's relative error."""
    distinct, found = list(dict.fromkeys(map(plain, points))), {}
    for start in range(0, len(distinct), pencil.batch_size):
        batch = distinct[start : start + pencil.batch_size]
        requests = [Solve(point, pencil.B) for point in batch]
        with pencil.briefly_factorised(batch):
            for point, states in zip(batch, pencil.solve(requests), strict=True):
                found[point] = _refined(pencil, point, states)
    values, errors = zip(*(found[plain(point)] for point in points), strict=True)
    return np.array(values), np.array(errors)


def _refined(pencil: Pencil, point: complex, states: Block) -> tuple[np.ndarray, float]:
    def response(states: Block) -> np.ndarray:
        return pencil.response(point, inner([pencil.C_adjoint], states))

    def correction(rhs: Block, states: Block) -> Block:
        return pencil.solve([Solve(point, pencil.accurate_residual(point, rhs, states))])[0]

    value, change = response(states), np.inf
    steps: list[Block] = []
    images: list[Block] = []
    for count in range(MOST_REFINEMENTS if pencil.has_accurate_products else 1):
        step = correction(pencil.B, states)
        if count:
            steps.append(step / (norms(step) + TINY))
            images.append(-correction(0 * step, steps[-1]))
            step = np.hstack(steps) @ np.linalg.lstsq(np.hstack(images), step)[0]
        states = states + step
        earlier, value = value, response(states)
        change = float(np.linalg.norm(value - earlier) / (np.linalg.norm(value) + TINY))
        if change < SETTLED:
            return value, change
    # An exact zero, such as a high pass has at zero frequency, has no digits to ask for.
    terms = np.linalg.norm(pencil.port_norms[1]) * np.linalg.norm(norms(states))
    if max(np.linalg.norm(value), np.linalg.norm(earlier)) <= LAST_DIGITS * terms:
        return value, 0.0
    return value, change
