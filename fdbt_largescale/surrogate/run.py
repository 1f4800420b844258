"""What the two low-rank solvers have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..errors import NotConvergedError
from ..pencil import Growth, MatrixPencil, Pencil, fewest_poles_in_disc
from ..pencil.base import OVERHEAD
from ..pencil.resources import GIB
from ..small import WeightedBand
from .model import Surrogate
from .options import Solver, SolverRecord
from .planner import PolePlanner
from .sampled import SampledSurrogate

IDLE_PASSES = 20
"""Passes of a loop that may take no step, as when the surrogate is only projected again."""
MANY_RESONANCES = 200
"""Once the surrogate has this many in the band, counting all costs less than a round."""
MIN_COLUMNS = 16
GROWTH = 0.15, 0.3
"""A round's share of the basis: the least whose change says something, and the most."""


class Run(ABC):
    """The state of a solver on one pencil. It improves its surrogate one round at a time."""

    name: str

    def __init__(self, pencil: Pencil, growth: Growth | None, options: Solver) -> None:
        self.pencil, self.growth, self.options = pencil, growth, options
        self.planner = PolePlanner(pencil)
        self.steps = 0
        self.surrogates: list[Surrogate] = []
        """The last two."""
        self._has_counted = False

    @property
    @abstractmethod
    def rank(self) -> int: ...

    @property
    def round_size(self) -> int:
        """Enough columns for their tall products to outweigh the round's dense work."""
        length = self.pencil.order
        least = np.clip(np.sqrt(OVERHEAD / 8 / length), MIN_COLUMNS, 2 * MIN_COLUMNS)
        return int(max(least, self.rank * np.clip(5 * self.rank / length, *GROWTH)))

    @abstractmethod
    def start(self, band: WeightedBand) -> Surrogate:
        """The first round."""

    @abstractmethod
    def extend(
        self, sampled: SampledSurrogate, columns: int, poles: Sequence[complex]
    ) -> Surrogate:
        """Add about this many columns where the sampled finds a need, or else at these poles."""

    def sampled(self, band: WeightedBand) -> SampledSurrogate:
        """How the latest surrogate does at these frequencies."""
        self.surrogates = self.surrogates or [self.start(band)]
        sampled = None
        for surrogate in self.surrogates:
            sampled = SampledSurrogate(surrogate, band, sampled)
        assert sampled is not None
        return sampled

    def grow(self, sampled: SampledSurrogate, poles: Sequence[complex] = ()) -> SampledSurrogate:
        """Take a round, unless another has been taken since the sampled."""
        if sampled.surrogate is self.surrogates[-1] and not sampled.surrogate.is_exact:
            self._require_room_for_resonances(sampled)
            self.surrogates = [sampled.surrogate, self.extend(sampled, self.round_size, poles)]
        return SampledSurrogate(self.surrogates[-1], sampled.band, sampled)

    def _require_room_for_resonances(self, sampled: SampledSurrogate) -> None:
        """Raise NotConvergedError if the band has more resonances than ``max_rank`` can hold."""
        band, pencil, poles = sampled.band, self.pencil, sampled.form.poles
        if self._has_counted or band.weight is not None or not isinstance(pencil, MatrixPencil):
            return
        centre, radius = 0.5j * (band.low + band.high), (band.high - band.low) / 2
        inside = poles[np.abs(poles - centre) < radius]
        if len(inside) < MANY_RESONANCES or pencil.order <= self.options.max_rank:
            return
        self._has_counted = True
        count = fewest_poles_in_disc(pencil, centre, radius)
        # Resonances that lie closer together than their damping do not need a state each.
        distinct = count / max(count * np.median(np.abs(inside.real)) / (2 * radius), 1.0)
        columns = distinct * (1 + band.is_real) / pencil.degree
        if columns > self.options.max_rank:
            raise NotConvergedError(
                f"the band holds about {count:.0f} resonances, so no small model is accurate in "
                f"it. Narrow the band, or split it into several; or set "
                f"the solver's max_rank well above {columns:.0f} and expect a long wait"
            )

    def rounds(self) -> Iterator[int]:
        """Count the passes of a loop that waits for the surrogate, and end it if it never would."""
        yield from range(self.options.max_steps + IDLE_PASSES)
        raise NotConvergedError(
            f"{self.name} makes no progress; loosen the tolerance, or narrow the band"
        )

    def announcer(self, sampled: SampledSurrogate) -> Callable[[str, int], None]:
        """Return a function that reports each trial of a method and an order. It holds no basis."""
        if (progress := self.options.progress) is None:
            return lambda method, order: None
        record = self.record(sampled, 0)
        return lambda method, order: progress(replace(record, method=method, trial_order=order))

    def with_less_rounding(self, sampled: SampledSurrogate, level: float) -> SampledSurrogate:
        """Return a sampled whose rounding is nearer to this level; the same, if there is none."""
        return sampled

    def record(self, sampled: SampledSurrogate, converged_order: int) -> SolverRecord:
        pencil, residual = self.pencil, float(np.sqrt(sampled.in_range(sampled.residuals).max()))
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
