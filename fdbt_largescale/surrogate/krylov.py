"""Adaptive rational Krylov: one basis for inputs and outputs, and a Galerkin projection.

The basis spans the solutions of Z(σ) X = B and Z(σ)ᴴ Y = Cᴴ at some shifts σ, with their
derivatives, so the projection interpolates the response there. Each round solves at the shifts that
the planner picks. It starts from the residuals in place of the ports where that leaves out the
directions that are served already, or makes up for the dampers that a real shift ignores.

If one side has many more ports than the other, the basis can be one-sided. It then matches half as
many moments in a step, but a step adds far fewer columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise

import numpy as np

from ..backends import lapack
from ..backends.floating import HALF_PRECISION, TINY
from ..backends.products import mixed_product
from ..dense.band import Band
from ..dense.spectral import QUICK_QZ
from ..errors import SingularShiftError
from ..pencil.base import OVERHEAD, Hermitian, Pencil, Shift, Solve
from ..pencil.blocks import Block, concatenate, real_span, transform
from .basis import GalerkinSpace, dominant, mixture, padded
from .options import Budget
from .problem import Problem
from .projection import assembled, residual_coordinates
from .shifts import (
    FEWEST_COLUMNS,
    ROUND_SHARES,
    ShiftPlanner,
    dense_share,
    has_merged_modes,
    ideal_shifts,
    opening_shifts,
    round_size,
)
from .surrogate import Surrogate

NEARLY_MET = 5.0
"""The excess of the error below which a costly basis grows by its least share."""
UNRESOLVED = 0.1
"""The product of the relative residuals from which a frequency has not begun to converge."""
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
NEW = 1e-11
"""The share of a vector that must lie outside a span for it to count as a new direction."""


def wide_side(pencil: Pencil) -> bool | None:
    """Return the side that a basis had better leave out: True for the outputs, None for neither.

    One side alone takes twice the steps, and a few more for its weaker bound. So it pays once the
    other side has twice its ports, and enough beyond that to fill half of a round.
    """
    outputs, inputs = pencil.C_adjoint.shape[1], pencil.B.shape[1]
    if max(outputs, inputs) <= 2 * min(outputs, inputs) + FEWEST_COLUMNS / 2:
        return None
    return outputs > inputs


class Span:
    """The Krylov space of one side or one chain, in the coordinates of the common basis.

    A chain goes on from what was new to its own side: the other's vectors would lead it astray.
    """

    def __init__(self) -> None:
        self._columns = np.zeros((0, 0))

    def absorb(self, coordinates: np.ndarray, own: int = 0) -> np.ndarray:
        """Take in these vectors; return their new directions.

        The first ``own`` columns of the basis are known to be this side's. Exact zeros there spare
        the products with them.
        """
        span = padded(self._columns, len(coordinates))
        new = coordinates / np.maximum(np.linalg.norm(coordinates, axis=0), TINY)
        new[:own] = 0
        new = _beyond(span, new)
        new[:own] = 0
        self._columns = np.hstack([span, new])
        return new


def _beyond(span: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    for _ in range(2):
        vectors = vectors - mixed_product(span, mixed_product(span.conj().T, vectors))
        directions, sizes, _ = lapack.svd(vectors, full_matrices=False)
        vectors = directions[:, sizes > NEW]
    return vectors


@dataclass(eq=False)
class Chain:
    """Block Arnoldi at one shift, on the side of the inputs or (if ``dual``) of the outputs."""

    shift: Shift
    dual: bool
    start: Block
    """The first right-hand side, until it has been solved for."""
    latest: np.ndarray | None = None
    """After that, the coordinates of what the last solve added."""
    _span: Span = field(default_factory=Span, init=False)

    @property
    def width(self) -> int:
        return (self.start if self.latest is None else self.latest).shape[1]

    def advance(self, solution: np.ndarray, side: Span, own: int) -> None:
        """Note what is new in the solution with these coordinates.

        Beside resonances a solve magnifies the rounding that other chains have left in the basis,
        until it matches no more moments. So at a complex shift a chain keeps to its own vectors.
        """
        is_alone = isinstance(self.shift, complex)
        self.latest = self._span.absorb(solution) if is_alone else side.absorb(solution, own)
        self.start = None

    def rhs(self, space: GalerkinSpace, lifted: Block = None) -> Block:
        """Return the start, or later Z'(σ) times the latest directions, which may be ``lifted``."""
        if self.latest is None:
            return self.start
        pencil, block = space.pencil, space.lift(self.latest) if lifted is None else lifted
        if isinstance(self.shift, Hermitian):
            return pencil.apply_E(block, self.dual)
        shift = self.shift.conjugate() if self.dual else self.shift
        return pencil.apply_sum(pencil.derivatives(shift), block, self.dual)


