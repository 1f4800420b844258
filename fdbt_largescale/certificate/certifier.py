"""The certificate: how far a surrogate, and then a reduced model, is from the full model.

    ‖G - G_r‖ ≤ ‖Ĝ - G_r‖ + ‖G - Ĝ‖ + rounding

The first term is computed, since both models are small. The surrogate's poles show where the narrow
resonances are, which no fixed grid could. The second term decides when the basis stops growing. It
is proved if the model is in a class that has a proof, and else estimated and checked by solves.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import InitVar, dataclass, fields, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from ..arguments import Edges
from ..backends.floating import TINY
from ..dense.band import Band, Response
from ..dense.system import System
from ..errors import NotConvergedError
from ..pencil.matrix import MatrixPencil
from ..surrogate.builder import Refinement, SurrogateBuilder, grow
from ..surrogate.energy import EnergyNorm
from ..surrogate.goal import ErrorNorm, Goal
from ..surrogate.projection import Projection
from ..surrogate.rounding import SAFETY
from ..surrogate.surrogate import Surrogate
from .coercivity import Coercivity, coercivity, residual_bound
from .estimate import FullResponse, checked_errors
from .general import Cover, no_proof
from .loads import CHANCE_OF_FAILURE, MOST_COVERS
from .modes import ModeCount, has_all_modes, mode_count
from .networks import Resolvent, resolvent, smoothed_bound

CHEAP_COLUMNS = 64
"""Up to this many columns, a proof is tried after the first round."""
STUCK_SHARE = 0.2
"""A bound that falls no further is kept up to this share of the reference, and else gives way to
the estimate. It exceeds every caller's share, so that a model is not chosen by the estimate and
then certified by a larger bound."""
FEW_MODES = 100
"""A proof may compute this many modes, and two more for each column of the basis."""
SHARP_ENOUGH = 0.01
"""The share of what is allowed below which a bound is not worth sharpening."""
ROUNDING_SHARE, FINE_ROUNDING = 0.1, 1e-10
"""Rounding is reduced if it exceeds this share of the reference, and this share of the gain."""

WIDER_FOR_LOADS = 100
"""Local models can have more rounding than the surrogate. If that spoils the proof, the excluded
intervals are widened once, to where rounding is this many times less."""
MOST_MISSED = 30
"""Frequencies at which the surrogate gets a shift because only random loads show its error."""

OPERATORS = "the model is given by operators, whose entries cannot be examined"
LOST_TO_ROUNDING = "rounding keeps the proof from holding, or its bound far above the error"

Result = TypeVar("Result")
Proof = Coercivity | Resolvent | Cover


@dataclass(frozen=True)
class BandError:
    """The largest ‖G(jω) - G_r(jω)‖₂ in a band, as :func:`band_error` returns it.

    Examples
    --------
    >>> fdbt.BandError(value=0.5, omega=10.0, peak=2.0).relative
    0.25
    """

    value: float
    """The error, from a solve on the full model."""
    omega: float
    """The frequency at which it is largest, in rad/s."""
    peak: float
    """The largest ‖G(jω)‖₂ in the band."""
    bound: float = np.inf
    """What the error does not exceed in the band, outside the ``excluded`` intervals."""
    is_proved: bool = False
    """False if ``bound`` rests on an estimate, checked by solves. A proof is evaluated on a grid
    that resolves the poles, and takes rounding to first order; it is no interval arithmetic."""
    pointwise: float = np.nan
    """The largest error in relation to the gain at the same frequency. It is not measured in a
    band that reaches infinity, and is NaN then."""
    if TYPE_CHECKING:
        excluded: Sequence[Edges] = ()
        chance_of_failure: float | None = None
    else:
        # They are no fields, so that programs which unpack the six fields keep working.
        excluded: InitVar[Sequence[Edges]] = ()
        """The intervals ``(low, high)``, in rad/s, in which none of these figures holds. They lie
        around poles and zeros that are on the imaginary axis to rounding."""
        chance_of_failure: InitVar[float | None] = None
        """If the proof rests on random loads, the chance that it is wrong; else None."""

        def __post_init__(self, excluded: Sequence[Edges], chance_of_failure: float | None) -> None:
            object.__setattr__(self, "excluded", list(excluded))
            object.__setattr__(self, "chance_of_failure", chance_of_failure)

    def __repr__(self) -> str:
        names = [*(x.name for x in fields(self)), "excluded"]
        names += ["chance_of_failure"] if self.chance_of_failure else []
        return f"BandError({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    @property
    def relative(self) -> float:
        """The error as a share of the peak gain."""
        if self.peak:
            return self.value / self.peak
        return np.inf if self.value else 0.0


class FieldError(NamedTuple):
    """What the relative error of a surrogate's states does not exceed in the band."""

    norm: EnergyNorm
    error: float
    is_proved: bool


