"""What all named reductors share: converge as far as is asked, and hand out models and bounds."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, wraps
from threading import RLock
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from pymor.core.logger import getLogger
from pymor.models.iosys import LTIModel

from .. import arguments, messages
from ..arguments import Edges
from ..backends.calls import computation
from ..backends.floating import HALF_PRECISION
from ..certificate.certifier import Certifier
from ..dense.balancing import Method
from ..dense.system import System
from ..errors import FDBTError, FDBTWarning, NotConvergedError, too_many_kept
from ..paper.adi import LowRankADI, adi_builder
from ..paper.gramians import Gramians, converge, gramian_factor
from ..reduction.algorithm import BOUND_SHARE
from ..surrogate.builder import SurrogateBuilder
from ..surrogate.options import SolverRecord
from ..surrogate.surrogate import Surrogate
from ..transforms.workspace import Workspace
from .bases import full_states, left_basis
from .bounds import IssuedModel, OnTheAxis, Theorem

PROJECTIONS = "sr", "bfsr", "biorth"
FIRST_LOOK = HALF_PRECISION, 60
"""How far singular values are computed before any order is asked for: relative size, count."""
Call = TypeVar("Call", bound=Callable)


def interruptible(method: Call) -> Call:
    """Wrap a reductor's public method, so that threads take turns and an interrupt does no harm.

    Our own errors come between steps. Anything else, like Ctrl-C, may leave a step half done, so
    the work is discarded.
    """

    @wraps(method)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        with self._lock:
            latest = self._latest
            try:
                with computation():
                    return method(self, *args, **kwargs)
            except BaseException as error:
                self._latest = latest
                if isinstance(error, MemoryError) or not isinstance(error, FDBTError | FDBTWarning):
                    self._start_over()
                raise

    return cast(Call, guarded)


class Reductor:
    """What all reductors can do.

    A reductor keeps its work from call to call. After an interrupt it starts that work anew, and
    the models that it has handed out stay the same. Threads that share it take turns.

    Attributes
    ----------
    fom
        The full model.
    mu
        Its parameter values.
    logger
        pyMOR's logger for the class, which reports each round at the level ``INFO``.
    """

    preserves_stability = True
    """Whether the method promises a stable model from a stable one."""
    has_bound = True
    """Whether the method has an error bound."""
    logger: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        cls.logger = getLogger(f"{cls.__module__}.{cls.__name__}")

    def __init__(self, workspace: Workspace, method: Method) -> None:
        self.fom, self.mu = workspace.fom, workspace.mu
        self._workspace, self._method, self._lock = workspace, method, RLock()
        self._theorem: Theorem | None = None
        """That for the latest Gramians."""
        self._issued: dict[int, IssuedModel] = {}
        self._latest: IssuedModel | None = None

    def __repr__(self) -> str:
        pencil = self._workspace.pencil
        return f"<{type(self).__name__} of {self.fom.name}, {pencil.order * pencil.degree} states>"

    @property
    @interruptible
    def record(self) -> SolverRecord | None:
        """The solver's steps, factorisations, rank and residual, and what made the last model.

        None before any work.
        """
        if self._theorem is None:
            return None
        gramians = self._theorem.gramians
        order = max(gramians.converged_order, gramians.truncation.kept)
        method = self._method.name if self._latest is None else self._latest.model.method
        return replace(gramians.builder.record(gramians.surrogate, order), method=method)

    @property
    @interruptible
    def is_proved(self) -> bool:
        """Whether the last model's bound is proved; if not, it rests on a checked estimate."""
        return self.has_bound and self._last().bound.is_proved

    @property
    @interruptible
    def excluded(self) -> list[Edges]:
        """The intervals ``(low, high)``, in rad/s, in which the last model's bounds do not hold.

        They lie around the poles on the imaginary axis, and mostly there are none.
        """
        if not self.has_bound:
            return []
        _ = self._last().bound  # The intervals are those of the surrogate that gives the bound.
        return self._last().scope.excluded()

    @property
    @interruptible
    def kept_poles(self) -> np.ndarray:
        """The unstable poles and those on the axis, which every reduced model has exactly."""
        model = self._latest.parts if self._latest else self._current().truncation.parts
        return messages.kept_poles(model, self._workspace.time)

    @interruptible
    def reduce(
        self, r: int | None = None, tol: float | None = None, projection: str | None = None
    ) -> LTIModel:
        """Return the reduced model of order ``r``, or the smallest one whose bound meets ``tol``.

        Parameters
        ----------
        r
            The order. Beside ``tol`` it is the largest order allowed, and a miss is a warning.
            It counts the finite poles; a response that grows with frequency adds states.
        tol
            The largest absolute error allowed.
        projection
            ``'sr'``, ``'bfsr'`` or ``'biorth'``, as pyMOR's reductors take it. All three stand for
            the same transfer function, so each gives the same model here, with E = I if it is
            proper. Its bases ``V`` and ``W`` are biorthogonal, and not orthonormal.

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
        if projection is not None and projection not in PROJECTIONS:
            raise FDBTError(f"projection must be one of {PROJECTIONS}, not {projection!r}")
        r = None if r is None else arguments.positive_integer("the order r", r)
        tol = None if tol is None else arguments.positive_number("tol", tol)
        with self.logger.block("Computing the Gramians ..."):
            if tol is not None:
                issued = self._for_tolerance(tol, r)
            elif r is not None:
                issued = self._issued.get(r) or self._of_order(r)
        self.logger.info(f"Building the reduced model of order {issued.order} ...")
        self._latest = self._issued[issued.order] = issued
        self._report(issued)
        surrogate, matrices = self._last_with_surrogate()
        restore = self._workspace.restoration(surrogate)
        restore.warn_of_a_poor_start(matrices)
        messages.warn_if_active(matrices, self._workspace, surrogate)
        return messages.with_directions_checked(restore(matrices), matrices, surrogate)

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
        return self._by_order(lambda issued: issued.listed_bound, lambda x: x.theorem_bound.value)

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
        return self._last().bound.value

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
        method, pencil = self._method, workspace.pencil.linearised()
        if workspace.uses_adi and method.right_hand_side is not None:
            rhs = pencil.ports(dual)
            if method.right_hand_side == "weighted ports":
                rhs = pencil.apply_E(
                    gramian_factor(workspace.state_builder, method, dual, of_port=True), dual
                )
            factor = LowRankADI(workspace.problem.linearised(), method).factor(rhs, dual)
        else:
            factor = gramian_factor(workspace.state_builder, method, dual)
        return workspace.transformation.own_gramian(pencil.to_vectors(factor, dual), dual)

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
        return full_states(self._workspace, *self._last_with_surrogate(), u.to_numpy())

    @property
    @interruptible
    def V(self) -> Any:
        """The last model's right basis, which ``reconstruct`` combines; None without a model."""
        if self._latest is None:
            return None
        return full_states(
            self._workspace, *self._last_with_surrogate(), np.eye(self._last_order())
        )

    @property
    @interruptible
    def W(self) -> Any:
        """The left basis, for which Wᴴ E V, Wᴴ A V and Wᴴ B are the last model's matrices."""
        if self._latest is None:
            return None
        return left_basis(self._workspace, *self._last_with_surrogate(), self._last_order())

    # What a method may change: its theorem, and how the model for an order or a tolerance is found.

    def _theorem_for(self, gramians: Gramians) -> Theorem:
        certifier = Certifier(gramians.builder, gramians.surrogate.goal)
        return Theorem(gramians, OnTheAxis(self._workspace, certifier))

    def _of_order(self, r: int) -> IssuedModel:
        theorem = self._converge(lambda x: x.gramians.has_order(r))
        if r < (kept := theorem.truncation.kept):
            raise too_many_kept(kept)
        issued = self._offer(min(r, theorem.gramians.converged_order))
        messages.warn_if_below(issued.order, r)
        return issued

    def _meeting(self, tol: float, limit: int | None) -> IssuedModel | None:
        """Return the smallest model whose bound meets the tolerance, up to this order."""
        found: IssuedModel | None = None

        def is_done(theorem: Theorem) -> bool:
            nonlocal found
            highest = theorem.gramians.converged_order
            highest = highest if limit is None else min(highest, limit)
            orders = range(theorem.truncation.order_for(np.inf), highest + 1)
            likely = (r for r in orders if r in self._issued or theorem.may_meet(r, tol))
            found = next((x for x in map(self._offer, likely) if x.bound.value <= tol), None)
            return found is not None or highest == limit

        self._converge(is_done, rounding=BOUND_SHARE * tol)
        return found

    def _gives_up(self, gramians: Gramians) -> bool:
        """Return whether to stop waiting for singular values that have not converged."""
        return False

    def _report(self, issued: IssuedModel) -> None:
        """Tell the user whatever sets this model apart from what was asked for."""
        time, grows = self._workspace.time, self._current().truncation.parts.added_states > 0
        messages.warn_of_additions(issued.parts, grows, time)
        # Where the method promises stability, the poles need not be computed.
        if not self.preserves_stability:
            messages.warn_if_unstable(issued.parts, time)

    # Models and their bounds.

    def _for_tolerance(self, tol: float, limit: int | None) -> IssuedModel:
        self._require_bound()
        if issued := self._meeting(tol, limit):
            messages.warn_of_sensitivity(self._current().gramians.surrogate.sensitivity()[1], tol)
            return issued
        gramians = self._current().gramians
        if limit is None or (gramians.is_complete and limit > gramians.converged_order):
            least = self.error_bounds().min(initial=np.inf)
            best = f"; the best bound is {least:.3g}, however many states are kept"
            raise NotConvergedError(
                f"tol = {tol:g} is out of reach{best if least < np.inf else ''}. "
                + self._current().scope.advice(tol)
            )
        issued = self._issued.get(limit) or self._of_order(limit)
        messages.warn_of_miss(issued.order, issued.bound.value, tol)
        return issued

    def _require_bound(self) -> None:
        if not self.has_bound:
            raise FDBTError(
                f"{type(self).__name__} has no error bound; give an order and measure the error "
                "with band_error, or use reduce_band"
            )

    def _by_order(
        self, of_issued: Callable[[Any], float], of_others: Callable[[Any], float]
    ) -> np.ndarray:
        """Return a figure of each model that has been handed out, or whose order has converged."""
        self._require_bound()
        theorem = self._current()
        bounds = np.full(max([0, theorem.gramians.converged_order, *self._issued]), np.inf)
        for order in range(1, len(bounds) + 1):
            if order in self._issued:
                bounds[order - 1] = of_issued(self._issued[order])
            elif theorem.truncation.kept <= order <= theorem.truncation.rank:
                bounds[order - 1] = of_others(theorem.model(order))
        return bounds

    def _offer(self, order: int) -> IssuedModel:
        return self._issued.get(order) or self._current().model(order)

    def _last(self) -> Any:
        if self._latest is None:
            raise FDBTError("there is no reduced model yet; call reduce first")
        return self._latest

    def _last_order(self) -> int:
        return len(self._workspace.time.from_continuous(self._last().model.matrices).A)

    def _last_with_surrogate(self) -> tuple[Surrogate, System]:
        return self._last().surrogate(
            self._current().gramians.surrogate
        ), self._last().model.matrices

    # Rounds.

    def _current(self) -> Theorem:
        """Return the theorem for the latest Gramians; if there are none, take a first look."""

        def has_first_look(theorem: Theorem) -> bool:
            gramians, truncation, (size, count) = theorem.gramians, theorem.truncation, FIRST_LOOK
            order = min(truncation.order_for(size * truncation.largest), truncation.kept + count)
            return gramians.converged_order >= order

        return self._theorem or self._converge(has_first_look)

    def _converge(self, is_done: Callable[[Theorem], bool], rounding: float = np.inf) -> Theorem:
        """Take rounds until ``is_done``, or there is no more to be had."""
        before = self._theorem

        def ends(gramians: Gramians) -> bool:
            if self._theorem is None or self._theorem.gramians is not gramians:
                self._theorem = self._theorem_for(gramians)
                self.logger.info(
                    f"{gramians.builder.iteration.name}: {gramians.builder.space.size} columns, "
                    f"converged up to order {max(gramians.converged_order, 0)}"
                )
            return is_done(self._theorem) or gramians.is_complete or self._gives_up(gramians)

        try:
            self._by_any_solver(ends, None if before is None else before.gramians, rounding)
        except FDBTError:
            self._theorem = before
            raise
        return self._current()

    def _by_any_solver(
        self, ends: Callable[[Gramians], bool], latest: Gramians | None, rounding: float
    ) -> None:
        """Converge with the user's solver. The default one tries ADI if rational Krylov fails."""
        workspace, method = self._workspace, self._method
        if latest is not None:
            builder = latest.builder
        elif workspace.uses_adi:
            builder = self._adi
        else:
            builder = workspace.state_builder if method.needs_states else workspace.builder
        try:
            converge(builder, method, ends, latest, rounding)
        except NotConvergedError as failure:
            # Galerkin projection is optimal for a diffusive model, so ADI could do no better.
            is_futile = isinstance(builder.iteration, LowRankADI) or workspace.pencil.is_diffusive
            if is_futile or method.needs_states or not workspace.may_fall_back:
                raise
            try:
                self._adi.start_over()
                converge(self._adi, method, ends)
            except FDBTError as second:
                raise NotConvergedError(f"{failure}. ADI, tried next, failed too") from second

    @cached_property
    def _adi(self) -> SurrogateBuilder:
        return adi_builder(self._workspace.problem, self._method)

    def _start_over(self) -> None:
        """Discard the work so far. Models that have been handed out stay as they are."""
        self._workspace.discard_bases()
        if "_adi" in vars(self):
            self._adi.start_over()
        self._theorem = None
