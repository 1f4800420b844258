"""The reduced models and bounds that one round of a solver has to offer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from ..errors import NotConvergedError
from ..methods import Fallback, Method
from ..small import Descriptor, StateSpace, gains
from ..solvers import Iterate, Run, Surrogate, clear_of

SAFETY = 2.0


@dataclass(frozen=True, eq=False)
class Stage:
    """Each model here is the exact truncation of the surrogate. So its error is at most the
    method's proved bound for the surrogate, plus the surrogate's own error: the allowance.

    Orders count the kept poles, but not the states of a linear part.
    """

    method: Method
    run: Run
    iterate: Iterate
    unsettled: int = -1
    """The highest dynamic order that is on offer although its singular values still move."""
    fallback: Fallback | None = None

    @property
    def surrogate(self) -> Surrogate:
        return self.iterate.surrogate

    @property
    def kept(self) -> int:
        return self.surrogate.kept.order

    @property
    def rank(self) -> int:
        return self.kept + self.iterate.balancing.rank

    @property
    def highest(self) -> int:
        """The highest order on offer, or -1."""
        order = max(self.iterate.settled, self.unsettled)
        return order + self.kept if order >= 0 else -1

    def is_settled(self, order: int) -> bool:
        return order - self.kept <= self.iterate.settled

    def _best(self, order: int) -> tuple[StateSpace | None, float]:
        """The fallback's model if it is the better one, and the error against the surrogate."""
        plain = self._plain_bounds[order - self.kept]
        if self.fallback is not None and not self.is_settled(order):
            system, error = self.fallback.model(order - self.kept)
            if error < plain:
                return system, error
        return None, plain

    def falls_back(self, order: int) -> bool:
        return self._best(order)[0] is not None

    def dynamic(self, order: int) -> StateSpace:
        plain = self.iterate.balancing, self.surrogate, order - self.kept
        return self._best(order)[0] or self.method.reduce(*plain)

    def model(self, order: int) -> Descriptor:
        linear = self.method.linear_part(self.iterate.balancing, self.surrogate, order - self.kept)
        system = self.dynamic(order) + self.surrogate.kept
        return with_linear_part(system, *linear, self.method.scale)

    @property
    def tails(self) -> np.ndarray:
        """The tail sums, enlarged by an estimate of what further rounds would add."""
        return self.iterate.balancing.tails + SAFETY * self.iterate.tail_changes

    @cached_property
    def _plain_bounds(self) -> np.ndarray:
        return self.method.bounds(self.iterate.balancing, self.surrogate, self.tails)

    def first_within(self, tol: float, limit: int | None) -> int | None:
        """The smallest order on offer whose bound meets ``tol``; solves only if there is one."""
        for order in range(max(self.kept, 1), min(self.highest, limit or self.highest) + 1):
            if self._best(order)[1] + self._allowance(0.0) <= tol and self.bound(order) <= tol:
                return order
        return None

    @property
    def probes(self) -> np.ndarray:
        """Where to check: at the ends of the range, and where the surrogate is least sure."""
        method, frequencies = self.method, self.method.bounded_frequencies()
        if not method.is_pointwise:
            frequencies.append(self.surrogate.frequencies[self.iterate.residuals.argmax()])
        points = method.points(np.unique(frequencies))
        return points[clear_of(self.surrogate.kept.poles, points, method.scale)]

    def _allowance(self, mismatch: float) -> float:
        uncertainty = 0.0 if self.method.is_pointwise else self.iterate.uncertainty
        # A mismatch above the estimate shows the estimate to be poor, so it counts more.
        return SAFETY * max(uncertainty, 2 * mismatch) + 4 * self.iterate.rounding

    @cached_property
    def allowance(self) -> float:
        """An estimate from above of the surrogate's error, checked by solves on the full model."""
        iterate, points = self.iterate, self.probes
        errors = gains(self.run.pencil.transfer(points) - self.surrogate.response(points))
        mismatch = float(errors.max(initial=0.0))
        weakest = np.append(iterate.balancing.hsv, 0.0)[max(self.highest - self.kept, 0)]
        expected = iterate.uncertainty + iterate.rounding + self.run.options.tol * weakest
        if mismatch > 100 * expected and mismatch > 1e-6 * iterate.balancing.hsv[0]:
            raise NotConvergedError(
                f"a solve on the full model differs from the converged projection by "
                f"{mismatch:.2g}, where {expected:.2g} was expected, so no bound is stated; "
                "lower the solver's tol, or measure the error with band_error"
            )
        return self._allowance(mismatch)

    def bound(self, order: int, proved: float | None = None) -> float:
        """The bound against the full model, from one ``proved`` against the surrogate."""
        if order < self.kept:
            return np.inf
        own = self._best(order)[1]
        bound, points = (own if proved is None else proved) + self.allowance, self.probes
        if not len(points):
            return bound
        error = gains(self.run.pencil.transfer(points) - self.model(order).response(points)).max()
        # Rounding in the reduced model itself shows only here.
        return float(max(bound, 10 * error) if error > own + self.allowance / 2 else bound)

    def state_map(self, rom: Descriptor) -> np.ndarray:
        """The map from reduced states to the solver's coordinates that fits best in the band."""
        projection, method = self.iterate.projection.parent or self.iterate.projection, self.method
        form = projection.form(method)
        frequencies = self.surrogate.frequencies
        points = method.points(frequencies[:: max(len(frequencies) // 200, 1)])
        full = np.hstack(list(form.transfer(points, form.model.B, np.eye(len(form.model.A)))))
        reduced = np.hstack([np.linalg.solve(s * rom.E - rom.A, rom.B) for s in points])
        if rom.is_real:
            full, reduced = (np.hstack([x.real, x.imag]) for x in (full, reduced))
        sizes = np.maximum(np.linalg.norm(reduced, axis=1), 1e-300)
        fit = np.linalg.lstsq(reduced.T / sizes, full.T, rcond=1e-8)[0].T / sizes
        return fit if projection.right is None else projection.right @ fit


def with_linear_part(
    system: StateSpace, left: np.ndarray, right: np.ndarray, scale: float
) -> Descriptor:
    """Add s · left · right to the response, through two algebraic states per rank."""
    rank, (outputs, inputs) = len(right), system.D.shape
    if not rank:
        return Descriptor(np.eye(system.order), system.A, system.B, system.C, system.D)
    return Descriptor(
        la.block_diag(np.eye(system.order), np.eye(2 * rank, k=rank)),
        la.block_diag(system.A, -scale * np.eye(2 * rank)),
        np.vstack([system.B, np.zeros((rank, inputs)), right * scale]),
        np.hstack([system.C, -left * scale, np.zeros((outputs, rank))]),
        system.D,
    )