class Certificate(NamedTuple):
    """What is known of a surrogate's error."""

    surrogate: Surrogate
    error: float
    """What ‖G - Ĝ‖ does not exceed in the band, rounding included."""
    is_proved: bool
    reference: float
    """The tolerance or the error beside which it is small."""
    field: FieldError | None = None
    """Only a ``FieldCertifier`` gives it."""


class Evidence:
    """What has been computed on the full model for one surrogate. Each entry costs solves."""

    def __init__(self, surrogate: Surrogate) -> None:
        self.surrogate, self.full = surrogate, FullResponse(surrogate)
        self.bounds: np.ndarray | None = None
        """The proved bound around each frequency of the grid."""
        self.missed: float | None = None
        """Where that is largest, if it comes from a ``Cover`` and more columns can lower it."""
        self.has_all_modes = False

    def proved_errors(self, proof: Proof, negligible: float) -> np.ndarray:
        """Return the ``bounds``, which are computed once. A ``negligible`` one may be loose."""
        if self.bounds is not None:
            return self.bounds
        if isinstance(proof, Cover):
            self.bounds, self.missed = proof.compared_with(self.surrogate)
        elif isinstance(proof, Coercivity):
            self.bounds = residual_bound(self.surrogate, proof, negligible)
        else:
            self.bounds = smoothed_bound(self.surrogate, proof)
        return self.bounds


