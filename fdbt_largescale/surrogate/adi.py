"""Low-rank ADI for A P Eᴴ + E P Aᴴ + B Bᴴ = 0, with adaptive shifts and column compression.

A step at the shift σ solves (σE - A) X = W, appends √(2 Re σ) X to the factor of P, and replaces
W by W - 2 Re σ E X. The residual of the equation is then W Wᴴ. A Möbius map changes E and A to the
extended pencil (Ẽ, Ã), whose shifted solves are still those of the model.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..backends.floating import TINY
from ..dense.balancing import RANK_TOLERANCE
from ..dense.band import Band
from ..dense.descriptor import Descriptor
from ..dense.spectral import NULL
from ..dense.triangular import compressed
from ..errors import InvalidModelError, SingularShiftError, UnstableModelError
from ..pencil.base import Pencil, Solve
from ..pencil.blocks import Block, combine, concatenate, inner, norms, real_span
from ..pencil.growth import Growth
from .basis import DEPENDENT, GalerkinSpace, padded
from .model import Surrogate
from .options import Solver
from .planner import opening_shifts
from .run import Run
from .sampled import SampledSurrogate

DIVERGED, EXHAUSTED = 1e12, 1e-30
"""A relative residual above the first shows an unstable pole; below the second, ADI is done."""
LEAST_SHIFT_DAMPING, SLOWEST = 1e-8, 1e-4
"""The least real part of a shift over its modulus, which counts as at least this share of the
band's scale."""
SECOND_SHIFT = 0.2
"""How far the second of the first two shifts lies from the first, over the band's scale."""
FACTOR_TOL, COARSEST_COMPRESSION = 1e-10, 1e-3
"""The residual for a Gramian that is asked for itself, and the most that compression drops."""


class Iteration:
    """ADI for one Lyapunov equation of the extended pencil (Ã, Ẽ).

    The factor is held as coordinates in an orthonormal basis, which takes in only what is
    large enough to matter: that is the column compression.
    """

    def __init__(
        self,
        pencil: Pencil,
        band: Band,
        rhs: Block,
        adjoint: bool,
        precision: float = DEPENDENT,
    ) -> None:
        """Directions below ``precision`` times the size of the factor are dropped."""
        self._coarseness = precision / DEPENDENT
        self._pending: list[Block] = []
        self._pencil, self._band, self.adjoint = pencil, band, adjoint
        self.space = GalerkinSpace(pencil)
        self.factor = np.zeros((0, 0))
        self.remainder = rhs
        """W, where W Wᴴ is the residual of the equation."""
        self._initial = float(np.linalg.norm(norms(rhs)))
        self.anchor = np.zeros((0, 0))
        """Vectors that the projection needs besides the factor."""

    @property
    def residual(self) -> float:
        return float(np.linalg.norm(norms(self.remainder)) / self._initial) ** 2

    def _apply_mass(self, block: Block) -> Block:
        """Return the product with Ẽ = E + (jϖE - A)/ε, which is E itself without a Möbius map."""
        curvature, origin = self._band.curvature, self._band.origin
        mass = self._pencil.apply_E(block, self.adjoint)
        if not curvature:
            return mass
        weight = 1 + curvature * (origin.conjugate() if self.adjoint else origin)
        return mass * weight - self._pencil.apply_A(block, self.adjoint) * curvature

    def advance(self, pole: complex, solution: Block) -> None:
        """Take the step, given the remainder solved with the model's pencil at the pole."""
        band = self._band
        shift = complex(band.to_extended(pole))
        stretch = 1 + band.curvature * (shift - band.origin)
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
    def held(self) -> int:
        return self.space.size + sum(block.shape[1] for block in self._pending)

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
        if band.curvature:
            owed *= np.abs(1 + band.curvature * (poles - band.origin)) ** 2
        return damping + 1j * poles.imag, owed / max(owed.sum(), TINY) * self.residual


