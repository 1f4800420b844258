"""The greedy reduced basis method: take snapshots where the residuals are largest."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import NotConvergedError
from ..reductors.jobs import JobPool
from .snapshot import Snapshot
from .space import SharedSpace
from .values import Values, shown

ENOUGH = 0.1
"""The share of the tolerance that the surrogate may err by, at a value that it has not seen."""
PATIENCE = 3
"""The values with the largest residuals that must show this in a row, by solves."""
FRESH, KEPT = 48, 16
"""Candidates in a round: new ones, and the worst of the round before."""


class Greedy:
    """The snapshots so far, and the candidates for the next ones."""

    def __init__(self, space: SharedSpace, values: Values, pool: JobPool[Snapshot]) -> None:
        self._space, self._values, self._pool = space, values, pool
        self._candidates = values.corners()
        self.snapshots: list[Snapshot] = []

    def grow(self) -> None:
        """Take snapshots until several in a row show that the basis had no need of them."""
        passed = 0
        while passed < PATIENCE and (picks := self._worst_candidates(self._pool.workers)):
            for snapshot in self._pool([(mu, True) for mu in picks]):
                passed = passed + 1 if self._error(snapshot) <= ENOUGH else 0
                self.absorb(snapshot)

    def _worst_candidates(self, count: int) -> list[Any]:
        """Return the candidates with the largest residuals, and keep the runners-up."""
        fresh = {_key(mu): mu for mu in self._candidates + self._values.training(FRESH)}
        known = {_key(snapshot.mu) for snapshot in self.snapshots}
        ranked = [mu for key, mu in fresh.items() if key not in known]
        ranked.sort(key=self._space.residual_estimate, reverse=True)
        self._candidates = ranked[count : count + KEPT]
        return ranked[:count]

    def _error(self, snapshot: Snapshot) -> float:
        """Return the shared surrogate's error at a snapshot, as a share of the tolerance."""
        return self._space.at_value(snapshot.mu).distance(snapshot.form).ceiling / snapshot.allowed

    def absorb(self, snapshot: Snapshot) -> None:
        """Add a snapshot's directions, strongest first, until the surrogate is accurate there."""
        assert (directions := snapshot.directions) is not None
        size, rest = (
            float(np.linalg.norm(directions[:, 0])),
            self._space.outside_the_basis(directions),
        )
        for block in np.array_split(rest, min(rest.shape[1], 6), axis=1):
            self._space.extend(block, size)
            if (error := self._error(snapshot)) <= ENOUGH**2:
                break
        if not error <= ENOUGH:
            raise NotConvergedError(
                f"at {shown(snapshot.mu)}, no congruence reaches an error of "
                f"{snapshot.allowed:.3g}; loosen the tolerance, or reduce at single values, with "
                "reduce_batch"
            )
        self.snapshots.append(replace(snapshot, directions=None))


def _key(mu: Any) -> bytes:
    return bytes(mu.to_numpy().tobytes())
