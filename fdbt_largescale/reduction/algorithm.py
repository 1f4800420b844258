"""The algorithm of ``reduce_band``: grow a surrogate, reduce it, and bound the error."""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from ..backends.floating import HALF_PRECISION
from ..certificate.certifier import BandError, Certificate, Certifier
from ..pencil.base import Pencil
from ..surrogate.builder import Refinement
from ..surrogate.goal import AbsoluteNorm, Tolerance, absolute_norm
from ..surrogate.shifts import cost_of_factorisation
from ..surrogate.surrogate import Surrogate
from ..surrogate.unstable import PoleSearch
from .refit import expected_error
from .search import ReducedModel

SURROGATE_SHARE, BOUND_SHARE = 0.02, 0.05
"""What the surrogate's own error may use up of a tolerance, and make up of a bound."""
ORDER_MARGIN = 10
"""With an order and no tolerance, this many times the expected error takes the tolerance's place.
Nothing has to be met then, so the surrogate may be that much coarser."""
MOST_SEARCHES = 10
"""How often the search may start again, because the last check finds a larger error than it has."""
WIDER = 10
"""Before a tolerance is given up, the excluded intervals end where rounding is this much less."""
MEASURING_WORK = 1e8
"""The operations, a few hundredths of a second's, that a proved error's measurement may take."""


class Reducer(Protocol):
    """A way to find small models of a surrogate."""

    search: PoleSearch | None
    """For the poles that its models have to keep; None if they keep none on purpose."""

    def smallest(self, certificate: Certificate, tol: float, highest: int) -> ReducedModel | None:
        """Return the smallest model found within ``tol`` of the surrogate, up to this order."""

    def most_accurate(self, certificate: Certificate, order: int) -> ReducedModel:
        """Return the most accurate model found with at most this order."""

    def unreduced(self, surrogate: Surrogate) -> ReducedModel | None:
        """Return the surrogate itself as a last resort, if it is a model of the right kind."""


class Outcome(NamedTuple):
    """A reduced model with its error, in the norm of the ``certifier``'s goal."""

    model: ReducedModel
    error: BandError
    certifier: Certifier
    is_for_the_tolerance: bool
    """True for the smallest model within the tolerance, False for the best of a given order."""


def reduce_and_certify(
    certifier: Certifier, reducer: Reducer, tolerance: Tolerance, highest: int
) -> Outcome:
    """Return the smallest model that meets the tolerance, or else the best of the highest order."""
    goal, search = certifier.goal, reducer.search
    if tolerance.is_given:
        if outcome := within_tolerance(certifier, reducer, tolerance, highest):
            return outcome
        if highest >= certifier.builder.space.size and certifier.surrogate.excluded.number:
            # At the end of an interval, a reduced model can have more rounding than the surrogate.
            wider = certifier.for_goal(replace(goal, resolution=goal.resolution / WIDER))
            if outcome := within_tolerance(wider, reducer, tolerance, highest):
                return outcome
        certificate = surrogate_for_tolerance(certifier, tolerance, search)
    else:
        certificate = surrogate_for_order(certifier, highest, search)
        # The excluded intervals can now be cut down to suit the expected error.
        narrowed = certificate.surrogate.narrowed(certificate.reference / ORDER_MARGIN)
        if narrowed != goal:
            certifier = certifier.for_goal(narrowed)
            certificate = surrogate_for_order(certifier, highest, search)
    model = reducer.most_accurate(certificate, highest)
    return Outcome(model, error_of(certifier, model, certificate.reference), certifier, False)


def reduce_and_prove(
    certifier: Certifier, reducer: Reducer, tolerance: Tolerance, highest: int
) -> Outcome:
    """Return the same with a proved bound, or raise NotConvergedError."""

    def is_proved(outcome: Outcome) -> bool:
        return outcome.error.is_proved

    def attempt(with_a_proof: Certifier) -> Outcome:
        return reduce_and_certify(with_a_proof, reducer, tolerance, highest)

    return certifier.proved(attempt, is_proved, tolerance.is_given)


def within_tolerance(
    certifier: Certifier, reducer: Reducer, tolerance: Tolerance, highest: int
) -> Outcome | None:
    """Return a model whose bound meets the tolerance; None if there is none.

    The last check can add to a model's distance from the surrogate, by rounding in the model or by
    a solve that shows more than was estimated. The search then aims lower, for more states.
    """
    aim = np.inf
    for _ in range(MOST_SEARCHES):
        certificate = surrogate_for_tolerance(certifier, tolerance, reducer.search)
        model = reducer.smallest(
            certificate, min(aim, left_for_the_model(certificate, tolerance)), highest
        )
        if model is None:
            break
        error = error_of(certifier, model, certificate.reference)
        if (miss := error.bound - certifier.surrogate.allowed(tolerance)) <= 0:
            return Outcome(model, error, certifier, True)
        # If the check has made the surrogate grow, the same aim may do on the new one.
        if certifier.surrogate is certificate.surrogate:
            distance = certifier.surrogate.distance(model.response).ceiling
            # Twice the miss leaves a margin, and the quarter keeps one step from going too far.
            aim = max(distance - 2 * miss, distance / 4)

    certificate = surrogate_for_tolerance(certifier, tolerance, reducer.search)
    model = reducer.unreduced(certificate.surrogate)
    if model is None or model.order > highest:
        return None
    error = error_of(certifier, model, certificate.reference)
    if not error.bound <= certifier.surrogate.allowed(tolerance):
        return None
    return Outcome(model, error, certifier, True)


