"""What the two low-rank solvers have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..errors import NotConvergedError
from ..pencil import Growth, Pencil
from ..pencil.blocks import Block
from ..pencil.resources import GIB
from .options import Solver, SolverRecord
from .planner import PolePlanner
from .projection import Projection
from .surrogate import Surrogate
from .target import Target


class Run(ABC):
    """The state of a solver on one pencil. It improves its bases one round at a time."""

    name: str

    def __init__(self, pencil: Pencil, growth: Growth | None, options: Solver) -> None:
        self.pencil, self.growth, self.options = pencil, growth, options
        self.planner = PolePlanner(pencil)
        self.steps = 0
        self.projection: Projection | None = None

    @property
    @abstractmethod
    def rank(self) -> int: ...

    @abstractmethod
    def refine(self, target: Target, columns: int, poles: Sequence[complex] = ()) -> Projection:
        """Add about this many columns, starting with solves at the given poles."""

    @abstractmethod
    def lift(self, coefficients: np.ndarray) -> Block:
        """The states with these coordinates in the solver's right basis."""

    def gram(self, surrogate: Surrogate, dual: bool, small: np.ndarray) -> np.ndarray:
        """See :data:`Gram`. A dual state y enters the adjoint equation as Eᴴy."""
        pencil = self.pencil
        if dual:
            block = pencil.apply_E(self.lift(surrogate.left @ small), adjoint=True)
        else:
            block = self.lift(surrogate.right @ small)
        gram = pencil.gram(block, dual)
        return gram if np.iscomplexobj(small) or not pencil.is_real else gram.real

    def record(self, residual: float, converged_order: int) -> SolverRecord:
        pencil = self.pencil
        counts = self.steps, pencil.factorisations, pencil.solves, self.rank
        return SolverRecord(self.name, pencil.backend, *counts, residual, converged_order)

    def begin_step(self, held: int, columns: int) -> None:
        """Count a step that adds up to ``columns`` to those ``held``, if the limits allow it."""
        options, pencil = self.options, self.pencil
        if self.steps >= options.max_steps:
            raise NotConvergedError(
                f"{self.name} has not converged in {self.steps} steps; raise the solver's "
                "max_steps or tol, or ask for a lower order"
            )
        if min(self.rank + columns, pencil.order) > options.max_rank:
            raise NotConvergedError(
                f"{self.name} has not converged with {self.rank} columns, and the next step adds "
                f"{columns}; raise the solver's max_rank or tol, or ask for a lower order"
            )
        # A step holds about three copies of its block besides the basis.
        needed = (held + 3 * columns) * pencil.order * (8 if pencil.is_real else 16)
        if needed > options.basis_bytes:
            total = options.memory_gb * needed / options.basis_bytes
            raise NotConvergedError(
                f"the next step needs {needed / GIB:.3g} GiB for {held + columns} columns of "
                f"length {pencil.order} ({pencil.B.shape[1]} inputs, "
                f"{pencil.C_adjoint.shape[1]} outputs); set the solver's memory_gb to at least "
                f"{total:.3g}, and expect to need about {3 * total:.3g}, or use fewer ports"
            )
        self.steps += 1
