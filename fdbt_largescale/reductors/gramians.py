"""A method's Gramians on a surrogate, and growing the surrogate until they have converged.

Order r errs by about σᵣ₊₁. So it has converged when the first r + 1 singular values, and the
response, change by less than a share of σᵣ₊₁ from one round to the next.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..dense.balancing import RANK_TOLERANCE
from ..errors import FDBTError, ForbiddenPoles, NotConvergedError, UnstableModelError
from ..methods.base import Method, Truncation
from ..pencil.blocks import Block
from ..surrogate.adi import principal_columns
from ..surrogate.basis import padded
from ..surrogate.decomposition import INSEPARABLE, Decomposition, FinitePart
from ..surrogate.krylov import KrylovRun
from ..surrogate.loop import Refinement, grow
from ..surrogate.run import Run
from ..surrogate.sampled import SampledSurrogate
from ..surrogate.unstable import MAX_KEPT_POLES, PoleSearch
from ..surrogate.workspace import Workspace

RESPONSE_MARGIN = 20.0
"""The response may be in doubt by this many times what the singular values may."""
NEGLIGIBLE = 1e-11
"""The share of the gain that the poles beyond a cut may cost without a nearer cut being tried."""
MOST_NOISE = 1e-7
"""The largest share of σ₁ that is put down to rounding."""
FACTOR_CHANGE, FACTOR_COLUMNS = 1e-8, 400
"""A Gramian that is asked for itself converges to this change, if so many columns get it there."""
SMALL = 500
"""A model with no more states than this can be resolved whole."""


class Gramians:
    """A method's truncation of one surrogate, and how far it has converged."""

    def __init__(
        self,
        run: Run,
        sampled: SampledSurrogate,
        method: Method,
        search: PoleSearch,
        previous: "Gramians | None",
        added: int,
    ) -> None:
        self.run, self.sampled, self.search, self._steps = run, sampled, search, run.steps
        self.columns: int = added + (0 if previous is None else previous.columns)
        """What the rounds for this method have added to the basis."""
        to_keep = sampled.axis_poles.to_keep(method.needs_stability)
        self.finite, self.truncation = _truncation(sampled, method, to_keep)
        self.shifts = search.shifts(
            sampled.form.poles[to_keep], sampled.ritz_residuals[to_keep], sampled.earlier_poles
        )
        """Beside the poles of the full model that the surrogate still lacks."""
        self._earlier: np.ndarray | None = None
        """The singular values of the round before."""
        if previous is not None:
            is_same_round = previous._steps == run.steps
            self._earlier = (
                previous._earlier if is_same_round else previous.truncation.balancing.hsv
            )
        self.doubt = sampled.estimate + self.finite.error
        """An estimate of the weighted error of the truncation's parts, in the method's band."""
        if self._earlier is not None and not run.pencil.is_diffusive:
            residual = sampled.in_band(sampled.residuals).max()
            self.doubt = max(self.doubt, residual * self.truncation.largest)
        self.converged_order = -1 if self.shifts else self._highest_converged_order()
        """It counts the kept poles too."""

    def _highest_converged_order(self) -> int:
        sampled, truncation, tol = self.sampled, self.truncation, self.run.options.tol
        if sampled.surrogate.is_complete:
            return truncation.rank
        if self._earlier is None:
            return -1
        count = truncation.balancing.rank + 1
        first_dropped, earlier = (
            np.append(x, np.zeros(count))[:count] for x in (truncation.balancing.hsv, self._earlier)
        )
        moves = np.abs(first_dropped - earlier)
        if self.run.pencil.is_diffusive:  # Convergence is steady; the root is for caution.
            moves *= sampled.convergence_rate() ** 0.5
        largest = truncation.largest
        noise = min(sampled.rounding, MOST_NOISE * largest) + RANK_TOLERANCE * largest
        passed = np.maximum(moves, self.doubt / RESPONSE_MARGIN) <= tol * first_dropped + noise
        leading = int(np.argmin(np.append(passed, False)))
        return truncation.kept + leading - 1 if leading else -1

    @property
    def is_complete(self) -> bool:
        """Whether all orders up to the numerical rank have converged."""
        return self.converged_order >= self.truncation.rank

    def is_accurate(self, share: float) -> bool:
        """Return whether the response in the band is right to this share of σ₁, or to rounding."""
        allowed = share * self.truncation.largest + RESPONSE_MARGIN * self.sampled.rounding
        return self.is_complete or (not self.shifts and self.doubt <= allowed)

    @property
    def keeps_too_many(self) -> bool:
        """Whether the poles to be kept are too many, not counting those that the band needs."""
        band, poles = self.sampled.band, self.truncation.parts.kept.poles
        heights = np.abs(poles.imag) if band.is_real else poles.imag
        needed = self.sampled.excluded.hide(poles) & (band.low <= heights) & (heights <= band.high)
        # On the whole axis a lossless model would need all of its poles.
        is_lossless = not band.is_bounded and self.sampled.axis_poles.beyond.all()
        return is_lossless and bool(poles.imag.any()) or np.sum(~needed) > MAX_KEPT_POLES