def left_for_the_model(certificate: Certificate, tolerance: Tolerance) -> float:
    """Return what the surrogate's error leaves of the tolerance.

    Its full share is always set aside, so that the order does not depend on how far the last round
    has overshot.
    """
    tol = certificate.surrogate.allowed(tolerance)
    return tol - max(certificate.error, SURROGATE_SHARE * tol)


def surrogate_for_tolerance(
    certifier: Certifier,
    tolerance: Tolerance,
    search: PoleSearch | None = None,
    counts_modes: bool = False,
) -> Certificate:
    """Grow a surrogate that errs by a small share of the tolerance, and has the poles to keep.

    Without ``counts_modes``, the caller has to certify its model, as ``Certifier.check`` explains.
    """

    def error_function(surrogate: Surrogate) -> Refinement | Certificate:
        tol = surrogate.norm.allowed(tolerance, lambda: surrogate.peak_on_grid)
        found = certifier.check(tol, SURROGATE_SHARE, counts_modes=counts_modes)
        return with_all_poles(found, search)

    return certifier.grow(error_function)


def surrogate_for_order(
    certifier: Certifier, order: int, search: PoleSearch | None, prove: bool = True
) -> Certificate:
    """Grow a surrogate that is accurate beside the error that this order will have."""
    reference = np.inf

    def error_function(surrogate: Surrogate) -> Refinement | Certificate:
        nonlocal reference
        # The singular values are computed only when the surrogate may be good enough.
        if surrogate.estimate <= SURROGATE_SHARE * reference + surrogate.noise:
            sizes = surrogate.gains
            gain = np.median(sizes) if surrogate.spectrum.is_unbounded else sizes.max()
            expected = max(expected_error(surrogate, order), HALF_PRECISION * gain)
            reference = ORDER_MARGIN * expected
        found = certifier.check(reference, SURROGATE_SHARE, prove, counts_modes=False)
        return with_all_poles(found, search)

    return certifier.grow(error_function)


def with_all_poles(
    found: Refinement | Certificate, search: PoleSearch | None
) -> Refinement | Certificate:
    """Return what was found, unless the full model has poles to keep that the surrogate lacks."""
    if isinstance(found, Refinement) or search is None:
        return found
    spectrum = found.surrogate.spectrum
    shifts = search.shifts(
        found.surrogate, spectrum.to_keep(needs_stability=False) & ~spectrum.resonances
    )
    return Refinement(shifts=shifts) if shifts else found


def error_of(certifier: Certifier, model: ReducedModel, tol: float = 0.0) -> BandError:
    """Return a model's error and bound for the certifier's goal.

    A model may be exact but for rounding. Its proof is then kept if it is small beside ``tol``.
    """
    certificate = certifier.for_model(model.response, BOUND_SHARE, tolerated=SURROGATE_SHARE * tol)
    return _certified(certifier, certificate, model)


def _certified(certifier: Certifier, certificate: Certificate, model: ReducedModel) -> BandError:
    problem = certifier.builder.problem
    matrices = problem.as_stored(model.matrices)
    return certifier.certify(certificate, model.response, matrices, can_measure(problem.pencil))


def can_measure(pencil: Pencil) -> bool:
    """Return whether a solve in the band is cheap enough to make even beside a proof."""
    cost = cost_of_factorisation(pencil) + pencil.B.shape[1] * pencil.factor_entries
    return cost < MEASURING_WORK and not pencil.fits_one_factorisation


def absolute_error(outcome: Outcome) -> tuple[BandError, Surrogate]:
    """Return the outcome's figures in the units of the response, with their surrogate.

    Figures in another norm do not give them, so the model is certified a second time.
    """
    model, in_norm, certifier, _ = outcome
    surrogate = certifier.surrogate
    if isinstance(surrogate.norm, AbsoluteNorm):
        return in_norm, surrogate
    goal, error = replace(certifier.goal, norm=absolute_norm), None
    # Beside a pole on the axis an absolute error says little, and is not worth a second proof.
    if not (surrogate.spectrum.is_unbounded and surrogate.excluded.number):
        for_absolute = certifier.for_goal(goal)
        error, plain = error_of(for_absolute, model), for_absolute.surrogate
    if error is None or (in_norm.is_proved and not error.is_proved):
        # What the bound adds to the distance is a size in the norm, and so at most that size over
        # the least of the norm's scales in absolute terms.
        gap = (in_norm.bound - surrogate.distance(model.response).ceiling) / surrogate.scales.min()
        plain = Surrogate(surrogate.projection, goal, excluded=surrogate.excluded)
        error = _certified(certifier, Certificate(plain, gap, in_norm.is_proved, np.inf), model)
    bound = min(error.bound, surrogate.norm.largest_absolute(in_norm.bound))
    return replace(error, bound=bound, is_proved=in_norm.is_proved and error.is_proved), plain
