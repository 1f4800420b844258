"""The reductor for a frequency band."""

from typing import Any

import numpy as np

from .. import arguments
from ..errors import FDBTError
from ..methods import Fallback, Interval
from ..pencil.blocks import Block
from ..small import gains
from ..solvers import Refinement, Solver, Workspace, extended_port
from ..threads import serial_blas
from .base import COLUMNS_PER_STATE, Reductor
from .entire import entire_frequency_estimate
from .stage import SAFETY, Stage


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
        Add the term linear in s that makes the error zero at both edges, so that 2Σσ is the
        bound. The reduced model is then improper, with 2 min(inputs, outputs) more states.

    Attributes
    ----------
    band
        The band that is used, and for which the bounds hold.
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
    ) -> None:
        low, high = arguments.frequency_band(band)
        workspace = Workspace.of(fom, mu, max(-low, high), solver)
        method = Interval.covering(low, high, workspace.pencil.is_real, real, match_edges)
        self.band = method.low, method.high
        super().__init__(workspace, method)

    @serial_blas()
    def error_envelope(self, w: Any) -> np.ndarray:
        """A bound on the last reduced model's error at each of the frequencies ``w``.

        It is |1 - x²| 2Σσ + |x| ‖Δ(jw₂)‖, with x = (w - w_c) / w_d, plus the allowance for the
        surrogate. Outside the band that allowance is not checked by solves, so the figure is an
        estimate there, and infinite if the singular values have not settled.
        """
        w = arguments.frequencies(w)
        (stage, order), method = self._last(), self._method
        x, bound = np.abs(method.position(w.ravel())), stage.bound(order)
        envelope = np.full(len(x), bound)
        if not stage.falls_back(order):
            plain, index = (stage.iterate.balancing, stage.surrogate), order - stage.kept
            # The bound is the proved envelope's maximum plus all allowances.
            allowance = bound - method.bounds(*plain, stage.tails)[index]
            proved = (
                np.abs(1 - x**2) * 2 * stage.tails[index] + x * method.edge_gains(*plain)[index]
            )
            envelope = proved + allowance * np.maximum(x, 1) ** 2
        outside = x > 1 + 1e-12
        if not stage.is_settled(order):
            envelope[outside] = np.inf
        elif outside.any():
            envelope[outside] += _doubt(stage, 1j * w.ravel()[outside])
        return envelope.reshape(w.shape)[()]

    @serial_blas()
    def eta_bounds(self) -> np.ndarray:
        """The paper's in-band bound Σ√ηᵢ, entry ``r - 1`` for order ``r``.

        It is looser than :meth:`error_bounds`, and infinite for unsettled singular values.
        """
        if self._method.match_edges:
            raise FDBTError("the η bound is not proved with match_edges; use error_bounds")
        known: dict[Stage, np.ndarray] = {}

        def bound(stage: Stage, order: int) -> float:
            if order < stage.kept or not stage.is_settled(order):
                return np.inf
            if stage not in known:
                etas = self._method.eta_bounds(stage.iterate.balancing, stage.surrogate)
                known[stage] = etas + 2 * SAFETY * stage.iterate.tail_changes
            return stage.bound(order, known[stage][order - stage.kept])

        return self._by_order(bound)

    @serial_blas()
    def entire_frequency_estimate(self) -> float:
        """The paper's bound on the last reduced model's error over all frequencies.

        It is an estimate, because it needs the H∞ norm of a large system.
        """
        stage, order = self._last()
        if self._method.match_edges or not stage.is_settled(order):
            return np.inf
        return entire_frequency_estimate(self._workspace, self._method, stage, order)

    def _unsettled(self, refinement: Refinement, order: int) -> Stage | None:
        affordable = refinement.columns // COLUMNS_PER_STATE
        if order > affordable or (iterate := refinement.accurate_for(order)) is None:
            return None
        fallback = None if self._method.match_edges else Fallback(iterate.surrogate, self._method)
        return Stage(
            self._method, refinement.run, iterate, min(iterate.accurate, affordable), fallback
        )

    def _lyapunov_rhs(self, dual: bool) -> Block:
        return extended_port(self._workspace.refinement(self._method), dual)


def _doubt(stage: Stage, points: np.ndarray) -> np.ndarray:
    """An estimate of the surrogate's error at points that the solver did not aim for."""
    iterate, surrogate = stage.iterate, stage.surrogate
    values = surrogate.form.response(points)
    doubt = gains(values - surrogate.response(points))
    if iterate.previous_form is not None:
        doubt += gains(values - iterate.previous_form.response(points))
        unresolved = np.minimum(iterate.projection.residuals(stage.method, points), 1.0)
        doubt += unresolved * gains(values - surrogate.form.model.D)
    return SAFETY * doubt