def converge(
    workspace: Workspace,
    run: Run,
    method: Method,
    is_done: Callable[[Gramians], bool],
    latest: Gramians | None = None,
    rounding: float = np.inf,
) -> Gramians:
    """Take rounds until ``is_done``, going on from the ``latest`` Gramians if there are any."""
    rank = run.rank
    everywhere = method.keeps_unstable_poles and isinstance(run, KrylovRun)
    search = latest.search if latest else workspace.pole_search(run, method.band, everywhere)

    def error_function(sampled: SampledSurrogate) -> Refinement | Gramians:
        nonlocal latest, rank
        level = min(rounding, method.band.resolution * sampled.gains.max())
        if sampled.needs_less_rounding(level):
            return Refinement(rounding=level)
        if latest is None or latest.sampled is not sampled:
            latest = Gramians(run, sampled, method, search, latest, run.rank - rank)
        if is_done(latest):
            return latest
        if run.pencil.order * run.pencil.degree > SMALL and latest.keeps_too_many:
            poles = latest.truncation.parts.kept.poles
            raise UnstableModelError(
                f"the model has many unstable or undamped poles, one at "
                f"{poles[poles.real.argmax()]:.6g}, and this method would have to keep them all. "
                "Use reduce_band, or the SF type (SFFDBTReductor, or --omega)"
            )
        rank = run.rank
        return Refinement(shifts=latest.shifts, converged_order=max(latest.converged_order, 0))

    return grow(run, method.band, error_function)


def converge_by_any_solver(
    workspace: Workspace,
    method: Method,
    is_done: Callable[[Gramians], bool],
    latest: Gramians | None,
    rounding: float,
    needs_states: bool,
) -> Gramians:
    """Converge with the user's solver. The default one tries ADI if rational Krylov fails."""
    krylov = workspace.state_krylov if needs_states else workspace.krylov
    run = latest.run if latest else workspace.adi() if workspace.uses_adi else krylov
    try:
        return converge(workspace, run, method, is_done, latest, rounding)
    except NotConvergedError as failure:
        # Galerkin projection is optimal for a diffusive model, so ADI could do no better.
        if not workspace.may_fall_back or needs_states or workspace.pencil.is_diffusive:
            raise
        try:
            return converge(workspace, workspace.adi(), method, is_done)
        except FDBTError as second:
            raise NotConvergedError(f"{failure}. ADI, tried next, failed too") from second


def _truncation(
    sampled: SampledSurrogate, method: Method, to_keep: np.ndarray
) -> tuple[FinitePart, Truncation]:
    """Return the method's truncation, with the farthest cut of the poles at which it exists."""
    surrogate, axis = sampled.surrogate, sampled.axis_poles
    parts = Decomposition.of(sampled, to_keep & sampled.confirmed)
    if parts.kept.order and not method.keeps_unstable_poles:
        raise ForbiddenPoles("the model has poles where the method allows none", parts.kept.poles)
    is_spurious = axis.beyond if method.needs_stability else axis.in_band
    for finite in parts.finite_parts(
        sampled.frequencies,
        sampled.weights,
        is_spurious[axis.places_of(parts.rest.poles)],
        NEGLIGIBLE * sampled.gains.max(),
        0.0 if sampled.band.is_bounded else surrogate.pencil.fastest_rate,
        method.absorbs_slope,
    ):

        def gram(states: np.ndarray, dual: bool, finite: FinitePart = finite) -> np.ndarray:
            return surrogate.gram((finite.left if dual else finite.right) @ states, dual)

        with suppress(np.linalg.LinAlgError):
            return finite, Truncation(method, finite.parts, gram)
    raise NotConvergedError(INSEPARABLE)


def gramian_factor(
    workspace: Workspace,
    method: Method,
    dual: bool,
    tol: float | None = None,
    of_port: bool = False,
) -> Block:
    """Return Z, once Z Zᴴ changes by less than ``tol``: a Gramian's factor, or the extended port.

    Gramians converge half as fast as singular values, so this takes more rounds.
    """
    factor = np.zeros((0, 0))

    def is_done(gramians: Gramians) -> bool:
        nonlocal factor
        balancing, finite, old = gramians.truncation.balancing, gramians.finite, factor
        small = balancing.observability if dual else balancing.reachability
        if of_port:
            small = balancing.system.C.conj().T if dual else balancing.system.B
        factor = (finite.left if dual else finite.right) @ small
        gramian, old, own = factor @ factor.conj().T, padded(old, len(factor)), workspace.solver.tol
        allowed = tol or (min(own, FACTOR_CHANGE) if gramians.columns < FACTOR_COLUMNS else own)
        change = np.linalg.norm(gramian - old @ old.conj().T)
        is_final = gramians.sampled.surrogate.is_complete
        return is_final or bool(old.size and change <= allowed * np.linalg.norm(gramian))

    surrogate = converge(workspace, workspace.state_krylov, method, is_done).sampled.surrogate
    return surrogate.lift(principal_columns(factor))
