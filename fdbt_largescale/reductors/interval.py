"""The reductor for a frequency band."""

from functools import cached_property
from typing import Any

import numpy as np

from .. import arguments
from ..certificate import Certificate
from ..errors import FDBTError, warn
from ..methods import Interval
from ..pencil import linearised
from ..pencil.blocks import Block
from ..small import Focus
from ..surrogate import KrylovRun, Solver, Survey, Workspace
from ..threads import serial_blas
from .base import SHARE, Bound, Reduced, Reductor
from .entire import entire_frequency_estimate
from .fitter import BandFitter, Tolerance
from .gramians import Gramians

PATIENCE = 160
"""The states of a surrogate at which the wait for the singular values ends."""
SMALL = 500
"""A model with no more states than this can be resolved whole, so it never falls back."""
RESONANT = 0.1
"""The damping ratio below which a pole is a resonance."""


class IntervalFDBTReductor(Reductor):
    """Interval-type frequency-dependent balanced truncation.

    Balances (A, f(A) B, C f(A)), with f(λ) = w_d / (√(jw₁ - λ) √(jw₂ - λ)) and w_d half the
    width of the band. A stable model stays stable; a few unstable poles are kept exactly.

    Parameters
    ----------
    fom
        A continuous-time ``LTIModel``, ``PHLTIModel`` or ``SecondOrderModel``.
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
        Where resonances outside the band keep an order's singular values from settling, return
        a stable frequency-limited truncation, with a warning. It takes the default solver.
    """

    _method: Interval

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
        low, high = arguments.frequency_band(band)
        workspace = Workspace.of(fom, mu, max(-low, high), solver)
        super().__init__(
            workspace, Interval.covering(low, high, workspace.pencil.is_real, real, match_edges)
        )
        self._asked = Focus.band(low, high, self._method.focus.is_real)
        self._has_fallback = fallback and workspace.may_fall_back

    @property
    def band(self) -> tuple[float, float]:
        """The band that is used, and in which the last model's bounds hold.

        The fallback has no need to widen it.
        """
        asked, focus = self._asked, self._method.focus
        if self._latest is not None and self._latest.truncation is None and asked.low > 0:
            focus = asked
        return focus.low, focus.high

    @serial_blas()
    def error_envelope(self, w: Any) -> np.ndarray:
        """A bound on the last reduced model's error at each of the frequencies ``w``.

        It is |1 - x²| 2Σσ + |x| ‖Δ(jw₂)‖, with x = (w - w_c) / w_d, plus the surrogate's error.
        Outside the band that error is not checked, so the figure is an estimate there. For the
        fallback it is :meth:`error_bound` in the band, and infinite outside.
        """
        w, reduced, (low, high) = arguments.frequencies(w), self._last(), self.band
        flat = np.abs(w.ravel()) if self._asked.is_real and low > 0 else w.ravel()
        x = np.abs(2 * flat - low - high) / (high - low)
        outside = x > 1 + 1e-12
        if (truncation := reduced.truncation) is None:
            return np.where(outside, np.inf, self._bound(reduced).value).reshape(w.shape)[()]
        balancing, index = truncation.balancing, reduced.model.dynamic.order
        edge = self._method.edge_gains(balancing, truncation.parts)[index]
        allowance = self._theorem(reduced) - truncation.bounds[reduced.model.order]
        envelope = (
            np.abs(1 - x**2) * 2 * balancing.tails[index]
            + x * edge
            + allowance * np.maximum(x, 1) ** 2
        )
        if outside.any():
            envelope[outside] += 2 * self._current().survey.doubt(
                truncation.parts, 1j * flat[outside]
            )
        return envelope.reshape(w.shape)[()]

    @serial_blas()
    def eta_bounds(self) -> np.ndarray:
        """The paper's in-band bound Σ√ηᵢ, entry ``r - 1`` for order ``r``.

        It is looser than :meth:`error_bounds`, and infinite for the fallback's orders.
        """
        if self._method.match_edges:
            raise FDBTError("the η bound is not proved with match_edges; use error_bounds")
        known: dict[object, np.ndarray] = {}

        def bound(reduced: Reduced) -> float:
            if (truncation := reduced.truncation) is None:
                return np.inf
            if truncation not in known:
                known[truncation] = self._method.eta_bounds(truncation.balancing, truncation.parts)
            return self._theorem(reduced, known[truncation][reduced.model.dynamic.order])

        return self._by_order(bound)

    @serial_blas()
    def entire_frequency_estimate(self) -> float:
        """The paper's bound on the last reduced model's error over all frequencies.

        It is an estimate, because it needs the H∞ norm of a large system.
        """
        reduced = self._last()
        if self._method.match_edges or (truncation := reduced.truncation) is None:
            return np.inf
        gap = entire_frequency_estimate(self._workspace, self._method, truncation, reduced.model)
        return gap + self._allowance(truncation).value

    @cached_property
    def _certificate(self) -> Certificate:
        focus = self._method.focus
        return Certificate(self._workspace.krylov, Focus.band(focus.low, focus.high, focus.is_real))

    def _lyapunov_rhs(self, dual: bool) -> Block:
        workspace = self._workspace
        port = Gramians(workspace, workspace.state_krylov, self._method).factor(dual, of_port=True)
        return linearised(workspace.pencil).apply_E(port, dual)

    def _certified(self, reduced: Reduced) -> Bound:
        certificate = self._fitter.certificate if reduced.truncation is None else self._certificate
        error = certificate.certify(
            reduced.model, reduced.model.descriptor(self._method.focus.scale), SHARE
        )
        return Bound(error.bound, error.is_proved)

    def _listed_bound(self, reduced: Reduced) -> float:
        """Certifying every order would cost more than the reduction; the theorem is free."""
        is_issued = self._issued.get(reduced.model.order) is reduced
        return (
            self._bound(reduced).value
            if is_issued or reduced.truncation is None
            else self._theorem(reduced)
        )

    def _search(self, gramians: Gramians, tol: float, highest: int) -> Reduced | None:
        truncation = gramians.truncation
        if highest < (lowest := truncation.order_for(np.inf)):
            return None
        # The errors at the edges are free, and the samples are cheap beside a certificate.
        edges = self._method.edge_gains(truncation.balancing, truncation.parts)
        for order in range(lowest, highest + 1):
            if edges[order - truncation.kept] <= tol:
                reduced = self._offer(order)
                if (
                    gramians.survey.sampled_distance(reduced.model) <= tol
                    and self._bound(reduced).value <= tol
                ):
                    return reduced
        return None

    # The fallback.

    def _gives_up(self, gramians: Gramians) -> bool:
        pencil, poles = self._workspace.pencil, gramians.survey.form.poles
        if not self._has_fallback or pencil.order * pencil.degree <= SMALL:
            return False
        resonates = np.abs(poles.real) < RESONANT * np.abs(poles.imag)
        outside = np.abs(poles - self._asked.origin) > self._asked.scale
        return gramians.columns * pencil.degree >= PATIENCE and bool((resonates & outside).any())

    @cached_property
    def _fitter(self) -> BandFitter:
        """On a basis of its own, so that its models do not depend on what was tried before."""
        workspace = self._workspace
        run = KrylovRun(workspace.pencil, workspace.growth, workspace.solver)
        return BandFitter(workspace, run, self._asked)

    def _offer(self, order: int) -> Reduced:
        if order in self._issued or order <= self._current().settled:
            return super()._offer(order)
        return Reduced(self._fitter.of_order(order, exactly=True).model, None)

    def _stand_in(self, gramians: Gramians, tol: float, limit: int | None) -> Reduced | None:
        if gramians.is_complete or not self._gives_up(gramians):
            return None
        find = self._fitter.within(Tolerance(tol), limit)
        reduced = find and Reduced(find.model, None)
        return reduced if reduced and self._bound(reduced).value <= tol else None

    def _survey_of_last(self) -> Survey:
        return (
            self._fitter.certificate.survey
            if self._last().truncation is None
            else super()._survey_of_last()
        )

    def _report(self, reduced: Reduced) -> None:
        super()._report(reduced)
        if reduced.truncation is None:
            low, high = self.band
            warn(
                "resonances outside the band keep the singular values from settling, so this model "
                f"is a stable frequency-limited truncation instead, for {low:.6g}..{high:.6g} "
                "rad/s. Pass fallback=False to insist on the paper's method"
            )
