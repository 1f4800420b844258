"""Search for the least order at which a fit of the poles meets a tolerance, with a tame model.

A model is tame if its gain outside the band keeps a limit, and none of its poles is much faster
than the band. Without those limits a fit would buy its accuracy with resonances just outside.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..backends.floating import EPS, TINY
from ..dense.balancing import SnapshotLimited, Truncation
from ..dense.fitting import Pin, lawson_weights, mirrored
from ..dense.kernels import estimated_gains
from ..dense.poles import LEEWAY, Modes, PoleFit, Samples
from ..dense.system import Parts, System
from ..surrogate.surrogate import Surrogate
from .decomposition import Decomposition
from .search import BETWEEN_SAMPLES, DEFAULT_METHOD, KEPT_WEIGHT, MOST_CHECKS, Fit, Target

GAIN_LIMIT = 2.5
"""Outside the band, a model's gain is held to this multiple of the larger of two figures: the peak
in the band, and the full model's gain at the same frequency."""
REACH = 100.0
"""No pole gets a modulus beyond this many times the band's top, so that time steps can follow."""
SWEEP_WORK, SEARCH_WORK = 3e8, 1.2e9
"""The operations that the fit may take: in one sweep, and until it next meets the tolerance."""
TAMING_WORK, TAMING_STATES = 20, 4
"""A model that is not tame is worth this many times that work, and this many more states."""
REWEIGHTING_WORK = 5e6
"""The limit on the work of balancing anew, which goes with the reduced order, the square of the
surrogate's, and the ports."""


