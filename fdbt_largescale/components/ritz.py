"""The Ritz vectors for a wide interface, which grow by the static responses to the worst residuals.

That is a block Lanczos method whose block is chosen anew in each round. It never holds a vector for
each port, since few combinations of their inertia loads matter.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..backends.floating import HALF_PRECISION, NULL
from ..dense.band import PHASE_STEP, ExcludedIntervals
from ..dense.structured import hermitian_part
from ..pencil.base import Solve
from ..pencil.blocks import norms
from ..pencil.eigenvalues import lowest_modes
from ..pencil.matrix import MatrixPencil
from ..surrogate.builder import Refinement, grow
from ..surrogate.goal import Goal
from ..surrogate.options import Budget, Solver, SolverRecord
from ..surrogate.shifts import ROUND_SHARES
from .modal import Count, ModalComponent, Proportions

BLOCK = 12
"""The vectors that a round adds at least. The first takes in the six rigid motions with as many."""
COLUMNS_PER_PASS = 128
CLEARANCE = 1e-5
"""The bound has no limit at an undamped pole or zero. It has to be met this far from one, as a
share of its frequency."""
LEAST_ALPHA = 0.1
"""A smaller α shows that the modes below the limit have not converged."""
IDLE_ROUNDS = 4
"""A bound that has not fallen in this many rounds has reached its own rounding."""


def passes(count: int) -> Iterator[slice]:
    """Yield the ranges of columns that are worked on together, so that temporaries stay small."""
    return (slice(x, min(x + COLUMNS_PER_PASS, count)) for x in range(0, count, COLUMNS_PER_PASS))


class RitzBuilder:
    """The vectors V with VᵀKV = I, in the coordinates of the interior's pencil (K, M)."""

    def __init__(self, pencil: MatrixPencil, options: Solver) -> None:
        self.options, self._pencil, self._budget = options, pencil, Budget(pencil, options)
        self.V = self._KV = self._MV = self._responses = np.zeros((pencil.order, 0))
        """The ``_responses`` are K⁻¹MV."""
        self._frequencies, self._excess = np.zeros(0), list[float]()
        self._has_modes = False

    def solved(self, loads: np.ndarray) -> np.ndarray:
        """Return K⁻¹ times the loads, and report the work so far."""
        [states] = self._pencil.solve([Solve(0.0, np.ascontiguousarray(loads))])
        if (progress := self.options.progress) is not None:
            pencil, residual = self._pencil, self._excess[-1] if self._excess else 1.0
            work = self._budget.steps, pencil.factorisations, pencil.solves, self.V.shape[1]
            progress(SolverRecord("block Lanczos", pencil.backend, *work, residual, 0))
        return states

    def converged(
        self,
        proportions: Proportions,
        K: np.ndarray,
        M: np.ndarray,
        loads: np.ndarray,
        count: Count | None,
        goal: Goal,
    ) -> ModalComponent | None:
        """Return a projection whose bound is within the goal's resolution, or falls no further.

        K and M are those of the static shapes, whose inertia ``loads`` are overwritten. The result
        is None if the modes that have been counted cannot be found.
        """
        ports, top, self._goal = len(K), goal.band.top, goal
        softest = [max(ports - BLOCK, 0), ports - 1]
        directions = la.eigh(M, K + top**proportions.degree * M, subset_by_index=softest)[1]
        self._add(self.solved(loads @ directions))
        # The largest loads are taken out beforehand, so that they cannot cancel in the Gram matrix.
        self._loads, self._rest = self.V.T @ loads, loads
        self._overlaps, self._rest_gram = 0 * self._loads, np.empty((ports, ports))
        for part in passes(ports):
            loads[:, part] -= self._KV @ self._loads[:, part]
        for part in passes(ports):
            self._rest_gram[:, part] = loads.T @ self.solved(loads[:, part])
        unprojected = ModalComponent(proportions, K, M, np.zeros(0), K[:0], K, count, top)
        return grow(self, self._projected(unprojected), self._check)

    def _check(self, part: ModalComponent) -> Refinement | ModalComponent | None:
        resonances = np.append(part.poles, part.zeros)
        heights = resonances[np.abs(resonances.real) < HALF_PRECISION * np.abs(resonances)].imag
        clearance = ExcludedIntervals.around(heights, CLEARANCE * np.abs(heights))
        self._frequencies = w = self._goal.band.samples(resonances, PHASE_STEP, excluded=clearance)
        alpha = part.alpha(w) if part.has_all_modes else np.zeros(len(w))
        excess = part.bound(w, np.maximum(alpha, LEAST_ALPHA)) / self._goal.resolution
        self._excess.append(float(excess.max()))
        earlier, recent = self._excess[:-IDLE_ROUNDS], self._excess[-IDLE_ROUNDS:]
        is_stuck = bool(earlier) and min(recent) >= min(earlier) and not self._is_far_off
        if excess.max() > 1 and not is_stuck:
            return Refinement(excess=excess)
        if alpha.min() >= LEAST_ALPHA or (self._has_modes and part.has_all_modes):
            return part
        assert part.count is not None
        return None if self._has_modes else Refinement(modes=max(part.count.modes, 1))

    @property
    def _is_far_off(self) -> bool:
        """Whether the bound exceeds the response, as it does while modes are still coming in."""
        return self._excess[-1] * self._goal.resolution > 1 and self.V.shape[1] < len(self.V)

    def refined(self, part: ModalComponent, request: Refinement) -> ModalComponent:
        """Take one round, and return the better projection."""
        if request.excess is None:
            assert part.count is not None
            self._has_modes = True
            vectors = lowest_modes(self._pencil, request.modes, part.count.limit**0.5)
        else:
            width = max(BLOCK, int(ROUND_SHARES[1] * self.V.shape[1]))
            worst = part.worst_residuals(self._frequencies, request.excess, width)
            of_ports, of_vectors = np.vsplit(worst, [len(part.K)])
            vectors = self.solved(self._rest @ of_ports) + self._responses @ of_vectors
        overlaps = self._add(vectors).T @ self._rest
        self._loads, self._overlaps = (
            np.vstack([x, overlaps]) for x in (self._loads, self._overlaps)
        )
        return self._projected(part)

    def _add(self, vectors: np.ndarray) -> np.ndarray:
        """Take in what is new in the vectors, and return that."""
        # Besides V, three products with it are held, and two more for a moment.
        self._budget.begin_step("block Lanczos", self.V.shape[1], vectors.shape[1], copies=6)
        vectors = vectors / np.where(norms(vectors) > 0, norms(vectors), 1.0)
        for _ in range(2):
            overlaps = self._KV.T @ vectors
            vectors = vectors - self.V @ overlaps
            forces = self._pencil.apply_accurately(0, vectors)
            energies, axes = lapack.eigh(hermitian_part(vectors.T @ forces))
            is_new = energies > NULL * max(energies[-1], (overlaps**2).sum(axis=0).max())
            axes = axes[:, is_new] / np.sqrt(energies[is_new])
            vectors, forces = vectors @ axes, forces @ axes
            if not is_new.any():
                return vectors
        inertia = self._pencil.apply_E(vectors)
        new = vectors, forces, inertia, self.solved(inertia)
        held = self.V, self._KV, self._MV, self._responses
        self.V, self._KV, self._MV, self._responses = map(np.hstack, zip(held, new, strict=True))
        return vectors

    def _projected(self, part: ModalComponent) -> ModalComponent:
        """Turn V into Ritz vectors, and return the part on them."""
        mu, turn = la.eigh(*(hermitian_part(self.V.T @ x) for x in (self._MV, self._KV)))
        held = self.V, self._KV, self._MV, self._responses
        self.V, self._KV, self._MV, self._responses = (x @ turn for x in held)
        self._loads, self._overlaps = turn.T @ self._loads, turn.T @ self._overlaps
        # Both factors are formed in full, since their product is of second order.
        forces, states = self._MV - self._KV * mu, self._responses - self.V * mu
        mixed = self._rest.T @ states
        static = self._rest_gram - self._overlaps.T @ self._overlaps
        gram = hermitian_part(np.block([[static, mixed], [mixed.T, forces.T @ states]]))
        return replace(part, mu=np.maximum(mu, 0.0), loads=self._loads, gram=gram)
