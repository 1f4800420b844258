"""The solver objects that users pass, their limits, and the record that users get back."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real

from ..errors import FDBTError, NotConvergedError
from ..pencil.base import Pencil
from ..pencil.factorisation import GIB, Resources


@dataclass(frozen=True)
class SolverRecord:
    """The work done so far, and how far it has converged."""

    solver: str
    backend: str
    steps: int
    factorisations: int
    solves: int
    """Right-hand sides solved for."""
    rank: int
    """Columns of the basis."""
    residual: float
    """The relative residual of the shifted systems in the band (Krylov), or of the Lyapunov
    equations (ADI)."""
    converged_order: int
    method: str = ""
    """The method of a reductor's last model; its own, or ``'limited+refit'`` in its place.

    While ``reduce_band`` searches the orders, the method that it tries."""
    trial_order: int = 0
    """The order that ``reduce_band`` tries; 0 while the basis grows."""


@dataclass(frozen=True, kw_only=True)
class Solver(Resources):
    """The default: rational Krylov. A named reductor falls back on ADI if that fails.

    Parameters
    ----------
    tol
        Order r has converged when one more round changes each of the first r + 1 singular
        values by less than this fraction of the last, and the in-band response likewise.
        Only the named reductors use it; ``reduce_band`` has a tolerance of its own.
    max_steps
        Limit on the steps; each solves once at the shifts of its round.
    max_rank
        Limit on the columns of a basis.
    backend
        ``'auto'``, ``'ldlt'``, ``'superlu'``, ``'colamd'``, ``'banded'``,
        ``'cholmod'``, ``'pardiso'``, ``'mumps'`` or ``'mumps-out-of-core'``.
    memory_gb
        Budget in GiB, shared by the cached factorisations and the bases.
    client
        A ``dask.distributed.Client`` whose workers hold the factorisations.
    progress
        Called with a :class:`.SolverRecord` after every round, and for every order that is tried.

    Raises
    ------
    FDBTError
        If a value is not valid, or the back end is not installed.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> solver = fdbt.Solver(memory_gb=2, backend="superlu")
    >>> fdbt.reduce_band(fom, (0, 100), order=4, solver=solver).rom.order
    4
    """

    tol: float = 1e-2
    max_steps: int = 2000
    max_rank: int = 2000
    progress: Callable[[SolverRecord], None] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.tol, Real) and 0 < self.tol < 1):
            raise FDBTError(f"the solver's tol must lie between 0 and 1, not {self.tol!r}")
        for name in ("max_steps", "max_rank"):
            limit = getattr(self, name)
            if not isinstance(limit, Integral) or limit < 1:
                raise FDBTError(f"{name} must be a positive integer, not {limit!r}")

    def memory_for(self, basis_bytes: float) -> float:
        """Return the ``memory_gb``, rounded up, that leaves this much for dense blocks."""
        return 1.01 * self.memory_gb * basis_bytes / self.basis_bytes


class KrylovSolver(Solver):
    """Adaptive rational Krylov alone. It takes the parameters of :class:`Solver`.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> fdbt.IntervalFDBTReductor(fom, (0, 100), solver=fdbt.KrylovSolver()).reduce(4).order
    4
    """


class ADISolver(Solver):
    """Low-rank ADI alone. It takes the parameters of :class:`Solver`.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> fdbt.IntervalFDBTReductor(fom, (0, 100), solver=fdbt.ADISolver()).reduce(4).order
    4
    """


SOLVERS = {"auto": Solver, "krylov": KrylovSolver, "adi": ADISolver}


def as_solver(solver: Solver | str | None) -> Solver:
    """Return the solver object for a user's argument."""
    if solver is None:
        return Solver()
    if isinstance(solver, Solver):
        return solver
    if isinstance(solver, str) and solver in SOLVERS:
        return SOLVERS[solver]()
    raise FDBTError(
        f"solver must be a Solver, KrylovSolver or ADISolver, or one of "
        f"{', '.join(map(repr, SOLVERS))}; not {solver!r}"
    )


class Budget:
    """Counts a solver's steps, and holds them to the limits on steps, columns and memory."""

    def __init__(self, pencil: Pencil, options: Solver) -> None:
        self._pencil, self._options = pencil, options
        self.steps = 0

    def begin_step(self, solver: str, held: int, columns: int, copies: int = 1) -> None:
        """Count a step that adds up to ``columns`` to those ``held``, if the limits allow it.

        Each column takes the memory of this many ``copies``.
        """
        options, pencil = self._options, self._pencil
        if self.steps >= options.max_steps:
            raise NotConvergedError(
                f"{solver} has not converged in {self.steps} steps; raise the solver's "
                "max_steps, loosen the tolerance, or ask for a lower order"
            )
        if min(held + columns, pencil.order) > options.max_rank:
            raise NotConvergedError(
                f"{solver} has not converged with {held} columns, and the next step adds "
                f"{columns}; raise the solver's max_rank, loosen the tolerance, or ask for a "
                "lower order"
            )
        # A step holds about three copies of its block besides the basis.
        needed = (
            (copies * (held + columns) + 2 * columns) * pencil.order * (8 if pencil.is_real else 16)
        )
        if needed > options.basis_bytes:
            total = options.memory_for(needed)
            raise NotConvergedError(
                f"the next step needs {needed / GIB:.3g} GiB for {held + columns} columns of "
                f"length {pencil.order} ({pencil.B.shape[1]} inputs, "
                f"{pencil.C_adjoint.shape[1]} outputs); set the solver's memory_gb to at least "
                f"{total:.3g}, and expect to need about {3 * total:.3g}, or use fewer ports"
            )
        self.steps += 1
