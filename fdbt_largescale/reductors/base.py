"""What all reductors share: converge as far as is asked, and hand out models and bounds."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel

from .. import arguments
from ..arguments import Edges
from ..certificate.messages import advice, excluded_in
from ..dense.band import Band
from ..dense.descriptor import Descriptor
from ..errors import FDBTError, NotConvergedError, warn
from ..methods.base import Method, Truncation
from ..methods.search import DEFAULT_METHOD
from ..models.continuous import ContinuousModel
from ..pencil.blocks import Block
from ..surrogate.adi import adi_factor
from ..surrogate.options import SolverRecord
from ..surrogate.run import Run
from ..surrogate.sampled import SampledSurrogate
from ..surrogate.workspace import Workspace
from . import messages
from .bases import full_states, left_basis
from .bounds import BOUND_SHARE, Bound, Reduced, spot_check, surrogate_error
from .conversion import converter, warn_of_a_poor_start
from .directions import with_directions_checked
from .gramians import Gramians, converge_by_any_solver, gramian_factor
from .interrupts import interruptible

FIRST_LOOK = 1e-8, 60
"""How far singular values are computed before any order is asked for: relative size, count."""


class Reductor:
    """What all reductors can do.

    A reductor keeps its work from call to call. After an interrupt it starts that work anew, and
    the models that it has handed out stay the same.

    Attributes
    ----------
    fom
        The full model.
    mu
        Its parameter values.
    """

    preserves_stability = True
    """Whether the method promises a stable model from a stable one."""
    has_bound = True
    """Whether the method has an error bound."""
    _needs_states = False
    """The Gramians depend on more of the model than its response, which rules out ADI."""

    def __init__(self, workspace: Workspace, method: Method) -> None:
        self.fom, self.mu = workspace.fom, workspace.mu
        self._workspace, self._method = workspace, method
        self._gramians: Gramians | None = None
        self._issued: dict[int, Reduced] = {}
        self._surrogate_errors: dict[Truncation, Bound] = {}
        self._latest: Reduced | None = None

    def __repr__(self) -> str:
        pencil = self._workspace.pencil
        return f"<{type(self).__name__} of {self.fom.name}, {pencil.order * pencil.degree} states>"

    @property
    def record(self) -> SolverRecord | None:
        """The solver's steps, factorisations, rank and residual, and what made the last model.

        None before any work.
        """
        if (gramians := self._gramians) is None:
            return None
        order = max(gramians.converged_order, gramians.truncation.kept)
        is_own = self._latest is None or self._latest.truncation is not None
        method = self._method.name if is_own else DEFAULT_METHOD
        return replace(gramians.run.record(gramians.sampled, order), method=method)

    @property
    @interruptible
    def is_proved(self) -> bool:
        """Whether the last model's bound is proved; if not, it rests on a checked estimate."""
        return self.has_bound and self._bound(self._last()).is_proved

    @property
    @interruptible
    def excluded(self) -> list[Edges]:
        """The intervals ``(low, high)``, in rad/s, in which the last model's bounds do not hold.

        They lie around the poles on the imaginary axis, and mostly there are none.
        """
        return self._excluded(self._last()) if self.has_bound else []

    @property
    @interruptible
    def kept_poles(self) -> np.ndarray:
        """The unstable poles and those on the axis, which every reduced model has exactly."""
        model = self._latest.model if self._latest else self._current().truncation.parts
        return messages.kept_poles(model, self._workspace.time)

    @interruptible
    def reduce(self, r: int | None = None, tol: float | None = None) -> LTIModel:
        """Return the reduced model of order ``r``, or the smallest one whose bound meets ``tol``.

        Parameters
        ----------
        r
            The order. Beside ``tol`` it is the largest order allowed, and a miss is a warning.
        tol
            The largest absolute error allowed.

        Returns
        -------
        LTIModel
            The reduced model.

        Raises
        ------
        FDBTError
            If neither is given, or ``tol`` is given to a method without a bound.
        UnstableModelError
            If the order is below the number of poles that have to be kept.
        NotConvergedError
            If the solver reaches a limit, or rounding puts the tolerance out of reach.

        Examples
        --------
        >>> reductor = fdbt.IntervalFDBTReductor(fdbt.gallery.heat_2d(400), (0, 100))
        >>> reductor.reduce(4).order < reductor.reduce(tol=1e-9).order
        True
        """
        if r is None and tol is None:
            raise FDBTError("reduce needs an order r, a tolerance tol, or both")
        r = None if r is None else arguments.positive_integer("the order r", r)
        if tol is not None:
            reduced = self._for_tolerance(arguments.positive_number("tol", tol), r)
        elif r is not None:
            reduced = self._of_order(r)
        self._latest = self._issued[reduced.model.order] = reduced
        self._report(reduced)
        continuous, sampled, matrices = self._last_with_surrogate()
        warn_of_a_poor_start(continuous, sampled, matrices)
        messages.warn_if_active(matrices, continuous, sampled.surrogate.space)
        rom = converter(continuous, sampled)(matrices)
        return with_directions_checked(rom, matrices, sampled)

    @interruptible
    def hsv(self) -> np.ndarray:
        """Return the method's Hankel singular values that have been computed so far.

        The first ``record.converged_order`` have converged. Before any ``reduce``, they converge
        down to 1e-8 of the largest, or to order 60. Kept poles have none.

        Returns
        -------
        numpy.ndarray
            The values, largest first.

        Examples
        --------
        >>> reductor = fdbt.IntervalFDBTReductor(fdbt.gallery.heat_2d(400), (0, 100))
        >>> bool(reductor.hsv()[5] < 0.1 * reductor.hsv()[0])
        True
        """
        balancing = self._current().truncation.balancing
        return balancing.hsv[: balancing.rank].copy()

    @interruptible
    def error_bounds(self) -> np.ndarray:
        """Return the theorem's bounds for the orders that have converged.

        Returns
        -------
        numpy.ndarray
            Entry ``r - 1`` is for order ``r``. It is infinite below the number of kept poles.

        Raises
        ------
        FDBTError
            If the method has no bound.

        Examples
        --------
        >>> reductor = fdbt.IntervalFDBTReductor(fdbt.gallery.heat_2d(400), (0, 100))
        >>> rom = reductor.reduce(4)
        >>> bool(reductor.error_bounds()[3] < reductor.error_bounds()[0])
        True
        """
        return self._by_order(self._listed_bound)

    @interruptible
    def error_bound(self) -> float:
        """Return the best bound that is known on the error of the last reduced model.

        Returns
        -------
        float
            The absolute bound. It is never above its entry in :meth:`error_bounds`.

        Raises
        ------
        FDBTError
            If the method has no bound, or no model has been reduced yet.

        Examples
        --------
        >>> reductor = fdbt.IntervalFDBTReductor(fdbt.gallery.heat_2d(400), (0, 100))
        >>> rom = reductor.reduce(4)
        >>> error = fdbt.band_error(reductor.fom, rom, (0, 100)).value
        >>> bool(error <= reductor.error_bound())
        True
        """
        self._require_bound()
        return self._bound(self._last()).value

    @interruptible
    def gramian(self, kind: str) -> Any:
        """Return a low-rank factor Z of one of the method's Gramians, Z Zᴴ.

        Parameters
        ----------
        kind
            ``'c_lr'`` for controllability, or ``'o_lr'`` for observability.

        Returns
        -------
        VectorArray
            The factor. The Hankel singular values are those of Z_oᴴ E Z_c.

        Raises
        ------
        FDBTError
            For any other kind, since no Gramian is ever dense.

        Examples
        --------
        >>> reductor = fdbt.IntervalFDBTReductor(fdbt.gallery.heat_2d(400), (0, 100))
        >>> reductor.gramian("c_lr").dim
        400
        """
        if kind not in ("c_lr", "o_lr"):
            raise FDBTError(f"kind must be 'c_lr' or 'o_lr', not {kind!r}; none is ever dense")
        dual = kind == "o_lr"
        workspace = self._workspace.with_duals() if dual else self._workspace
        rhs = self._lyapunov_rhs(workspace, dual) if workspace.uses_adi else None
        if rhs is None:
            factor = gramian_factor(workspace, self._method, dual)
        else:
            factor = adi_factor(workspace.adi(), self._method.band, rhs, dual)
        return workspace.continuous.own_gramian(
            workspace.pencil.linearised().to_vectors(factor, dual), dual
        )

    @interruptible
    def reconstruct(self, u: Any) -> Any:
        """Return approximate full states, by the linear map that fits best in the band.

        Parameters
        ----------
        u
            A ``VectorArray`` of the last model's states.

        Returns
        -------
        VectorArray
            The states of the full model.

        Raises
        ------
        FDBTError
            If ``u`` does not have the last model's order.

        Examples
        --------
        >>> reductor = fdbt.IntervalFDBTReductor(fdbt.gallery.heat_2d(400), (0, 100))
        >>> rom = reductor.reduce(4)
        >>> reductor.reconstruct(rom.solution_space.ones()).dim
        400
        """
        if getattr(u, "dim", None) != (order := self._last_order()):
            raise FDBTError(f"u must be a VectorArray of the last reduced model's {order} states")
        return full_states(*self._last_with_surrogate(), u.to_numpy())

    @property
    @interruptible
    def V(self) -> Any:
        """The last model's right basis, which ``reconstruct`` combines; None without a model."""
        return self._latest and full_states(
            *self._last_with_surrogate(), np.eye(self._last_order())
        )

    @property
    @interruptible
    def W(self) -> Any:
        """The left basis, for which Wᴴ E V, Wᴴ A V and Wᴴ B are the last model's matrices."""
        return self._latest and left_basis(*self._last_with_surrogate(), self._last_order())

    # What a subclass may override.

    def _start_over(self) -> None:
        """Discard the work so far. Models that have been handed out stay as they are."""
        self._workspace.discard_bases()
        self._gramians, self._surrogate_errors = None, {}

    @cached_property
    def _bound_band(self) -> Band:
        """Where the method's bound holds. It is a copy, so that it gets samples of its own."""
        return replace(self._method.band)

    @property
    def _bound_run(self) -> Run:
        return self._current().run

    def _surrogate_error(self, truncation: Truncation, reference: float) -> Bound:
        """Return the error of what was truncated, where the method's bound holds."""
        return surrogate_error(self._bound_run, self._bound_band, truncation.parts, reference)

    def _spot_check(self, rom: Descriptor) -> float:
        return spot_check(self._bound_run.sampled(self._bound_band), rom)

    def _excluded(self, reduced: Reduced) -> list[Edges]:
        self._bound(reduced)
        time, sampled = self._workspace.time, self._bound_run.sampled(self._bound_band)
        return excluded_in(sampled, time, [time.own_band(-np.inf, np.inf)])

    def _advice(self, tol: float) -> str:
        return advice(self._bound_run.sampled(self._bound_band), tol)

    def _sampled_for_last(self) -> SampledSurrogate:
        """Return a surrogate that is accurate where the last model is."""
        return self._current().sampled

    def _lyapunov_rhs(self, workspace: Workspace, dual: bool) -> Block | None:
        """Return the right-hand side of the Gramian's equation, or None if ADI cannot solve it."""
        return workspace.pencil.linearised().ports(dual)

    def _certified(self, reduced: Reduced) -> Bound:
        """Return a bound from the computed error, where the method has a band or a point."""
        return Bound(np.inf, False)

    def _with_the_rest(self, reduced: Reduced, bound: Bound) -> Bound:
        """Return the bound, extended to what is left of the user's band beyond the method's."""
        return bound

    def _listed_bound(self, reduced: Reduced) -> float:
        return self._theorem(reduced).value

    def _gives_up(self, gramians: Gramians) -> bool:
        """Return whether to stop waiting for singular values that have not converged."""
        return False

    def _may_meet(self, gramians: Gramians, order: int, tol: float) -> bool:
        """Run a cheap test, which every order passes whose bound meets ``tol``."""
        return bool(gramians.truncation.bounds[order] <= tol)

    def _report(self, reduced: Reduced) -> None:
        """Tell the user whatever sets this model apart from what was asked for."""
        time = self._workspace.time
        messages.warn_of_additions(
            reduced.model, self._current().truncation.parts.added_states > 0, time
        )
        # Where the method promises stability, the poles need not be computed.
        if not self.preserves_stability:
            messages.warn_if_unstable(reduced.model, time)

    # Bounds.

    def _require_bound(self) -> None:
        if not self.has_bound:
            raise FDBTError(
                f"{type(self).__name__} has no error bound; give an order and measure the error "
                "with band_error, or use reduce_band"
            )

    def _bound(self, reduced: Reduced) -> Bound:
        """Return the smaller of the certificate's bound and the theorem's."""
        if reduced.bound is None:
            bound, truncation = self._certified(reduced), reduced.truncation
            if truncation and truncation.bounds[reduced.model.order] < bound.value:
                bound = min(bound, self._theorem(reduced))
            reduced.bound = self._with_the_rest(reduced, bound)
        return reduced.bound

    def _allowance(self, truncation: Truncation) -> Bound:
        """Return what the surrogate's own error adds to the theorem's bounds."""
        if truncation not in self._surrogate_errors:
            order = np.clip(self._current().converged_order, truncation.kept, truncation.rank)
            least = float(truncation.bounds[order])
            self._surrogate_errors[truncation] = self._surrogate_error(truncation, least)
        return self._surrogate_errors[truncation]

    def _theorem(self, reduced: Reduced, instead: float | None = None) -> Bound:
        """Return the method's bound (or another ``instead``) plus the surrogate's error."""
        assert reduced.truncation is not None
        allowance, is_proved = self._allowance(reduced.truncation)
        own = float(reduced.truncation.bounds[reduced.model.order]) + allowance
        value = own if instead is None else instead + allowance
        # Rounding in the reduced model itself shows only in its response.
        error = self._spot_check(self._stored(reduced))
        return Bound(max(value, 10 * error) if error > own else value, is_proved)

    def _by_order(self, bound: Callable[[Reduced], float]) -> np.ndarray:
        self._require_bound()
        truncation, converged_order = self._current().truncation, self._current().converged_order
        bounds = np.full(max([0, converged_order, *self._issued]), np.inf)
        for order in range(1, len(bounds) + 1):
            if order in self._issued or truncation.kept <= order <= truncation.rank:
                bounds[order - 1] = bound(self._offer(order))
        return bounds

    # Orders.

    def _last(self) -> Reduced:
        if self._latest is None:
            raise FDBTError("there is no reduced model yet; call reduce first")
        return self._latest

    def _matrices(self, reduced: Reduced) -> Descriptor:
        return reduced.model.descriptor(self._method.band.scale)

    def _stored(self, reduced: Reduced) -> Descriptor:
        """Return the matrices with the rounding of those that users get, for which a bound must
        hold.
        """
        return self._workspace.time.as_stored(self._matrices(reduced))

    def _last_order(self) -> int:
        return len(self._workspace.time.from_continuous(self._matrices(self._last())).A)

    def _last_with_surrogate(self) -> tuple[ContinuousModel, SampledSurrogate, Descriptor]:
        return self._workspace.continuous, self._sampled_for_last(), self._matrices(self._last())

    def _offer(self, order: int) -> Reduced:
        truncation = self._current().truncation
        return self._issued.get(order) or Reduced(truncation.model(order), truncation)

    def _of_order(self, r: int) -> Reduced:
        if r in self._issued:
            return self._issued[r]
        gramians = self._converge(lambda g: g.converged_order >= max(r, g.truncation.kept))
        if r < (kept := gramians.truncation.kept):
            raise messages.too_many_kept(kept)
        return self._up_to(r, self._offer(min(r, gramians.converged_order)))

    def _up_to(self, r: int, reduced: Reduced) -> Reduced:
        if (order := reduced.model.order) < r:
            warn(f"the order {r} exceeds the numerical rank; returning order {order}")
        return reduced

    def _meeting(self, tol: float, limit: int | None) -> Reduced | None:
        """Return the smallest model whose bound meets the tolerance, up to this order."""
        found: Reduced | None = None

        def is_done(gramians: Gramians) -> bool:
            nonlocal found
            highest = min(gramians.converged_order, limit or gramians.converged_order)
            orders = range(gramians.truncation.order_for(np.inf), highest + 1)
            likely = (r for r in orders if r in self._issued or self._may_meet(gramians, r, tol))
            found = next((x for x in map(self._offer, likely) if self._bound(x).value <= tol), None)
            return found is not None or highest == limit

        self._converge(is_done, rounding=BOUND_SHARE * tol)
        return found

    def _for_tolerance(self, tol: float, limit: int | None) -> Reduced:
        self._require_bound()
        if reduced := self._meeting(tol, limit):
            messages.warn_of_sensitivity(self._current().sampled.sensitivity()[1], tol)
            return reduced
        if limit is None or self._current().is_complete and limit > self._current().converged_order:
            bounds = np.append(self.error_bounds(), np.inf)
            best = f"; the best bound is {bounds.min():.3g}, however many states are kept"
            raise NotConvergedError(
                f"tol = {tol:g} is out of reach{best if bounds.min() < np.inf else ''}. "
                + self._advice(tol)
            )
        reduced = self._of_order(limit)
        messages.warn_of_miss(reduced.model.order, self._bound(reduced).value, tol)
        return reduced

    # Rounds.

    def _current(self) -> Gramians:
        def has_first_look(gramians: Gramians) -> bool:
            truncation, (size, count) = gramians.truncation, FIRST_LOOK
            order = truncation.order_for(size * truncation.largest)
            return gramians.converged_order >= min(order, truncation.kept + count)

        return self._gramians or self._converge(has_first_look)

    def _converge(self, is_done: Callable[[Gramians], bool], rounding: float = np.inf) -> Gramians:
        """Take rounds until ``is_done``, or there is no more to be had."""
        workspace, before = self._workspace, self._gramians

        def ends(gramians: Gramians) -> bool:
            self._gramians = gramians
            return is_done(gramians) or gramians.is_complete or self._gives_up(gramians)

        try:
            return converge_by_any_solver(
                workspace, self._method, ends, before, rounding, self._needs_states
            )
        except FDBTError:
            self._gramians = before
            raise
