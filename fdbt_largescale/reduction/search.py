"""Search a method's orders for the smallest model that meets a tolerance in the band."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple, TypeVar

import numpy as np

from ..backends.floating import HALF_PRECISION
from ..dense.balancing import Truncation
from ..dense.band import Peak, Response
from ..dense.fitting import (
    Pin,
    mirrored,
    poles_on_an_arc,
    refitted,
    with_feedthrough,
    with_more_poles,
)
from ..dense.kernels import estimated_gains, gains
from ..dense.structured import Structured
from ..dense.system import Parts, System
from ..surrogate.builder import SurrogateBuilder
from ..surrogate.surrogate import Surrogate

T = TypeVar("T")
DEFAULT_METHOD = "limited+refit"
LOOK_BELOW = 2
"""The error is not monotone in the order, and poles come in pairs: this many must fail in a row."""
ORDER_PARTS, COARSE_ORDER_PARTS = 100, 30
"""An order is found to one part in this many; in the second number if a fit is costly."""
COSTLY_FIT = 2e6
"""The product of samples, order, inputs and outputs from which a fit counts as costly."""
MOST_CHECKS = 3
"""How often a model is checked between the samples, and refitted with the peak that they missed."""
REFIT_REACH = 30
"""A refit is not tried on a model that misses the tolerance by more than this factor."""
BETWEEN_SAMPLES = 0.97
"""The share of the tolerance that a fit aims for on its samples."""
ADDED_POLES = (4, 8, 16)
"""How many poles are added in turn, on a half circle around the band."""
KEPT_WEIGHT = 0.1
"""The share of its weight that a sample without any error keeps in a step of reweighting."""
BETWEEN_PEAKS = 1.2
"""Without a tolerance, the factor by which the true error may exceed that on the samples."""


class ReducedField(NamedTuple):
    """How a reduced model's states give the full ones, with their relative error in energy."""

    coordinates: np.ndarray
    """Those of the columns of V, in the builder's basis."""
    bound: float
    is_proved: bool


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """A small model on the axis of s, which is still to be certified."""

    method: str
    response: Response
    """The form in which its distances are computed."""
    matrices: System
    structure: Structured | None = None
    """Of a congruence, the model in the form of the full one."""
    has_lost_poles: bool = False
    """Whether the full model has unstable poles that this one lacks."""
    high_gain_at: float | None = None
    """Where its gain breaks the limit outside the band, if no fit could prevent that."""
    field: ReducedField | None = None

    @property
    def order(self) -> int:
        return len(self.matrices.A) if self.structure is None else self.structure.order


class Fit(NamedTuple):
    """A trial of the search, with its largest error: on the samples, until it has been verified."""

    model: Parts
    error: float


