"""The reductor for a frequency band."""

from functools import cached_property
from typing import Any

import numpy as np

from .. import arguments
from ..arguments import Edges
from ..certificate.messages import excluded_in, warn_of_exclusions
from ..dense.band import Band
from ..dense.norms import gains
from ..dense.parts import Parts
from ..errors import FDBTError, warn
from ..files import as_model
from ..measure import bounded_error
from ..methods.base import Truncation
from ..methods.interval import Interval
from ..pencil.blocks import Block
from ..surrogate.options import Solver
from ..surrogate.residuals import residual_products
from ..surrogate.run import Run
from ..surrogate.sampled import SampledSurrogate
from ..surrogate.workspace import Workspace
from .base import Reductor
from .bounds import BOUND_SHARE, Bound, Reduced
from .entire import entire_frequency_estimate
from .fallback import PATIENCE, Fallback
from .gramians import Gramians, gramian_factor
from .interrupts import interruptible
from .messages import warn_of_lost_poles
from .remainder import remainder_bound, unbounded_slivers

EDGE_ROUNDING = 1e-12
"""A frequency that lies outside the band by this share of its width counts as on its edge."""


class IntervalFDBTReductor(Reductor):
    """Interval-type frequency-dependent balanced truncation.

    Balances (A, f(A) B, C f(A)), with f(λ) = w_d / (√(jw₁ - λ) √(jw₂ - λ)) and w_d half the
    width of the band. A stable model stays stable; a few unstable poles are kept exactly.

    Parameters
    ----------
    fom
        The full model, in any form that :func:`as_model` takes.
    band
        ``(w1, w2)`` in rad/s.
    mu
        The parameter values of a parametric model.
    real
        Give a real model a real reduced model, by widening the band to ±max|wᵢ|.
    solver
        A :class:`Solver`, ``'krylov'`` or ``'adi'``.
    match_edges
        Add the term linear in s that makes the error zero at both edges, so that 2Σσ is a
        bound. The reduced model is then improper, with 2 min(inputs, outputs) more states.
    fallback
        Where resonances make the paper's model waste more than half of its states or digits,
        return a stable frequency-limited truncation, with a warning. It takes the default solver,
        and a model with more than 500 states or with many unstable or undamped poles.

    Raises
    ------
    FDBTError
        If an argument is not valid.
    InvalidModelError
        If the model cannot be used.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> reductor = fdbt.IntervalFDBTReductor(fom, (0, 100))
    >>> rom = reductor.reduce(6)
    >>> bool(fdbt.band_error(fom, rom, (0, 100)).value <= reductor.error_bound())
    True
    """

    _method: Interval
    _edges: tuple[Truncation | None, np.ndarray] = None, np.zeros(0)

    def __init__(
        self,
        fom: Any,
        band: tuple[float, float],
        mu: Any = None,
        real: bool = True,
        solver: Solver | str | None = None,
        *,
        match_edges: bool = False,
        fallback: bool = True,
    ) -> None:
        self._band = band = arguments.frequency_band(band)
        workspace = Workspace.of(
            as_model(fom),
            mu,
            band,
            solver,
            span=lambda low, high: (min(low, 0.0) if real else low, high),
            weighted=True,
            with_start=True,
        )
        low, high = workspace.time.band(*band)
        super().__init__(
            workspace, Interval.covering(low, high, workspace.pencil.is_real, real, match_edges)
        )
        self._asked = Band.between(low, high, self._method.band.is_real)
        wanted = fallback and workspace.may_fall_back
        self._fallback = Fallback(workspace, self._asked) if wanted else None

    @property
    def band(self) -> tuple[float, float]:
        """The band that is used, and in which the last model's bounds hold.

        The fallback has no need to widen it, and no bound is widened to a pole at or near the axis.
        """
        return self._workspace.time.own_band(*self._edges_in_use)

    @property
    def _edges_in_use(self) -> tuple[float, float]:
        fell_back = self._latest is not None and self._latest.truncation is None
        is_narrow = self._asked.low > 0 and (fell_back or self._widens_to_a_pole)
        weighted_band = self._asked if is_narrow else self._method.band
        return weighted_band.low, weighted_band.high

    @property
    def _widens_to_a_pole(self) -> bool:
        """Whether widening has taken in a pole on the axis."""
        return self._gramians is not None and self._gramians.sampled.excluded.number > 0

    @interruptible
    def error_envelope(self, w: Any) -> np.ndarray:
        """Return a bound on the last reduced model's error at each of the frequencies ``w``.

        It is ``|1 - x²| 2Σσ + |x| ‖Δ(jw₂)‖``, plus the surrogate's error. Here x runs from -1 to 1
        across the band, Σσ sums the dropped singular values, and Δ(jw₂) is the error at the edge.
        Outside the band that error is not checked, so the figure is an estimate there. For the
        fallback it is :meth:`error_bound` in the band, and infinite outside.

        Parameters
        ----------
        w
            The frequencies, in rad/s.

        Returns
        -------
        numpy.ndarray
            The absolute bounds, in the shape of ``w``.

        Raises
        ------
        FDBTError
            If no model has been reduced yet.

        Examples
        --------
        >>> reductor = fdbt.IntervalFDBTReductor(fdbt.gallery.heat_2d(400), (0, 100))
        >>> rom = reductor.reduce(4)
        >>> reductor.error_envelope([0, 50, 100]).shape
        (3,)
        """
        w = np.asarray(self._workspace.time.warped(arguments.frequencies(w)))
        reduced, (low, high) = self._last(), self._edges_in_use
        flat = np.abs(w.ravel()) if self._method.band.is_real and low > 0 else w.ravel()
        outside = np.abs(2 * flat - low - high) > (1 + EDGE_ROUNDING) * (high - low)
        x = np.abs(flat - self._method.band.centre) / self._method.band.scale
        if (truncation := reduced.truncation) is None:
            return np.where(outside, np.inf, self._bound(reduced).value).reshape(w.shape)[()]
        balancing, index = truncation.balancing, reduced.model.dynamic.order
        edge = self._edge_gains(truncation)[index]
        allowance = self._theorem(reduced).value
        allowance -= truncation.bounds[reduced.model.order]
        envelope = (
            np.abs(1 - x**2) * 2 * balancing.tails[index]
            + x * edge
            + allowance * np.maximum(x, 1) ** 2
        )
        if outside.any():
            sampled, points = self._current().sampled, 1j * flat[outside]
            envelope[outside] += 2 * _doubt_outside(sampled, truncation.parts, points)
        return envelope.reshape(w.shape)[()]

    @interruptible
    def eta_bounds(self) -> np.ndarray:
        """Return the paper's in-band bound Σ√ηᵢ, entry ``r - 1`` for order ``r``.

        It is looser than :meth:`error_bounds`, and infinite where the fallback has stood in.

        Returns
        -------
        numpy.ndarray
            The absolute bounds.

        Raises
        ------
        FDBTError
            With ``match_edges``, for which the paper proves none.

        Examples
        --------
        >>> reductor = fdbt.IntervalFDBTReductor(fdbt.gallery.heat_2d(400), (0, 100))
        >>> rom = reductor.reduce(4)
        >>> bool(reductor.eta_bounds()[3] >= reductor.error_bound())
        True
        """
        if self._method.match_edges:
            raise FDBTError("the η bound is not proved with match_edges; use error_bounds")
        known: dict[object, np.ndarray] = {}

        def bound(reduced: Reduced) -> float:
            if (truncation := reduced.truncation) is None:
                return np.inf
            if truncation not in known:
                known[truncation] = self._method.eta_bounds(truncation.balancing, truncation.parts)
            eta = known[truncation][reduced.model.dynamic.order]
            return self._theorem(reduced, eta).value

        return self._by_order(bound)

    @interruptible
    def entire_frequency_estimate(self) -> float:
        """Return the paper's bound on the last reduced model's error over all frequencies.

        It is an estimate, because it needs the H∞ norm of a large system.

        Returns
        -------
        float
            The absolute figure.

        Raises
        ------
        FDBTError
            If no model has been reduced yet.

        Examples
        --------
        >>> reductor = fdbt.IntervalFDBTReductor(fdbt.gallery.heat_2d(400), (0, 100))
        >>> rom = reductor.reduce(4)
        >>> bool(reductor.entire_frequency_estimate() > reductor.error_bound())
        True
        """
        reduced = self._last()
        if self._method.match_edges or (truncation := reduced.truncation) is None:
            return np.inf
        gap = entire_frequency_estimate(self._workspace, truncation, reduced.model)
        return gap + self._allowance(truncation).value

    @cached_property
    def _bound_band(self) -> Band:
        own = self._method.band
        if self._asked.low > 0 and own.is_real and not self._widens_to_a_pole:
            return Band.between(own.low, own.high, own.is_real)
        return self._asked

    @property
    def _bound_run(self) -> Run:
        return self._workspace.krylov

    def _lyapunov_rhs(self, workspace: Workspace, dual: bool) -> Block:
        port = gramian_factor(workspace, self._method, dual, of_port=True)
        return workspace.pencil.linearised().apply_E(port, dual)

    def _edge_gains(self, truncation: Truncation) -> np.ndarray:
        if self._edges[0] is not truncation:
            self._edges = (
                truncation,
                self._method.edge_gains(truncation.balancing, truncation.parts),
            )
        return self._edges[1]

    def _band_of(self, reduced: Reduced) -> Band:
        """Return the band in which this model's bound holds."""
        return self._asked if reduced.truncation is None else self._bound_band

    def _certified(self, reduced: Reduced) -> Bound:
        run, band, matrices = self._bound_run, self._band_of(reduced), self._stored(reduced)
        error = bounded_error(run, band, reduced.model, matrices, BOUND_SHARE)
        return Bound(error.bound, error.is_proved)

    def _excluded(self, reduced: Reduced) -> list[Edges]:
        self._bound(reduced)
        sampled = self._bound_run.sampled(self._band_of(reduced))
        intervals = excluded_in(sampled, self._workspace.time, [self.band])
        return arguments.merged(intervals + unbounded_slivers(self._workspace, [self._band]))

    def _with_the_rest(self, reduced: Reduced, bound: Bound) -> Bound:
        remainder = remainder_bound(self._workspace, self._matrices(reduced), [self._band])
        return bound.joined(remainder)

    def _listed_bound(self, reduced: Reduced) -> float:
        """Return the theorem's bound; certifying every order would cost more than the reduction."""
        is_issued = self._issued.get(reduced.model.order) is reduced
        return self._bound(reduced).value if is_issued else super()._listed_bound(reduced)

    def _may_meet(self, gramians: Gramians, order: int, tol: float) -> bool:
        """Test the error at the edges, which is free, and then on the grid, which is cheap."""
        truncation = gramians.truncation
        edge = self._edge_gains(truncation)[order - truncation.kept]
        lowest = self._asked.low if self._widens_to_a_pole else -np.inf
        return (
            edge <= tol
            and gramians.sampled.distance_on_grid(truncation.model(order), lowest) <= tol
        )

    # The fallback.

    def _gives_up(self, gramians: Gramians) -> bool:
        return self._fallback is not None and self._fallback.ends_the_wait(gramians)

    def _of_order(self, r: int) -> Reduced:
        if r in self._issued or (fallback := self._fallback) is None:
            return super()._of_order(r)
        fallback.patience = PATIENCE
        gramians = self._converge(lambda g: g.converged_order >= max(r, g.truncation.kept))
        is_unsettled = gramians.converged_order < r and not gramians.is_complete
        if is_unsettled or r < gramians.truncation.kept or fallback.has_to_stand_in(gramians):
            return self._up_to(r, Reduced(fallback.of_order(r), None))
        reduced = super()._of_order(r)
        substitute = fallback.instead_of(reduced.model, gramians)
        return reduced if substitute is None else Reduced(substitute, None)

    def _meeting(self, tol: float, limit: int | None) -> Reduced | None:
        if (fallback := self._fallback) is None:
            return super()._meeting(tol, limit)

        def if_good(model: Parts | None) -> Reduced | None:
            reduced = None if model is None else Reduced(model, None)
            return reduced if reduced and self._bound(reduced).value <= tol else None

        # The fallback's model is certified first, while the basis is still small.
        other = if_good(substitute := fallback.within(tol, limit))
        if substitute is not None:
            limit = min(2 * substitute.order, limit or 2 * substitute.order)
        own = super()._meeting(tol, limit)
        if fallback.has_to_stand_in(self._current()):
            return other or if_good(fallback.within(tol, limit, anyway=True)) or own
        return own or other

    def _sampled_for_last(self) -> SampledSurrogate:
        if self._last().truncation is None:
            return self._bound_run.sampled(self._band_of(self._last()))
        return super()._sampled_for_last()

    def _report(self, reduced: Reduced) -> None:
        super()._report(reduced)
        if reduced.bound is not None:
            sampled = self._bound_run.sampled(self._band_of(reduced))
            warn_of_exclusions(sampled, self._excluded(reduced))
        if reduced.truncation is None:
            low, high = self.band
            assert self._fallback is not None
            cause = "unstable poles" if self._fallback.loses_poles else "resonances"
            warn(
                f"{cause} outside the band would take up most of the states, so this model is a "
                f"frequency-limited truncation instead, for {low:.6g}..{high:.6g} rad/s. "
                "Pass fallback=False to insist on the paper's method"
            )
            if self._fallback.loses_poles:
                warn_of_lost_poles()


def _doubt_outside(sampled: SampledSurrogate, truncated: Parts, points: np.ndarray) -> np.ndarray:
    """Estimate the error of what was truncated, at points that the solver did not aim for."""
    values = sampled.form.response(points)
    doubt = gains(values - truncated.response(points))
    if sampled.previous is not None and not sampled.surrogate.is_exact:
        doubt += gains(values - sampled.previous.form.response(points))
        unresolved = np.minimum(residual_products(sampled.surrogate, sampled.band, points), 1.0)
        doubt += unresolved * gains(values - sampled.form.model.D)
    return doubt
