"""Adaptive rational Krylov: one basis for both Gramians, and a Galerkin projection."""

from collections.abc import Sequence

import numpy as np

from ..errors import SingularShiftError
from ..pencil import Growth, Pencil, Solve, plain
from ..pencil.blocks import Block, concatenate, inner, is_complex, real_span
from ..small import Descriptor
from .basis import GalerkinSpace, padded
from .options import Solver
from .projection import Projection, Sketch
from .run import Run
from .target import Target

POLES_PER_STEP = 2
FRUITLESS_STEPS = 6
SKETCH_COLUMNS = 8
STEPS_BEYOND_THE_POLES = 3


class _Sequence:
    """The Krylov space of one side, in the coordinates of the common basis.

    A pole continues from what was new in its own last result. That has to be new to this
    side alone: the other side's vectors would lead out of the Krylov space.
    """

    def __init__(self, start: Block, adjoint: bool) -> None:
        self.start, self.adjoint = start, adjoint
        self.continuations: dict[complex, np.ndarray] = {}
        self.span = np.zeros((0, 0))

    def is_spent(self, pole: complex) -> bool:
        return pole in self.continuations and not self.continuations[pole].size

    def absorb(self, pole: complex, coordinates: np.ndarray, real: bool) -> None:
        span = padded(self.span, len(coordinates))
        lengths = np.linalg.norm(coordinates, axis=0)
        new = _new_directions(span, coordinates / np.where(lengths > 0, lengths, 1.0))
        self.continuations[pole] = new
        if real and np.iscomplexobj(new):
            new = _new_directions(span, real_span(new))
        self.span = np.hstack([span, new])