class PoleTarget:
    """A surrogate as the target of a fit that moves the poles, with the limits outside the band.

    It holds small matrices only.
    """

    def __init__(
        self,
        surrogate: Surrogate,
        parts: Decomposition,
        pins: Sequence[Pin],
        kept: System | None,
    ) -> None:
        """``pins`` and ``kept`` are as for a ``Target``."""
        self._band, self._distance, self._parts = surrogate.band, surrogate.distance, parts
        self._frequencies, self._pins, self._kept = surrogate.frequencies, pins, kept
        self._peak = float(estimated_gains(surrogate.values).max())
        # Outside the band, a gain is taken for the full model's as far as two rounds agree on it.
        self._forms = [surrogate.form]
        if surrogate.previous is not None and not surrogate.projection.is_exact:
            self._forms.append(surrogate.previous.form)
        self._sweep_work, self._work_left = SWEEP_WORK, SEARCH_WORK

    def work(self, order: int) -> float:
        """Return the operations of one sweep at this order of the dynamic part."""
        ports = self._parts.kept.D.shape
        rows = len(self._frequencies) * (max(ports) if min(ports) > 1 else 1)
        return 6.0 * rows * (2 * order + sum(ports)) ** 2

    def can_fit(self, model: Parts) -> bool:
        """Return whether a model has poles to move, and the work for that can be afforded."""
        system = model.dynamic
        is_affordable = self.work(system.order) <= min(self._sweep_work, self._work_left)
        # This fit meets a pin through D, so it can meet only one.
        return system.order > 0 and is_affordable and system.is_modal and len(self._pins) < 2

    def allow_more_work(self) -> None:
        """Raise the limits on the work, for a model that has to be tamed."""
        self._sweep_work, self._work_left = TAMING_WORK * SWEEP_WORK, TAMING_WORK * SEARCH_WORK / 4

    def excess(self, model: Parts) -> tuple[float, float]:
        """Return by what factor a model's gain exceeds its limit outside the band, and where."""
        poles, band = model.dynamic.poles, self._band
        w = np.append(self._outside, np.abs(poles.imag) if band.is_real else poles.imag)
        w = np.unique(w[~band.contains(w)])
        # The full model's gain, which costs more, matters only where the peak is exceeded.
        sizes = estimated_gains(model.response(1j * w)) / (GAIN_LIMIT * self._peak + TINY)
        if (is_high := ~(sizes <= LEEWAY)).any():
            sizes[is_high] = self._samples(w[is_high]).sizes(model.dynamic)
        return float(sizes.max()) / LEEWAY, float(w[sizes.argmax()])

    def is_tame(self, model: Parts) -> bool:
        """Return whether a model keeps the limits on its gain and on its poles."""
        fastest = np.abs(model.dynamic.poles).max(initial=0.0)
        return bool(fastest <= LEEWAY * REACH * self._band.top and self.excess(model)[0] <= 1)

    def fitted(self, model: Parts, tol: float) -> Fit | None:
        """Return a tame model within ``tol``, from this start; without a tolerance, the best."""
        goal = BETWEEN_SAMPLES * tol if tol < np.inf else 0.0
        for _ in range(MOST_CHECKS):
            if not self.can_fit(model):
                break
            work, before = self.work(model.dynamic.order), self._fit.sweeps
            try:
                system, kept_C, error = self._fit.fitted(
                    model.dynamic, goal, int(self._work_left / work)
                )
            except (np.linalg.LinAlgError, ValueError):
                break  # A pole has come to lie on a sample.
            finally:
                self._work_left -= (self._fit.sweeps - before) * work
            if not error < tol:
                break
            model = model.with_dynamic(system)
            if self._kept is not None:
                model = replace(model, kept=self._kept.with_ports(C=self._kept.C + kept_C))
            if (peak := self._distance(model)).ceiling <= tol:
                self._work_left += SEARCH_WORK
                return Fit(model, peak.value)
            self._fit.include(peak.omega)
        return None

    @cached_property
    def _fit(self) -> PoleFit:
        frequencies, band = np.append(self._frequencies, self._outside), self._band
        pin = self._pins[0] if self._pins else None
        return PoleFit(self._samples, frequencies, band.is_real, REACH * band.top, pin, self._kept)

    @cached_property
    def _outside(self) -> np.ndarray:
        """Frequencies that recede from each edge, with zero and one that stands for infinity."""
        band = self._band
        found = [np.array([0.0, REACH**3 * band.top])]
        for piece in band.pieces:
            steps = np.geomspace((piece.high - piece.low) / 20, 10 * REACH * band.top, 14)
            found += [piece.low - steps, piece.high + steps]
        w = np.concatenate(found)
        return w[~band.contains(w) & ((w >= 0) | (not band.is_real))]

    def _samples(self, frequencies: np.ndarray) -> Samples:
        """Return the target at any frequencies. Outside the band it is that of no response."""
        band, parts = self._band, self._parts
        is_limit = ~band.contains(frequencies)
        w = np.where(
            is_limit,
            frequencies,
            self._distance.excluded.pushed_out(frequencies, band.low, band.high),
        )
        values, scales = np.zeros((len(w), *parts.kept.D.shape), complex), np.ones(len(w))
        if len(inside := w[~is_limit]):
            values[~is_limit], scales[~is_limit] = (
                parts.reducible(inside),
                self._distance.norm.scales(inside),
            )
        if len(points := 1j * w[is_limit]):
            fixed = parts.kept.response(points) + points[:, None, None] * np.matmul(*parts.linear)
            known = np.min([estimated_gains(form.response(points)) for form in self._forms], axis=0)
            for pin in self._pins:  # The model has to climb to that gain on one side of the band.
                is_on_its_side = (np.abs(points) < band.distance_from_zero) == (pin.point == 0)
                known = np.maximum(known, is_on_its_side * np.linalg.norm(pin.value, 2))
            values[is_limit] = -np.nan_to_num(fixed, posinf=0, neginf=0)
            # What every model has to keep cannot be held against it.
            limits = np.maximum(GAIN_LIMIT * np.maximum(known, self._peak), estimated_gains(fixed))
            scales[is_limit] = 1 / (np.minimum(limits, self._peak / EPS) + TINY)
        return Samples(w, values, scales, is_limit)


