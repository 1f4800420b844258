"""The spectral decomposition of a small descriptor system: its modes, or a Schur form.

Either makes sE - A triangular for all s at once, so a response at many frequencies is cheap, and
poles can be set apart by reordering.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..backends.floating import NULL, as_unit
from ..backends.products import mixed_product, times_stack
from .kernels import (
    MANY_PORTS,
    MOST_POLE_CONDITION,
    diagonal_of,
    diagonalised,
    flipped,
    gains,
    paired_sweep,
    solve_shifted,
    summed_solutions,
    sweep,
)

if TYPE_CHECKING:
    from .system import System

INFINITE_POLE = -1e100
INVERTIBLE = 1e-4
"""The reciprocal condition of E above which inverting it costs no digits that matter."""
FAITHFUL = NULL
"""The relative error up to which modes are preferred to a Schur form, over the order squared."""
QUICK_QZ = 150
"""Up to this order, the QZ algorithm is too quick to be worth avoiding."""
GAP = 20.0
"""The ratio of two moduli from which poles count as well apart."""
TINY_POLE = 1e-6
"""The share of the shift below which an eigensolver leaves a pole too few digits."""
TEST_POINT = 0.7j - 0.9
"""From the shift and in its units, a point near the axis at which modes are tested."""
BESIDE_A_POLE = 1e-12 * (0.6 + 0.8j)
"""The relative offset of a shift for inverse iteration."""


def below_a_gap(values: np.ndarray, limit: float, gap: float = GAP) -> int:
    """Return how many of the values lie below the limit and a factor ``gap`` below the others."""
    ascending = np.append(np.sort(values), np.inf)
    is_last = (ascending[:-1] <= limit) & (gap * ascending[:-1] < ascending[1:])
    return int(np.flatnonzero(is_last).max(initial=-1)) + 1


@dataclass(frozen=True, eq=False)
class SpectralForm:
    """A part of a descriptor system, with leftᴴ (sE - A) right = sT - S.

    S and T are diagonal, and held as vectors, where that is safe; else a generalised Schur form.
    """

    model: "System"
    S: np.ndarray
    T: np.ndarray
    right: np.ndarray
    left: np.ndarray
    is_real: bool
    """Conjugate poles stay together, and the parts are real systems."""

    @classmethod
    def of(cls, model: "System", shift: complex, symmetric: bool = False) -> "SpectralForm":
        """Return the form of a model. ``shift`` is no pole; a complex one gives a complex form."""
        with suppress(np.linalg.LinAlgError):  # A singular pencil has no such deflation.
            if not model.A.any(axis=0).all():
                return cls._with_poles_at_zero(model, shift, symmetric)
        return cls._decomposed(model, shift, symmetric)._with_tiny_poles(shift)

    @classmethod
    def of_standard(cls, model: "System") -> "SpectralForm":
        """Return the form of a model with E = I. Its S is diagonal or truly triangular."""
        return cls._of_a_matrix(model, model.A)._triangular

    @classmethod
    def _of_a_matrix(cls, model: "System", A: np.ndarray) -> "SpectralForm":
        """Return the modes of sI - A if that is safe, and else its Schur form."""
        real = not np.iscomplexobj(A)
        if (modes := diagonalised(A)) is not None:
            poles, right, inverse = modes
            return cls(model, poles, np.ones(len(A)), right, inverse.conj().T, real)
        S, U = la.schur(A)
        return cls(model, S, np.eye(len(S), dtype=S.dtype), U, U, real)

    def _with_tiny_poles(self, shift: complex) -> "SpectralForm":
        """Return the form with any poles recomputed that lie far below the shift and the others."""
        sizes = np.abs(self.poles)
        if 0 < (count := below_a_gap(sizes, TINY_POLE * abs(shift))) < len(sizes):
            with suppress(np.linalg.LinAlgError):
                return self._recomputed(sizes <= np.sort(sizes)[count - 1])
        return self

    @classmethod
    def _with_poles_at_zero(
        cls, model: "System", shift: complex, symmetric: bool
    ) -> "SpectralForm":
        """Return the form of a model in which columns of A are zero, with those poles exactly zero.

        One step of block elimination leaves the rest of the pencil to be decomposed like any other,
        so no rounding of the poles at zero reaches the slow poles beside them.
        """
        E, A, is_null = model.E, model.A, ~model.A.any(axis=0)
        null, count = np.eye(len(A))[:, is_null], int(is_null.sum())
        # Elimination by the rows with the largest entries keeps exact zeros in all the others.
        rows = la.qr(E[:, is_null].T, mode="r", pivoting=True)[1]
        rows = np.append(np.flatnonzero(is_null), np.flatnonzero(~is_null)) if symmetric else rows
        pivots, others = rows[:count], np.sort(rows[count:])
        if _reciprocal_condition(E[pivots][:, is_null]) < NULL:
            raise np.linalg.LinAlgError("the pencil is singular")
        first = np.linalg.solve(E[pivots][:, is_null], np.eye(len(A))[pivots])
        left = np.eye(len(A))[others] - E[others][:, is_null] @ first
        right = np.eye(len(A))[:, ~is_null]
        right = right - null @ (first @ E @ right)
        if count == len(A):
            return cls(model, np.zeros(count), np.ones(count), null, first.conj().T, not shift.imag)
        inner = replace(
            model, E=left @ E @ right, A=left @ A @ right, B=left @ model.B, C=model.C @ right
        )
        rest = cls.of(inner, shift, symmetric)
        coupling = first @ A @ right @ rest.right
        if rest.is_modal and (rest.S != 0).all():
            # The vectors of the other poles take up the coupling, unless they then nearly coincide.
            shares = coupling * (rest.T / rest.S)
            if np.abs(shares).max() < MOST_POLE_CONDITION * np.abs(rest.right).max():
                S, T = np.append(np.zeros(count), rest.S), np.append(np.ones(count), rest.T)
                duals = left.conj().T @ rest.left
                first = first - (coupling / rest.S) @ duals.conj().T
                right = np.hstack([null, right @ rest.right + null @ shares])
                return cls(model, S, T, right, np.hstack([first.conj().T, duals]), rest.is_real)
        if rest.is_modal:
            rest = cls.schur(inner, *_in_the_field_of(shift, inner), shift)._with_tiny_poles(shift)
        S = la.block_diag(np.zeros((count, count)), rest.S)
        S[:count, count:] = first @ A @ right @ rest.right
        right = np.hstack([null, right @ rest.right])
        left = np.hstack([first.conj().T, left.conj().T @ rest.left])
        return cls(model, S, la.block_diag(np.eye(count), rest.T), right, left, rest.is_real)

    def _recomputed(self, tiny: np.ndarray) -> "SpectralForm":
        """Return the same form, with these poles taken from their own two-sided Rayleigh quotient.

        An eigensolver errs by a share of the largest pole. The quotient is of second order in that
        error, so the pole of a teraohm keeps its digits beside a resonance at gigahertz.
        """
        slow, fast = self.split(tiny)
        system, right, left = slow.standard_form()
        E, A = (left.conj().T @ (X @ right) for X in (self.model.E, self.model.A))
        block, rate = replace(system, E=E, A=A), as_unit(np.abs(A).max())
        if self.is_modal and (modes := diagonalised(np.linalg.solve(E, A))) is not None:
            poles, vectors, inverse = modes
            S, T = np.append(poles, fast.S), np.append(np.ones(len(A)), fast.T)
            right, left = right @ vectors, left @ np.linalg.solve(E.T, inverse.T).conj()
        elif not self.is_modal:
            slow = self.schur(block, E, A, rate)
            S, T = la.block_diag(slow.S, fast.S), la.block_diag(slow.T, fast.T)
            right, left = right @ slow.right, left @ slow.left
        else:
            return self
        right, left = np.hstack([right, fast.right]), np.hstack([left, fast.left])
        return replace(self, S=S, T=T, right=right, left=left)

    @classmethod
    def _decomposed(cls, model: "System", shift: complex, symmetric: bool) -> "SpectralForm":
        E, A = _in_the_field_of(shift, model)
        K = shift * E - A
        real = not np.iscomplexobj(K)
        if symmetric and real:
            with suppress(la.LinAlgError):  # Unless K is definite, the general way it is.
                values, vectors = la.eigh(E, K)
                return cls(model, shift * values - 1, values, vectors, vectors, real)
        if _reciprocal_condition(E) > INVERTIBLE:
            inverse = np.linalg.inv(E)
            form = cls._of_a_matrix(model, inverse @ A)
            return replace(form, left=mixed_product(inverse.conj().T, form.left))
        if _reciprocal_condition(K) >= NULL:
            return cls._modal(model, E, A, shift) or cls.schur(model, E, A, shift)
        # The projection of a circuit can be singular in directions that no port reaches.
        U, values, Vh = lapack.svd(K)
        kept = values > NULL * values[0]
        right, left = Vh[kept].conj().T, U[:, kept]
        form = cls.schur(model, left.conj().T @ E @ right, left.conj().T @ A @ right, shift)
        return replace(form, right=right @ form.right, left=left @ form.left)

    @classmethod
    def schur(cls, model: "System", E: np.ndarray, A: np.ndarray, shift: complex) -> "SpectralForm":
        """Return the generalised Schur form.

        Inverting sE - A would be faster than QZ, but costs circuits six digits.
        """
        S, T, Q, Z = la.qz(A, E * abs(shift))
        return cls(model, S, T / abs(shift), Z, Q, not np.iscomplexobj(A))

    @classmethod
    def _modal(
        cls, model: "System", E: np.ndarray, A: np.ndarray, shift: complex
    ) -> "SpectralForm | None":
        """Return the eigenvectors, if they reproduce a direct solve.

        For a large pencil those of (σE - A)⁻¹E are tried first, which take a fifth of QZ's time.
        """
        K, real = shift * E - A, not np.iscomplexobj(A)
        point = np.array([shift + abs(shift) * TEST_POINT])
        for is_inverted in (True, False) if len(A) > QUICK_QZ else (False,):
            if is_inverted:
                T, right = np.linalg.eig(np.linalg.solve(K, E))
                S = shift * T - 1
            else:
                (above, below), right = la.eig(A, E * abs(shift), homogeneous_eigvals=True)
                below = below / abs(shift)
                S, T = (x / (shift * below - above) for x in (above, below))
            # The real and imaginary parts of conjugate vectors take a quarter of the work.
            pairs = np.flatnonzero((S.imag > 0) & real)
            vectors = _mixed(right, pairs).real if real else right
            if _reciprocal_condition(vectors) > NULL**0.5:
                left = _unmixed(np.linalg.inv(K @ vectors).conj().T, pairs)
                form = cls(model, S, T, right, left, real)
                [error] = gains(form.mismatch(point))
                if (
                    error
                    <= FAITHFUL * max(len(A), QUICK_QZ) ** 2 * np.abs(form.response(point)).max()
                ):
                    return form
        return None

    def mismatch(self, points: np.ndarray) -> np.ndarray:
        """Return by how much the form misses direct solves on its model, where those exist."""
        with suppress(np.linalg.LinAlgError):
            if len(self.T) == len(self.model.A):
                return self.response(points) - self.model.solved_response(points)
        return np.zeros((len(points), *self.model.D.shape))

    @cached_property
    def _triangular(self) -> "SpectralForm":
        """The same without 2×2 blocks."""
        starts = np.flatnonzero(self.S.diagonal(-1)) if self.S.ndim == 2 else np.zeros(0, int)
        if not len(starts):
            return replace(self)  # Caching self would make a cycle, and delay its release.
        S, T, right, left = (x.astype(complex) for x in (self.S, self.T, self.right, self.left))
        standard = is_identity(T)
        for start in starts:
            pair = slice(start, start + 2)
            if standard:
                Q = Z = la.schur(S[pair, pair], output="complex")[1]
            else:
                _, _, Q, Z = la.qz(S[pair, pair], T[pair, pair], output="complex")
            for matrix in (S,) if standard else (S, T):
                matrix[pair] = Q.conj().T @ matrix[pair]
                matrix[:, pair] = matrix[:, pair] @ Z
            right[:, pair], left[:, pair] = right[:, pair] @ Z, left[:, pair] @ Q
        return SpectralForm(self.model, np.triu(S), np.triu(T), right, left, False)

    @cached_property
    def poles(self) -> np.ndarray:
        """The poles in the order of the diagonal; an infinite one is a huge negative number."""
        above, below = diagonal_of(self._triangular.S), diagonal_of(self._triangular.T)
        finite = np.abs(below * INFINITE_POLE) > np.abs(above)
        return np.where(finite, above / np.where(finite, below, 1.0), INFINITE_POLE)

    @property
    def is_modal(self) -> bool:
        return self.S.ndim == 1

    @cached_property
    def _kernel(self) -> tuple[np.ndarray, np.ndarray | None]:
        form = self._triangular
        return form.S, None if is_identity(form.T) else form.T

    @cached_property
    def ports(self) -> tuple[np.ndarray, np.ndarray]:
        """B and C in the coordinates in which the pencil is triangular."""
        return self._triangular.left.conj().T @ self.model.B, self.model.C @ self._triangular.right

    def response(self, points: np.ndarray) -> np.ndarray:
        """Return the transfer function, as an array [point, output, input]."""
        values = self._sweep(points, *self.ports, is_real=self.model.is_real)
        values += self.model.D
        return values

    def _sweep(self, points: np.ndarray, B: np.ndarray, C: np.ndarray, is_real: bool) -> np.ndarray:
        """B and C are in the form's coordinates; ``is_real`` says so of them in the model's."""
        is_wide = min(B.shape[1], len(C)) > MANY_PORTS and len(C) < 2 * len(points)
        if is_wide and is_real and self.is_modal and len(pairs := self._pairs):
            return paired_sweep(*self._kernel, points, B, C, pairs)
        return sweep(*self._kernel, points, B, C)

    @property
    def residues(self) -> np.ndarray:
        """The norm of each pole's residue, in a modal form."""
        B, C = self.ports
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.linalg.norm(B, axis=1) * np.linalg.norm(C, axis=0) / np.abs(self.T)

    def transfer(self, points: np.ndarray, mix: np.ndarray, C: np.ndarray) -> np.ndarray:
        """Return C (sE - A)⁻¹ B mix at the points, where C may leave out the last states."""
        seen = mixed_product(C, self._triangular.right[: C.shape[1]])
        is_real = self.model.is_real and np.isrealobj(mix) and np.isrealobj(C)
        return self._sweep(points, self.ports[0] @ mix, seen, is_real)

    def resolvent_norms(self, points: np.ndarray, probes: np.ndarray) -> np.ndarray:
        """Estimate ‖(sE - A)⁻¹‖ at the points, from a few random columns on each side."""
        form = self._triangular
        seen = sweep(*self._kernel, points, form.left.conj().T @ probes, probes.T @ form.right)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.linalg.norm(seen, axis=(1, 2))

    def states(self, points: np.ndarray, mix: np.ndarray) -> np.ndarray:
        """Return (sE - A)⁻¹ B mix, as an array [state, point, column].

        The ``mix`` may be one matrix, or an array [point, port, column].
        """
        if mix.ndim == 2:
            solved = solve_shifted(*self._kernel, points, self.ports[0] @ mix)
        elif self.is_modal:
            solved = solve_shifted(*self._kernel, points, np.ones((len(self.S), 1)))
            solved = solved * np.tensordot(self.ports[0], mix, (1, 1))
        else:
            solved = solve_shifted(*self._kernel, points, self.ports[0])
            solved = (solved.swapaxes(0, 1) @ mix).swapaxes(0, 1)
        return times_stack(self._triangular.right, solved)

    def summed_states(
        self, points: np.ndarray, mixes: np.ndarray, factors: np.ndarray
    ) -> np.ndarray:
        """Return Σ f(s) (sE - A)⁻¹ B g(s) over the points, as an array [f, state, column].

        The ``mixes`` hold g as [point, port, column], and the ``factors`` each f as a row.
        """
        sums = summed_solutions(*self._kernel, points, self.ports[0], mixes, factors)
        return mixed_product(self._triangular.right, sums)

    def eigenvectors(self, poles: np.ndarray, rate: float) -> np.ndarray:
        """Return right eigenvectors for these poles, by a step of inverse iteration.

        ``rate`` is a typical magnitude of the poles.
        """
        nearby = poles + BESIDE_A_POLE * np.maximum(np.abs(poles), rate)
        start = np.random.default_rng(0).uniform(1, 2, (len(self.T), 1))
        start = self.T[:, None] * start if self.is_modal else self._triangular.T @ start
        solved = np.nan_to_num(solve_shifted(*self._kernel, nearby, start)[:, :, 0])
        return self._triangular.right @ (solved / np.abs(solved).max(axis=0))

    def adjoint(self) -> "SpectralForm":
        """Return the form of the adjoint system."""
        form, dual = self._triangular, self.model.transposed()
        S, T = flipped(form.S).conj(), flipped(form.T).conj()
        # Reversed and conjugated, a pair of poles still has its upper one first.
        return SpectralForm(dual, S, T, form.left[:, ::-1], form.right[:, ::-1], form.is_real)

    @property
    def _pairs(self) -> np.ndarray:
        """In a diagonal form, the places of the poles that their conjugates follow."""
        return np.flatnonzero((self.S.imag > 0) & self.is_real)

    def split(self, chosen: np.ndarray) -> tuple["SpectralForm", "SpectralForm"]:
        """Return two uncoupled parts: the one with the chosen poles, and the rest.

        Raises LinAlgError if the two sets of poles are too close to be told apart.
        """
        S, T, right, left = self.S, self.T, self.right, self.left
        if S.ndim == 1:
            chosen, pairs = chosen.copy(), self._pairs
            chosen[pairs] = chosen[pairs + 1] = chosen[pairs] | chosen[pairs + 1]
        parts = [np.flatnonzero(chosen), np.flatnonzero(~chosen)]
        if chosen.any() and not chosen.all() and S.ndim == 2:
            [reorder] = la.get_lapack_funcs(["tgsen"], (S, T))
            identity, unit = np.eye(len(S), dtype=S.dtype), np.abs(S).max() / np.abs(T).max()
            S, T, *_, Q, Z, count, _, _, _, info = reorder(
                chosen, S, T * unit, identity, identity, ijob=0, lwork=4 * len(S) + 16
            )
            if info and self.S.diagonal(-1).any():
                # Swapping 2×2 blocks can fail where swapping single poles does not.
                first, second = self._triangular.split(chosen)
                return first._made_real(), second._made_real()
            if info:
                raise np.linalg.LinAlgError("the poles cannot be reordered")
            right, left = right @ Z, left @ Q
            if count < len(S):  # A chosen pole takes its conjugate along, which may leave none.
                right_coupling, left_coupling = _decouple(S, T, count)
                right[:, count:] += right[:, :count] @ right_coupling
                left[:, :count] -= left[:, count:] @ left_coupling.conj().T
            T = T / unit
            parts = np.split(np.arange(len(S)), [count])
        blocks = [np.ix_(*[i] * S.ndim) for i in parts]
        first, second = (
            replace(self, S=S[block], T=T[block], right=right[:, i], left=left[:, i])
            for i, block in zip(parts, blocks, strict=True)
        )
        return first, second

    def _made_real(self) -> "SpectralForm":
        """Return a part of a real system that holds both poles of each conjugate pair, in real
        bases.
        """
        right, left = (
            lapack.svd(np.hstack([x.real, x.imag]), full_matrices=False)[0][:, : len(self.S)]
            for x in (self.right, self.left)
        )
        S, T, Q, Z = la.qz(left.T @ self.model.A @ right, left.T @ self.model.E @ right)
        return SpectralForm(self.model, S, T, right @ Z, left @ Q, True)

    def standard_form(self) -> tuple["System", np.ndarray, np.ndarray]:
        """Return this part without D, and its right and left basis. Its poles must be finite."""
        return self._solved_for(self.S, self.T)

    def reciprocal(self, rho: complex) -> "System":
        """Return this part, with D, as a function of z = 1 / (s - ρ), where ρ is no pole.

        With H = (ρE - A)⁻¹ E and b = (ρE - A)⁻¹ B, it is G(ρ) - C H (z + H)⁻¹ b. Infinite poles go
        to z = 0, so this is a system in standard form whether or not E is singular.
        """
        system, *_ = self._solved_for(-self.T, rho * self.T - self.S)
        C, D = system.C @ system.A, self.model.D + system.C @ system.B
        return system.with_ports(C=C, D=D) if self.is_modal else replace(system, C=C, D=D)

    def _solved_for(self, S: np.ndarray, T: np.ndarray) -> tuple["System", np.ndarray, np.ndarray]:
        """Return the system T⁻¹ S on the bases of this form; S and T have the shape of its own."""
        right, mixing = self.right, None
        if S.ndim == 2:
            A, left = np.linalg.solve(T, S), np.linalg.solve(T, self.left.conj().T).conj().T
        else:
            poles, left = S / T, self.left / T.conj()
            A, mixing = np.diag(poles), np.eye(len(poles))
            if len(pairs := self._pairs):
                right, left, mixing = (_mixed(X, pairs) for X in (right, left, mixing))
                A[pairs, pairs + 1], A[pairs + 1, pairs] = poles[pairs].imag, -poles[pairs].imag
            if self.is_real:
                A, right, left = A.real, right.real, left.real

        B, C = left.conj().T @ self.model.B, self.model.C @ right
        system = self.model.standard(A, B, C, np.zeros(self.model.D.shape))
        if mixing is not None:
            vectors = mixing.conj().T
            system.knowing(
                SpectralForm(system, poles, np.ones(len(A)), vectors, vectors, self.is_real)
            )
        return system, right, left


