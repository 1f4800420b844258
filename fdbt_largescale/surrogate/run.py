"""What rational Krylov and low-rank ADI have in common: rounds of steps, and their limits."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..dense.band import Band
from ..errors import NotConvergedError
from ..pencil.base import OVERHEAD, Pencil
from ..pencil.factorisation import GIB
from ..pencil.growth import Growth
from .model import Surrogate
from .options import Solver, SolverRecord
from .planner import ShiftPlanner
from .sampled import SampledSurrogate

FEWEST_COLUMNS = 16
"""What a round adds at least; twice as many for a short basis, whose products cost little."""
ROUND_SHARES = 0.15, 0.3
"""The least and the most share by which a round enlarges the basis. With less, the change between
rounds would be a poor estimate of the error."""
DENSE_COST = 10
"""A round's dense work on m first-order states, in units of m³ operations of its tall products."""
KEPT_BANDS = 4
"""How many bands keep their samples, so that work for one call serves the next."""


class Run(ABC):
    """The state of a solver on one pencil. It improves its surrogate one round at a time."""

    name: str

    def __init__(self, pencil: Pencil, growth: Growth | None, options: Solver) -> None:
        self.pencil, self.growth, self.options = pencil, growth, options
        self.planner = ShiftPlanner(pencil)
        self.steps = 0
        self.has_counted_poles = False
        self.surrogates: list[Surrogate] = []
        """Those of the last two rounds."""
        self._samples: dict[Band, SampledSurrogate] = {}

    @property
    @abstractmethod
    def rank(self) -> int:
        """The number of columns in the basis."""

    @property
    def round_size(self) -> int:
        """Enough columns for their tall products to outweigh the round's dense work."""
        length = self.pencil.order
        least = np.clip(np.sqrt(OVERHEAD / 8 / length), FEWEST_COLUMNS, 2 * FEWEST_COLUMNS)
        return int(max(least, self.rank * np.clip(self.dense_share, *ROUND_SHARES)))

    @property
    def dense_share(self) -> float:
        """The share by which the basis has to grow for its products to match the dense work."""
        return DENSE_COST * self.pencil.degree**3 * self.rank / self.pencil.order

    @abstractmethod
    def start(self, band: Band) -> Surrogate:
        """Take the first round."""

    @abstractmethod
    def extend(
        self, sampled: SampledSurrogate, excess: np.ndarray | None, shifts: Sequence[complex]
    ) -> Surrogate:
        """Add a round of columns: at the shifts if there are any, or else where the error is."""

    def sampled(self, band: Band) -> SampledSurrogate:
        """Return the surrogate that was last used for this band; for a new band, the latest."""
        return self._samples.get(band) or self._kept(self.latest(band))

    def latest(self, band: Band) -> SampledSurrogate:
        """Return the latest surrogate, sampled on this band."""
        self.surrogates = self.surrogates or [self.start(band)]
        *earlier, latest = self.surrogates
        previous = SampledSurrogate(earlier[0], band, None) if earlier else None
        return SampledSurrogate(latest, band, previous)

    def next_round(
        self,
        sampled: SampledSurrogate,
        excess: np.ndarray | None = None,
        shifts: Sequence[complex] = (),
    ) -> SampledSurrogate:
        """Take a round, unless one has been taken for another band since these samples."""
        if sampled.surrogate is self.surrogates[-1] and not sampled.surrogate.is_exact:
            self.surrogates = [sampled.surrogate, self.extend(sampled, excess, shifts)]
        return self._kept(SampledSurrogate(self.surrogates[-1], sampled.band, sampled))

    def with_modes(self, sampled: SampledSurrogate, count: int) -> SampledSurrogate:
        """Take a structure's lowest modes into the basis, whether the ports see them or not."""
        return self.next_round(sampled)

    def with_less_rounding(self, sampled: SampledSurrogate, level: float) -> SampledSurrogate:
        """Return samples of a surrogate whose rounding is nearer to this level."""
        return self._kept(self.latest(sampled.band))

    def _kept(self, sampled: SampledSurrogate) -> SampledSurrogate:
        self._samples.pop(sampled.band, None)
        self._samples = dict(list(self._samples.items())[1 - KEPT_BANDS :])
        self._samples[sampled.band] = sampled
        return sampled

    def record(self, sampled: SampledSurrogate, converged_order: int = 0) -> SolverRecord:
        """Return the work done so far, with the residual of these samples."""
        pencil, residual = self.pencil, float(np.sqrt(sampled.in_band(sampled.residuals).max()))
        counts = self.steps, pencil.factorisations, pencil.solves, self.rank
        return SolverRecord(self.name, pencil.backend, *counts, residual, converged_order)

    def begin_step(self, held: int, columns: int) -> None:
        """Count a step that adds up to ``columns`` to those ``held``, if the limits allow it."""
        options, pencil = self.options, self.pencil
        if self.steps >= options.max_steps:
            raise NotConvergedError(
                f"{self.name} has not converged in {self.steps} steps; raise the solver's "
                "max_steps, loosen the tolerance, or ask for a lower order"
            )
        if min(self.rank + columns, pencil.order) > options.max_rank:
            raise NotConvergedError(
                f"{self.name} has not converged with {self.rank} columns, and the next step adds "
                f"{columns}; raise the solver's max_rank, loosen the tolerance, or ask for a "
                "lower order"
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
