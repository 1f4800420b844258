"""Rounds of a solver, until a method's singular values have settled."""

from contextlib import suppress

import numpy as np

from ..errors import NotConvergedError, UnstableModelError
from ..methods import Method, Truncation
from ..pencil.blocks import Block
from ..surrogate import (
    INSEPARABLE,
    MAX_KEPT_POLES,
    Parting,
    PoleSearch,
    Run,
    SolverRecord,
    Workspace,
    padded,
    partings,
    principal_columns,
)

RESPONSE_MARGIN = 20.0
"""The response may be in doubt by this many times what the singular values may."""
BEYOND_MARGIN = 2.0
"""A resonance peaks at twice its singular value, so a smaller change hides none that is kept."""
AMBITION = 1e-8
"""The change at which a Gramian that is asked for itself has converged, if that comes soon."""
SOON = 400
FAILURES = 3
SMALL = 500
"""A model with no more states than this can be resolved whole."""


class ForbiddenPoles(UnstableModelError):
    """Carries the poles, for callers that can avoid them."""

    def __init__(self, message: str, poles: np.ndarray) -> None:
        super().__init__(message)
        self.poles = poles

    def __reduce__(self) -> tuple:
        return ForbiddenPoles, (str(self), self.poles)


class Gramians:
    """A method's Gramians on the surrogate of a run, which may serve others as well."""

    truncation: Truncation
    parting: Parting

    def __init__(
        self, workspace: Workspace, run: Run, method: Method, searching: bool = True
    ) -> None:
        """If ``searching``, unstable poles are also sought far from the method's band."""
        self.run, self.method, self.columns = run, method, -run.rank
        self.sampled = run.sampled(method.band)
        self.columns += run.rank
        """What these rounds have added to the basis."""
        far = workspace.far_poles(method.band) if searching and method.keeps_unstable_poles else []
        self._search = PoleSearch(run.pencil, method.band, far)
        self._failures = 0
        self._previous: np.ndarray | None = None
        """The singular values of the round before."""
        self._judge()

    @property
    def record(self) -> SolverRecord:
        return self.run.record(self.sampled, max(self.settled, self.truncation.kept))

    @property
    def is_complete(self) -> bool:
        return self.settled >= self.truncation.rank

    def make_accurate(self, share: float) -> None:
        """Take rounds until the response in the range is right to this share of σ₁, or to
        rounding."""
        for _ in self.run.rounds():
            allowed = share * self.truncation.largest + RESPONSE_MARGIN * self.sampled.rounding
            if self.is_complete or (not self._suspects and self.doubt <= allowed):
                return
            self.advance()

    @property
    def is_overrun(self) -> bool:
        """Whether the poles to be kept are too many, not counting those that the range needs."""
        band, poles = self.method.band, self.truncation.parts.kept.poles
        heights = np.abs(poles.imag) if band.is_real else poles.imag
        needed = self.sampled.excluded.hide(poles) & (band.low <= heights) & (heights <= band.high)
        # On the whole axis a lossless model would need all of its poles.
        is_lossless = not band.is_local and self.sampled.axis_poles.beyond.all()
        return is_lossless and bool(poles.imag.any()) or np.sum(~needed) > MAX_KEPT_POLES

    def advance(self) -> None:
        pencil, poles = self.run.pencil, self.truncation.parts.kept.poles
        if pencil.order * pencil.degree > SMALL and self.is_overrun:
            raise UnstableModelError(
                f"the model has many unstable or undamped poles, one at "
                f"{poles[poles.real.argmax()]:.6g}, and this method would have to keep them all. "
                "Use reduce_band, or the SF type (SFFDBTReductor, or --omega)"
            )
        before = self.run.rank
        self.sampled = self.run.grow(self.sampled, self._suspects)
        self.columns += self.run.rank - before
        self._previous = self.truncation.balancing.hsv
        try:
            self._judge()
            self._failures = 0
        except NotConvergedError:
            # Ritz values on the axis come and go, so the next round may well be in order.
            self._failures += 1
            if self._failures > FAILURES or self.sampled.surrogate.is_complete:
                raise
        if self.run.options.progress is not None:
            self.run.options.progress(self.record)

    def limit_rounding(self, level: float) -> None:
        """Go over to accurate projections, if the rounding of plain ones exceeds this level."""
        before = self.sampled
        if before.noise > level:
            self.sampled = self.run.with_less_rounding(before, level)
        if self.sampled is not before:
            self._judge()

    def _judge(self) -> None:
        """Order r errs by about σᵣ₊₁, so all that is still in doubt is measured against that."""
        level = self.method.band.resolution * self.sampled.gains.max()
        if self.sampled.is_ill_conditioned(level):
            self.sampled = self.run.with_less_rounding(self.sampled, level)
        self.parting, self.truncation = self._truncate()
        sampled, balancing, tol = self.sampled, self.truncation.balancing, self.run.options.tol
        hsv, pencil, is_complete = balancing.hsv, self.run.pencil, sampled.surrogate.is_complete
        largest, dropped = hsv.max(initial=0.0), self.parting.dropped
        noise = min(sampled.rounding, 1e-7 * largest) + 1e-13 * largest
        self.doubt = sampled.estimate + dropped
        """An estimate of the weighted error of the truncation's parts, in the method's range."""
        special = sampled.special_poles(self.method.needs_stability)
        poles, residuals = sampled.form.poles[special], sampled.ritz_residuals[special]
        self._suspects = self._search.shifts(poles, residuals)
        self.settled = -1
        """The highest order, kept poles included, whose singular values have converged."""
        if is_complete and not self._suspects:
            self.settled = self.truncation.rank
        elif self._previous is not None and not self._suspects:
            first_dropped = _resized(hsv, balancing.rank + 1)
            moves = np.abs(first_dropped - _resized(self._previous, balancing.rank + 1))
            if pencil.is_diffusive:  # Convergence is steady; the root is for caution.
                moves *= sampled.progress() ** 0.5
            else:
                self.doubt = max(self.doubt, sampled.in_range(sampled.residuals).max() * largest)
                # Singular values can stand still by chance while resonances beyond the range move.
                moves = np.maximum(moves, tol * sampled.changes.max() / BEYOND_MARGIN)
            passed = np.maximum(moves, self.doubt / RESPONSE_MARGIN) <= tol * first_dropped + noise
            if count := int(np.argmin(np.append(passed, False))):
                self.settled = self.truncation.kept + count - 1

    def _truncate(self) -> tuple[Parting, Truncation]:
        method, surrogate = self.method, self.sampled.surrogate
        for parting in partings(self.sampled, method.needs_stability, method.absorbs_slope):
            poles = parting.parts.kept.poles
            if len(poles) and not method.keeps_unstable_poles:
                raise ForbiddenPoles("the model has poles where the method allows none", poles)

            def gram(states: np.ndarray, dual: bool, parting: Parting = parting) -> np.ndarray:
                return surrogate.gram((parting.left if dual else parting.right) @ states, dual)

            with suppress(np.linalg.LinAlgError):
                return parting, Truncation(method, parting.parts, gram)
        raise NotConvergedError(INSEPARABLE)

    def factor(self, dual: bool, tol: float | None = None, of_port: bool = False) -> Block:
        """Z, once Z Zᴴ changes by less than ``tol``: a Gramian's factor, or the extended port.

        Gramians converge half as fast as singular values, so this takes more rounds.
        """

        def coordinates() -> np.ndarray:
            balancing = self.truncation.balancing
            if of_port:
                small = balancing.system.C.conj().T if dual else balancing.system.B
            else:
                small = balancing.observability if dual else balancing.reachability
            return (self.parting.left if dual else self.parting.right) @ small

        new, own = coordinates(), self.run.options.tol
        while not self.sampled.surrogate.is_complete:
            self.advance()
            old, new = new, coordinates()
            old, gramian = padded(old, len(new)), new @ new.conj().T
            change = np.linalg.norm(gramian - old @ old.conj().T) / np.linalg.norm(gramian)
            if change <= (tol or (min(own, AMBITION) if self.columns < SOON else own)):
                break
        return self.sampled.surrogate.lift(principal_columns(new))


def _resized(values: np.ndarray, length: int) -> np.ndarray:
    return np.append(values, np.zeros(length))[:length]