def _in_the_field_of(shift: complex, model: "System") -> tuple[np.ndarray, np.ndarray]:
    """Return E and A, both complex if the shift or either of them is."""
    dtype = np.result_type(shift, model.E, model.A)
    return model.E.astype(dtype), model.A.astype(dtype)


def _mixed(columns: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the real and imaginary part of each pair of conjugate columns, scaled by √2."""
    first, second, mixed = columns[:, pairs], columns[:, pairs + 1], columns.astype(complex)
    mixed[:, pairs], mixed[:, pairs + 1] = (first + second) / 2**0.5, (first - second) / 2**0.5 / 1j
    return mixed


def _unmixed(columns: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the columns that ``_mixed`` takes to these."""
    if not len(pairs):
        return columns
    first, second, unmixed = columns[:, pairs], 1j * columns[:, pairs + 1], columns.astype(complex)
    unmixed[:, pairs], unmixed[:, pairs + 1] = (first + second) / 2**0.5, (first - second) / 2**0.5
    return unmixed


def is_identity(T: np.ndarray) -> bool:
    return np.count_nonzero(T) == len(T) and bool((diagonal_of(T) == 1).all())


def _reciprocal_condition(matrix: np.ndarray) -> float:
    if not matrix.size:
        return 1.0
    factorise, estimate = la.get_lapack_funcs(("getrf", "gecon"), (matrix,))
    lu, _, singular = factorise(matrix)
    return 0.0 if singular else float(estimate(lu, np.linalg.norm(matrix, 1))[0])


def _decouple(S: np.ndarray, T: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return (R, L) with X₁₁ R - L X₂₂ = -X₁₂, for X = S and for X = T."""
    first, second = slice(count), slice(count, None)
    (S11, S22, S12), (T11, T22, T12) = (
        (X[first, first], X[second, second], X[first, second]) for X in (S, T)
    )
    if not np.iscomplexobj(S):
        R, L, scale, _, _ = la.lapack.dtgsyl(S11, S22, -S12, T11, T22, -T12)
        return R / scale, L / scale
    # SciPy wraps this solver for real data only.
    R, L = np.zeros_like(S12), np.zeros_like(S12)
    for j, (s, t) in enumerate(zip(S22.diagonal(), T22.diagonal(), strict=True)):
        f, g = L @ S22[:, j] - S12[:, j], L @ T22[:, j] - T12[:, j]
        R[:, j] = la.solve_triangular(t * S11 - s * T11, t * f - s * g)
        L[:, j] = (S11 @ R[:, j] - f) / s if abs(s) > abs(t) else (T11 @ R[:, j] - g) / t
    return R, L


@np.errstate(all="ignore")
def mismatch(
    form: SpectralForm,
    points: np.ndarray,
    values: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return by how much the values miss the response of the form's matrices, at each point.

    For any states x and dual states y, C x + yᴴ (B - Z x) + D is that response to second order. So
    the form's own states reveal its rounding, without a solve at each frequency.

    The second result is ε |y|ᵀ |Z| |x|, which bounds the effect of one unit in the last place of
    each entry. Both are norms of Lᴴ Δ R, where Δ is the change of the response. L is ``before``
    and mixes the outputs, and R is ``after`` and mixes the inputs. Each may vary with the point.
    """
    model = form.model
    x = form.states(points, after).swapaxes(0, 1)
    y = form.adjoint().states(points.conj(), before).swapaxes(0, 1)
    s = points[:, None, None]
    residuals = model.B @ after - s * _product(model.E, x) + _product(model.A, x)
    differences = _product(model.C, x) + (model.D - values) @ after
    errors = before.conj().mT @ differences + y.conj().mT @ residuals
    sizes = np.abs(x)
    moduli = np.abs(s) * _product(np.abs(model.E), sizes) + _product(np.abs(model.A), sizes)
    return gains(errors), np.finfo(float).eps * gains(np.abs(y).mT @ moduli)


def _product(matrix: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """Return ``matrix @ stack``, by one product of two matrices."""
    count, rows, columns = stack.shape
    flat = np.ascontiguousarray(stack.swapaxes(0, 1)).reshape(rows, count * columns)
    return mixed_product(matrix, flat).reshape(len(matrix), count, columns).swapaxes(0, 1)
