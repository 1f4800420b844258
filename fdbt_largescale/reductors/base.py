"""What all reductors share: converge as far as is asked, and hand out models and bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel

from .. import arguments
from ..errors import FDBTError, NotConvergedError, UnstableModelError, warn
from ..methods import Method
from ..pencil.blocks import Block
from ..small import Descriptor
from ..solvers import Refinement, SolverRecord, Workspace, adi_gramian, krylov_gramian
from ..threads import serial_blas
from .stage import Stage

COLUMNS_PER_STATE = 5
FIRST_LOOK = 1e-8, 60
"""How far singular values are computed before any order is asked for: relative size, count."""


def patience(states: int) -> int:
    """Columns after which unsettled singular values are put down to resonances outside the band.

    Orthogonalisation costs states × columns², so long vectors get fewer.
    """
    return int(np.clip(np.sqrt(2e9 / states), 120, 300))


def as_lti(model: Descriptor, fom: Any) -> LTIModel:
    """A pyMOR model that is simulated as the full one is."""
    mass = None if np.array_equal(model.E, np.eye(len(model.E))) else model.E
    matrices = (np.array(matrix) for matrix in (model.A, model.B, model.C, model.D))
    stepping = {name: getattr(fom, name, None) for name in ("T", "time_stepper", "num_values")}
    return LTIModel.from_matrices(*matrices, mass, name=f"{fom.name}_reduced", **stepping)


def report_additions(stage: Stage, order: int, model: Descriptor) -> None:
    """Tell the user of the states that a model takes over unreduced."""
    if stage.kept:
        poles = ", ".join(f"{pole:.4g}" for pole in np.real_if_close(stage.surrogate.kept.poles))
        warn(f"the model is not asymptotically stable; these poles are kept exactly: {poles}")
    if len(stage.surrogate.linear[1]):
        added = len(model.A) - order
        warn(f"the response grows with frequency; {added} states are added for its linear part")


class Reductor:
    """Base of all reductors.

    Attributes
    ----------
    fom, mu
        The full model and its parameter values.
    preserves_stability, has_bound
        What the method promises.
    """

    preserves_stability = True
    has_bound = True
    _may_use_adi = True

    def __init__(self, workspace: Workspace, method: Method) -> None:
        self.fom, self.mu = workspace.fom, workspace.mu
        self._workspace, self._method = workspace, method
        self._refinement: Refinement | None = None
        self._stage: Stage | None = None
        # An order keeps the stage that it first came from, so that its bound stays true of it.
        self._issued: dict[int, Stage] = {}
        self._last_order: int | None = None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.fom.name}, {self._workspace.pencil.order} states>"

    @property
    def record(self) -> SolverRecord | None:
        """The solver's steps, factorisations, rank and residual; None before any work."""
        return None if self._refinement is None else self._refinement.record

    @property
    def kept_poles(self) -> np.ndarray:
        """The unstable poles and those on the axis, which every reduced model has exactly."""
        return self._current().surrogate.kept.poles.copy()

    @serial_blas()
    def reduce(self, r: int | None = None, tol: float | None = None) -> LTIModel:
        """The reduced model of order ``r``, or the smallest one whose bound meets ``tol``.

        With both, ``r`` is the largest order allowed. Work done for one call serves the next.
        """
        if r is None and tol is None:
            raise FDBTError("reduce needs an order r, a tolerance tol, or both")
        r = None if r is None else arguments.positive_integer("the order r", r)
        if tol is not None:
            order = self._order_for(arguments.positive_number("tol", tol), r)
        elif r is not None:
            order = self._order_up_to(r)
        stage = self._issued.setdefault(order, self._current())
        self._last_order = order
        model = stage.model(order)
        self._report(stage, order, model)
        return as_lti(model, self.fom)

    @serial_blas()
    def hsv(self) -> np.ndarray:
        """The method's Hankel singular values computed so far, largest first.

        The first ``record.converged_order`` have converged. Kept poles have none.
        """
        balancing = self._current().iterate.balancing
        return balancing.hsv[: balancing.rank].copy()

    @serial_blas()
    def error_bounds(self) -> np.ndarray:
        """Entry ``r - 1`` bounds the error of order ``r``, for all orders that have converged."""
        return self._by_order(Stage.bound)

    def error_bound(self) -> float:
        """The entry of :meth:`error_bounds` for the last reduced model."""
        self._require_bound()
        with serial_blas():
            return Stage.bound(*self._last())

    @serial_blas()
    def gramian(self, kind: str) -> Any:
        """A low-rank factor Z, with Gramian Z Zᴴ; ``kind`` is ``'c_lr'`` or ``'o_lr'``."""
        if kind not in ("c_lr", "o_lr"):
            raise FDBTError(f"kind must be 'c_lr' or 'o_lr', not {kind!r}; none is ever dense")
        workspace, dual = self._workspace, kind == "o_lr"
        rhs = self._lyapunov_rhs(dual) if workspace.uses_adi else None
        if rhs is None:
            factor = krylov_gramian(workspace.refinement(self._method), dual)
        else:
            factor = adi_gramian(workspace.adi(), self._method, rhs, dual)
        return workspace.pencil.to_vectors(factor, dual)

    @serial_blas()
    def reconstruct(self, u: Any) -> Any:
        """The approximate full states for a VectorArray of states of the last reduced model."""
        stage, order = self._last()
        model = stage.model(order)
        if getattr(u, "dim", None) != len(model.A):
            raise FDBTError(
                f"u must be a VectorArray of the last reduced model's {len(model.A)} states"
            )
        states = stage.run.lift(stage.state_map(model) @ u.to_numpy())
        return self._workspace.pencil.to_vectors(states)

    def _lyapunov_rhs(self, dual: bool) -> Block | None:
        """The right-hand side of the Gramian's equation, or None if ADI cannot solve it."""
        pencil = self._workspace.pencil
        return pencil.C_adjoint if dual else pencil.B

    def _last(self) -> tuple[Stage, int]:
        if self._last_order is None:
            raise FDBTError("there is no reduced model yet; call reduce first")
        return self._issued[self._last_order], self._last_order

    def _require_bound(self) -> None:
        if not self.has_bound:
            raise FDBTError(
                f"{type(self).__name__} has no error bound; give an order and measure the error "
                "with band_error, or use reduce_band"
            )

    def _by_order(self, bound: Callable[[Stage, int], float]) -> np.ndarray:
        """Bounds from the current stage, but from its own for each order handed out."""
        self._require_bound()
        current = self._current()
        stages = dict.fromkeys(range(1, current.highest + 1), current) | self._issued
        orders = range(1, max(stages, default=0) + 1)
        return np.array([bound(stages[r], r) if r in stages else np.inf for r in orders])

    def _current(self) -> Stage:
        if self._stage is not None:
            return self._stage

        def wanted(stage: Stage) -> int:
            hsv, (size, count) = stage.iterate.balancing.hsv, FIRST_LOOK
            return stage.kept + min(int(np.sum(hsv > size * hsv.max(initial=0.0))), count)

        with serial_blas():
            return self._converge(wanted)

    def _order_up_to(self, r: int) -> int:
        if r in self._issued:
            return r
        stage = self._converge(lambda stage: max(r, stage.kept))
        if r < stage.kept:
            raise UnstableModelError(
                f"the model has {stage.kept} unstable poles or poles on the axis, which are "
                f"kept exactly; ask for an order of at least {stage.kept}, or use the SF type"
            )
        if r > stage.rank:
            warn(f"the order {r} exceeds the numerical rank; returning order {stage.rank}")
        return min(r, stage.rank)

    def _order_for(self, tol: float, limit: int | None) -> int:
        def wanted(stage: Stage) -> int:
            """The first order that meets tol; else one more than the stage offers."""
            order = stage.first_within(tol, limit) or max(stage.highest + 1, 1)
            return min(order, limit or order)

        self._require_bound()
        stage = self._converge(wanted)
        first = stage.first_within(tol, limit) or stage.highest + 1
        # An order that was handed out earlier keeps its own model, and so its own bound.
        for order in sorted({*self._issued, *range(first, stage.highest + 1)}):
            if order <= (limit or order) and self._issued.get(order, stage).bound(order) <= tol:
                return order
        if limit is None or limit > stage.rank:
            bounds = self.error_bounds()
            raise NotConvergedError(
                f"tol = {tol:g} is out of reach in double precision; the best bound is "
                f"{bounds.min():.3g}, at order {bounds.argmin() + 1}"
            )
        order = self._order_up_to(limit)
        bound = self._issued.get(order, stage).bound(order)
        warn(f"order {order}, the largest allowed, has the bound {bound:.3g}, above tol = {tol:g}")
        return order

    def _converge(self, wanted: Callable[[Stage], int]) -> Stage:
        """Take rounds until the order that ``wanted`` names, or the numerical rank, is on offer."""
        workspace = self._workspace
        if self._refinement is None:
            self._refinement = workspace.refinement(self._method, workspace.uses_adi)
        try:
            self._stage = self._rounds(self._refinement, wanted)
        except NotConvergedError as failure:
            # Galerkin projection is optimal for a symmetric pencil, so ADI could do no better.
            if not (workspace.may_fall_back and self._may_use_adi) or workspace.pencil.is_symmetric:
                raise
            try:
                fallback = workspace.refinement(self._method, adi=True)
                self._stage = self._rounds(fallback, wanted)
            except FDBTError as second:
                raise NotConvergedError(f"{failure}. ADI, tried next, failed too") from second
            self._refinement = fallback
        return self._stage

    def _rounds(self, refinement: Refinement, wanted: Callable[[Stage], int]) -> Stage:
        stage = self._stage or Stage(self._method, refinement.run, refinement.latest)
        while stage.highest < (order := min(wanted(stage), stage.rank)):
            refinement.advance()
            stage = Stage(self._method, refinement.run, refinement.latest)
            if stage.highest < min(wanted(stage), stage.rank) and self._is_out_of_patience(
                refinement
            ):
                stage = self._unsettled(refinement, order - stage.kept) or stage
        return stage

    def _is_out_of_patience(self, refinement: Refinement) -> bool:
        pencil = self._workspace.pencil
        nearly_exact = 1.25 * refinement.run.rank > pencil.order
        # A symmetric pencil has no resonances, so its singular values will settle.
        if nearly_exact or pencil.is_symmetric or not self._workspace.may_fall_back:
            return False
        return refinement.columns >= patience(pencil.order)

    def _unsettled(self, refinement: Refinement, order: int) -> Stage | None:
        """A stage that offers this dynamic order without settled singular values, if any can."""
        return None

    def _report(self, stage: Stage, order: int, model: Descriptor) -> None:
        """Tell the user whatever sets this model apart from the plain method's."""
        report_additions(stage, order, model)
        if not stage.is_settled(order):
            outcome = "is from the basis so far"
            if stage.falls_back(order):
                outcome = "is a stable frequency-limited truncation instead"
            warn(
                "resonances outside the band keep the singular values from settling, so this "
                f"model {outcome}; the response in the band has converged, and error_bounds "
                "covers it. Pass solver='krylov' to insist on settled singular values"
            )
        poles = stage.dynamic(order).poles
        if (poles.real >= 0).any():
            warn(
                f"the reduced model is unstable, with a pole at {poles[poles.real.argmax()]:.4g}; "
                "another order or setting may be stable, and reduce_band finds one that is"
            )
