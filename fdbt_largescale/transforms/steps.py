"""A user's model and a span of time, as the problem whose step response is certified.

Without a proof, the surrogate has to be accurate at all frequencies. Where poles may lie on the
imaginary axis or close to it, the model is first damped: G(s + c) has the step response's own
features, times exp(-ct). With c = 1/t₂ that costs a factor e at most, and no resonance is sharp.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel, SecondOrderModel

from ..certificate.tail import PAST_THE_POLES
from ..errors import FDBTError, HighIndexError, InvalidModelError
from ..files import as_model
from ..models.nonrational import as_nonrational
from ..pencil.base import Hermitian, Pencil
from ..pencil.limit import Limit, bound_on_the_poles, deflated, limit_at_infinity
from ..pencil.matrix import MatrixPencil
from ..pencil.structure import is_semidefinite
from ..surrogate.builder import SurrogateBuilder
from ..surrogate.krylov import RationalKrylov, wide_side
from ..surrogate.options import Solver
from ..transient.certificate import StepCertificate
from ..transient.estimate import EstimatedSteps
from ..transient.proof import ProvedSteps
from ..transient.span import Span
from ..transient.target import TimeGoal
from .ports import require_dense_ports
from .workspace import Workspace

NO_PROOF = "only heat flow and RC networks, with symmetric, semidefinite E and -A, have a proof"
HIDDEN_NULL_SPACE = "the pattern of the singular E does not show its null vectors"


class StepProblem:
    """The workspace for a span, with the choice between the proof and the estimate."""

    def __init__(
        self, fom: Any, mu: Any, goal: TimeGoal, solver: Solver, is_congruent: bool = False
    ) -> None:
        self.goal, span = goal, goal.span
        self.shift, self._fastest, self._reason = 0.0, np.inf, NO_PROOF
        self.workspace = _workspace(fom, mu, solver, is_congruent)
        if not (pencil := self.workspace.pencil).is_real:
            raise InvalidModelError(
                "the model is complex, as with a loss factor, so it has no response in time; give "
                "it viscous damping instead"
            )
        if isinstance(pencil, MatrixPencil) and _has_real_poles(pencil, span):
            self._fastest = bound_on_the_poles(pencil)
            if self._fastest < np.inf or is_semidefinite(pencil.terms[1].entries):
                self._reason = (
                    "" if self._fastest < np.inf or span.quiet_time else HIDDEN_NULL_SPACE
                )
        # A shift rounds the entries, which matters only if it is small beside most of the poles.
        is_needless = _is_damped(pencil) and span.end * pencil.rate > PAST_THE_POLES**3
        if self._reason and span.end < np.inf and not is_needless:
            self.shift = 1 / span.end
            self.workspace = _workspace(damped(fom, self.shift), mu, solver, is_congruent)
        problem, self.limit = self.workspace.problem, self._limit()
        if self.is_proved and self.limit is not None:
            assert isinstance(pencil, MatrixPencil)
            # Else the states would not fall at high frequencies, and rounding would grow there.
            problem = replace(problem, pencil=deflated(pencil, self.limit))
            self.limit = Limit(self.limit.value, True)
        iteration = partial(RationalKrylov, left_out=wide_side(problem.pencil))
        self.builder = SurrogateBuilder(problem, iteration)

    def _limit(self) -> Limit | None:
        """Return the response at infinity, if there is one and the pattern gives it exactly."""
        pencil, growth, span = self.workspace.pencil, self.workspace.problem.growth, self.goal.span
        if growth is None or growth.linear is None:
            limit = limit_at_infinity(pencil, growth)
            return limit if limit.is_from_the_pattern else None
        if not (span.start or span.rise_time):
            raise HighIndexError(
                "the response grows with frequency, so a step gives an impulse at time zero; give "
                "a rise_time, or start after zero"
            )
        return None

    @property
    def is_proved(self) -> bool:
        return not self._reason

    def take_a_first_round(self) -> None:
        """Start the basis, so that its structure can be examined before the rest of the work."""
        certifier = self._proof() if self.is_proved else self._estimate(self._first_cut)
        self.builder.surrogate(certifier.certifier.goal)

    def certificate(self) -> StepCertificate:
        """Grow the surrogate, and return it with what is known of its error."""
        if self.is_proved:
            return self._proof().certificate()
        # Fine meshes and penalty springs have poles so far out that no band could reach them.
        cut = self._first_cut
        while True:
            estimate = self._estimate(cut)
            if estimate.holds_beyond_the_cut(certificate := estimate.certificate()):
                return certificate
            cut = PAST_THE_POLES * min(cut, self.workspace.pencil.fastest_rate)

    @property
    def _first_cut(self) -> float:
        return PAST_THE_POLES * max(self.workspace.pencil.rate, 1 / self.goal.span.end)

    def _proof(self) -> ProvedSteps:
        return ProvedSteps(self.builder, self.goal, self.limit, self._fastest)

    def _estimate(self, cut: float) -> EstimatedSteps:
        return EstimatedSteps(self.builder, self.goal, self.limit, self.shift, cut, self._reason)


def model_in_time(model: Any, mu: Any) -> Any:
    """Return the user's model, if it has a step response that can be computed."""
    model = as_model(model)
    if as_nonrational(model, mu) is not None:
        raise InvalidModelError(
            "a step response needs a model with constant matrices, and this one has delays or "
            "other functions of frequency; take it from a result of reduce_band"
        )
    require_dense_ports(model, "a step response")
    return model


def _workspace(fom: Any, mu: Any, solver: Solver, is_congruent: bool) -> Workspace:
    workspace = Workspace.of(fom, mu, None, solver)
    if workspace.uses_adi:
        raise FDBTError("a step response comes from a Krylov basis, so it takes no ADI")
    # Other units may round less, but would hide the symmetry on which the proof rests.
    if is_congruent or workspace.pencil.degree == 1 and workspace.pencil.hermitian_terms[1]:
        congruent = workspace.congruent()
        return congruent if is_congruent or congruent.pencil.is_diffusive else workspace
    return workspace


def _has_real_poles(pencil: MatrixPencil, span: Span) -> bool:
    """Return whether sE + K is symmetric with a semidefinite K; a definite one for all times."""
    if not pencil.is_diffusive:
        return False
    if span.end == np.inf:
        return pencil.is_definite(Hermitian(0.0))
    return is_semidefinite(pencil.terms[0].entries)


def _is_damped(pencil: Pencil) -> bool:
    """Return whether it is a supported structure in which the damping reaches every mode."""
    if not isinstance(pencil, MatrixPencil) or (damping := pencil.damping) is None:
        return False
    return damping.floor is not None and damping.floor[1] > 0 and pencil.has_no_pole_beyond(0.0)


def damped(fom: Any, shift: float) -> Any:
    """Return the model whose transfer function is G(s + shift)."""
    if isinstance(fom, SecondOrderModel):
        K, D = fom.K + fom.E * shift + fom.M * shift**2, fom.E + fom.M * (2 * shift)
        return SecondOrderModel(fom.M, D, K, fom.B, fom.Cp + fom.Cv * shift, fom.Cv, fom.D)
    return LTIModel(fom.A - fom.E * shift, fom.B, fom.C, fom.D, fom.E)
