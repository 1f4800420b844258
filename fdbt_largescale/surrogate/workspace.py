"""One model's pencil and Krylov basis, shared by all that work on it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arguments import Edges
from ..backends.calls import computation
from ..dense.band import Band
from ..dense.norms import gains
from ..dense.time import Tustin
from ..errors import HighIndexError, InvalidModelError
from ..models.continuous import ContinuousModel, initial_state
from ..pencil.base import Pencil
from ..pencil.growth import Growth, find_growth
from ..pencil.matrix import MatrixPencil
from ..pencil.preparation import make_pencil
from ..pencil.scaling import in_good_units
from .adi import ADIRun
from .krylov import KrylovRun
from .options import ADISolver, Solver, as_solver
from .planner import opening_shifts
from .run import Run
from .unstable import PoleSearch, far_unstable_poles

SLOW_SHARE = 1e-3
"""A mesh's slow poles lie about this far below its typical rate."""
FAINTEST = 1e-8
"""Of ‖C‖ ‖x₀‖, the least response to an initial state that is told from rounding."""


class Workspace:
    """A model made ready for solves, with the Krylov basis that all calls on it share."""

    def __init__(
        self,
        fom: Any,
        mu: Any,
        scale: float | None,
        solver: Solver | str | None,
        band: tuple[float, float] | None = None,
        congruent: bool = False,
        weighted: bool = False,
        with_duals: bool = False,
    ) -> None:
        """The states get units that suit the ``band``; by default, that from 0 to the ``scale``.

        Both are on the axis of s. If ``congruent``, their equations get the same units, which
        keeps symmetry and passivity. If ``weighted``, the first to ask for a basis will weigh the
        whole axis.
        """
        self.solver = as_solver(solver)
        with computation():
            continuous = (
                fom
                if isinstance(fom, ContinuousModel)
                else ContinuousModel.of(fom, mu, None, self.solver)
            )
            self.continuous, self.fom, self.mu = continuous, continuous.fom, continuous.mu
            self.time, model = continuous.time, continuous.model
            build: Callable[..., Any] = partial(
                make_pencil,
                model,
                self.mu,
                scale,
                self.solver,
                with_duals=with_duals,
                is_rounded=bool(self.time.sampling_time),
            )
            self.pencil: Pencil = build(np.ones(model.order) if congruent else None)
            self._scale = scale or self.pencil.rate
            if isinstance(pencil := self.pencil, MatrixPencil) and not congruent:
                low, high = band if band and band[0] < band[1] else (0.0, self._scale)
                weighted_band = Band.between(low, high, pencil.is_real)
                first = weighted_band if scale else self.whole_axis()
                if weighted and (pencil.is_symmetric or pencil.is_dissipative):
                    first = replace(first, weight=np.ones_like)
                probes = partial(opening_shifts, first, pencil)
                self.pencil = in_good_units(
                    pencil, build, (weighted_band.low, weighted_band.high), probes
                )
        self.pencil.hidden_inputs = int(continuous.start_weight > 0)
        self._far_poles: list[complex] | None = None

    @classmethod
    @computation()
    def of(
        cls,
        fom: Any,
        mu: Any,
        band: Edges | None,
        solver: Solver | str | None,
        *,
        span: Callable[[float, float], Edges] = lambda low, high: (low, high),
        weighted: bool = False,
        with_start: bool = False,
        keeps_dc: bool = False,
    ) -> "Workspace":
        """Return a new workspace for this band or for all frequencies, unless ``fom`` is one.

        ``span`` takes the band, on the axis of s, to the range that will be worked on. If
        ``with_start``, the response to the initial state counts as much as that to the inputs.
        """
        if isinstance(known := fom, Workspace):
            if known.continuous.serves(band) and (
                not keeps_dc or known.continuous.serves((0.0, 0.0))
            ):
                return known
            fom, mu, solver = known.fom, known.mu, known.solver

        def build(start_weight: float) -> Workspace:
            continuous = ContinuousModel.of(
                fom, mu, band, as_solver(solver), start_weight, keeps_dc
            )
            edges = None if band is None else span(*continuous.time.band(*band))
            scale = None if edges is None else max(-edges[0], edges[1])
            return cls(continuous, mu, scale, solver, edges, weighted=weighted)

        if not with_start or (state := initial_state(fom, mu)) is None:
            return build(0.0)
        return build(build(1.0)._start_weight(band, state))

    def _start_weight(self, band: Edges | None, state: Any) -> float:
        """Return the peak of the inputs' response over that of the initial state, roughly."""
        low, high = (0.0, 0.0) if band is None else self.time.band(*band)
        weighted_band = (
            Band.between(low, high, self.pencil.is_real) if low < high else self.whole_axis()
        )
        values = self.krylov.sampled(weighted_band).values
        own, free = (gains(part).max() for part in np.split(values, [-1], axis=2))
        outputs = self.continuous.lti.C.as_source_array(self.mu).norm().max()
        return float(own / max(free, FAINTEST * outputs * state.norm()[0])) or 1.0

    def congruent(self) -> "Workspace":
        """Return a workspace whose projections are congruences of the model's own matrices."""
        if not isinstance(self.pencil, MatrixPencil) or np.array_equal(*self.pencil.scales):
            return self
        return Workspace(self.continuous, self.mu, self._scale, self.solver, congruent=True)

    def with_duals(self) -> "Workspace":
        """Return a workspace whose dual states cover every state of the model."""
        if self.pencil.has_all_duals:
            return self
        return Workspace(self.continuous, self.mu, self._scale, self.solver, with_duals=True)

    @property
    def may_fall_back(self) -> bool:
        """Whether the user has left the choice of the solver open."""
        return type(self.solver) is Solver

    @property
    def uses_adi(self) -> bool:
        return isinstance(self.solver, ADISolver)

    @cached_property
    def growth(self) -> Growth | None:
        try:
            return find_growth(self.pencil.linearised(), self._scale)
        except HighIndexError:
            if not isinstance(self.time, Tustin):
                raise
            raise InvalidModelError(
                f"the model has a multiple pole at z = {-self.time.sign}, and only a simple one "
                "can be kept there; move it inside the circle, or reduce the model without it"
            ) from None

    @cached_property
    def krylov(self) -> KrylovRun:
        return KrylovRun(self.pencil, self.growth, self.solver)

    def adi(self) -> ADIRun:
        """Return a new run, since an ADI iteration serves one band only."""
        return ADIRun(self.pencil.linearised(), self.growth, self.solver)

    @cached_property
    def state_krylov(self) -> KrylovRun:
        """A run whose basis holds the first-order states and dual states, not only the response."""
        return KrylovRun(self.pencil.linearised(), self.growth, self.solver, needs_duals=True)

    def discard_bases(self) -> None:
        """Forget the Krylov bases, but keep the pencil and its factorisations."""
        for name in "krylov", "state_krylov":
            vars(self).pop(name, None)

    def whole_axis(self) -> Band:
        """Return the band of all frequencies."""
        return Band(scale=SLOW_SHARE * self.pencil.rate, is_real=self.pencil.is_real)

    def band_search(self, band: Band) -> PoleSearch | None:
        """Return the search for a reduction in a band; none where a loss factor makes poles that
        are unstable and mean nothing."""
        return None if self.pencil.is_hysteretic else self.pole_search(self.krylov, band)

    def pole_search(self, run: Run, band: Band, everywhere: bool = True) -> PoleSearch:
        """Return a search for the unstable poles: near the band, or also far from it."""
        if not everywhere or self.pencil.is_hysteretic:
            return PoleSearch(run.pencil, band, [])
        if self._far_poles is None:
            run.sampled(band)  # The first round's factorisations may spare the search its own.
            self._far_poles = far_unstable_poles(self.pencil, band)
        return PoleSearch(run.pencil, band, self._far_poles)