class Target:
    """A response to be met in a band, known everywhere and sampled where it varies."""

    def __init__(
        self,
        wanted: Callable[[np.ndarray], np.ndarray],
        scales: Callable[[np.ndarray], np.ndarray],
        frequencies: np.ndarray,
        distance: Callable[[Parts], Peak],
        stable: bool,
        pins: Sequence[Pin],
        announce: Callable[[str, int], None],
        kept: System | None = None,
    ) -> None:
        """``wanted`` gives, by frequency, what is left of the response for a model's dynamic part,
        and ``scales`` the factors on its error. If ``stable``, only stable models count.
        They all meet the ``pins``. ``announce`` is told the method and the order of each attempt.
        If the ``kept`` part is given, its residues are fitted too.
        """
        self._kept = kept
        self._pins, self.announce, self._is_precise = pins, announce, False
        self._wanted, self.scales, self._distance = wanted, scales, distance
        self.stable = stable
        self._points, self._values = 1j * frequencies, wanted(frequencies)
        self._scales = self.scales(frequencies)
        self._edge = self._points[-1], self._values[-1], self._scales[-1]

    def lowest(self, limited: Truncation, tol: float) -> int:
        """Return the order below which no model of any method meets the tolerance.

        Where all of the band counts alike, and no sample at zero has been added for the static
        gain, the singular values are those of a Loewner operator.
        """
        is_uniform = all(pin.point for pin in self._pins) and (self._scales == 1).all()
        return limited.order_for(tol if is_uniform else np.inf)

    def errors(self, model: Parts, frequencies: np.ndarray) -> np.ndarray:
        """Return the model's scaled errors at these frequencies."""
        differences = self._wanted(frequencies) - model.dynamic.response(1j * frequencies)
        return estimated_gains(differences) * self.scales(frequencies)

    def _edge_error(self, system: System) -> float:
        """Return the error at the upper edge, where most failures show at little cost."""
        (point, value, scale), identity = self._edge, np.eye(system.order)
        response = system.C @ np.linalg.solve(point * identity - system.A, system.B) + system.D
        return float(gains((value - response)[None])[0] * scale)

    def attempt(
        self, truncation: Truncation, order: int, refit: bool, tol: float = np.inf
    ) -> Fit | None:
        """Return the model of this order if it meets the tolerance; without one, at its best."""
        fit = self._fit(truncation, order, refit, tol)
        return fit and self._verified(fit, refit, tol)

    def smallest(
        self, truncation: Truncation, refit: bool, tol: float, lowest: int, guess: int, highest: int
    ) -> Fit | None:
        """Return the smallest model between these orders that meets the tolerance.

        The search looks at the samples only, and just its result is checked between them.
        """
        if lowest > highest:
            return None
        fit_of = cache(partial(self._fit, truncation, refit=refit, tol=tol))

        guess, parts, most = int(np.clip(guess, lowest, highest)), ORDER_PARTS, tol
        if len(self._points) * guess * self._values[0].size > COSTLY_FIT and (fit := fit_of(guess)):
            # The error goes with the first singular value that is dropped.
            parts, most = COARSE_ORDER_PARTS, BETWEEN_SAMPLES * tol
            guess = truncation.order_for(
                truncation.first_dropped(guess) * most / (fit.error if fit.error > 0 else tol)
            )

        def passing(order: int) -> Fit | None:
            fit = fit_of(order)
            return fit if fit is not None and fit.error <= most else None

        if (fit := smallest(passing, lowest, guess, highest, parts)) is None:
            return None
        attempt = partial(self.attempt, truncation, refit=refit, tol=tol)
        above = fit.model.order + 1
        if verified := self._verified(fit, refit, tol):
            return verified
        return smallest(attempt, above, above, highest, parts)

    def with_poles_added(self, truncation: Truncation, tol: float, highest: int) -> Fit | None:
        """Return a stable model with more poles than the truncation has a use for.

        In a narrow band a delay looks like poles to the right of the axis. Once they are mirrored,
        it takes several more on the left to make up for each.
        """
        band = truncation.method.band
        centre, half_width = (band.low + band.high) / 2, (band.high - band.low) / 2
        for count in ADDED_POLES:
            poles = poles_on_an_arc(centre, half_width, count)

            def attempt(order: int, poles: np.ndarray = poles) -> Fit | None:
                try:
                    model = truncation.model(order)
                except np.linalg.LinAlgError:
                    return None
                model = model.with_dynamic(with_more_poles(mirrored(model.dynamic), poles))
                if model.order > highest or not model.dynamic.is_stable:
                    return None
                return self._verified(self._on_the_samples(model, True, tol), True, tol)

            self._is_precise, lowest = True, self.lowest(truncation, tol)
            if found := smallest(attempt, lowest, truncation.rank, truncation.rank):
                return found
        return None

    def _fit(self, truncation: Truncation, order: int, refit: bool, tol: float) -> Fit | None:
        """Return the model of this order, made stable; None if it is far from the tolerance."""
        self.announce(truncation.method.name, order)
        try:
            model = self._start(truncation, order, tol) if refit else truncation.model(order)
            if model is None or not self._edge_error(model.dynamic) <= tol * (
                REFIT_REACH if refit else 1
            ):
                return None
        except np.linalg.LinAlgError:
            return None  # This order has a pole at infinity, or on the edge.
        system = mirrored(model.dynamic) if refit and self.stable else model.dynamic
        if self.stable and not system.is_stable:
            return None
        return self._on_the_samples(model.with_dynamic(system), refit, tol)

    def _start(self, truncation: Truncation, order: int, tol: float) -> Parts | None:
        """Return the truncation's model; with a pin at infinity, some of its states go to that.

        A truncation has a constant in the place of poles far above the band.
        """
        if not self.fast_poles:
            return truncation.model(order)
        top, D = truncation.method.band.top, self._pins[0].value
        for own in range(min(order, truncation.rank), truncation.kept - 1, -1):
            model = truncation.model(own)
            error = max(truncation.first_dropped(own), HALF_PRECISION * truncation.largest)
            level = (tol if tol < np.inf else error) / self._scales.max() / 2
            model = model.with_dynamic(with_feedthrough(model.dynamic, D, top, level))
            if model.order <= order:
                return model
        return None

    @property
    def fast_poles(self) -> int:
        """The most states that a model may have beyond those of a truncation."""
        has_pin_at_infinity = any(pin.point == np.inf for pin in self._pins)
        return min(self._values.shape[1:]) if has_pin_at_infinity else 0

    def _on_the_samples(self, model: Parts, refit: bool, tol: float) -> Fit | None:
        goal = np.inf
        if refit:  # Without a tolerance, it goes on for as long as that helps.
            goal = BETWEEN_SAMPLES * tol if tol < np.inf else 0.0
        system, kept, order = model.dynamic, self._kept, model.dynamic.order
        if kept is not None:
            system = system + model.kept.with_ports(C=model.kept.C - kept.C)
        try:
            system, error = refitted(
                system,
                self._points,
                self._values,
                goal,
                self._scales,
                self._pins,
                self._is_precise,
            )
        except np.linalg.LinAlgError:
            return None  # It has a pole at zero.
        if kept is not None:
            model = replace(model, kept=kept.with_ports(C=kept.C + system.C[:, order:]))
            system = model.dynamic.with_ports(C=system.C[:, :order], D=system.D)
        return Fit(model.with_dynamic(system), error)

    def _verified(self, fit: Fit | None, refit: bool, tol: float) -> Fit | None:
        """Return the model if it is as good between the samples, or can be refitted to be so."""
        for turn in range(MOST_CHECKS if refit else 1):
            fit = self._on_the_samples(fit.model, refit, tol) if turn and fit else fit
            if fit is None or not fit.error <= tol:
                return None
            peak = self._distance(fit.model)
            find = Fit(fit.model, peak.value)
            if peak.ceiling <= (tol if tol < np.inf else BETWEEN_PEAKS * fit.error):
                return find
            # The samples have missed a peak; from now on they have it.
            missed = np.array([peak.omega])
            self._points = np.append(self._points, 1j * missed)
            self._values = np.concatenate([self._values, self._wanted(missed)])
            self._scales = np.append(self._scales, self.scales(missed))
        return None if tol < np.inf else find


