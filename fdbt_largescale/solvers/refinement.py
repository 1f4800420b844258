"""Rounds of a solver, each judged by how much it changed what was asked for."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..errors import FDBTError, NotConvergedError, UnstableModelError
from ..small import Balancing, SpectralForm, gains
from .options import SolverRecord
from .projection import Projection
from .run import Run
from .surrogate import Surrogate, surrogates
from .target import Target

MIN_COLUMNS = 16
GROWTH = 0.15
MAX_KEPT_POLES = 20


class ForbiddenPoles(UnstableModelError):
    """Carries the poles, for callers that can avoid them."""

    def __init__(self, message: str, poles: np.ndarray) -> None:
        super().__init__(message)
        self.poles = poles

    def __reduce__(self) -> tuple:
        return ForbiddenPoles, (str(self), self.poles)


@dataclass(frozen=True, eq=False)
class Iterate:
    """The outcome of one round. Orders here count the states of the dynamic part only."""

    projection: Projection
    surrogate: Surrogate
    balancing: Balancing
    previous_form: SpectralForm | None
    changes: np.ndarray
    """What the round changed in the response, at each of the surrogate's frequencies."""
    tail_changes: np.ndarray
    """The same for the tail sum of each order."""
    rounding: float
    residuals: np.ndarray
    accurate: int
    """The highest order for which the response has converged where accuracy is promised."""
    settled: int
    """The highest order for which the singular values have converged too; -1 if none has."""

    @property
    def is_complete(self) -> bool:
        return self.settled >= self.balancing.rank

    @property
    def uncertainty(self) -> float:
        """An estimate from above of the surrogate's error where accuracy is promised."""
        return float(self.changes.max()) + self.surrogate.dropped


