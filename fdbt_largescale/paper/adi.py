"""Low-rank ADI for A P Eᴴ + E P Aᴴ + B Bᴴ = 0, with adaptive shifts and column compression.

A step at the shift σ solves (σE - A) X = W, appends √(2 Re σ) X to the factor of P, and replaces
W by W - 2 Re σ E X. The residual of the equation is then W Wᴴ. A Möbius map changes E and A to the
extended pencil (Ẽ, Ã), whose shifted solves are still those of the model.

The factors span a rational Krylov space, so a surrogate is the Galerkin projection on them.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..backends.floating import EQUAL, HALF_PRECISION, LAST_DIGITS, RANK_TOLERANCE, TINY
from ..dense.balancing import Method
from ..dense.band import Band
from ..dense.kernels import compressed
from ..errors import InvalidModelError, SingularShiftError, UnstableModelError
from ..pencil.base import Solve
from ..pencil.blocks import Block, concatenate, inner, norms, real_span
from ..surrogate.basis import DEPENDENT, GalerkinSpace, padded
from ..surrogate.builder import SurrogateBuilder
from ..surrogate.options import Budget
from ..surrogate.problem import Problem
from ..surrogate.shifts import ShiftPlanner, opening_shifts, round_size
from ..surrogate.surrogate import Surrogate

DIVERGED, EXHAUSTED = 1 / EQUAL, LAST_DIGITS**2
"""A relative residual above the first shows an unstable pole; below the second, ADI is done."""
LEAST_SHIFT_DAMPING, SLOWEST = HALF_PRECISION, 1e-4
"""The least real part of a shift over its modulus, which counts as at least this share of the
band's scale."""
SECOND_SHIFT = 0.2
"""How far the second of the first two shifts lies from the first, over the band's scale."""
FACTOR_TOL, COARSEST_COMPRESSION = 1e-10, 1e-3
"""The residual for a Gramian that is asked for itself, and the most that compression drops."""


