"""Adaptive rational Krylov: one basis for inputs and outputs, and a Galerkin projection.

The basis spans the solutions of Z(σ) X = B and Z(σ)ᴴ Y = Cᴴ at some shifts σ, with their
derivatives, so the projection interpolates the response there. Each round solves at the shifts that
the planner picks. It starts from the residuals in place of the ports where that leaves out the
directions that are served already, or makes up for the dampers that a real shift ignores.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from ..dense.band import Band
from ..dense.spectral import QUICK_QZ
from ..errors import SingularShiftError
from ..pencil.base import Hermitian, Pencil, Shift, Solve
from ..pencil.blocks import WIDE, Block, concatenate, is_complex, real_parts, real_span, transform
from ..pencil.eigenvalues import lowest_modes
from ..pencil.growth import Growth
from .accurate import Projection, accurate_projection
from .basis import GalerkinSpace
from .chain import Chain, Span
from .directions import dominant
from .model import Surrogate, structured_form
from .options import Solver
from .planner import opening_shifts
from .residuals import assembled, residual_coordinates
from .run import ROUND_SHARES, Run
from .sampled import SampledSurrogate
from .shifts import has_merged_modes, ideal_shifts

NEARLY_MET = 2.0
"""The excess of the error below which a large basis grows by its least share."""
INVERSE_ITERATIONS = 3
"""Steps at a given shift: beside an unstable pole, or beyond all finite poles for index 2."""
SERVED = 0.3
"""A direction or a shift is left out if its error is below this part of what is allowed."""
FEW_PORTS = 16
"""Up to this many, choosing directions costs more than solving in all."""
LAST_STEP = 0.6
"""A round takes another step if this share of the step's columns still fits into the round."""
NUDGE, SMALLEST_SHIFT = 1e-3, 0.0317
"""A shift σ that lies on a pole moves by NUDGE · max(|σ|, SMALLEST_SHIFT · scale)."""