class Certifier:
    """Grows the surrogate for one goal until its error is known, and certifies models with it."""

    def __init__(self, builder: SurrogateBuilder, goal: Goal, cover: Cover | None = None) -> None:
        """With a ``cover`` of the band, that is the proof, whatever class the model is in."""
        self.builder, self.goal, self._cover = builder, goal, cover
        self._missed: list[float] = []
        self._keeps_any_proof = False
        self._proof: Proof | str | None = None
        self._rounds: list[Evidence] = []
        """That of the last three rounds, which show whether a bound still falls."""

    def for_goal(self, goal: Goal) -> "Certifier":
        """Return a certifier on the same basis, which need not verify the same conditions again."""
        if goal == self.goal:
            return self
        other = copy(self)
        other.goal, other._rounds = goal, []
        if goal.band != self.goal.band:
            other._proof = None
        return other

    @property
    def surrogate(self) -> Surrogate:
        """The one that was last used for this goal, though others may have grown the basis."""
        if (
            not self._rounds
            or self._rounds[-1].surrogate.projection.space is not self.builder.space
        ):
            self._rounds = [Evidence(self.builder.surrogate(self.goal))]
        return self._rounds[-1].surrogate

    @property
    def proof(self) -> Proof | str:
        """What bounds Z⁻¹ in the band, or else the reason why nothing is known to."""
        if self._cover is not None:
            return self._cover
        if self._proof is None:
            self._proof = _verified(self.surrogate.projection, self.goal.band)
        return self._proof

    @property
    def why_estimated(self) -> str:
        """The reason, where an error has not been proved."""
        return self.proof if isinstance(self.proof, str) else LOST_TO_ROUNDING

    def proved(
        self,
        attempt: Callable[["Certifier"], Result],
        is_proved: Callable[[Result], bool],
        has_tolerance: bool,
    ) -> Result:
        """Return what the attempt gives with the model's own proof, or else with random loads.

        Without a tolerance, their bound is kept even if rounding holds it far above the error.
        """
        if not isinstance(self.proof, str) and is_proved(result := attempt(self)):
            return result
        for widenings in range(MOST_COVERS):
            goal = replace(self.goal, resolution=self.goal.resolution / WIDER_FOR_LOADS**widenings)
            try:
                cover = Cover.of(self.builder.problem, goal)
            except NotConvergedError as error:
                raise no_proof(str(error)) from None
            with_loads = Certifier(self.builder, replace(goal, unproved=cover.excluded), cover)
            with_loads._keeps_any_proof = not has_tolerance
            if is_proved(result := attempt(with_loads)):
                return result
            if not with_loads.surrogate.excluded.number:
                break
        raise no_proof(LOST_TO_ROUNDING)

    def grow(self, error_function: Callable[[Surrogate], Refinement | Result]) -> Result:
        """Run the growth loop from this goal's surrogate. The function may call ``check``."""

        def following(surrogate: Surrogate) -> Refinement | Result:
            if surrogate is not self.surrogate:
                self._rounds = [*self._rounds[-2:], Evidence(surrogate)]
            return error_function(surrogate)

        return grow(self.builder, self.surrogate, following)

    def within(self, reference: float, share: float) -> Certificate:
        """Grow the surrogate until its error is this share of the reference, plus rounding."""
        return self.grow(lambda _: self.check(reference, share))

    def check(
        self,
        reference: float,
        share: float,
        prove: bool = True,
        also_at: float | None = None,
        counts_modes: bool = True,
        tolerated: float = 0.0,
    ) -> Refinement | Certificate:
        """Accept the surrogate if its error is within a share of the reference, plus rounding.

        The ``reference`` is the tolerance, or the error of the model that is to be judged.

        A complete basis is accepted whatever its error, which the result states. An estimate is
        checked by one more solve, at the frequency ``also_at``. Without ``counts_modes``, the proof
        for an undamped structure stays incomplete, and its basis is spared the modes that no port
        sees. A proved error that falls no further is kept up to ``tolerated``, however small the
        reference is.
        """
        surrogate, evidence = self.surrogate, self._rounds[-1]
        allowed = max(share * reference + surrogate.noise, TINY**0.5)
        proof = self.proof if prove and not isinstance(self.proof, str) else None
        if not is_worth_a_test(surrogate, allowed, can_prove=proof is not None):
            return Refinement(excess=surrogate.expected_errors / allowed)

        is_proved = is_stuck = False
        if proof is not None:
            errors = evidence.proved_errors(proof, SHARP_ENOUGH * allowed)
            if surrogate.estimate <= allowed < errors.max() and self._is_new(evidence.missed):
                return Refinement(shifts=[1j * self._missed[-1]])
            is_stuck = self._is_stuck(errors, allowed)
            is_proved = self._keeps_any_proof or bool(
                not is_stuck or errors.max() <= max(STUCK_SHARE * reference, tolerated)
            )
        if not is_proved:
            errors = checked_errors(evidence.full, allowed, also_at)
        is_final = surrogate.projection.is_complete or (is_proved and is_stuck)
        if not (errors.max() <= allowed or is_final):
            return Refinement(excess=errors / allowed)

        level = max(ROUNDING_SHARE * reference, FINE_ROUNDING * surrogate.peak_on_grid)
        if surrogate.needs_less_rounding(level):
            return Refinement(rounding=level)

        if is_proved and isinstance(proof, ModeCount):
            is_proved = counts_modes
            if counts_modes and not evidence.has_all_modes:
                evidence.has_all_modes = has_all_modes(surrogate, proof)
            if counts_modes and not evidence.has_all_modes:
                if not (reason := _why_modes_stay_missing(surrogate.projection, proof.count)):
                    return Refinement(modes=proof.count)
                self._proof = reason
                # With the proof given up, the same surrogate is judged by the estimate.
                return self.check(reference, share, prove, also_at)
        return Certificate(surrogate, float(errors.max()) + surrogate.noise, is_proved, reference)

    def _is_new(self, missed: float | None) -> bool:
        """Note a frequency at which a converged surrogate is wrong, as by a hidden resonance."""
        if missed is None or missed in self._missed or len(self._missed) == MOST_MISSED:
            return False
        self._missed.append(missed)
        return True

    def _is_stuck(self, bounds: np.ndarray, allowed: float) -> bool:
        """Return whether the bound is too large, and more rounds will not lower it.

        That is so if the basis is complete, or if the bound has stood still for two rounds while
        the surrogate has converged. What is left of it is then the rounding of the proof itself.
        """
        surrogate, earlier = self.surrogate, self._rounds[0]
        if surrogate.projection.is_complete:
            return not bounds.max() <= allowed
        if surrogate.previous is None or surrogate.previous.previous is not earlier.surrogate:
            return False
        if earlier.bounds is None or earlier.surrogate.estimate > allowed:
            return False
        return bool(bounds.max() > max(allowed, earlier.bounds.max() / 2))

    def for_model(
        self,
        model: Response,
        share: float,
        prove: bool = True,
        least: float = 0.0,
        tolerated: float = 0.0,
    ) -> Certificate:
        """Grow the surrogate until its error is within a share of this model's, or of ``least``."""
        check = partial(self.check, share=share, prove=prove, tolerated=tolerated)

        def error_function(surrogate: Surrogate) -> Refinement | Certificate:
            # A model with a pole on the axis errs without limit, until the surrogate has it too.
            found = check(max(min(surrogate.distance_on_grid(model), surrogate.gains.max()), least))
            if isinstance(found, Refinement) or found.is_proved or not prove:
                return found
            worst = surrogate.distance(model)
            return check(worst.value, also_at=worst.omega)

        return self.grow(error_function)

    def certify(
        self, certificate: Certificate, model: Response, matrices: System, measure: bool = False
    ) -> BandError:
        """Return the error and the bound of a model, given in a spectral form and as its matrices.

        With ``measure``, the error comes from a solve on the full model even beside a proof.
        Otherwise a proved surrogate stands in for that. All figures are sizes in the goal's norm.
        """
        surrogate = certificate.surrogate
        worst = surrogate.distance(model)
        if measure or not certificate.is_proved:
            value = self.measured_error(surrogate, model, matrices)
        else:
            at = np.array([worst.omega])
            value = error_at(
                surrogate.projection.model.solved_response(1j * at), matrices, at, surrogate.norm
            )
        unexplained = abs(value - worst.value) - certificate.error if value < np.inf else np.inf
        rounding = surrogate.distance.rounding_of(model, matrices)
        bound = worst.ceiling + certificate.error + SAFETY * max(unexplained, rounding)
        error = BandError(value, worst.omega, surrogate.peak, bound, certificate.is_proved)
        return replace(error, chance_of_failure=None if self._cover is None else CHANCE_OF_FAILURE)

    def measured_error(self, surrogate: Surrogate, model: Response, matrices: System) -> float:
        """Return a model's error by a solve, where the surrogate shows it to be largest."""
        full = self._rounds[-1].full if surrogate is self.surrogate else FullResponse(surrogate)
        at, values = full.near(surrogate.distance(model).omega)
        return error_at(values, matrices, at, surrogate.norm)