def smallest(
    attempt: Callable[[int], T | None],
    lowest: int,
    guess: int,
    highest: int,
    parts: int = ORDER_PARTS,
) -> T | None:
    """Return what ``attempt`` gives for the smallest order at which it succeeds.

    The order is bracketed by growing steps from a guess, and then found by bisection, to one of so
    many ``parts``. If that is to one state, a few orders just below are tried as well.
    """
    if lowest > highest:
        return None
    attempt = cache(attempt)
    failed, order = lowest - 1, int(np.clip(guess, lowest, highest))
    grain, misses = max(order // parts, 1), 0
    while not attempt(order) and order < highest:
        failed, order = order, min(order + grain * 2 ** max(misses - 1, 0), highest)
        misses += 1
    step = grain
    while attempt(order) and order - failed > grain:
        lower, step = max(order - step, (order + failed) // 2), 2 * step
        failed, order = (failed, lower) if attempt(lower) else (lower, order)
    while grain == 1:
        below = [r for r in range(max(order - LOOK_BELOW, lowest), order) if attempt(r)]
        if not below:
            break
        order = below[0]
    return attempt(order)


def silently(method: str, order: int) -> None:
    """Report nothing of a trial."""


def trial_reporter(builder: SurrogateBuilder, surrogate: Surrogate) -> Callable[[str, int], None]:
    """Return a function that reports each trial of a method and an order. It holds no basis."""
    if (progress := builder.options.progress) is None:
        return silently
    record = builder.record(surrogate)
    return lambda method, order: progress(replace(record, method=method, trial_order=order))