class LyapunovFactor:
    """ADI for one Lyapunov equation of the extended pencil (Ã, Ẽ).

    The factor is held as coordinates in an orthonormal basis, which takes in only what is
    large enough to matter: that is the column compression.
    """

    def __init__(
        self,
        space: GalerkinSpace,
        method: Method,
        rhs: Block,
        adjoint: bool,
        precision: float = DEPENDENT,
    ) -> None:
        """Directions below ``precision`` times the size of the factor are dropped."""
        self._coarseness = precision / DEPENDENT
        self._pending: list[Block] = []
        self.space, self._pencil, self.adjoint = space, space.pencil, adjoint
        self._band, self._curvature = method.band, method.curvature
        self.factor = np.zeros((0, 0))
        self.remainder = rhs
        """W, where W Wᴴ is the residual of the equation."""
        self._initial = float(np.linalg.norm(norms(rhs)))

    @property
    def residual(self) -> float:
        return float(np.linalg.norm(norms(self.remainder)) / self._initial) ** 2

    def _apply_mass(self, block: Block) -> Block:
        """Return the product with Ẽ = E + (jϖE - A)/ε, which is E itself without a Möbius map."""
        curvature, origin = self._curvature, self._band.origin
        mass = self._pencil.apply_E(block, self.adjoint)
        if not curvature:
            return mass
        weight = 1 + curvature * (origin.conjugate() if self.adjoint else origin)
        return mass * weight - self._pencil.apply_A(block, self.adjoint) * curvature

    def advance(self, pole: complex, solution: Block) -> None:
        """Take the step, given the remainder solved with the model's pencil at the pole."""
        band = self._band
        shift = complex(band.to_extended(pole))
        stretch = 1 + self._curvature * (shift - band.origin)
        if self.adjoint:
            shift, stretch = shift.conjugate(), stretch.conjugate()
        update = solution * (1 / stretch if stretch.imag else 1 / stretch.real)
        if band.is_real and pole.imag:
            # This step and the one at the conjugate shift, in real arithmetic.
            ratio, gain = shift.real / shift.imag, 4 * shift.real
            second = update.imag * float(np.hypot(ratio, 1))
            update = update.real + update.imag * ratio
            columns = concatenate([update, second])
        else:
            gain, columns = 2 * shift.real, update
        self.remainder = self.remainder - self._apply_mass(update) * gain
        self._pending.append(columns * float(np.sqrt(gain)))

    @property
    def pending_columns(self) -> int:
        return sum(block.shape[1] for block in self._pending)

    def compress(self) -> None:
        """Take the latest columns into the basis all at once, which makes it BLAS-3 work."""
        if self._pending:
            columns, self._pending = concatenate(self._pending), []
            size = max(np.linalg.norm(self.factor), norms(columns).max()) * self._coarseness
            _, coordinates = self.space.extend(columns, sizes=np.full(columns.shape[1], size))
            self.factor = compressed(np.hstack([padded(self.factor, self.space.size), coordinates]))

    def ideal_shifts(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mirrored Ritz values, each with its share of what the Gramian lacks."""
        band, space = self._band, self.space
        A, E = -space.terms[0], space.terms[1]
        shifted = band.expansion_point * E - A
        remainder = inner(space.panels, self.remainder)
        if self.adjoint:
            E, shifted = E.conj().T, shifted.conj().T
        values, vectors = la.eig(np.linalg.lstsq(shifted, E)[0])
        shares = np.linalg.lstsq(shifted @ vectors, remainder)[0]
        finite = np.abs(values) * band.scale > RANK_TOLERANCE
        values = values[finite].conj() if self.adjoint else values[finite]
        poles = band.to_extended(band.expansion_point - 1 / values)
        sizes = np.abs(poles - band.origin)
        damping = np.maximum(
            np.abs(poles.real), LEAST_SHIFT_DAMPING * np.maximum(sizes, SLOWEST * band.scale)
        )
        owed = (np.linalg.norm(shares[finite], axis=1) / np.abs(values)) ** 2
        if self._curvature:
            owed *= np.abs(1 + self._curvature * (poles - band.origin)) ** 2
        return damping + 1j * poles.imag, owed / max(owed.sum(), TINY) * self.residual


class LowRankADI:
    """Both Gramians at once: each factorisation serves the two, and as many steps as pay."""

    name = "ADI"
    has_duals, allows_accurate_products = True, False
    left_out: bool | None = None

    def __init__(self, problem: Problem, method: Method) -> None:
        """It solves the equations of this method, whichever band it is asked to improve."""
        self._problem, self._method, self.pencil = problem, method, problem.pencil
        self.space, self.budget = GalerkinSpace(self.pencil), Budget(self.pencil, problem.options)
        self.planner = ShiftPlanner(self.pencil)
        self._sides: list[LyapunovFactor] = []

    def start(self, band: Band) -> None:
        pencil, growth, method = self.pencil, self._problem.growth, self._method
        if growth is not None and (growth.linear is not None or not band.is_bounded):
            raise InvalidModelError(
                "ADI does not converge for this descriptor model; use the default solver"
            )
        shifts = method.port_shifts or (opening_shifts(method.band, pencil)[-1],) * 2
        ports = pencil.B, pencil.C_adjoint
        states = pencil.solve([Solve(shifts[i], ports[i], bool(i)) for i in range(2)])
        for adjoint, port, state in zip((False, True), ports, states, strict=True):
            state = real_span(state) if method.band.is_real else state
            rhs = pencil.apply_E(state, adjoint) if method.port_shifts else port
            self._sides.append(LyapunovFactor(self.space, method, rhs, adjoint))
            # The factors of weighted ports alone would not give the response itself.
            self.space.extend(state)
        self._iterate(self._sides, round_size(self.space))

    def extend(
        self, surrogate: Surrogate, excess: np.ndarray | None, shifts: Sequence[complex]
    ) -> bool:
        before = self.budget.steps
        self._iterate(self._sides, round_size(self.space))
        return self.budget.steps > before

    def residual(self, surrogate: Surrogate) -> float:
        primal, dual = self._sides
        return float((primal.residual * dual.residual) ** 0.25)

    def factor(self, rhs: Block, dual: bool, tol: float | None = None) -> Block:
        """Return the factor of the Gramian for this right-hand side, to a relative residual."""
        if tol is None:
            tol = min(self._problem.options.tol / 100, FACTOR_TOL)
        precision = np.clip(100 * tol, DEPENDENT, COARSEST_COMPRESSION)
        side = LyapunovFactor(self.space, self._method, rhs, dual, precision)
        while side.residual > tol:
            self._iterate([side], max(32, self.space.size // 4))
        return self.space.lift(principal_columns(side.factor))

    def _iterate(self, sides: list[LyapunovFactor], columns: int) -> None:
        """Take a round of steps that make about this many columns on each side."""
        band = self._method.band
        width = max(side.remainder.shape[1] for side in sides)
        fresh = not sides[0].factor.size
        if not fresh:
            ideals, needs = zip(*(side.ideal_shifts() for side in sides), strict=True)
            self.planner.aim(band, np.concatenate(ideals), np.concatenate(needs))
        for step in range(max(-(-columns // width), 4)):
            if max(side.residual for side in sides) < EXHAUSTED:
                break
            held = self.space.size + sum(side.pending_columns for side in sides)
            self.budget.begin_step(self.name, held, 2 * width)
            if fresh:
                pole = opening_shifts(band, self.pencil)[0] + band.scale * (step % 2) * SECOND_SHIFT
                self.planner.remember([pole])
            else:
                [(pole, _)] = self.planner.pick(1)
            self._step(pole, sides)
            self.planner.earn(width * len(sides), self.space.size)
        for side in sides:
            side.compress()

    def _step(self, pole: complex, sides: list[LyapunovFactor]) -> None:
        unstable = UnstableModelError(
            "ADI diverges, so the model is unstable where the method needs it stable; the "
            "default solver finds such poles"
        )
        try:
            solutions = self.pencil.solve([Solve(pole, s.remainder, s.adjoint) for s in sides])
        except SingularShiftError:
            raise unstable from None
        for side, solution in zip(sides, solutions, strict=True):
            side.advance(pole, solution)
            if not side.residual < DIVERGED:
                raise unstable


def principal_columns(factor: np.ndarray) -> np.ndarray:
    """Return the factor with the fewest columns that gives the same Gramian to rounding."""
    U, values, _ = lapack.svd(factor, full_matrices=False)
    return (U * values)[:, values > RANK_TOLERANCE * values.max(initial=0.0)]


def adi_builder(problem: Problem, method: Method) -> SurrogateBuilder:
    """Return a builder whose rounds are ADI's for the Gramians of this method."""
    return SurrogateBuilder(problem.linearised(), partial(LowRankADI, method=method))