def _why_modes_stay_missing(projection: Projection, count: int) -> str:
    """Return why an eigensolver is not to be called for the modes; an empty text if it is."""
    if projection.has_modes:
        return "the modes below the band's top have not converged far enough for a proof"
    if count > FEW_MODES + 2 * projection.columns:
        return f"a proof would need all {count} modes below the band's top, and the ports see few"
    return ""


def is_worth_a_test(surrogate: Surrogate, allowed: float, can_prove: bool) -> bool:
    """Return whether a test is likely to pass, since proofs and solves are costly.

    The solver's own estimate lags by a round. A proof may come sooner: after a short first round,
    or once the residuals alone promise success.
    """
    if can_prove and surrogate.previous is None:
        return surrogate.projection.columns <= CHEAP_COLUMNS or surrogate.estimate <= allowed
    if can_prove and surrogate.predicted_errors.max() <= allowed:
        return True
    return surrogate.estimate <= allowed


def _verified(projection: Projection, band: Band) -> Proof | str:
    """Return the proof whose conditions the model meets in this band, or why there is none."""
    low, high = band.low, band.high
    if not band.is_bounded:
        return "a proof needs a bounded band"
    if not isinstance(pencil := projection.pencil, MatrixPencil):
        return OPERATORS
    if any(term.rank for term in pencil.terms):
        return "the model has a low-rank update"
    has_inertia = not pencil.matrices.chain.startswith("mumps")
    # Without the dual states in the basis, only reciprocity gives a bound of second order.
    is_one_sided = not (projection.has_duals or pencil.is_self_dual)
    network = resolvent(pencil, low, high) if is_one_sided and has_inertia else None
    if isinstance(network, Resolvent):
        return network
    if (found := coercivity(pencil, low, high, projection.space.terms)) is not None:
        return found
    if not has_inertia:
        return "the proof for this model needs an inertia, which the back end does not give"
    if network is not None:
        return network  # It is the condition that the network has failed.
    return (resolvent if pencil.degree == 1 else mode_count)(pencil, low, high)


def error_at(full: np.ndarray, rom: System, frequencies: np.ndarray, norm: ErrorNorm) -> float:
    """Return the largest error at the frequencies, by direct solves on the reduced model."""
    try:
        errors = full - rom.solved_response(1j * frequencies)
    except np.linalg.LinAlgError:
        return np.inf  # The reduced model has a pole right there.
    return float(norm.sizes(errors, frequencies).max())
