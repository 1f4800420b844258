"""The models that a named reductor hands out. Each carries its own bound.

A theorem bounds the error against the surrogate that was truncated, so that one's error is added.
A ``Scope`` says where a bound holds, and establishes errors there on the full model.
"""

from functools import cached_property
from typing import Protocol

import numpy as np

from .. import messages
from ..arguments import Edges, merged
from ..certificate.certifier import Certifier, error_at
from ..certificate.point import PointCertificate
from ..dense.kernels import gains
from ..dense.system import Parts
from ..measure import Bound, remainder_bound
from ..paper.gramians import Gramians
from ..reduction.algorithm import BOUND_SHARE
from ..reduction.search import ReducedModel
from ..surrogate.rounding import SAFETY
from ..surrogate.surrogate import Surrogate
from ..transforms.workspace import Workspace

ROUGHLY = 0.2
"""The relative accuracy to which the distance between two surrogates is computed."""


class Scope(Protocol):
    """Where a bound holds: on the whole axis, in a band, or at one frequency."""

    def surrogate_error(self, truncated: Parts, reference: float) -> Bound:
        """Return how far a small model, such as the one that was truncated, is from the full one.

        Where the surrogate can be grown for it, the figure is right to a share of the reference.
        """

    def spot_check(self, model: ReducedModel) -> float:
        """Return the error of a model's matrices at a few frequencies."""

    def certified(self, model: ReducedModel) -> Bound:
        """Return a bound from the model's computed error."""

    def extended(self, model: ReducedModel, bound: Bound) -> Bound:
        """Return the bound, extended to what is left of the user's band."""

    def excluded(self) -> list[Edges]:
        """Return the user's frequencies at which the bounds so far do not hold."""

    def advice(self, tol: float) -> str:
        """Return why a tolerance has been missed, and the way out."""


