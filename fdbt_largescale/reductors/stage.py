"""The reduced models and bounds that one round of a solver has to offer."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.linalg as la

from ..errors import NotConvergedError
from ..methods import Method
from ..small import Balancing, Descriptor, StateSpace, gains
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
    stand_ins: list[tuple[Balancing, float]] = field(default_factory=list)
    """For the orders whose singular values have not settled; see ``methods.softening``."""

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
        order = self.iterate.accurate if self.stand_ins else self.iterate.settled
        return order + self.kept if order >= 0 else -1

    def uses_stand_in(self, order: int) -> bool:
        return self.source(order) is not self.iterate.balancing

    def source(self, order: int) -> Balancing:
        """The balancing that gives this order the smallest bound."""
        if not self.stand_ins:
            return self.iterate.balancing
        best = self._candidate_bounds[:, order - self.kept].argmin()
        return self.stand_ins[best - 1][0] if best else self.iterate.balancing

    def dynamic(self, order: int) -> StateSpace:
        source = self.source(order)
        return self.method.reduce(source, self.surrogate, min(order - self.kept, source.rank))

    def model(self, order: int) -> Descriptor:
        source = self.source(order)
        linear = self.method.linear_part(source, self.surrogate, min(order - self.kept, source.rank))
        return with_linear_part(self.dynamic(order) + self.surrogate.kept, *linear, self.method.scale)

    @property
    def tails(self) -> np.ndarray:
        """The tail sums, enlarged by an estimate of what further rounds would add."""
        return self.iterate.balancing.tails + SAFETY * self.iterate.tail_changes

    @cached_property
    def _candidate_bounds(self) -> np.ndarray:
        method, iterate, count = self.method, self.iterate, max(self.highest - self.kept + 1, 0)
        own = method.bounds(iterate.balancing, self.surrogate, self.tails)[:count]
        rows = [own]
        for balancing, distance in self.stand_ins:
            bounds = method.bounds(balancing, self.surrogate, balancing.tails) + distance
            rows.append(np.pad(bounds, (0, count), mode="edge")[:count])
            rows[-1][: iterate.settled + 1] = np.inf
        return np.array(rows)

    def _by_order(self, bounds: np.ndarray) -> np.ndarray:
        """From dynamic orders 0, 1, ... to orders 1, 2, ...; there is none below the kept poles."""
        return np.concatenate([np.full(self.kept, np.inf), bounds])[1 : self.highest + 1]

    @property
    def unchecked_bounds(self) -> np.ndarray:
        """The bounds as they will be if the exact solves hold no surprise."""
        return self._by_order(self._candidate_bounds.min(axis=0) + self._allowance(0.0))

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

    def checked(self, bounds: np.ndarray) -> np.ndarray:
        """Turn bounds against the surrogate, by dynamic order, into ones against the model."""
        return np.maximum(self._by_order(bounds + self.allowance), self._floors)

    @cached_property
    def bounds(self) -> np.ndarray:
        return self.checked(self._candidate_bounds.min(axis=0))

    @cached_property
    def _floors(self) -> np.ndarray:
        """Ten times the measured error for any order that rounding has pushed past its bound."""
        points, allowance = self.probes, self.allowance
        exact = self.run.pencil.transfer(points)
        floors = np.zeros(max(self.highest, 0))
        for order, bound in enumerate(self._by_order(self._candidate_bounds.min(axis=0)), 1):
            if np.isfinite(bound) and len(points):
                error = gains(exact - self.model(order).response(points)).max()
                floors[order - 1] = 10 * error if error > bound + allowance / 2 else 0.0
        return floors

    def state_map(self, rom: Descriptor) -> np.ndarray:
        """The map from reduced states to the solver's coordinates that fits best in the band."""
        form, method = self.surrogate.form, self.method
        frequencies = self.surrogate.frequencies
        points = method.points(frequencies[:: max(len(frequencies) // 200, 1)])
        full = np.hstack(list(form.transfer(points, form.model.B, np.eye(len(form.model.A)))))
        reduced = np.hstack([np.linalg.solve(s * rom.E - rom.A, rom.B) for s in points])
        if rom.is_real:
            full, reduced = (np.hstack([x.real, x.imag]) for x in (full, reduced))
        sizes = np.maximum(np.linalg.norm(reduced, axis=1), 1e-300)
        fit = np.linalg.lstsq(reduced.T / sizes, full.T, rcond=1e-8)[0].T / sizes
        right = self.iterate.projection.right
        return fit if right is None else right @ fit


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