class ADIRun(Run):
    """Both Gramians at once: each factorisation serves the two, and as many steps as pay."""

    name = "ADI"

    def __init__(self, pencil: Pencil, growth: Growth | None, options: Solver) -> None:
        super().__init__(pencil, growth, options)
        self.sides: list[Iteration] = []

    @property
    def rank(self) -> int:
        return max((side.space.size for side in self.sides), default=0)

    def extend(
        self, sampled: SampledSurrogate, excess: np.ndarray | None, shifts: Sequence[complex]
    ) -> Surrogate:
        before = self.steps
        self.iterate(sampled.band, self.sides, self.round_size)
        return self._project(sampled.band, is_final=self.steps == before)

    def start(self, band: Band) -> Surrogate:
        pencil, edges = self.pencil, band.edges
        if self.growth is not None and (self.growth.linear is not None or not band.is_bounded):
            raise InvalidModelError(
                "ADI does not converge for this descriptor model; use the default solver"
            )
        shifts = edges or (opening_shifts(band, pencil)[-1],) * 2
        ports = pencil.B, pencil.C_adjoint
        anchors = pencil.solve([Solve(shifts[i], ports[i], bool(i)) for i in range(2)])
        for adjoint, port, anchor in zip((False, True), ports, anchors, strict=True):
            anchor = real_span(anchor) if band.is_real else anchor
            rhs = pencil.apply_E(anchor, adjoint) if edges else port
            side = Iteration(pencil, band, rhs, adjoint)
            side.anchor = side.space.extend(anchor)[1]
            self.sides.append(side)
        self.iterate(band, self.sides, self.round_size)
        return self._project(band, is_final=False)

    def iterate(self, band: Band, sides: list[Iteration], columns: int) -> None:
        """Take a round of steps that make about this many columns on each side."""
        width = max(side.remainder.shape[1] for side in sides)
        fresh = not sides[0].factor.size
        if not fresh:
            ideals, needs = zip(*(side.ideal_shifts() for side in sides), strict=True)
            self.planner.aim(band, np.concatenate(ideals), np.concatenate(needs))
        for step in range(max(-(-columns // width), 4)):
            if max(side.residual for side in sides) < EXHAUSTED:
                break
            self.begin_step(sum(side.held for side in sides), 2 * width)
            if fresh:
                pole = opening_shifts(band, self.pencil)[0] + band.scale * (step % 2) * SECOND_SHIFT
                self.planner.remember([pole])
            else:
                [(pole, _)] = self.planner.pick(1)
            self._step(pole, sides)
            self.planner.earn(width * len(sides), self.rank)
        for side in sides:
            side.compress()

    def _step(self, pole: complex, sides: list[Iteration]) -> None:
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

    def _project(self, band: Band, is_final: bool) -> Surrogate:
        """Project onto the directions that are both reachable and observable."""
        pencil, (primal, dual) = self.pencil, self.sides
        V, W = primal.space.panels, dual.space.panels
        E, A = (
            np.hstack([inner(W, apply(v)) for v in V]) for apply in (pencil.apply_E, pencil.apply_A)
        )
        reachable, observable = (
            np.hstack([_unit(side.factor), padded(_unit(side.anchor), side.space.size)])
            for side in self.sides
        )
        coupling = observable.conj().T @ (band.expansion_point * E - A) @ reachable
        U, values, Vh = lapack.svd(coupling, full_matrices=False)
        kept = values > NULL * values[0]
        right = np.linalg.qr(reachable @ Vh[kept].conj().T)[0]
        left = np.linalg.qr(observable @ U[:, kept])[0].conj().T
        B, C = inner(W, pencil.B), inner(V, pencil.C_adjoint).conj().T
        model = Descriptor(left @ E @ right, left @ A @ right, left @ B, C @ right, pencil.D)
        residual = float(np.sqrt(primal.residual * dual.residual))
        return Surrogate(model, primal.space, self.growth, right, is_final, residual)


def adi_factor(adi: ADIRun, band: Band, rhs: Block, dual: bool, tol: float | None = None) -> Block:
    """Return the factor of the Gramian for this right-hand side, to a relative residual."""
    tol = tol or min(adi.options.tol / 100, FACTOR_TOL)
    side = Iteration(
        adi.pencil, band, rhs, dual, np.clip(100 * tol, DEPENDENT, COARSEST_COMPRESSION)
    )
    while side.residual > tol:
        adi.iterate(band, [side], max(32, side.space.size // 4))
    return combine(side.space.panels, principal_columns(side.factor))


def principal_columns(factor: np.ndarray) -> np.ndarray:
    """Return the factor with the fewest columns that gives the same Gramian to rounding."""
    U, values, _ = lapack.svd(factor, full_matrices=False)
    return (U * values)[:, values > RANK_TOLERANCE * values.max(initial=0.0)]


def _unit(matrix: np.ndarray) -> np.ndarray:
    return matrix / (np.linalg.norm(matrix) or 1.0)
