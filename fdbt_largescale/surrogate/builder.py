"""The one loop that grows a surrogate, and the builder that holds all that changes in it.

Every caller gives the loop an error function. That function looks at the surrogate, and returns
either a ``Refinement``, which says what the next round should do, or its own result.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from ..dense.band import Band
from ..errors import NotConvergedError
from ..pencil.blocks import Block
from ..pencil.eigenvalues import fewest_poles_in_disc, lowest_modes
from ..pencil.matrix import MatrixPencil
from .accurate import accurate_projection
from .basis import GalerkinSpace
from .goal import Goal
from .krylov import RationalKrylov
from .options import Budget, Solver, SolverRecord
from .problem import Problem
from .projection import Projection, structured_form
from .surrogate import Surrogate
from .unstable import PoleSearch, far_unstable_poles

AnySurrogate = TypeVar("AnySurrogate")
Result = TypeVar("Result")
IDLE_PASSES = 20
"""Passes that may take no step, as when the surrogate is only projected again."""
MANY_RESONANCES = 200
"""Once the surrogate has this many in the band, counting all costs less than a round."""


@dataclass(frozen=True)
class Refinement:
    """What an error function asks for while the surrogate is not good enough.

    With no entry set, the solver adds columns where its own residuals are largest.
    """

    excess: np.ndarray | None = None
    """The error divided by the tolerance, at each sample of the band."""
    shifts: Sequence[complex] = ()
    """Shifts beside poles of the full model that the basis has to take in."""
    rounding: float | None = None
    """If it is given, no column is added, and rounding is brought down towards this level."""
    modes: int = 0
    """The number of a structure's lowest modes that the basis has to take in."""
    converged_order: int = 0
    """For the report of progress."""


class Builder(Protocol[AnySurrogate]):
    """All that the loop needs of a builder."""

    @property
    def options(self) -> Solver: ...

    def refined(self, surrogate: AnySurrogate, request: Refinement) -> AnySurrogate:
        """Take one round, and return the better surrogate."""


def grow(
    builder: Builder[AnySurrogate],
    surrogate: AnySurrogate,
    error_function: Callable[[AnySurrogate], Refinement | Result],
) -> Result:
    """Take rounds until the error function returns something other than a ``Refinement``."""
    for _ in range(builder.options.max_steps + IDLE_PASSES):
        request = error_function(surrogate)
        if not isinstance(request, Refinement):
            return request
        surrogate = builder.refined(surrogate, request)
    raise NotConvergedError(
        "the solver makes no progress; loosen the tolerance, or narrow the band"
    )


class Iteration(Protocol):
    """A way to add columns to a basis: rational Krylov, or ADI."""

    name: str
    space: GalerkinSpace
    budget: Budget
    has_duals: bool
    """Whether it solves for the outputs as well."""
    left_out: bool | None
    """The side with many ports that it leaves out for now, if any; True is that of the outputs."""
    allows_accurate_products: bool

    def start(self, band: Band) -> None:
        """Take the first round."""

    def extend(
        self, surrogate: Surrogate, excess: np.ndarray | None, shifts: Sequence[complex]
    ) -> bool:
        """Add a round at the shifts, or else where the error is; return False if none is left."""

    def residual(self, surrogate: Surrogate) -> float:
        """Return the relative residual for a ``SolverRecord``."""