class Refinement:
    """Drives a run for one target. The run may have served other targets before."""

    def __init__(self, run: Run, target: Target) -> None:
        self.run, self.target = run, target
        self._start = run.rank
        self._examined: list[complex] = []
        self._next_poles = target.opening_poles(run.pencil) if run.rank and target.curvature else []
        projection = run.projection or run.refine(target, MIN_COLUMNS)
        self.latest = self.one_sided = self._judge(projection, None)
        self._two_sided: Iterate | None = None

    def examine(self, suspects: Sequence[complex]) -> None:
        """Have the next round confirm or dismiss these estimates of unstable poles."""
        self._next_poles += [1.001 * pole for pole in suspects[: MAX_KEPT_POLES + 1]] * 3

    @property
    def record(self) -> SolverRecord:
        settled = max(self.latest.settled, 0) + self.latest.surrogate.kept.order
        return self.run.record(float(np.sqrt(self.latest.residuals.max())), settled)

    @property
    def columns(self) -> int:
        """What this target has added to the basis."""
        return self.run.rank - self._start

    @property
    def _iterates(self) -> list[Iterate]:
        rival, kept = self._two_sided, self.one_sided.surrogate.kept.order
        return [self.one_sided] + ([rival] if rival and rival.surrogate.kept.order == kept else [])

    def accurate_for(self, order: int) -> Iterate | None:
        """An iterate whose response has converged as far as this order needs."""
        if not self._next_poles:
            for iterate in sorted(self._iterates, key=lambda iterate: iterate.uncertainty):
                if iterate.accurate >= order:
                    return iterate
        return None

    def advance(self) -> None:
        columns = max(MIN_COLUMNS, int(GROWTH * self.columns))
        projection = self.run.refine(self.target, columns, self._next_poles)
        self.latest = self.one_sided = self._judge(projection, self.one_sided)
        self._two_sided = self._judge_two_sided(projection)
        if not (self.latest.is_complete or self._next_poles):
            self.latest = max(self._iterates, key=lambda it: (it.is_complete, it.settled))
        if self.run.options.progress is not None:
            self.run.options.progress(self.record)

    def _judge_two_sided(self, projection: Projection) -> Iterate | None:
        two_sided = None if self.target.needs_states else projection.two_sided(self.target)
        try:
            return None if two_sided is None else self._judge(two_sided, self._two_sided)
        except (FDBTError, np.linalg.LinAlgError):
            return None  # The Galerkin projection has the last word on the model's faults.

    def _judge(self, projection: Projection, previous: Iterate | None) -> Iterate:
        run, target = self.run, self.target
        surrogate, balancing = self._balance(projection)
        points, weights = target.points(surrogate.frequencies), target.weight(surrogate.frequencies)
        hsv, rank = balancing.hsv, balancing.rank
        rounding = float(
            (projection.rounding(surrogate.form, points, target.scale) * weights).max()
        )
        residuals = projection.residuals(target, points) * weights
        final = projection.is_exact or (projection.is_stalled and previous is not None)
        if final:
            changes, moves = np.zeros(len(points)), np.zeros(len(hsv) + 1)
        elif previous is None:
            changes, moves = np.full(len(points), np.inf), np.full(len(hsv) + 1, np.inf)
        else:
            changes = gains(surrogate.values - previous.surrogate.form.response(points)) * weights
            moves = _difference(hsv, previous.balancing.hsv)
        tail_changes = np.abs(np.cumsum(moves[::-1])[::-1][: rank + 1])

        tol, largest = run.options.tol, hsv.max(initial=0.0)
        floor = 1e-13 * (largest + (gains(surrogate.values) * weights).min())
        noise = min(rounding, 1e-7 * largest) + floor
        # Order r errs by about its first dropped value; all else is measured against that.
        first_dropped = np.append(hsv, 0.0)[: rank + 1]
        doubt = max(changes.max(), surrogate.dropped)
        if not projection.is_symmetric:
            doubt = max(doubt, residuals.max() * largest)
        # A slowly growing tail can stand still for one round by chance.
        earlier = np.full(rank + 1, np.inf)
        if previous is not None:
            known = previous.tail_changes[: rank + 1]
            earlier[: len(known)] = known
        tail_doubt = np.maximum(tail_changes, np.minimum(earlier, 5 * tail_changes))
        if projection.is_symmetric and previous is not None and 0 < previous.uncertainty < np.inf:
            # Convergence is steady here, so what remains is a fraction of the last change.
            fraction = np.clip(5 * doubt / previous.uncertainty, 0.1, 1.0)
            doubt, moves, tail_doubt = fraction * doubt, fraction * moves, fraction * tail_changes
        accurate = _leading(doubt <= 5 * tol * first_dropped + noise)
        settled = min(
            accurate,
            _leading(np.abs(moves[: rank + 1]) <= tol * first_dropped + noise),
            _leading(tail_doubt <= tol * balancing.tails + noise * len(moves)),
        )
        if final:
            accurate, settled, self._next_poles = rank, rank, []
        elif previous is not None and projection.parent is None:
            self._next_poles = self._poles_to_examine(surrogate, float(changes.max()) + noise)
            if self._next_poles:
                accurate = settled = -1
        previous_form = None if final or previous is None else previous.surrogate.form
        return Iterate(
            projection, surrogate, balancing, previous_form, changes, tail_changes,
            rounding + floor, residuals, accurate, settled,
        )  # fmt: skip

    def _balance(self, projection: Projection) -> tuple[Surrogate, Balancing]:
        run, target = self.run, self.target
        for surrogate in surrogates(projection, target, run.growth, run.pencil.fastest_rate):
            self._check_poles(surrogate)
            with suppress(np.linalg.LinAlgError):
                return surrogate, target.balance(surrogate.dynamic, partial(run.gram, surrogate))
        raise NotConvergedError(
            "the stable poles of the projected model cannot be told from the others; the model "
            "may have an index above 2, or poles that are multiple and on the imaginary axis"
        )

    def _poles_to_examine(self, surrogate: Surrogate, uncertainty: float) -> list[complex]:
        """Shifts beside unstable Ritz values that may be real: inverse iteration decides."""
        matters = surrogate.dropped > 10 * uncertainty
        shifts: list[complex] = []
        for pole, residual in zip(surrogate.suspects, surrogate.suspect_residuals, strict=True):
            reach = 1e-3 * max(abs(pole), 1e-2 * self.target.scale)
            visits = sum(abs(pole - seen) < 10 * reach for seen in self._examined)
            mirrored = self.run.pencil.is_real and self.target.is_real and pole.imag < 0
            if (residual < 1e-3 or (matters and residual < np.inf)) and visits < 3 and not mirrored:
                self._examined.append(pole)
                shifts.append(pole + reach)
            if len(shifts) >= 4:
                break
        return shifts * 3

    def _check_poles(self, surrogate: Surrogate) -> None:
        poles = surrogate.kept.poles
        if len(poles) and not self.target.keeps_unstable_poles:
            raise ForbiddenPoles("the model has poles where the method allows none", poles)
        if len(poles) > min(MAX_KEPT_POLES, self.run.pencil.order // 2):
            raise UnstableModelError(
                f"the model has at least {len(poles)} unstable poles or poles on the imaginary "
                f"axis, the rightmost at {poles[poles.real.argmax()]:.6g}; up to "
                f"{MAX_KEPT_POLES}, and half of all, can be kept exactly. Use the SF type "
                "(SFFDBTReductor, or --omega), which takes unstable models"
            )


def _leading(passed: np.ndarray) -> int:
    """The last index up to which all have passed."""
    return int(np.argmin(np.append(passed, False))) - 1


def _difference(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    size = max(len(new), len(old)) + 1
    return np.pad(new, (0, size - len(new))) - np.pad(old, (0, size - len(old)))