class OnTheAxis:
    """The scope of a bound for all frequencies."""

    def __init__(self, workspace: Workspace, certifier: Certifier) -> None:
        self.workspace, self.certifier = workspace, certifier

    def surrogate_error(self, truncated: Parts, reference: float) -> Bound:
        # The Gramians have converged on this very axis, so the surrogate is taken as it is.
        surrogate, error, is_proved, *_ = self.certifier.within(np.inf, BOUND_SHARE)
        # The grid shows more than half of any peak.
        return Bound(error + 2 * surrogate.distance_on_grid(truncated), is_proved)

    def spot_check(self, model: ReducedModel) -> float:
        surrogate = self.certifier.surrogate
        places = [0, len(surrogate.points) // 2, -1]
        matrices = self.workspace.time.as_stored(model.matrices)
        return error_at(
            surrogate.values[places], matrices, surrogate.frequencies[places], surrogate.norm
        )

    def certified(self, model: ReducedModel) -> Bound:
        assert isinstance(model.response, Parts)
        error, is_proved = self.surrogate_error(model.response, np.inf)
        matrices = self.workspace.time.as_stored(model.matrices)
        rounding = self.certifier.surrogate.distance.rounding_of(model.response, matrices)
        return Bound(error + SAFETY * rounding, is_proved)

    def extended(self, model: ReducedModel, bound: Bound) -> Bound:
        return bound

    def excluded(self) -> list[Edges]:
        everything = self.workspace.time.own_band(-np.inf, np.inf)
        return self.workspace.excluded(self.certifier.surrogate, [everything])

    def advice(self, tol: float) -> str:
        return messages.advice(self.certifier.surrogate, tol)


class InABand(OnTheAxis):
    """The scope of a bound in the certifier's band."""

    def __init__(
        self, workspace: Workspace, certifier: Certifier, edges: Edges, asked: Edges
    ) -> None:
        """The ``edges`` add its mirror image, if any. ``asked`` is the band in the user's units."""
        super().__init__(workspace, certifier)
        self.edges, self._asked = edges, asked

    def surrogate_error(self, truncated: Parts, reference: float) -> Bound:
        surrogate, error, is_proved, *_ = self.certifier.within(reference, BOUND_SHARE)
        distance = surrogate.band.distance(
            surrogate.form, truncated, slack=ROUGHLY, floor=error / 2, excluded=surrogate.excluded
        )
        return Bound(error + distance.ceiling, is_proved)

    def certified(self, model: ReducedModel) -> Bound:
        certificate = self.certifier.for_model(model.response, BOUND_SHARE)
        matrices = self.workspace.time.as_stored(model.matrices)
        error = self.certifier.certify(certificate, model.response, matrices)
        return Bound(error.bound, error.is_proved)

    def extended(self, model: ReducedModel, bound: Bound) -> Bound:
        return bound.joined(remainder_bound(self.workspace, model.matrices, [self._asked]))

    def excluded(self) -> list[Edges]:
        workspace = self.workspace
        intervals = workspace.excluded(
            self.certifier.surrogate, [workspace.time.own_band(*self.edges)]
        )
        return merged(intervals + workspace.beside_an_infinite_pole([self._asked]))


class AtAPoint:
    """The scope of a bound at one frequency on the axis of s."""

    def __init__(self, workspace: Workspace, omega: float) -> None:
        self._workspace, self._omega = workspace, omega

    @cached_property
    def _point(self) -> PointCertificate:
        return PointCertificate(self._workspace.pencil, self._omega)

    def surrogate_error(self, truncated: Parts, reference: float) -> Bound:
        [distance] = gains(self._point.values - truncated.response(self._point.points))
        return Bound(self._point.rounding + SAFETY * float(distance), self._point.is_proved)

    def spot_check(self, model: ReducedModel) -> float:
        return self._point.error(self._workspace.time.as_stored(model.matrices))

    def certified(self, model: ReducedModel) -> Bound:
        matrices = self._workspace.time.as_stored(model.matrices)
        return Bound(self._point.bound(matrices), self._point.is_proved)

    def extended(self, model: ReducedModel, bound: Bound) -> Bound:
        return bound

    def excluded(self) -> list[Edges]:
        return []

    def advice(self, tol: float) -> str:
        rounding = self._point.rounding
        return f"Rounding alone may change the response by {rounding:.2g}. Loosen the tolerance"


class IssuedModel:
    """A model that its order keeps once it has been handed out. Its bound is computed on demand."""

    def __init__(self, model: ReducedModel, scope: Scope) -> None:
        assert isinstance(model.response, Parts)
        self.model, self.parts, self.scope = model, model.response, scope

    @property
    def order(self) -> int:
        """The number of its finite poles."""
        return self.parts.order

    @cached_property
    def bound(self) -> Bound:
        """The best bound that is known."""
        return self.scope.extended(self.model, self._bound_in_scope())

    def _bound_in_scope(self) -> Bound:
        return self.scope.certified(self.model)

    @property
    def listed_bound(self) -> float:
        """Its entry in ``error_bounds``."""
        return self.bound.value

    def surrogate(self, of_the_gramians: Surrogate) -> Surrogate:
        """Return a surrogate that is accurate where this model is."""
        return of_the_gramians


class Theorem:
    """What a method's theorem says of the truncations of one surrogate."""

    def __init__(self, gramians: Gramians, scope: Scope) -> None:
        self.gramians, self.truncation, self.scope = gramians, gramians.truncation, scope

    def model(self, order: int) -> "TruncatedModel":
        """Return the truncation of this order."""
        return TruncatedModel(self, order)

    @cached_property
    def allowance(self) -> Bound:
        """What the surrogate's own error adds to each bound."""
        truncation = self.truncation
        order = np.clip(self.gramians.converged_order, truncation.kept, truncation.rank)
        return self.scope.surrogate_error(truncation.parts, float(truncation.bounds[order]))

    def may_meet(self, order: int, tol: float) -> bool:
        """Run a cheap test, which every order passes whose bound meets ``tol``."""
        return bool(self.truncation.bounds[order] <= tol)


class TruncatedModel(IssuedModel):
    """A model of which a theorem speaks."""

    def __init__(self, theorem: Theorem, order: int) -> None:
        self.theorem, method = theorem, theorem.truncation.method
        parts = theorem.truncation.model(order)
        super().__init__(
            ReducedModel(method.name, parts, parts.descriptor(method.band.scale)), theorem.scope
        )

    @cached_property
    def theorem_bound(self) -> Bound:
        """The method's bound, plus the surrogate's error."""
        allowance, is_proved = self.theorem.allowance
        value = float(self.theorem.truncation.bounds[self.order]) + allowance
        # No theorem covers the rounding of the balancing. Where that shows, the error is computed.
        if self.scope.spot_check(self.model) > value:
            return self.scope.certified(self.model)
        return Bound(value, is_proved)

    @property
    def listed_bound(self) -> float:
        return self.theorem_bound.value

    def _bound_in_scope(self) -> Bound:
        return self.theorem_bound


class CertifiedTruncation(TruncatedModel):
    """A truncation in a band or at a point, where the computed error may give a better bound."""

    def _bound_in_scope(self) -> Bound:
        bound = self.scope.certified(self.model)
        if not self.theorem.truncation.bounds[self.order] < bound.value:
            return bound
        # A proof is not given up for a smaller estimate.
        return min(bound, self.theorem_bound, key=lambda x: (not x.is_proved, x.value))


class PointTheorem(Theorem):
    """The theorem of the SF type, whose error is known from one solve."""

    def model(self, order: int) -> CertifiedTruncation:
        return CertifiedTruncation(self, order)

    def may_meet(self, order: int, tol: float) -> bool:
        return self.scope.certified(self.model(order).model).value <= tol