class KrylovRun(Run):
    """The basis, and the chains of solves that can be taken up again."""

    name = "rational Krylov"

    def __init__(
        self, pencil: Pencil, growth: Growth | None, options: Solver, needs_duals: bool = False
    ) -> None:
        super().__init__(pencil, growth, options)
        self.space = GalerkinSpace(pencil)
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
        self._accurate_for: Band | None = None
        """The frequencies that accurate projections are scaled for; None while plain ones do."""
        self._measured_above = np.inf
        self._has_modes = False
        self._duals = [False] if pencil.is_self_dual or is_passive else [False, True]

    @property
    def rank(self) -> int:
        return self.space.size

    @property
    def _is_large(self) -> bool:
        """Whether the dense work of a round outweighs its solves."""
        return self.rank * self.pencil.degree > QUICK_QZ and self.dense_share > 1

    @property
    def _is_singular(self) -> bool:
        return self.growth is not None and self.growth.is_singular

    def start(self, band: Band, shifts: Sequence[complex] = ()) -> Surrogate:
        if self.growth is not None and (self.growth.linear is not None or not band.is_bounded):
            self._take_in([self.growth.shift])
        if self._is_singular:
            self._accurate_for = band
        shifts = list(shifts) or opening_shifts(band, self.pencil)
        self.planner.remember(shifts)
        chains = [chain for x in shifts for chain in self._from_ports(self.planner.to_factorise(x))]
        self._follow(chains, columns=self.round_size)
        return self._project(is_final=False)

    def extend(
        self, sampled: SampledSurrogate, excess: np.ndarray | None, shifts: Sequence[complex]
    ) -> Surrogate:
        if shifts:
            self._take_in(shifts)
            return self._project(is_final=False)
        before, columns = self.rank, self.round_size
        if self._is_large and excess is not None and excess.max() < NEARLY_MET:
            # This is likely the last round, and its eigenvalues cost the cube of its size.
            columns = int(ROUND_SHARES[0] * self.rank)
        self._follow(self._next_chains(sampled, excess, from_residuals=False), columns=columns)
        if self.rank == before:
            # Before the basis is declared complete, the residuals themselves get a try.
            self._follow(self._next_chains(sampled, excess, from_residuals=True), columns=columns)
        return self._project(is_final=self.rank == before)

    def _take_in(self, shifts: Sequence[complex]) -> None:
        """Take the poles beside these shifts into the basis, by inverse iteration."""
        self._follow([chain for x in shifts for chain in self._from_ports(x)], INVERSE_ITERATIONS)
        self.pencil.release(shifts)

    def include(self, states: Block) -> np.ndarray:
        """Take these vectors into the latest surrogate; return their coordinates in the basis."""
        self.begin_step(self.rank, states.shape[1])
        [coordinates] = self._absorb([states])
        self.surrogates[-1] = self._project(is_final=False)
        self._samples.clear()
        return coordinates

    def with_modes(self, sampled: SampledSurrogate, count: int) -> SampledSurrogate:
        if sampled.surrogate is self.surrogates[-1]:
            modes = lowest_modes(self.pencil, count, max(-sampled.band.low, sampled.band.high))
            self.begin_step(self.rank, modes.shape[1])
            self._absorb([modes])
            self._has_modes = True
            self.surrogates = [sampled.surrogate, self._project(sampled.surrogate.is_final)]
        return self.next_round(sampled)

    def with_less_rounding(self, sampled: SampledSurrogate, level: float) -> SampledSurrogate:
        """Make the projection accurate; if it is so already, measure its rounding."""
        latest = self.surrogates[-1]
        if self._accurate_for is None:
            self._accurate_for = sampled.band
            # It may show slow poles that the basis lacks, though it seemed complete.
            self.surrogates[-1] = self._project(is_final=False)
        elif sampled.surrogate is latest:
            self._measured_above = sampled.share_of_gain(level)
            self.surrogates[-1] = replace(latest, measured_above=self._measured_above)
        return super().with_less_rounding(sampled, level)

    def _project(self, is_final: bool) -> Surrogate:
        projection = Projection(structured_form(self.space), self.pencil.norms)
        if self._accurate_for is not None:
            projection = accurate_projection(
                self.space, projection.model, self._accurate_for, self._is_singular
            )
        return Surrogate.galerkin(
            projection,
            self.space,
            self.growth,
            is_final=is_final,
            measured_above=self._measured_above,
            has_modes=self._has_modes,
            has_duals=self._duals[-1],
            allows_accurate_products=self._may_be_accurate,
        )

    def _next_chains(
        self, sampled: SampledSurrogate, excess: np.ndarray | None, from_residuals: bool
    ) -> list[Chain]:
        """Choose the round's shifts, and for each the right-hand sides to start or go on from."""
        pencil, ideal = self.pencil, ideal_shifts(sampled, excess, from_residuals)
        if pencil.degree == 2 and has_merged_modes(sampled):
            self.planner.takes_real_shifts = False
        self.planner.aim(sampled.band, ideal.shifts, ideal.needs, ideal.favoured)
        sides = self._sides(excess is None or from_residuals)
        ports, columns = sum(pencil.ports(dual).shape[1] for dual in sides), self.round_size
        count = max(columns // (2 * ports), 2 if columns >= ports else 1)
        chains: list[Chain] = []
        for point, index in self.planner.pick(1 if pencil.fits_one_factorisation else count):
            if self._width(chains) >= LAST_STEP * columns and ideal.excess[index] < SERVED:
                break
            shift = self.planner.to_factorise(point)
            ignores_dampers = isinstance(shift, Hermitian) and pencil.has_dampers
            chooses_directions = ports > FEW_PORTS and ideal.excess[index] < np.inf
            if from_residuals or ignores_dampers or chooses_directions:
                # An error is the product of two residuals, hence the root.
                share = np.sqrt(SERVED / max(ideal.excess[index], 1.0))
                chains += self._from_residuals(sampled, shift, ideal.frequencies[index], share)
            else:
                chains += [c for c in self._followed if c.shift == shift] or self._from_ports(shift)
        return [chain for chain in chains if chain.dual in sides or pencil.is_symmetric]

    def _sides(self, needs_both: bool) -> list[bool]:
        """Return the sides on which a round solves; True stands for the dual side.

        One side alone makes the surrogate interpolate, and the other doubles the moments that
        match. If that side has more ports, it more than doubles the columns. So it is left out
        once the dense work dominates, unless a proof may need its residuals.
        """
        pencil, (outputs, inputs) = self.pencil, self.pencil.D.shape
        may_be_proved = pencil.is_symmetric or pencil.is_dissipative or pencil.is_hysteretic
        if needs_both or may_be_proved or outputs == inputs or not self._is_large:
            return self._duals
        return [outputs < inputs]

    def _from_residuals(
        self, sampled: SampledSurrogate, shift: Shift, frequency: float, share: float
    ) -> list[Chain]:
        """Start from the residuals' leading directions, down to this share of the largest."""
        surrogate, pencil, blocks = sampled.surrogate, self.pencil, []
        point = sampled.band.points(np.array([frequency]))
        for dual in self._duals:
            count = len(pencil.D) if dual else pencil.B.shape[1]
            columns = residual_coordinates(surrogate, sampled.band, point, dual, np.eye(count))
            stays_real = pencil.is_real and not isinstance(shift, complex)
            columns = _real_directions(columns[:, 0]) if stays_real else columns[:, 0]
            block, noise = assembled(surrogate, columns, dual)
            blocks.append(block @ dominant(block, noise, share)[:, :count])
        return self._chains(shift, blocks)

    def _from_ports(self, shift: Shift) -> list[Chain]:
        """Start from all ports, however weak some are."""
        if (kind := isinstance(shift, complex)) not in self._starts:
            pencil = self.pencil
            blocks = [
                pencil.combined_ports(dual, dominant(pencil.compact_ports[dual], unit=True))
                for dual in self._duals
            ]
            self._starts[kind] = self._chains(shift, blocks)
        return [replace(chain, shift=shift) for chain in self._starts[kind]]

    def _chains(self, shift: Shift, blocks: list[Block]) -> list[Chain]:
        """Return a chain for each side; at a real shift, a symmetric pencil takes both in one."""
        if self.pencil.is_symmetric and len(blocks) == 2 and not isinstance(shift, complex):
            both = concatenate(blocks)
            blocks = [transform([both], dominant(both))] if both.shape[1] else []
        return [Chain(shift, bool(dual), x) for dual, x in enumerate(blocks) if x.shape[1]]

    def _width(self, chains: list[Chain]) -> int:
        """Return how many columns one step adds at most."""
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
            if columns and not 0 < LAST_STEP * (self.rank - before) < goal - self.rank:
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
        if solutions[1:] and solutions[0].shape[1] >= WIDE:
            # Wide blocks gain nothing from a common pass, and their Gram matrix would cost more.
            return [self._absorb([block])[0] for block in solutions]
        split = [self._is_real and is_complex(block) for block in solutions]
        ends = list(
            accumulate(x.shape[1] * (1 + two) for x, two in zip(solutions, split, strict=True))
        )
        _, coordinates = self.space.extend(
            *(real_parts(*solutions) if self._is_real else solutions)
        )
        parts = zip(np.hsplit(coordinates, ends[:-1]), split, strict=True)
        return [
            x[:, : x.shape[1] // 2] + 1j * x[:, x.shape[1] // 2 :] if two else x for x, two in parts
        ]


def _real_directions(coordinates: np.ndarray) -> np.ndarray:
    """Return real combinations of complex residuals and their conjugates.

    All lie in a real space with one dimension for each port. So for many ports, one mixture of the
    real and the imaginary parts shows the leading directions at half the cost.
    """
    if coordinates.shape[1] <= FEW_PORTS:
        return real_span(coordinates)
    return coordinates.real + coordinates.imag[:, ::-1]


def _beside(shift: Shift, pencil: Pencil) -> Shift:
    """Return a point beside a shift that has hit a pole; it serves as well as the pole itself."""
    least = SMALLEST_SHIFT * pencil.scale
    if isinstance(shift, Hermitian):
        return Hermitian(shift.sigma + max(NUDGE * abs(shift.sigma), least**pencil.degree))
    return shift + NUDGE * max(abs(shift), least)
