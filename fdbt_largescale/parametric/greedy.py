"""The greedy reduced basis method: take snapshots where the residuals are largest."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import NotConvergedError
from ..reductors.jobs import JobPool
from .snapshot import Snapshot
from .space import SharedSpace
from .values import Values, distinct, shown

ENOUGH = 0.1
"""The share of the tolerance that the surrogate may err by, at a value that it has not seen."""
AIM = 0.02
"""The same at a value whose snapshot it has taken in."""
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

    def take(self, values: list[Any]) -> None:
        """Take snapshots at these values, a few at a time, since each holds a basis."""
        values, count = distinct(values), self._pool.workers
        for start in range(0, len(values), count):
            for snapshot in self._pool([(mu, True) for mu in values[start : start + count]]):
                self.absorb(snapshot)

    def _unknown(self, values: list[Any]) -> list[Any]:
        known = distinct([snapshot.mu for snapshot in self.snapshots])
        return distinct(known + values)[len(known) :]

    def _worst_candidates(self, count: int) -> list[Any]:
        """Return the candidates with the largest residuals, and keep the runners-up."""
        ranked = self._unknown(
            self._candidates + self._values.training(self._space.affordable(FRESH))
        )
        ranked.sort(key=self._space.residual_estimate, reverse=True)
        self._candidates = ranked[count : count + KEPT]
        return ranked[:count]

    def _error(self, snapshot: Snapshot) -> float:
        """Return the shared surrogate's error at a snapshot, as a share of the tolerance."""
        return self._space.at_value(snapshot.mu).distance(snapshot.form).ceiling / snapshot.allowed

    def absorb(self, snapshot: Snapshot) -> None:
        """Add a snapshot's directions, strongest first, until the surrogate is accurate there."""
        assert (directions := snapshot.directions) is not None
        size = float(np.linalg.norm(directions[:, 0]))
        rest = self._space.outside_the_basis(directions, snapshot.mu)
        error = self._error(snapshot) if self._space.basis.size else np.inf
        start = 0
        while start < rest.shape[1] and not error <= AIM:
            # Far from the aim, long strides spare eigenvalues. Near it, short ones spare columns.
            width = max(self._space.basis.size // 20, start // 4, 2) * (1 + (error > 1))
            block, start = rest[:, start : start + width], start + width
            self._space.extend(block, size)
            error = self._error(snapshot)
        if not error <= ENOUGH:
            raise NotConvergedError(
                f"at {shown(snapshot.mu)}, no congruence reaches an error of "
                f"{snapshot.allowed:.3g}; loosen the tolerance, or reduce at single values, with "
                "reduce_batch"
            )
        self.snapshots.append(replace(snapshot, directions=None))
