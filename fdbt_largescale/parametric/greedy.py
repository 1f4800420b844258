"""Grow the shared basis at the parameter values whose residuals are largest."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import NotConvergedError
from ..reductors.jobs import JobPool
from .anchor import Anchor
from .space import SharedSpace
from .values import Values, shown

ENOUGH = 0.1
"""The share of the tolerance that the surrogate may err by, at a value that it has not seen."""
PATIENCE = 3
"""The values with the largest residuals that must show this in a row, by solves."""
FRESH, KEPT = 48, 16
"""Candidates in a round: new ones, and the neediest of the last."""


class Greedy:
    def __init__(self, space: SharedSpace, values: Values, pool: JobPool[Anchor]) -> None:
        self._space, self._values, self._pool = space, values, pool
        self._candidates = values.corners()
        self.anchors: list[Anchor] = []

    def grow(self) -> None:
        passed = 0
        while passed < PATIENCE and (picks := self._neediest(self._pool.workers)):
            for anchor in self._pool([(mu, True) for mu in picks]):
                passed = passed + 1 if self._error(anchor) <= ENOUGH else 0
                self.absorb(anchor)

    def _neediest(self, count: int) -> list[Any]:
        fresh = {_key(mu): mu for mu in self._candidates + self._values.training(FRESH)}
        known = {_key(anchor.mu) for anchor in self.anchors}
        ranked = [mu for key, mu in fresh.items() if key not in known]
        ranked.sort(key=self._space.need, reverse=True)
        self._candidates = ranked[count : count + KEPT]
        return ranked[:count]

    def _error(self, anchor: Anchor) -> float:
        """Of the surrogate, as a share of the tolerance."""
        return self._space.member(anchor.mu).distance(anchor.form).ceiling / anchor.allowed

    def absorb(self, anchor: Anchor) -> None:
        """Take its directions, strongest first, until the surrogate is ample at its value."""
        assert (directions := anchor.directions) is not None
        size, rest = float(np.linalg.norm(directions[:, 0])), self._space.unserved(directions)
        for block in np.array_split(rest, min(rest.shape[1], 6), axis=1):
            self._space.extend(block, size)
            if (error := self._error(anchor)) <= ENOUGH**2:
                break
        if not error <= ENOUGH:
            raise NotConvergedError(
                f"at {shown(anchor.mu)}, no congruence reaches an error of {anchor.allowed:.3g}; "
                "loosen the tolerance, or reduce at single values, with reduce_batch"
            )
        self.anchors.append(replace(anchor, directions=None))


def _key(mu: Any) -> bytes:
    return bytes(mu.to_numpy().tobytes())
