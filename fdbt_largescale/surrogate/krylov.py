"""Adaptive rational Krylov: one basis for inputs and outputs, and a Galerkin projection.

Each round solves at the poles that the planner picks. It starts from the residuals in place of the
ports where that leaves out the directions that are served already, or makes up for the dampers that
a real shift ignores.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from ..errors import SingularShiftError
from ..pencil import Growth, Hermitian, Pencil, Shift, Solve
from ..pencil.blocks import (
    Block,
    combine,
    concatenate,
    inner,
    is_complex,
    real_parts,
    real_span,
    transform,
)
from ..small import WeightedBand
from .accurate import Projection, accurate_projection
from .basis import GalerkinSpace
from .chain import Chain, Span
from .directions import dominant
from .model import GalerkinSurrogate, Surrogate, structured_form
from .options import Solver
from .planner import opening_poles
from .rounding import SAFETY
from .run import Run
from .sampled import SampledSurrogate

INVERSE_ITERATIONS = 3
"""Steps at a pole that is given: beside an unstable one, or beyond all finite poles for index 2."""
NEGLIGIBLE = 0.3
"""A direction is left out if its error is below this part of what is allowed."""
FEW_PORTS = 16
"""Up to this many, choosing directions costs more than solving in all."""
CROWDED = 8
"""A real shift resolves modes one by one. Beyond this many within one's width, damping has merged
them, and only complex shifts can make use of that."""


class KrylovRun(Run):
    name = "rational Krylov"

    def __init__(
        self, pencil: Pencil, growth: Growth | None, options: Solver, needs_duals: bool = False
    ) -> None:
        super().__init__(pencil, growth, options)
        self.space = GalerkinSpace(pencil)
        self._ports = np.zeros((0, pencil.B.shape[1] + pencil.C_adjoint.shape[1]))
        self._followed: list[Chain] = []
        self._starts: dict[bool, list[Chain]] = {}
        """From the ports, for real shifts and for complex ones."""
        # Only a real basis leaves a complex stiffness symmetric.
        self._is_real = pencil.is_real or pencil.is_hysteretic
        self._spans = Span(), Span()
        """Shared by the chains at real shifts, on the side of the inputs and of the outputs."""
        # In a passive model the dual states would double the columns, and only double the moments.
        is_passive = pencil.is_dissipative and pencil.is_collocated and not needs_duals
        self._may_be_accurate = pencil.has_accurate_products and not needs_duals
        self._accurate_for: WeightedBand | None = None
        """The frequencies that accurate projections are scaled for; None while plain ones do."""
        self._measured_above = np.inf
        self._duals = [False] if pencil.is_self_dual or is_passive else [False, True]

    @property
    def rank(self) -> int:
        return self.space.size

    def start(self, band: WeightedBand, poles: Sequence[complex] = ()) -> Surrogate:
        if self.growth is not None and (self.growth.linear is not None or not band.is_local):
            self._follow(self._from_ports(self.growth.shift), INVERSE_ITERATIONS)
            self.pencil.release([self.growth.shift])
        poles = list(poles) or opening_poles(band, self.pencil)
        self.planner.remember(poles)
        chains = [chain for pole in poles for chain in self._from_ports(self.planner.shift(pole))]
        self._follow(chains, columns=self.round_size)
        return self._project(is_final=False)

    def extend(
        self, sampled: SampledSurrogate, columns: int, poles: Sequence[complex]
    ) -> Surrogate:
        before = self.rank
        if poles:
            self._follow([c for pole in poles for c in self._from_ports(pole)], INVERSE_ITERATIONS)
            self.pencil.release(poles)
        # Before all is declared done, the residuals themselves get a try.
        for resume in () if poles else (True, False):
            if self.rank == before and (chains := self._plan(sampled, columns, resume)):
                self._follow(chains, columns=columns)
        return self._project(is_final=self.rank == before and not poles)

    def include(self, states: Block) -> np.ndarray:
        """Take these vectors into the latest surrogate; return their coordinates in the basis."""
        self.begin_step(self.rank, states.shape[1])
        [coordinates] = self._absorb([states])
        self.surrogates = [*self.surrogates[:-1], self._project(is_final=False)]
        return coordinates

    def with_less_rounding(self, sampled: SampledSurrogate, level: float) -> SampledSurrogate:
        """First make the projection accurate; if that is not enough, measure its rounding."""
        latest, share = self.surrogates[-1], level / SAFETY / (sampled.gains.max() or 1.0)
        if self._may_be_accurate and self._accurate_for is None:
            self._accurate_for = sampled.band
            self.surrogates[-1] = self._project(latest.is_final)
        elif self._may_be_accurate and sampled.noise > level and share < self._measured_above / 2:
            self._measured_above = share
            self.surrogates[-1] = replace(latest, measured_above=share)
        elif sampled.surrogate is latest or latest.right is None:
            return sampled
        return self.sampled(sampled.band)

    def _project(self, is_final: bool) -> Surrogate:
        projection = Projection(structured_form(self.space, self._ports), self.pencil.norms)
        if self._accurate_for is not None:
            projection = accurate_projection(self.space, projection.model, self._accurate_for)
        return GalerkinSurrogate.of(
            projection,
            self.space,
            self.growth,
            is_final=is_final,
            measured_above=self._measured_above,
            has_duals=self._duals[-1],
        )

    def _plan(self, sampled: SampledSurrogate, columns: int, resume: bool) -> list[Chain]:
        pencil, band = self.pencil, sampled.band
        # A diffusive model's needs lag by a round, and may peak where it has just been served.
        lags = pencil.is_diffusive and not resume
        if sampled.wishes is None or lags:
            frequencies, needs = sampled.axis, sampled.residuals if lags else sampled.needs
            excess = np.full(len(needs), np.inf if sampled.wishes is None else sampled.wishes.max())
        else:
            frequencies, needs, excess = sampled.frequencies, sampled.wishes, sampled.wishes
        poles, offsets = band.to_extended(sampled.form.poles), np.abs(frequencies - band.centre)
        # A shift that rounding can tell from a pole, but one that reaches a model's slowest.
        closest = np.clip(1e-12 * pencil.fastest_rate, 1e-14 * band.scale, 1e-7 * band.scale)
        slowest = max(np.abs(poles - band.origin).min(initial=band.scale), closest)
        reach = np.hypot(offsets, slowest)
        if pencil.is_diffusive and not band.centre:
            ideals = reach + 0j
        else:
            nearest = np.abs(1j * frequencies[:, None] - poles).min(axis=1)
            ideals = np.clip(nearest, np.maximum(1e-3 * offsets, closest), reach) + 1j * frequencies
        starving = None
        if band.weight is not None:
            needs = needs / reach
            # Residuals beyond the range can stay large for long, and must not starve it.
            inside = (band.low <= frequencies) & (frequencies <= band.high)
            starving = inside & (needs * reach > 1e-15) & (not pencil.is_diffusive)
        if pencil.degree == 2 and _overlap(poles, band) > CROWDED:
            self.planner.takes_real_shifts = False
        self.planner.aim(band, ideals, needs, starving)
        ports = sum(pencil.ports(dual).shape[1] for dual in self._duals)
        count = (
            1
            if pencil.fits_one_factorisation
            else max(columns // (2 * ports), 1 + (columns >= ports))
        )
        chains = []
        for pole, index in self.planner.pick(count):
            shift = self.planner.shift(pole)
            is_inexact = isinstance(shift, Hermitian) and pencil.has_dampers
            if resume and not is_inexact and (ports <= FEW_PORTS or excess[index] == np.inf):
                chains += [c for c in self._followed if c.shift == shift] or self._from_ports(shift)
            else:
                # An error is the product of two residuals, hence the root.
                share = np.sqrt(NEGLIGIBLE / max(excess[index], 1.0))
                chains += self._from_residuals(sampled, shift, frequencies[index], share)
        return chains

    def _from_residuals(
        self, sampled: SampledSurrogate, shift: Shift, frequency: float, share: float
    ) -> list[Chain]:
        """Only their leading directions, down to this share, and none that is rounding."""
        surrogate, pencil, blocks = sampled.surrogate, self.pencil, []
        assert isinstance(surrogate, GalerkinSurrogate)
        point = sampled.band.points(np.array([frequency]))
        for dual in self._duals:
            count = len(pencil.D) if dual else pencil.B.shape[1]
            columns = surrogate.residual_coordinates(sampled.band, point, dual, np.eye(count))[:, 0]
            stays_real = pencil.is_real and not isinstance(shift, complex)
            block, noise = surrogate.assembled(real_span(columns) if stays_real else columns, dual)
            blocks.append(block @ dominant(block, noise, share)[:, :count])
        return self._chains(shift, blocks)

    def _from_ports(self, shift: Shift) -> list[Chain]:
        """Every port counts here, however weak."""
        if (kind := isinstance(shift, complex)) not in self._starts:
            sides = map(self.pencil.ports, self._duals)
            blocks = [combine([ports], dominant(ports, unit=True)) for ports in sides]
            self._starts[kind] = self._chains(shift, blocks)
        return [replace(chain, shift=shift) for chain in self._starts[kind]]

    def _chains(self, shift: Shift, blocks: list[Block]) -> list[Chain]:
        """At a real shift, a symmetric pencil takes both sides in one chain."""
        if self.pencil.is_symmetric and len(blocks) == 2 and not isinstance(shift, complex):
            both = concatenate(blocks)
            blocks = [transform([both], dominant(both))] if both.shape[1] else []
        return [Chain(shift, bool(dual), x) for dual, x in enumerate(blocks) if x.shape[1]]

    def _width(self, chains: list[Chain]) -> int:
        """How many columns one step adds at most."""
        real = self._is_real
        return sum(c.width * (1 + (real and isinstance(c.shift, complex))) for c in chains)

    def _follow(self, chains: list[Chain], steps: int = 0, columns: int = 0) -> None:
        """Take this many steps, or as many as come nearest to adding this many columns."""
        goal, apart = self.rank + columns, self._duals[-1] and not self.pencil.is_symmetric
        older = [
            c for c in self._followed if c not in chains and self.pencil.is_factorised(c.shift)
        ]
        for _ in range(steps or columns):
            if not chains or self.rank >= self.pencil.order:
                break
            self.begin_step(before := self.rank, self._width(chains))
            for chain, coordinates in zip(chains, self._absorb(self._solve(chains)), strict=True):
                span, own = self._spans[chain.dual and apart], 0 if apart else before
                chain.advance(coordinates, span, own)
            self.planner.earn(self.rank - before, self.rank)
            chains = [chain for chain in chains if chain.width]
            if columns and not 0 < 0.6 * (self.rank - before) < goal - self.rank:
                break
        self._followed = older + [chain for chain in chains if chain.start is None]

    def _solve(self, chains: list[Chain]) -> list[Block]:
        requests = [Solve(chain.shift, chain.rhs(self.space), chain.dual) for chain in chains]
        try:
            return self.pencil.solve(requests)
        except SingularShiftError as error:
            for chain in chains:
                chain.shift = _beside(chain.shift, self.pencil)
            try:
                moved = zip(requests, chains, strict=True)
                return self.pencil.solve([r._replace(shift=chain.shift) for r, chain in moved])
            except SingularShiftError:
                raise self.pencil.diagnose(error, self.pencil.scale) from None

    def _absorb(self, solutions: list[Block]) -> list[np.ndarray]:
        """Take the solutions into the basis; return their coordinates."""
        pencil = self.pencil
        split = [self._is_real and is_complex(block) for block in solutions]
        ends = list(
            accumulate(x.shape[1] * (1 + two) for x, two in zip(solutions, split, strict=True))
        )
        new, coordinates = self.space.extend(
            *(real_parts(*solutions) if self._is_real else solutions)
        )
        if new is not None:
            self._ports = np.vstack(
                [self._ports, inner(self.space.panels.like(new), pencil.B, pencil.C_adjoint)]
            )
        parts = zip(np.hsplit(coordinates, ends[:-1]), split, strict=True)
        return [
            x[:, : x.shape[1] // 2] + 1j * x[:, x.shape[1] // 2 :] if two else x for x, two in parts
        ]


def _overlap(poles: np.ndarray, band: WeightedBand) -> int:
    """The most resonances in the range that lie within the half width of one of them."""
    near = poles[np.abs(poles - band.origin) < 2 * band.scale]
    sharp = near[near.imag > 3 * np.abs(near.real)]
    return int((np.abs(sharp[:, None] - sharp) < np.abs(sharp.real)).sum(axis=0).max(initial=0))


def _beside(shift: Shift, pencil: Pencil) -> Shift:
    """Any point beside a pole serves as well as the pole itself."""
    least = 0.0317 * pencil.scale
    if isinstance(shift, Hermitian):
        return Hermitian(shift.sigma + max(1e-3 * abs(shift.sigma), least**pencil.degree))
    return shift + 1e-3 * max(abs(shift), least)