def _lifted_together(chains: list[Chain], space: GalerkinSpace) -> dict[Chain, Block]:
    """Return the latest directions at the complex shifts, from one pass over the basis."""
    latest = {c: c.latest for c in chains if c.latest is not None and isinstance(c.shift, complex)}
    if len(latest) < 2:
        return {}
    block = space.lift(np.hstack([padded(x, space.size) for x in latest.values()]))
    ends = pairwise(accumulate((chain.width for chain in latest), initial=0))
    return {c: block[:, start:stop] for c, (start, stop) in zip(latest, ends, strict=True)}


class RationalKrylov:
    """The chains of solves that can be taken up again, and the planner of their shifts."""

    name = "rational Krylov"

    def __init__(
        self,
        problem: Problem,
        needs_duals: bool = False,
        first_shifts: Sequence[complex] = (),
        left_out: bool | None = None,
        first_columns: int = 0,
    ) -> None:
        """With ``needs_duals``, the basis holds the dual states even where they spare no solves.

        The side that is ``left_out`` gets no solves for as long as the other one makes progress.
        """
        self.pencil = pencil = problem.pencil
        self.space, self.budget = GalerkinSpace(pencil), Budget(pencil, problem.options)
        self.planner = ShiftPlanner(pencil)
        self._growth, self._first_shifts = problem.growth, list(first_shifts)
        self._first_columns = first_columns
        self._followed: list[Chain] = []
        self._starts: dict[bool, list[Chain]] = {}
        """From the ports, for real shifts and for complex ones."""
        self._spans = Span(), Span()
        """Shared by the chains at real shifts, on the side of the inputs and of the outputs."""
        # In a passive model the dual states would double the columns, and only double the moments.
        is_passive = pencil.is_dissipative and pencil.is_collocated and not needs_duals
        self.has_duals = not (pencil.is_self_dual or is_passive)
        self.left_out = left_out if self.has_duals else None
        self.allows_accurate_products = pencil.has_accurate_products and not needs_duals

    @property
    def rank(self) -> int:
        return self.space.size

    @property
    def _duals(self) -> list[bool]:
        """The sides that get solves; True stands for the dual side.

        A pole is confirmed by its left and its right eigenvector. Unless those are the same, a side
        that is left out keeps a few mixtures of its ports for that.
        """
        pencil = self.pencil
        has_one_kind = pencil.is_symmetric or pencil.is_dissipative or pencil.is_hysteretic
        sides = [False, True] if self.has_duals else [False]
        return [dual for dual in sides if not (has_one_kind and dual is self.left_out)]

    def _mix(self, dual: bool, ports: int) -> np.ndarray:
        """Return the combinations of a side's ports that are solved for."""
        return mixture(ports) if dual is self.left_out else np.eye(ports)

    @property
    def _is_large(self) -> bool:
        """Whether the dense work of a round outweighs its solves."""
        return self.rank * self.pencil.degree > QUICK_QZ and dense_share(self.space) > 1

    def start(self, band: Band) -> None:
        if self._growth is not None and (self._growth.linear is not None or not band.is_bounded):
            self._take_in([self._growth.shift])
        shifts = self._first_shifts or opening_shifts(band, self.pencil)
        self.planner.remember(shifts)
        chains = [chain for x in shifts for chain in self._from_ports(self.planner.to_factorise(x))]
        self._follow(chains, columns=max(round_size(self.space), self._first_columns))

    def extend(
        self, surrogate: Surrogate, excess: np.ndarray | None, shifts: Sequence[complex]
    ) -> bool:
        if shifts:
            self._take_in(shifts)
            return True
        if surrogate.estimate < HALF_PRECISION * surrogate.gains.max():
            # The error of a one-sided basis is of first order, so it stalls at half the digits.
            self._take_both_sides()
        before, columns = self.rank, self._round_size(surrogate, excess)
        self._follow(self._next_chains(surrogate, excess, columns, False), columns=columns)
        if self.rank == before:
            # Before the basis is declared complete, the residuals themselves get a try.
            self._take_both_sides()
            self._follow(self._next_chains(surrogate, excess, columns, True), columns=columns)
        return self.rank > before

    def _round_size(self, surrogate: Surrogate, excess: np.ndarray | None) -> int:
        """Return the columns of the next round: fewer near the end, and more far from it."""
        columns = round_size(self.space)
        if excess is None:
            return columns
        if excess.max() < NEARLY_MET and (self._is_large or self.pencil.factor_entries > OVERHEAD):
            # This is likely the last round, and its eigenvalues or its solves are costly.
            return max(int(ROUND_SHARES[0] * self.rank), 1)
        if self.pencil.is_diffusive:
            return columns
        # The part of the band that is still to come will take columns as the rest has.
        is_unresolved = (surrogate.in_band(surrogate.residuals) > UNRESOLVED) & (excess > 1)
        part = min(float(is_unresolved.mean()), 0.5)
        return max(columns, int(min(dense_share(self.space), part / (1 - part)) * self.rank))

    def residual(self, surrogate: Surrogate) -> float:
        return float(np.sqrt(surrogate.in_band(surrogate.residuals).max()))

    def _take_both_sides(self) -> None:
        if self.left_out is not None:
            self.left_out, self._starts, self._followed = None, {}, []

    def _take_in(self, shifts: Sequence[complex]) -> None:
        """Take the poles beside these shifts into the basis, by inverse iteration."""
        self._follow([chain for x in shifts for chain in self._from_ports(x)], INVERSE_ITERATIONS)
        self.pencil.release(shifts)

    def _next_chains(
        self, surrogate: Surrogate, excess: np.ndarray | None, columns: int, from_residuals: bool
    ) -> list[Chain]:
        """Choose the round's shifts, and for each the right-hand sides to start or go on from."""
        pencil, ideal = self.pencil, ideal_shifts(surrogate, excess, from_residuals)
        if pencil.degree == 2 and has_merged_modes(surrogate):
            self.planner.takes_real_shifts = False
        self.planner.aim(surrogate.band, ideal.shifts, ideal.needs, ideal.favoured)
        sides = self._sides(excess is None or from_residuals)
        ports = sum(self._mix(dual, pencil.ports(dual).shape[1]).shape[1] for dual in sides)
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
                chains += self._from_residuals(surrogate, shift, ideal.frequencies[index], share)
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
        self, surrogate: Surrogate, shift: Shift, frequency: float, share: float
    ) -> list[Chain]:
        """Start from the residuals' leading directions, down to this share of the largest."""
        projection, pencil, blocks = surrogate.projection, self.pencil, {}
        point = surrogate.band.points(np.array([frequency]))
        for dual in self._duals:
            mix = self._mix(dual, len(pencil.D) if dual else pencil.B.shape[1])
            columns = residual_coordinates(projection, surrogate.band, point, dual, mix)
            stays_real = pencil.is_real and not isinstance(shift, complex)
            columns = _real_directions(columns[:, 0]) if stays_real else columns[:, 0]
            block, noise = assembled(projection, columns, dual)
            blocks[dual] = block @ dominant(block, noise, share)[:, : mix.shape[1]]
        return self._chains(shift, blocks)

    def _from_ports(self, shift: Shift) -> list[Chain]:
        """Start from all ports, however weak some are."""
        if (kind := isinstance(shift, complex)) not in self._starts:
            blocks = {dual: self._independent_ports(dual) for dual in self._duals}
            self._starts[kind] = self._chains(shift, blocks)
        return [replace(chain, shift=shift) for chain in self._starts[kind]]

    def _independent_ports(self, dual: bool) -> Block:
        ports = self.pencil.compact_ports[dual]
        if dual is self.left_out:
            mix = mixture(ports.shape[1])
            return self.pencil.combined_ports(dual, mix @ dominant(ports @ mix, unit=True))
        return self.pencil.combined_ports(dual, dominant(ports, unit=True))

    def _chains(self, shift: Shift, blocks: dict[bool, Block]) -> list[Chain]:
        """Return a chain for each side; at a real shift, a symmetric pencil takes both in one."""
        if self.pencil.is_symmetric and len(blocks) == 2 and not isinstance(shift, complex):
            both = concatenate(list(blocks.values()))
            blocks = {False: transform([both], dominant(both))} if both.shape[1] else {}
        return [Chain(shift, dual, x) for dual, x in blocks.items() if x.shape[1]]

    def _width(self, chains: list[Chain]) -> int:
        """Return how many columns one step adds at most."""
        real = self.space.is_real
        return sum(c.width * (1 + (real and isinstance(c.shift, complex))) for c in chains)

    def _follow(self, chains: list[Chain], steps: int = 0, columns: int = 0) -> None:
        """Take this many steps, or as many as come nearest to adding this many columns."""
        goal, apart = self.rank + columns, self.has_duals and not self.pencil.is_symmetric
        older = [
            c for c in self._followed if c not in chains and self.pencil.is_factorised(c.shift)
        ]
        for _ in range(max(steps, columns)):
            if not chains or self.rank >= self.pencil.order:
                break
            before = self.rank
            self.budget.begin_step(self.name, before, self._width(chains))
            for chain, coordinates in zip(
                chains, self.space.absorb(self._solve(chains)), strict=True
            ):
                span, own = self._spans[chain.dual and apart], 0 if apart else before
                chain.advance(coordinates, span, own)
            self.planner.earn(self.rank - before, self.rank)
            chains = [chain for chain in chains if chain.width]
            if columns and not 0 < LAST_STEP * (self.rank - before) < goal - self.rank:
                break
        self._followed = older + [chain for chain in chains if chain.start is None]

    def _solve(self, chains: list[Chain]) -> list[Block]:
        lifted = _lifted_together(chains, self.space)
        requests = [Solve(c.shift, c.rhs(self.space, lifted.pop(c, None)), c.dual) for c in chains]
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
