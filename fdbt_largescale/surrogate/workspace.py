"""One model's pencil and Krylov basis, shared by all that work on it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from pymor.models.iosys import PHLTIModel

from ..calls import computation
from ..pencil import (
    Growth,
    MatrixPencil,
    Pencil,
    find_growth,
    in_good_units,
    linearised,
    make_pencil,
)
from ..small import Focus
from .adi import ADIRun
from .krylov import KrylovRun
from .options import ADISolver, Solver, as_solver
from .planner import opening_poles
from .unstable import far_unstable_poles


class Workspace:
    def __init__(
        self,
        fom: Any,
        mu: Any,
        scale: float | None,
        solver: Solver | str | None,
        band: tuple[float, float] | None = None,
        congruent: bool = False,
        weighted: bool = False,
    ) -> None:
        """The states get units that suit the ``band``; by default, that from 0 to the ``scale``.

        If ``congruent``, their equations get the same, which keeps symmetry and passivity.
        If ``weighted``, the first to ask for a basis will weigh the whole axis.
        """
        self.fom, self.mu, self.solver = fom, mu, as_solver(solver)
        build: Callable[..., Any] = partial(make_pencil, fom, mu, scale, self.solver)
        with computation():
            self.pencil: Pencil = build(np.ones(fom.order) if congruent else None)
            self._scale = scale or self.pencil.rate
            if isinstance(pencil := self.pencil, MatrixPencil) and not congruent:
                low, high = band if band and band[0] < band[1] else (0.0, self._scale)
                focus = Focus.band(low, high, pencil.is_real)
                first = focus if scale else self.whole_axis()
                if weighted and (pencil.is_symmetric or pencil.is_dissipative):
                    first = replace(first, weight=np.ones_like)
                probes = opening_poles(first, pencil)
                self.pencil = in_good_units(pencil, build, (focus.low, focus.high), probes)
        self._far_poles: list[complex] | None = None

    @classmethod
    def of(
        cls,
        fom: Any,
        mu: Any,
        band: tuple[float, float] | None,
        solver: Solver | str | None,
        weighted: bool = False,
    ) -> "Workspace":
        """A new workspace for this band, or for all frequencies, unless ``fom`` is one already."""
        scale = None if band is None else max(-band[0], band[1])
        if isinstance(fom, Workspace):
            return fom
        return cls(fom, mu, scale, solver, band, weighted=weighted)

    def congruent(self) -> "Workspace":
        """One whose projections are congruences of the model's own matrices."""
        fom, pencil = self.fom, self.pencil
        fom = fom.to_berlin_form() if isinstance(fom, PHLTIModel) else fom
        is_scaled_apart = isinstance(pencil, MatrixPencil) and not np.array_equal(*pencil.scales)
        if fom is self.fom and not is_scaled_apart:
            return self
        return Workspace(fom, self.mu, self._scale, self.solver, congruent=True)

    @property
    def may_fall_back(self) -> bool:
        """Whether the user has left the choice of the solver open."""
        return type(self.solver) is Solver

    @property
    def uses_adi(self) -> bool:
        return isinstance(self.solver, ADISolver)

    @cached_property
    def growth(self) -> Growth | None:
        return (
            None if self.pencil.has_regular_E else find_growth(linearised(self.pencil), self._scale)
        )

    @cached_property
    def krylov(self) -> KrylovRun:
        return KrylovRun(self.pencil, self.growth, self.solver)

    def adi(self) -> ADIRun:
        """A new run: an ADI iteration serves one focus only."""
        return ADIRun(linearised(self.pencil), self.growth, self.solver)

    @cached_property
    def state_krylov(self) -> KrylovRun:
        """A run whose basis holds the first-order states and dual states, not only the response."""
        return KrylovRun(linearised(self.pencil), self.growth, self.solver, needs_duals=True)

    def discard_bases(self) -> None:
        for name in "krylov", "state_krylov":
            vars(self).pop(name, None)

    def whole_axis(self) -> Focus:
        """All frequencies; a mesh's slow poles lie decades below its typical rate."""
        return Focus(scale=1e-3 * self.pencil.rate, is_real=self.pencil.is_real)

    def far_poles(self, focus: Focus) -> list[complex]:
        """Estimates of the unstable poles that solves near the focus would overlook."""
        if self.pencil.is_hysteretic:
            return []
        if self._far_poles is None:
            self._far_poles = far_unstable_poles(self.pencil, focus)
        return self._far_poles