def _new_directions(span: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    for _ in range(2):
        vectors = vectors - span @ (span.conj().T @ vectors)
        directions, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
        vectors = directions[:, sizes > 1e-11]
    return vectors


def _distinct(pair: list[complex]) -> list[list[complex]]:
    """One step for two poles, but two steps for the same pole twice."""
    return [pair] if len(set(pair)) == len(pair) else [[pole] for pole in pair]


class KrylovRun(Run):
    name = "rational Krylov"

    def __init__(self, pencil: Pencil, growth: Growth | None, options: Solver) -> None:
        super().__init__(pencil, growth, options)
        sketch = pencil.random(SKETCH_COLUMNS)
        self.space = GalerkinSpace(pencil, sketch)
        self._ports = concatenate([pencil.B, pencil.C_adjoint])
        self._projected_ports = np.zeros((0, self._ports.shape[1]))
        self._sketched_ports = inner([sketch], self._ports)
        if pencil.is_symmetric:
            self._sides = [_Sequence(self._independent_ports(), False)]
        else:
            self._sides = [_Sequence(pencil.B, False), _Sequence(pencil.C_adjoint, True)]

    def _independent_ports(self) -> Block:
        """Outputs are often the inputs again, and then cost no solves."""
        inputs, outputs = self.pencil.B, self.pencil.C_adjoint
        same = inputs.shape == outputs.shape and not inner([inputs - outputs], self._ports).any()
        return inputs if same else self._ports

    @property
    def rank(self) -> int:
        return self.space.size

    def lift(self, coefficients: np.ndarray) -> Block:
        return self.space.lift(coefficients)

    def refine(self, target: Target, columns: int, poles: Sequence[complex] = ()) -> Projection:
        if self.projection is not None and self.projection.is_exact:
            return self.projection
        before, fruitless = self.rank, 0
        goal = before + columns
        if self.projection is None and self.growth is not None:
            for _ in range(STEPS_BEYOND_THE_POLES):
                self._step([self.growth.shift])
            self.pencil.release([self.growth.shift])
            goal += self.rank
        given = [plain(pole) for pole in poles]
        if self.projection is None:
            given = given or target.opening_poles(self.pencil)
        else:
            self._aim(target, self.projection)
        for start in range(0, len(given), POLES_PER_STEP):
            for pair in _distinct(given[start : start + POLES_PER_STEP]):
                self._step(pair)
        self.planner.remember(given)
        if self.projection is None:
            while self.rank < goal and self._step(given[:POLES_PER_STEP]):
                pass
        else:
            count = 1 if self.pencil.is_cramped else POLES_PER_STEP
            while self.rank < min(goal, self.pencil.order) and fruitless < FRUITLESS_STEPS:
                fruitless = 0 if self._step(self.planner.pick(count)) else fruitless + 1
        self.projection = self._project(is_stalled=self.rank == before)
        return self.projection

    def _aim(self, target: Target, projection: Projection) -> None:
        """Estimate the weighted error along the axis from the residuals."""
        form = projection.form(target)
        # Beyond the finite poles, a descriptor model's residuals are rounding and nothing else.
        finite = np.abs(form.poles) < (np.inf if self.growth is None else self.growth.shift / 100)
        frequencies = target.axis(form.poles[finite])
        distances = np.abs(1j * frequencies[:, None] - target.to_extended(form.poles))
        nearest = np.maximum(distances.min(axis=1, initial=np.inf), 1e-7 * target.scale)
        offsets = np.abs(frequencies - target.centre)
        slowest = np.abs(target.to_extended(form.poles) - target.origin).min(initial=target.scale)
        reach = np.hypot(offsets, max(slowest, 1e-7 * target.scale))
        residuals = projection.residuals(target, target.points(frequencies))
        needs = residuals * target.weight(frequencies) / reach
        in_focus = (target.low <= frequencies) & (frequencies <= target.high)
        # Residuals beyond the band can stay large for long, and must not starve the band.
        starving = in_focus & (residuals > 1e-15) & (not projection.is_symmetric)
        if projection.is_symmetric and not target.centre:
            ideals = reach + 0j
        else:
            ideals = np.clip(nearest, 1e-3 * offsets, reach) + 1j * frequencies
        self.planner.aim(target, ideals, needs, starving)

    def _step(self, poles: list[complex]) -> bool:
        """Solve once at each pole, on each side; say whether the basis grew."""
        pencil, before = self.pencil, self.rank
        work = [(pole, side) for pole in poles for side in self._sides if not side.is_spent(pole)]
        if work and before < pencil.order:
            doubling = [1 + (pencil.is_real and bool(pole.imag)) for pole, _ in work]
            widths = [side.start.shape[1] for _, side in work]
            self.begin_step(before, int(np.dot(doubling, widths)))
            self._absorb(work, self._solve(work))
            self.planner.earn(self.rank - before, self.rank)
        for pole in poles:
            if self.rank == before or all(side.is_spent(pole) for side in self._sides):
                self.planner.retire(pole)
        return self.rank > before

    def _solve(self, work: list[tuple[complex, _Sequence]]) -> list[Block]:
        requests = []
        for pole, side in work:
            rhs = side.start
            if pole in side.continuations:
                rhs = self.pencil.apply_E(self.lift(side.continuations[pole]), side.adjoint)
            requests.append(Solve(pole, rhs, side.adjoint))
        try:
            return self.pencil.solve(requests)
        except SingularShiftError as error:
            # Any point beside an unstable pole serves as well as the pole itself.
            try:
                return self.pencil.solve([r._replace(shift=r.shift * 1.001) for r in requests])
            except SingularShiftError:
                raise self.pencil.diagnose(error, work[0][0]) from None

    def _absorb(self, work: list[tuple[complex, _Sequence]], solutions: list[Block]) -> None:
        real = self.pencil.is_real
        layout = [(block.shape[1], real and is_complex(block)) for block in solutions]
        block = concatenate([real_span(block) if real else block for block in solutions])
        solutions.clear()
        new, coordinates = self.space.extend(block)
        if new is not None:
            self._projected_ports = np.vstack([self._projected_ports, inner([new], self._ports)])
        for (pole, side), (width, doubled) in zip(work, layout, strict=True):
            own, coordinates = np.hsplit(coordinates, [width * (1 + doubled)])
            side.absorb(pole, own[:, :width] + 1j * own[:, width:] if doubled else own, real)

    def _project(self, is_stalled: bool) -> Projection:
        inputs, space = self.pencil.B.shape[1], self.space
        B, C_adjoint = np.hsplit(self._projected_ports, [inputs])
        primal, dual = (
            Sketch(ports, space.sketched["A", adjoint], space.sketched["E", adjoint])
            for adjoint, ports in zip(
                (False, True), np.hsplit(self._sketched_ports, [inputs]), strict=True
            )
        )
        E, A = space.projected["E"], space.projected["A"]
        model = Descriptor(E, A, B, C_adjoint.conj().T, self.pencil.D)
        is_exact = self.rank >= self.pencil.order
        spans = None
        if len(self._sides) == 2:
            spans = padded(self._sides[0].span, self.rank), padded(self._sides[1].span, self.rank)
        symmetric = self.pencil.is_symmetric
        return Projection(model, symmetric, is_exact, is_stalled, (primal, dual), spans=spans)
