"""The default method: frequency-limited truncation of a surrogate, made stable and refitted.

The Gramians are sums over frequencies in the band, P = Σ wₖ xₖ xₖᴴ with xₖ = (jωₖE - A)⁻¹ B, and
likewise for the dual states, as in balanced POD. They depend on the response in the band alone, so
the system may have any poles elsewhere: unstable ones, or infinite ones.

The system is given, and truncated, as a function of z = 1 / (s - ρ). That is singular perturbation
at ρ: the weak states keep what they add near the band. Poles far from the band have tiny singular
values, but add a constant that is not tiny, and plain truncation would spend states on it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..backends.floating import EQUAL, ULPS
from ..certificate.certifier import Certificate
from ..dense.balancing import SnapshotLimited, Truncation
from ..dense.band import PHASE_STEP, Band
from ..dense.fitting import Pin
from ..dense.kernels import gains
from ..dense.system import Parts, System
from ..errors import NotConvergedError, too_many_kept
from ..surrogate.builder import SurrogateBuilder
from ..surrogate.goal import Goal
from ..surrogate.spectrum import Spectrum
from ..surrogate.surrogate import Surrogate
from ..surrogate.unstable import MAX_KEPT_POLES
from .decomposition import Decomposition
from .optimal_poles import OrderSearch, PoleTarget
from .search import DEFAULT_METHOD, LOOK_BELOW, Fit, ReducedModel, Target, trial_reporter

TYPICAL_EXCESS = 5.0
"""A good model errs by about this many times its first dropped singular value."""
WIDENINGS = 1.25, 1.5, 2.0, 3.0, 5.0, 8.0
"""The factors by which the band is widened for an order that it has no use for."""
FROM_A_POLE = 1.01
"""A widened band stays this factor away from an undamped pole."""
LEAST_USEFUL = 1e-11
"""The smallest singular value, relative to the largest, whose state is of any use."""
UNSEEN = 0.1
"""An undamped mode is dropped if it stays below this share of the tolerance beside its interval.
The share exceeds the surrogate's error, so every mode which is kept is one of the full model."""
RHO_SHARE = 0.3017
"""A distance from the axis, in widths of the band, at which all of the band is seen alike. Its
digits are generic, so that no pole sits there by design."""
GRAM_DIGITS = EQUAL**0.5
"""Down to this share of the largest singular value, factors of the summed Gramians will do."""
EXACT, NEARLY_EXACT = 1e-10, 1e-5
"""Relative errors at a pin: what always counts as exact, and the most that rounding may excuse."""


def perturbation_point(band: Band) -> complex:
    """Return ρ."""
    return RHO_SHARE * band.high if band.is_real else band.origin + RHO_SHARE * band.scale


def snapshot_truncation(
    parts: Parts,
    band: Band,
    frequencies: np.ndarray,
    scales: np.ndarray | float,
    tol: float,
    keeps_dc: bool = False,
) -> Truncation:
    """Return the truncation of ``parts``, whose dynamic part is a function of z.

    Errors at the frequencies count times the ``scales``. Singular values are accurate down to
    ``tol``. If it ``keeps_dc``, the response at zero counts too.
    """
    weights = band.spacings(frequencies) * scales
    method = SnapshotLimited(band, perturbation_point(band), frequencies, weights)
    if keeps_dc and not band.contains(np.zeros(1))[0]:
        method = _with_a_sample_at_zero(method, parts)
    truncation = Truncation(method, parts)
    if parts.dynamic.is_modal and tol < GRAM_DIGITS * truncation.largest:
        return Truncation(replace(method, from_gramians=False), parts)
    return truncation


def _with_a_sample_at_zero(method: SnapshotLimited, parts: Parts) -> SnapshotLimited:
    """Return the method with a sample at zero that counts as much as the band, and never more.

    Without a state of its own, the static gain could only be met at the band's expense. But a slow
    pole can make that state so strong that all others would vanish in its rounding.
    """
    weight = method.weights.sum()
    at_zero = replace(method, frequencies=np.zeros(1), weights=np.array([weight]))
    in_band, alone = (Truncation(each, parts).largest for each in (method, at_zero))
    if alone > in_band > 0:
        weight *= in_band / alone
    return replace(
        method,
        frequencies=np.append(method.frequencies, 0.0),
        weights=np.append(method.weights, weight),
    )