@dataclass(frozen=True, eq=False)
class OrderSearch:
    """The search for one tolerance. Its fits start from the models of the ``truncation``."""

    poles: PoleTarget
    target: Target
    truncation: Truncation
    tol: float

    def improved(self, found: Fit, highest: int) -> Fit:
        """Return a tame model, smaller than this one if possible; if there is none, this one."""
        order = found.model.order
        lowest = max(self.target.lowest(self.truncation, self.tol), self.truncation.kept + 1)
        if self.poles.can_fit(found.model):
            best = self._least(lowest, order - 1) or found
            while smaller := self._smaller(best.model, lowest, truncates=best is not found):
                best = smaller
            if best is not found:
                return best
        if self.poles.is_tame(found.model):
            return found
        self.poles.allow_more_work()
        tame = self._fitted(found.model)
        return tame or self._least(order + 1, min(order + TAMING_STATES, highest)) or found

    def _least(self, lowest: int, highest: int) -> Fit | None:
        """Return the fit of the least order that meets the tolerance, as far as bisection shows.

        It cuts at a third, since the answer is mostly near the lower end.
        """
        truncation, best = self.truncation, None
        while lowest <= highest:
            order = lowest + (highest - lowest) // 3
            start = self._start(truncation, order)
            if start is None or not self.poles.can_fit(start):
                lowest = order + 1
            elif fit := self._fitted(start):
                best, highest = fit, order - 1
            elif (lowest := order + 1) <= highest:
                truncation = self._reweighted(truncation, order)
        return best

    def _reweighted(self, truncation: Truncation, order: int) -> Truncation:
        """Return the truncation with more weight where its model of this order errs most.

        Balancing aims at the mean error, so a start may lack a mode that the largest error needs.
        The fit can move a pole, but cannot exchange one mode for another.
        """
        method, parts = truncation.method, truncation.parts
        assert isinstance(method, SnapshotLimited)
        if parts.order**2 * order * min(parts.dynamic.D.shape) >= REWEIGHTING_WORK:
            return truncation
        errors = self.target.errors(truncation.model(order), method.frequencies)
        if not np.isfinite(errors).all():
            return truncation
        weights = lawson_weights(method.weights, errors, KEPT_WEIGHT) * method.weights.max()
        return Truncation(replace(method, weights=weights), parts)

    def _smaller(self, model: Parts, lowest: int, truncates: bool) -> Fit | None:
        """Return a fit with fewer states, from a truncation of this model or most of its modes.

        Poles come in pairs, so two states less may do where one less does not.
        """
        method, starts = self.truncation.method, []
        assert isinstance(method, SnapshotLimited)
        if model.order <= lowest or not self.poles.can_fit(model):
            return None
        if truncates:
            reciprocal = replace(model, dynamic=model.dynamic.form.reciprocal(method.rho))
            own = Truncation(replace(method, from_gramians=False), reciprocal)
            starts = [self._start(own, model.order - fewer) for fewer in (2, 1)]
        modes, w = Modes.of(model.dynamic, method.band.is_real), method.frequencies
        for pair in True, False:
            if fewer := modes.without_the_weakest(1j * w, self.target.scales(w), pair):
                starts.append(model.with_dynamic(fewer.system()))
        fits = (self._fitted(x) for x in starts if x is not None and x.order >= lowest)
        return next(filter(None, fits), None)

    def _start(self, truncation: Truncation, order: int) -> Parts | None:
        if not truncation.kept < order <= truncation.rank:
            return None
        try:
            model = truncation.model(order)
        except np.linalg.LinAlgError:
            return None  # This order has a pole at infinity.
        return model.with_dynamic(mirrored(model.dynamic)) if self.target.stable else model

    def _fitted(self, start: Parts) -> Fit | None:
        self.target.announce(DEFAULT_METHOD, start.order)
        return self.poles.fitted(start, self.tol)
