"""A method's Gramians on a surrogate, and growing the surrogate until they have converged.

Order r errs by about σᵣ₊₁. So it has converged when the first r + 1 singular values, and the
response, change by less than a share of σᵣ₊₁ from one round to the next.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..backends.floating import HALF_PRECISION, RANK_TOLERANCE
from ..dense.balancing import Method, Truncation
from ..dense.band import Band
from ..dense.system import Parts, System
from ..errors import NotConvergedError, UnstableModelError
from ..pencil.blocks import Block
from ..reduction.decomposition import INSEPARABLE, Decomposition
from ..surrogate.basis import padded
from ..surrogate.builder import Refinement, SurrogateBuilder, grow
from ..surrogate.goal import WIDE_CLEARANCE, Goal
from ..surrogate.krylov import RationalKrylov
from ..surrogate.surrogate import Surrogate
from ..surrogate.unstable import MAX_KEPT_POLES, PoleSearch
from .adi import principal_columns
from .finite_part import FinitePart, finite_parts
from .interval import Interval
from .single_frequency import SingleFrequency
from .weights import WeightedAxis, whole_axis

RESPONSE_MARGIN = 20.0
"""The error of the response may be this many times that of the singular values."""
HARMLESS_CUT = 1e-11
"""The share of the gain that the poles beyond a cut may cost without a nearer cut being tried."""
MOST_NOISE = 1e-7
"""The largest share of σ₁ that is put down to rounding."""
FACTOR_CHANGE, FACTOR_COLUMNS = HALF_PRECISION, 400
"""A Gramian that is asked for itself converges to this change, if so many columns get it there."""
SMALL = 500
"""A model with no more states than this can be resolved whole."""
AXIS_ACCURACY = 1e-3
"""Of the largest singular value, what the surrogate for the whole axis may be wrong by."""


class Gramians:
    """A method's truncation of one surrogate, and how far it has converged."""

    def __init__(
        self,
        builder: SurrogateBuilder,
        surrogate: Surrogate,
        method: Method,
        search: PoleSearch,
        previous: "Gramians | None",
        added: int,
    ) -> None:
        self.builder, self.surrogate, self.search = builder, surrogate, search
        self._steps = builder.iteration.budget.steps
        self.columns: int = added + (0 if previous is None else previous.columns)
        """What the rounds for this method have added to the basis."""
        to_keep = surrogate.spectrum.to_keep(method.needs_stability)
        self.finite, self.truncation = _truncation(surrogate, method, to_keep)
        self.shifts = search.shifts(surrogate, to_keep)
        """Beside the poles of the full model that the surrogate still lacks."""
        self._earlier: np.ndarray | None = None
        """The singular values of the round before."""
        if previous is not None:
            is_same_round = previous._steps == self._steps
            self._earlier = (
                previous._earlier if is_same_round else previous.truncation.balancing.hsv
            )
        self.error_estimate = surrogate.estimate + self.finite.error
        """An estimate of the weighted error of the truncation's parts, in the method's band."""
        if self._earlier is not None and not surrogate.projection.pencil.is_diffusive:
            residual = surrogate.in_band(surrogate.residuals).max()
            self.error_estimate = max(self.error_estimate, residual * self.truncation.largest)
        self.converged_order = -1 if self.shifts else self._highest_converged_order()
        """It counts the kept poles too."""

    def _highest_converged_order(self) -> int:
        surrogate, truncation, tol = self.surrogate, self.truncation, self.builder.options.tol
        if surrogate.projection.is_complete:
            return truncation.rank
        if self._earlier is None:
            return -1
        count = truncation.balancing.rank + 1
        first_dropped, earlier = (
            np.append(x, np.zeros(count))[:count] for x in (truncation.balancing.hsv, self._earlier)
        )
        moves = np.abs(first_dropped - earlier)
        if (
            surrogate.projection.pencil.is_diffusive
        ):  # Convergence is steady; the root is for caution.
            moves *= surrogate.convergence_rate() ** 0.5
        largest = truncation.largest
        noise = min(surrogate.rounding, MOST_NOISE * largest) + RANK_TOLERANCE * largest
        passed = (
            np.maximum(moves, self.error_estimate / RESPONSE_MARGIN) <= tol * first_dropped + noise
        )
        leading = int(np.argmin(np.append(passed, False)))
        return truncation.kept + leading - 1 if leading else -1

    @property
    def is_complete(self) -> bool:
        """Whether all orders up to the numerical rank have converged."""
        return self.converged_order >= self.truncation.rank

    def has_order(self, r: int) -> bool:
        """Return whether this order has converged, or else the lowest that keeps all poles."""
        return self.converged_order >= max(r, self.truncation.kept)

    def is_accurate(self, share: float) -> bool:
        """Return whether the response in the band is right to this share of σ₁, or to rounding."""
        allowed = share * self.truncation.largest + RESPONSE_MARGIN * self.surrogate.rounding
        return self.is_complete or (not self.shifts and self.error_estimate <= allowed)

    @property
    def keeps_too_many(self) -> bool:
        """Whether the poles to be kept are too many, not counting those that the band needs."""
        band, poles = self.surrogate.band, self.truncation.parts.kept.poles
        heights = np.abs(poles.imag) if band.is_real else poles.imag
        needed = (
            self.surrogate.excluded.hide(poles) & (band.low <= heights) & (heights <= band.high)
        )
        # On the whole axis a lossless model would need all of its poles.
        is_lossless = not band.is_bounded and self.surrogate.spectrum.not_stable.all()
        return is_lossless and bool(poles.imag.any()) or np.sum(~needed) > MAX_KEPT_POLES