class Refit:
    """One surrogate, decomposed and balanced. It holds small matrices only."""

    def __init__(
        self,
        surrogate: Surrogate,
        accuracy: float,
        announce: Callable[[str, int], None],
        pins: Sequence[Pin] = (),
        may_lose_poles: bool = False,
    ) -> None:
        """Singular values are computed to this ``accuracy``, and all models meet the ``pins``."""
        keeps_dc = any(pin.point == 0 for pin in pins)
        spectrum, pencil = surrogate.spectrum, surrogate.projection.pencil
        has_too_many = np.sum(spectrum.unstable & spectrum.confirmed) > MAX_KEPT_POLES
        self.loses_poles = bool(may_lose_poles or has_too_many or pencil.is_hysteretic)
        """If so, only the poles on the axis in the band are kept, and models may be unstable."""
        self.parts = _decomposed(surrogate, accuracy, self.loses_poles, keeps_dc)
        self._undamped = spectrum.poles[spectrum.marginal & ~spectrum.in_band]
        self.grid = surrogate.frequencies, surrogate.weights
        self.accuracy = surrogate.noise + accuracy / 100
        """With the grid, what the other methods need to bring the rest into standard form."""
        self.latest_tol: float | None = None
        """The distance for which the smallest model has last been sought."""
        self.truncation = _truncation(self.parts, surrogate, accuracy, keeps_dc)
        kept = self.parts.kept if not pins and _has_antiresonances(surrogate) else None
        pins = [self.parts.reducible_pin(pin) for pin in pins]
        self.target = Target(
            wanted=self.parts.reducible,
            scales=surrogate.norm.scales,
            frequencies=surrogate.fit_frequencies,
            distance=surrogate.distance,
            stable=not self.loses_poles,
            pins=pins,
            announce=announce,
            kept=kept,
        )
        self.poles = PoleTarget(surrogate, self.parts, pins, kept)

    @property
    def has_poles_to_lose(self) -> bool:
        """Whether the model has poles beyond the band that are not stable, and they are kept."""
        count = len(self._undamped) + self.truncation.kept - self.parts.slow_stable
        return not self.loses_poles and count > 0

    def smallest(self, tol: float, highest: int) -> Fit | None:
        """Return the smallest model within ``tol`` of the surrogate, up to this order."""
        self.latest_tol = tol
        if tol < 0:
            return None
        target, truncation = self.target, self.truncation
        lowest, guess = target.lowest(truncation, tol), truncation.order_for(tol / TYPICAL_EXCESS)
        top = min(truncation.rank + target.fast_poles, highest)
        found = target.smallest(truncation, True, tol, lowest, guess, top)
        search = OrderSearch(self.poles, target, truncation, tol)
        return None if found is None else search.improved(found, highest)

    def best(self, order: int, exactly: bool = False) -> Fit:
        """Return the best model with at most this order; if ``exactly``, with all useful states."""
        if order < (kept := self.truncation.kept):
            raise too_many_kept(kept)
        truncation = self._deep_enough(order) if exactly else self.truncation
        top = min(order, _useful_order(truncation) + self.target.fast_poles)
        orders = range(top, max(top - (1 if exactly else (LOOK_BELOW + 1)), kept - 1), -1)
        found = [x for r in orders if (x := self.target.attempt(truncation, r, refit=True))]
        if not found:
            raise NotConvergedError("no stable model was found; try another order or tolerance")
        best = min(found, key=lambda x: x.error)
        if not (is_tame := self.poles.is_tame(best.model)):
            self.poles.allow_more_work()
        moved = self.poles.fitted(best.model, np.inf)
        return best if moved is None or (is_tame and moved.error >= best.error) else moved

    def _deep_enough(self, order: int) -> Truncation:
        """Return the truncation on the narrowest band that has a use for this many states."""
        band, truncation = self.parts.band, self.truncation
        for widening in WIDENINGS:
            centre, reach = (band.low + band.high) / 2, widening * (band.high - band.low) / 2
            is_clear = (np.abs(self._undamped.imag - centre) > FROM_A_POLE * reach).all()
            if _useful_order(truncation) >= order or not is_clear:
                break
            wider = Band.between(centre - reach, centre + reach, band.is_real)
            frequencies = wider.samples(self.parts.rest.poles, PHASE_STEP / 2)
            truncation = snapshot_truncation(truncation.parts, band, frequencies, 1.0, 0.0)
        return truncation


