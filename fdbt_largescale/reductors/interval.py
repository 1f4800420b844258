"""The reductor for a frequency band."""

from functools import cached_property
from operator import methodcaller
from typing import Any

import numpy as np

from .. import arguments, messages
from ..certificate.certifier import Certifier
from ..dense.band import Band
from ..errors import FDBTError, warn
from ..paper.fallback import PATIENCE, Fallback
from ..paper.gramians import Gramians
from ..paper.interval import Interval
from ..surrogate.goal import Goal
from ..surrogate.options import Solver
from ..transforms.workspace import Workspace, as_model_or_workspace
from .base import Reductor, interruptible
from .bounds import InABand, IssuedModel
from .interval_bounds import FallbackModel, IntervalModel, IntervalTheorem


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

    References
    ----------
    X. Du and P. Benner, *Balanced Truncation of Linear Time-Invariant Systems over Finite-frequency
    Ranges*. It introduces this method as interval-type FDBT.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> reductor = fdbt.IntervalFDBTReductor(fom, (0, 100))
    >>> rom = reductor.reduce(6)
    >>> bool(fdbt.band_error(fom, rom, (0, 100)).value <= reductor.error_bound())
    True
    """

    _method: Interval
    _latest: IntervalModel | FallbackModel | None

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
            as_model_or_workspace(fom),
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
        self._may_fall_back = fallback and workspace.may_fall_back

    @property
    def band(self) -> tuple[float, float]:
        """The band that is used, and in which the last model's bounds hold.

        The fallback has no need to widen it, and no bound is widened to a pole at or near the axis.
        """
        edges = self._method.band.low, self._method.band.high
        if self._latest is not None:
            edges = self._latest.scope.edges
        return self._workspace.time.own_band(*edges)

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
        envelope = self._last().envelope(w.ravel(), self._current().gramians.surrogate)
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
        eta_bound = methodcaller("eta_bound")
        return self._by_order(eta_bound, eta_bound)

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
        return self._last().entire_frequency_estimate()

    @cached_property
    def _as_asked(self) -> InABand:
        """The scope of the user's band, and of its mirror image if the two meet."""
        band = self._asked if self._asked.low > 0 else self._method.band
        certifier = Certifier(self._workspace.builder, Goal(self._asked))
        return InABand(self._workspace, certifier, (band.low, band.high), self._band)

    @cached_property
    def _widened(self) -> InABand:
        """The scope of the band that the method uses."""
        own = self._method.band
        if not (own.is_real and self._asked.low > 0):
            return self._as_asked
        goal = Goal(Band.between(own.low, own.high, own.is_real))
        certifier = Certifier(self._workspace.builder, goal)
        return InABand(self._workspace, certifier, (own.low, own.high), self._band)

    def _theorem_for(self, gramians: Gramians) -> IntervalTheorem:
        # No bound is widened to take in a pole on the axis.
        scope = self._as_asked if gramians.surrogate.excluded.number else self._widened
        return IntervalTheorem(gramians, scope, self._method)

    @cached_property
    def _fallback(self) -> Fallback:
        return Fallback(self._as_asked.certifier)

    def _gives_up(self, gramians: Gramians) -> bool:
        return self._may_fall_back and self._fallback.ends_the_wait(gramians)

    def _of_order(self, r: int) -> IssuedModel:
        if not self._may_fall_back:
            return super()._of_order(r)
        fallback = self._fallback
        fallback.patience = PATIENCE
        gramians = self._converge(lambda x: x.gramians.has_order(r)).gramians
        is_unsettled = gramians.converged_order < r and not gramians.is_complete
        if is_unsettled or r < gramians.truncation.kept or fallback.has_to_stand_in(gramians):
            other = FallbackModel(fallback.of_order(r), self._as_asked)
            messages.warn_if_below(other.order, r)
            return other
        own = super()._of_order(r)
        substitute = fallback.instead_of(own.parts, gramians)
        return own if substitute is None else FallbackModel(substitute, self._as_asked)

    def _meeting(self, tol: float, limit: int | None) -> IssuedModel | None:
        if not self._may_fall_back:
            return super()._meeting(tol, limit)
        # The fallback's model is certified first, while the basis is still small.
        self._fallback.patience = PATIENCE
        other = self._by_the_fallback(tol, limit) if self._fallback.is_worth_a_try(tol) else None
        if other is not None:
            limit = 2 * other.order if limit is None else min(2 * other.order, limit)
        own = super()._meeting(tol, limit)
        if self._fallback.has_to_stand_in(self._current().gramians):
            if other is None:
                other = self._by_the_fallback(tol, limit)
            return own if other is None else other
        return other if own is None else own

    def _by_the_fallback(self, tol: float, limit: int | None) -> FallbackModel | None:
        if (model := self._fallback.within(tol, limit)) is None:
            return None
        issued = FallbackModel(model, self._as_asked)
        return issued if issued.bound.value <= tol else None

    def _report(self, issued: IssuedModel) -> None:
        super()._report(issued)
        assert isinstance(issued.scope, InABand)
        if "bound" in vars(issued):  # A model for an order waits for its bound until that is asked.
            messages.warn_of_exclusions(issued.scope.certifier.surrogate, issued.scope.excluded())
        if isinstance(issued, FallbackModel):
            low, high = self.band
            cause = "unstable poles" if issued.model.has_lost_poles else "resonances"
            warn(
                f"{cause} outside the band would take up most of the states, so this model is a "
                f"frequency-limited truncation instead, for {low:.6g}..{high:.6g} rad/s. "
                "Pass fallback=False to insist on the paper's method"
            )
            if issued.model.has_lost_poles:
                messages.warn_of_lost_poles()