def converge(
    builder: SurrogateBuilder,
    method: Method,
    is_done: Callable[[Gramians], bool],
    latest: Gramians | None = None,
    rounding: float = np.inf,
) -> Gramians:
    """Take rounds until ``is_done``, going on from the ``latest`` Gramians if there are any."""
    pencil, rank, goal = builder.problem.pencil, builder.space.size, gramian_goal(method.band)
    # ADI cannot take in a pole that the search has found far from the band.
    everywhere = method.keeps_unstable_poles and isinstance(builder.iteration, RationalKrylov)
    search = latest.search if latest else builder.pole_search(goal, everywhere)

    def error_function(surrogate: Surrogate) -> Refinement | Gramians:
        nonlocal latest, rank
        level = min(rounding, goal.resolution * surrogate.gains.max())
        if surrogate.needs_less_rounding(level):
            return Refinement(rounding=level)
        if latest is None or latest.surrogate is not surrogate:
            latest = Gramians(builder, surrogate, method, search, latest, builder.space.size - rank)
        if is_done(latest):
            return latest
        if pencil.order * pencil.degree > SMALL and latest.keeps_too_many:
            poles = latest.truncation.parts.kept.poles
            raise UnstableModelError(
                f"the model has many unstable or undamped poles, one at "
                f"{poles[poles.real.argmax()]:.6g}, and this method would have to keep them all. "
                "Use reduce_band, or the SF type (SFFDBTReductor, or --omega)"
            )
        rank = builder.space.size
        return Refinement(shifts=latest.shifts, converged_order=max(latest.converged_order, 0))

    return grow(builder, latest.surrogate if latest else builder.surrogate(goal), error_function)


def gramian_goal(band: Band) -> Goal:
    """Return the goal for Gramians on this band, which ignore the poles on the axis."""
    return Goal(band, clearance=WIDE_CLEARANCE)


def _truncation(
    surrogate: Surrogate, method: Method, to_keep: np.ndarray
) -> tuple[FinitePart, Truncation]:
    """Return the method's truncation, with the farthest cut of the poles at which it exists."""
    projection, spectrum = surrogate.projection, surrogate.spectrum
    parts = Decomposition.of(surrogate, to_keep & surrogate.spectrum.confirmed)
    if parts.kept.order and not method.keeps_unstable_poles:
        raise method.refusal(parts.kept.poles)
    is_spurious = spectrum.not_stable if method.needs_stability else spectrum.in_band
    for finite in finite_parts(
        parts,
        surrogate.frequencies,
        surrogate.weights,
        is_spurious[spectrum.places_of(parts.rest.poles)],
        HARMLESS_CUT * surrogate.gains.max(),
        0.0 if surrogate.band.is_bounded else projection.pencil.fastest_rate,
        method.absorbs_slope,
    ):

        def gram(states: np.ndarray, dual: bool, finite: FinitePart = finite) -> np.ndarray:
            return projection.gram((finite.left if dual else finite.right) @ states, dual)

        with suppress(np.linalg.LinAlgError):
            return finite, Truncation(method, finite.parts, gram)
    raise NotConvergedError(INSEPARABLE)


def gramian_factor(
    builder: SurrogateBuilder,
    method: Method,
    dual: bool,
    tol: float | None = None,
    of_port: bool = False,
) -> Block:
    """Return Z, once Z Zᴴ changes by less than ``tol``: a Gramian's factor, or the extended port.

    Gramians converge half as fast as singular values, so this takes more rounds. The builder
    has to hold the first-order states and dual states.
    """
    factor = np.zeros((0, 0))

    def is_done(gramians: Gramians) -> bool:
        nonlocal factor
        balancing, finite, old = gramians.truncation.balancing, gramians.finite, factor
        small = balancing.observability if dual else balancing.reachability
        if of_port:
            small = balancing.system.C.conj().T if dual else balancing.system.B
        factor = (finite.left if dual else finite.right) @ small
        gramian, old, own = factor @ factor.conj().T, padded(old, len(factor)), builder.options.tol
        allowed = min(own, FACTOR_CHANGE) if gramians.columns < FACTOR_COLUMNS else own
        allowed = allowed if tol is None else tol
        change = np.linalg.norm(gramian - old @ old.conj().T)
        is_final = gramians.surrogate.projection.is_complete
        return is_final or bool(old.size and change <= allowed * np.linalg.norm(gramian))

    projection = converge(builder, method, is_done).surrogate.projection
    return projection.lift(principal_columns(factor))


def entire_frequency_estimate(
    builder: SurrogateBuilder, truncation: Truncation, model: Parts
) -> float:
    """Return 2Σσ + ‖G - G_ext‖∞ + ‖G_r - G_r,ext‖∞, with a surrogate in the place of G."""
    standard, method = Method(whole_axis(builder.problem.pencil)), truncation.method
    assert isinstance(method, Interval | SingleFrequency)
    gramians = converge(builder, standard, lambda x: x.is_accurate(AXIS_ACCURACY))
    parts = gramians.truncation.parts
    # Poles that the reduced model keeps exactly cancel in the error.
    full = parts.dynamic if truncation.kept else parts.dynamic + parts.kept
    gaps = (_supremum(method.extension_gap(x), method.band.scale) for x in (full, model.dynamic))
    tail = truncation.balancing.tails[model.dynamic.order]
    return float(2 * tail + sum(gaps) + 2 * gramians.error_estimate)


def _supremum(system: System, scale: float) -> float:
    peak = WeightedAxis(scale=scale, is_real=system.is_real).distance(system)
    return max(peak.value, float(np.linalg.norm(system.D, 2)))