class BalancedRefit:
    """The ``Reducer`` for models of any form. ``refit`` is what its last model has come from."""

    def __init__(self, builder: SurrogateBuilder, goal: Goal, pins: Sequence[Pin] = ()) -> None:
        """Every model meets the ``pins``. One at infinity has to come first."""
        self._builder, self._pins = builder, pins
        # A loss factor makes poles that are unstable and mean nothing.
        self.search = None if builder.problem.pencil.is_hysteretic else builder.pole_search(goal)
        self.refit: Refit | None = None

    def smallest(self, certificate: Certificate, tol: float, highest: int) -> ReducedModel | None:
        refit = self._prepared(certificate)
        found = refit.smallest(tol, highest)
        if found is None and refit.has_poles_to_lose and highest >= refit.truncation.parts.order:
            # A cluster that straddles the axis has residues that cancel, and cannot be set apart.
            relaxed = self._prepared(certificate, may_lose_poles=True)
            if found := relaxed.smallest(tol, highest):
                return self._model(relaxed, found)
        if found is None and tol > 0 and not refit.loses_poles:
            found = refit.target.with_poles_added(refit.truncation, tol, highest)
        return None if found is None else self._model(refit, found)

    def most_accurate(
        self, certificate: Certificate, order: int, exactly: bool = False
    ) -> ReducedModel:
        refit = self._prepared(certificate)
        return self._model(refit, refit.best(order, exactly))

    def unreduced(self, surrogate: Surrogate) -> ReducedModel | None:
        """Return the surrogate itself, unless it has unstable poles that the full model lacks."""
        spectrum, matrices = surrogate.spectrum, surrogate.projection.model
        is_hysteretic, self.refit = surrogate.projection.pencil.is_hysteretic, None
        if (spectrum.unstable & ~spectrum.confirmed).any() and not is_hysteretic:
            return None
        if not all(meets(matrices, pin, surrogate.values) for pin in self._pins):
            return None
        return ReducedModel("surrogate", surrogate.form, matrices, has_lost_poles=is_hysteretic)

    def _prepared(self, certificate: Certificate, may_lose_poles: bool = False) -> Refit:
        announce = trial_reporter(self._builder, certificate.surrogate)
        return Refit(
            certificate.surrogate, certificate.reference, announce, self._pins, may_lose_poles
        )

    def _model(self, refit: Refit, found: Fit) -> ReducedModel:
        self.refit, matrices = refit, found.model.descriptor(refit.parts.band.scale)
        excess, omega = refit.poles.excess(found.model)
        return ReducedModel(
            DEFAULT_METHOD,
            found.model,
            matrices,
            has_lost_poles=refit.loses_poles,
            high_gain_at=omega if excess > 1 else None,
        )


def expected_error(surrogate: Surrogate, order: int) -> float:
    """Return the error that a good model of this order has against the surrogate."""
    accuracy = surrogate.estimate
    truncation = _truncation(_decomposed(surrogate, accuracy, True, False), surrogate, accuracy)
    return TYPICAL_EXCESS * truncation.first_dropped(order)


def _has_antiresonances(surrogate: Surrogate) -> bool:
    """Return whether zeros on the axis lie between undamped poles, as with one input and output.

    A pointwise tolerance needs those zeros to rounding. A slight change of the poles' residues puts
    them in place, where the other states could do so only by being accurate to rounding.
    """
    is_scalar = surrogate.form.model.D.size == 1
    return (
        is_scalar
        and len(surrogate.norm.singular_frequencies) > 0
        and bool(surrogate.spectrum.resonances.any())
    )


def _decomposed(
    surrogate: Surrogate, accuracy: float, loses_poles: bool, keeps_dc: bool
) -> Decomposition:
    spectrum = surrogate.spectrum
    kept = spectrum.confirmed & (
        spectrum.in_band if loses_poles else spectrum.to_keep(needs_stability=False)
    )
    kept = np.where(spectrum.resonances, surrogate.seen_resonances(UNSEEN * accuracy), kept)
    slow = _too_slow_to_mix(spectrum, keeps_dc)
    return Decomposition.of(surrogate, kept | slow, int(slow.sum()))


def _too_slow_to_mix(spectrum: Spectrum, keeps_dc: bool) -> np.ndarray:
    """Return the stable poles of a first-order model at zero to ten digits, if they matter.

    A teraohm across a capacitor makes one. Balancing it with the others would cost it its digits,
    so it is kept wherever it sets the gain or the static response.
    """
    matters = spectrum.projection.pencil.degree == 1 and (keeps_dc or spectrum.is_unbounded)
    return spectrum.slow & ~spectrum.not_stable & matters


def _truncation(
    parts: Decomposition, surrogate: Surrogate, accuracy: float, keeps_dc: bool = False
) -> Truncation:
    band, frequencies = surrogate.band, surrogate.fit_frequencies
    reciprocal, scales = (
        parts.reciprocal(perturbation_point(band)),
        surrogate.norm.scales(frequencies),
    )
    return snapshot_truncation(reciprocal, band, frequencies, scales, accuracy, keeps_dc)


def _useful_order(truncation: Truncation) -> int:
    """Return the order beyond which more states would only make a model ill-conditioned."""
    return min(truncation.order_for(LEAST_USEFUL * truncation.largest), truncation.rank)


def meets(matrices: System, pin: Pin, values: np.ndarray) -> bool:
    """Return whether a projection has the pin's value; a singular one need not find its states."""
    if pin.point == np.inf:
        return matrices.has_regular_E and np.array_equal(matrices.D, pin.value)
    value, rounding = matrices.solved(pin.point)
    error, gain = gains(np.array([value - pin.value, pin.value]))
    digits = np.clip(ULPS * rounding, EXACT * gain, NEARLY_EXACT * gain)
    return bool(error <= digits + EQUAL * np.median(gains(values)))