class SurrogateBuilder:
    """A growing basis for one problem, with the projections of its last two rounds."""

    def __init__(
        self, problem: Problem, iteration: Callable[[Problem], Iteration] = RationalKrylov
    ) -> None:
        self.problem, self._new_iteration = problem, iteration
        self.start_over()

    def start_over(self) -> None:
        """Forget the basis, which an interrupt may have left half done."""
        self.iteration = self._new_iteration(self.problem)
        self.space = self.iteration.space
        self._projections: list[Projection] = []
        self._accurate_for: Goal | None = None
        """What accurate projections are scaled for; None while ordinary ones will do."""
        self._measured_above = np.inf
        self._far_poles: list[complex] | None = None
        self._has_modes = self._has_counted_poles = False

    @property
    def options(self) -> Solver:
        return self.problem.options

    def surrogate(self, goal: Goal) -> Surrogate:
        """Return the latest projection as a surrogate for this goal, after one round at least."""
        if not self._projections:
            growth = self.problem.growth
            if growth is not None and growth.is_singular:
                self._accurate_for = goal
            self.iteration.start(goal.band)
            self._projections = [self._projected(is_final=False)]
            first = Surrogate(self._projections[0], goal)
            if self.options.progress is not None:
                self.options.progress(self.record(first))
            return first
        *earlier, latest = self._projections
        return Surrogate(latest, goal, Surrogate(earlier[0], goal) if earlier else None)

    def refined(self, surrogate: Surrogate, request: Refinement) -> Surrogate:
        """Take a round, unless one has been taken for another goal since this surrogate."""
        if request.rounding is not None:
            self._reduce_rounding(surrogate, request.rounding)
            return self.surrogate(surrogate.goal)
        self._require_room_for_resonances(surrogate)
        projection, band = surrogate.projection, surrogate.band
        if projection is self._projections[-1] and request.modes:
            self._add(lowest_modes(self.problem.pencil, request.modes, band.top))
            self._has_modes = True
            self._projections = [projection, self._projected(projection.is_final)]
        elif projection is self._projections[-1] and not projection.is_exact:
            has_grown = self.iteration.extend(surrogate, request.excess, request.shifts)
            self._projections = [projection, self._projected(is_final=not has_grown)]
        surrogate = Surrogate(self._projections[-1], surrogate.goal, surrogate)
        if self.options.progress is not None:
            self.options.progress(self.record(surrogate, request.converged_order))
        return surrogate

    def include(self, states: Block) -> np.ndarray:
        """Take these vectors into the latest projection; return their coordinates in the basis."""
        coordinates = self._add(states)
        self._projections[-1] = self._projected(is_final=False)
        return coordinates

    def record(self, surrogate: Surrogate, converged_order: int = 0) -> SolverRecord:
        """Return the work done so far, with the residual of this surrogate."""
        pencil, iteration = self.problem.pencil, self.iteration
        return SolverRecord(
            solver=iteration.name,
            backend=pencil.backend,
            steps=iteration.budget.steps,
            factorisations=pencil.factorisations,
            solves=pencil.solves,
            rank=self.space.size,
            residual=iteration.residual(surrogate),
            converged_order=converged_order,
        )

    def pole_search(self, goal: Goal, everywhere: bool = True) -> PoleSearch:
        """Return a search for the unstable poles: near the band, or also far from it."""
        pencil = self.problem.pencil
        if not everywhere or pencil.is_hysteretic:
            return PoleSearch(pencil, goal.band, [])
        if self._far_poles is None:
            self.surrogate(goal)  # The first round's factorisations may spare the search its own.
            self._far_poles = far_unstable_poles(pencil, goal.band)
        return PoleSearch(pencil, goal.band, self._far_poles)

    def _add(self, states: Block) -> np.ndarray:
        self.iteration.budget.begin_step(self.iteration.name, self.space.size, states.shape[1])
        [coordinates] = self.space.absorb([states])
        return coordinates

    def _reduce_rounding(self, surrogate: Surrogate, level: float) -> None:
        """Make the projection accurate; if it is so already, have its rounding measured."""
        latest = self._projections[-1]
        if self._accurate_for is None:
            self._accurate_for = surrogate.goal
            # It may show slow poles that the basis lacks, though it seemed complete.
            self._projections[-1] = self._projected(is_final=False)
        elif surrogate.projection is latest:
            self._measured_above = surrogate.share_of_gain(level)
            self._projections[-1] = replace(latest, measured_above=self._measured_above)

    def _projected(self, is_final: bool) -> Projection:
        projection = Projection(
            problem=self.problem,
            space=self.space,
            structure=structured_form(self.space),
            norms=self.problem.pencil.norms,
            is_final=is_final,
            has_duals=self.iteration.has_duals,
            left_out=self.iteration.left_out,
            has_modes=self._has_modes,
            allows_accurate_products=self.iteration.allows_accurate_products,
            measured_above=self._measured_above,
        )
        if self._accurate_for is None:
            return projection
        return accurate_projection(projection, self._accurate_for)

    def _require_room_for_resonances(self, surrogate: Surrogate) -> None:
        """Raise NotConvergedError if the band has more resonances than ``max_rank`` can hold."""
        band, pencil, poles = surrogate.band, self.problem.pencil, surrogate.form.poles
        if (
            self._has_counted_poles
            or band.counts_everywhere
            or not surrogate.norm.needs_each_resonance
            or not isinstance(pencil, MatrixPencil)
        ):
            return
        band = max(band.pieces, key=lambda piece: piece.high - piece.low)
        centre, radius = 0.5j * (band.low + band.high), (band.high - band.low) / 2
        inside = poles[np.abs(poles - centre) < radius]
        if len(inside) < MANY_RESONANCES or pencil.order <= self.options.max_rank:
            return
        self._has_counted_poles = True
        count = fewest_poles_in_disc(pencil, centre, radius)
        # Resonances that lie closer together than their damping do not need a state each.
        overlap = count * np.median(np.abs(inside.real)) / (2 * radius)
        columns = count / max(overlap, 1.0) * (2 if band.is_real else 1) / pencil.degree
        if columns > self.options.max_rank:
            raise NotConvergedError(
                f"the band holds about {count:.0f} resonances, so no small model is accurate in "
                "it. Narrow the band, or split it into several; or set the solver's max_rank well "
                f"above {columns:.0f} and expect a long wait"
            )
