"""Fit a small model's poles as well as its residues, so that its largest error is least.

References
----------
G. H. Golub and V. Pereyra, SIAM Journal on Numerical Analysis 10 (1973), for variable projection,
and L. Kaufman, BIT 15 (1975), for its Jacobian.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..backends.floating import RANK_TOLERANCE, TINY
from .fitting import Pin
from .kernels import estimated_gains, gains, triangular_factor
from .spectral import SpectralForm
from .system import System

MOST_SWEEPS, IDLE_SWEEPS = 40, 6
"""A fit of the poles ends after this many sweeps, or after this many without progress."""
PROGRESS, SETTLED = 0.98, 0.9
"""A sweep makes progress if it lowers the largest error by the first factor. The poles have
settled if their step leaves more than the second share of the weighted error."""
KEPT_DAMPING = 0.25
"""The share of its distance from either axis that a pole keeps in one step, at least."""
MOST_CANCELLATION = 1e4
"""Partial fractions that exceed the response by this factor count like an error of the goal."""
LAWSON_POWER, LEAST_WEIGHT, WEIGHT_STEPS = 0.7, 1e-3, (1 / 3, 10)
"""A weight is multiplied by this power of its error, stays above this share of the largest, and
changes within these factors. Lawson's own rule would move faster than the poles can follow."""
ABOVE_THE_GOAL = 1.1
"""A fit ends once its poles have settled with a mean error of this many times the goal."""
NEAR_THE_GOAL = 1.15
"""A fit that has come within this factor of its goal may be idle for twice as long."""
FIRST_DAMPING = 1e-3
LEEWAY = 1.3
"""The factor by which a limit may be exceeded, since Lawson's iteration only tends to it."""
RESOLVED_PEAK = 0.7
"""A sample shows a pole's peak if it is nearer to it than this share of the pole's damping."""


@dataclass(frozen=True, eq=False)
class Samples:
    """What a fit has to match at some frequencies. A subclass has it match a response in time."""

    places: np.ndarray
    """The frequencies."""
    values: np.ndarray
    scales: np.ndarray
    """The factor on each error."""
    is_limit: np.ndarray
    """Where this holds, the scaled error only has to stay below 1."""

    def joined(self, other: "Samples") -> "Samples":
        """Return both sets as one."""
        names = (x.name for x in fields(Samples))
        return replace(self, **{x: np.concatenate([vars(self)[x], vars(other)[x]]) for x in names})

    def sizes(self, system: System) -> np.ndarray:
        """Return a system's scaled errors."""
        return estimated_gains(self.values - system.response(1j * self.places)) * self.scales

    def constant(self) -> np.ndarray:
        """Return the response of the system 1."""
        return np.ones(len(self.places))

    def fractions(self, poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the response of 1 / (s - λ) and its derivative by λ, as arrays [pole, sample]."""
        fractions = 1 / (1j * self.places - poles[:, None])
        return fractions, fractions**2

    def hidden(self, poles: np.ndarray, share: float) -> np.ndarray:
        """Return the places of the poles that have no sample within this share of their damping."""
        offsets = np.abs(poles.imag[:, None] - self.places).min(axis=1)
        return poles.imag[offsets > share * np.abs(poles.real)]


class Modes(NamedTuple):
    """The system D + C (sI - diag(poles))⁻¹ B. In a real one, the conjugate pairs come first."""

    poles: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    is_real: bool

    @classmethod
    def of(cls, system: System, is_real: bool) -> "Modes":
        """Return a system with a modal form in these coordinates."""
        poles, B, C = (x.astype(complex) for x in (system.poles, *system.form.ports))
        if not is_real:
            return cls(poles, B, C, system.D, is_real)
        upper = np.flatnonzero(poles.imag > 0)
        order = np.append(np.repeat(upper, 2), np.flatnonzero(poles.imag == 0))
        poles, B, C = poles[order], B[order], C[:, order]
        for x in poles, B, C.T:
            x[1 : 2 * len(upper) : 2] = x[: 2 * len(upper) : 2].conj()
        return cls(poles, B, C, system.D, is_real)

    @property
    def mixing(self) -> np.ndarray:
        """The unitary matrix that takes real vectors to those with the symmetry of the poles."""
        mixing = np.eye(len(self.poles), dtype=complex)
        first = np.flatnonzero((self.poles.imag > 0) & self.is_real)
        mixing[first, first] = mixing[first + 1, first] = 2**-0.5
        mixing[first, first + 1], mixing[first + 1, first + 1] = 1j * 2**-0.5, -1j * 2**-0.5
        return mixing

    def mixed(self, rows: np.ndarray) -> np.ndarray:
        """Return the transpose of the ``mixing`` times the rows, which are overwritten."""
        if self.is_real:
            count = 2 * np.count_nonzero(self.poles.imag > 0)
            first, second = rows[:count:2], rows[1:count:2]
            first[:], second[:] = (first + second) * 2**-0.5, (first - second) * (1j * 2**-0.5)
        return rows

    def transposed(self) -> "Modes":
        """Return the system whose response is the transpose."""
        return self._replace(B=self.C.T, C=self.B.T, D=self.D.T)

    def without_the_weakest(
        self, points: np.ndarray, scales: np.ndarray, pair: bool
    ) -> "Modes | None":
        """Return the system without the pole, or the ``pair``, that adds least at the points.

        What is constant in its term does not count, since D can take that over. The result is None
        if the system has no such pole.
        """
        is_paired = (self.poles.imag != 0) & self.is_real
        choices = np.flatnonzero(is_paired & (self.poles.imag > 0) if pair else ~is_paired)
        if not len(choices):
            return None
        fractions = 1 / (points - self.poles[choices, None])
        fractions -= np.average(fractions, axis=1, weights=scales**2)[:, None]
        residues = np.linalg.norm(self.B[choices], axis=1) * np.linalg.norm(
            self.C[:, choices], axis=0
        )
        first = choices[(residues * (np.abs(fractions) * scales).max(axis=1)).argmin()]
        kept = np.delete(np.arange(len(self.poles)), slice(first, first + 1 + pair))
        return self._replace(poles=self.poles[kept], B=self.B[kept], C=self.C[:, kept])

    def system(self) -> System:
        """Return it with a block diagonal A, and with B and C of like size."""
        rows, columns = (np.linalg.norm(x, axis=1) + TINY**0.5 for x in (self.B, self.C.T))
        units, mixing = np.sqrt(columns / rows), self.mixing
        vectors = mixing.conj().T
        A, B = vectors * self.poles @ mixing, vectors @ (self.B * units[:, None])
        matrices = A, B, self.C / units @ mixing, self.D
        system = System.standard(*(x.real if self.is_real else x for x in matrices))
        ones = np.ones(len(A))
        return system.knowing(
            SpectralForm(system, self.poles, ones, vectors, vectors, self.is_real)
        )


class Fitted(NamedTuple):
    """The best model of a fit."""

    system: System
    kept_C: np.ndarray
    """What is to be added to the C of the kept system."""
    error: float
    """The largest on the samples. It is infinite if no model has kept the limits."""


class _Step(NamedTuple):
    """The solution of one weighted least-squares problem."""

    modes: Modes
    kept_C: np.ndarray
    errors: np.ndarray
    """They are unweighted."""
    residual: float
    normal_equations: tuple[np.ndarray, np.ndarray] | None
    """Those of Gauss and Newton for the poles, in real coordinates if the system is real."""


class PoleFit:
    """A fit of D + Σ cᵢ bᵢᵀ / (s - λᵢ) by variable projection, with Lawson's weights.

    Each sweep solves a weighted least-squares problem for the cᵢ and D, takes a Levenberg step of
    the poles, and moves the weight towards the largest errors. With several inputs and outputs it
    then transposes the model, so that the next sweep fits the bᵢ.
    """

    def __init__(
        self,
        sample: Callable[[np.ndarray], Samples],
        frequencies: np.ndarray,
        is_real: bool,
        reach: float,
        pin: Pin | None = None,
        kept: System | None = None,
    ) -> None:
        """``sample`` gives the target at any frequencies. No pole moves beyond the ``reach``.

        A ``pin`` is met exactly. Of a ``kept`` system, with one input and one output, the
        residues are fitted too.
        """
        self._sample, self._samples = sample, sample(frequencies)
        self._is_real, self._reach, self._pin, self._kept = is_real, reach, pin, kept
        self.sweeps = 0
        """Those taken so far, in all fits."""

    def include(self, frequency: float) -> None:
        """Add a sample at a peak of the error that the others have missed."""
        self._samples = self._samples.joined(self._sample(np.array([frequency])))

    @np.errstate(all="ignore")
    def fitted(self, start: System, goal: float, most_sweeps: int) -> Fitted:
        """Return the best model that keeps the limits, from a start that has a modal form.

        The fit ends at the ``goal``, or once that is out of reach, or once it stalls.
        """
        modes, samples = Modes.of(start, self._is_real), self._samples
        modes = modes._replace(poles=self._within_limits(modes.poles, modes.poles))
        weights = np.where(samples.is_limit, LEAST_WEIGHT, 1.0)
        # An error at a limit counts as this much. Without a goal it follows the other errors.
        level = goal if goal else float(samples.sizes(start)[~samples.is_limit].max()) + TINY
        best, mark, idle, damping = Fitted(start, np.zeros(0), np.inf), np.inf, 0, FIRST_DAMPING
        outputs, inputs = start.D.shape

        for sweep in range(min(most_sweeps, MOST_SWEEPS)):
            self.sweeps += 1
            if (more := self._missing_samples(samples, modes.poles, RESOLVED_PEAK)) is not None:
                samples = samples.joined(more)
                weights = np.append(weights, np.where(more.is_limit, 0.1, 1.0) * weights.mean())
            # With a single port on one side, fitting the other side leaves nothing to gain.
            is_transposed = bool(outputs < inputs if min(outputs, inputs) == 1 else sweep % 2)
            scales = samples.scales * np.where(samples.is_limit, level, 1.0)
            roots = np.sqrt(weights / weights.sum()) * scales
            solved = partial(self._solved, samples, roots, level, is_transposed)
            first = solved(modes.transposed() if is_transposed else modes, with_jacobian=True)
            step, damping = self._moved(first, solved, damping)
            modes = step.modes.transposed() if is_transposed else step.modes

            sizes = gains(step.errors) * scales
            mean = float(np.sqrt(np.average(sizes**2, weights=weights)))
            error = float(sizes[~samples.is_limit].max())
            if error < best.error and sizes[samples.is_limit].max(initial=0.0) <= LEEWAY * level:
                system, more = (
                    modes.system(),
                    self._missing_samples(samples, modes.poles, RESOLVED_PEAK / 4),
                )
                if more is None or (more.sizes(system)[more.is_limit] <= LEEWAY).all():
                    best = Fitted(system, step.kept_C, error)
            has_settled = step.residual > SETTLED * first.residual
            idle = idle + 1 if has_settled and not sizes.max() < PROGRESS * mark else 0
            mark = min(mark, float(sizes.max()))
            # The weighted mean of the errors, which has been minimised, stays below their maximum.
            is_out_of_reach = has_settled and sweep >= 2 and mean > ABOVE_THE_GOAL * goal > 0
            if (
                best.error <= goal
                or is_out_of_reach
                or idle >= IDLE_SWEEPS * (2 if mark < NEAR_THE_GOAL * goal else 1)
                or not 0 < mean < np.inf
            ):
                break
            weights = weights * np.clip((sizes / mean) ** LAWSON_POWER, *WEIGHT_STEPS)
            weights = np.maximum(weights / weights.max(), LEAST_WEIGHT)
            level = goal if goal else max(mean, error / 2)
        return best

    def _missing_samples(self, samples: Samples, poles: np.ndarray, share: float) -> Samples | None:
        """Return samples at the poles that have none within this share of their damping."""
        poles = poles[poles.imag >= 0] if self._is_real else poles
        return self._sample(places) if len(places := samples.hidden(poles, share)) else None

    def _moved(
        self, start: _Step, solved: Callable[..., _Step], damping: float
    ) -> tuple[_Step, float]:
        """Take a Levenberg step, if one of three lowers the residual; return the next damping."""
        assert start.normal_equations is not None
        (matrix, gradient), modes = start.normal_equations, start.modes
        units = np.sqrt(np.abs(matrix.diagonal())) + TINY**0.5
        matrix, gradient = matrix / units / units[:, None], gradient / units
        for _ in range(3):
            step = np.linalg.solve(
                matrix + (damping + RANK_TOLERANCE) * np.eye(len(units)), gradient
            )
            poles = self._within_limits(modes.poles, modes.poles + modes.mixing @ (step / units))
            if (trial := solved(modes._replace(poles=poles))).residual < start.residual:
                return trial, damping / 10
            damping = max(30 * damping, FIRST_DAMPING / 10)
        return start, damping

    def _within_limits(self, poles: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """Return the moved poles, each on its own side of the axis and within the reach."""

        def on_the_same_side(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            return np.sign(old) * np.maximum(np.sign(old) * new, KEPT_DAMPING * np.abs(old))

        # In a real system a pair stays a pair, and a real pole stays real.
        heights = on_the_same_side(poles.imag, moved.imag) if self._is_real else moved.imag
        moved = on_the_same_side(poles.real, moved.real) + 1j * heights
        return moved * np.minimum(1, self._reach / (np.abs(moved) + TINY))

    def _solved(
        self,
        samples: Samples,
        roots: np.ndarray,
        level: float,
        is_transposed: bool,
        modes: Modes,
        with_jacobian: bool = False,
    ) -> _Step:
        """Fit C and D. The errors at each sample are multiplied by its entry of the ``roots``."""
        poles, B, constant = modes.poles, modes.B, samples.constant()
        order, inputs = B.shape
        pin = self._pin
        wanted = (
            samples.values if pin is None else samples.values - constant[:, None, None] * pin.value
        )
        wanted = wanted.transpose((2, 1, 0) if is_transposed else (1, 2, 0))
        outputs, (fractions, slopes) = len(wanted), samples.fractions(poles)
        fixed = np.eye(inputs)[:, :, None] * constant
        if pin is not None:  # Each fraction is made to vanish at the pin, and D follows.
            at_the_pin = 0 * poles if pin.point == np.inf else 1 / (pin.point - poles)
            fractions, slopes = fractions - at_the_pin[:, None], slopes - at_the_pin[:, None] ** 2
            fixed = fixed[:0]
        if self._kept is not None:
            fixed = np.vstack([fixed, self._kept.states(1j * samples.places)[:, None]])

        # Each of these arrays is [column, input, sample], and the last two make up the rows.
        known = [modes.mixed(B[:, :, None] * (fractions * roots)[:, None]), fixed * roots]
        derivatives = (
            [modes.mixed(B[:, :, None] * (slopes * roots)[:, None])] if with_jacobian else []
        )
        columns = np.vstack([*known, *derivatives, wanted * roots])
        columns, count = columns.reshape(len(columns), -1), order + len(fixed)
        columns = columns.view(float) if modes.is_real else columns
        ridge = level / (np.linalg.norm(columns[-outputs:]) + level) / MOST_CANCELLATION
        penalties = np.eye(len(columns), count) * (
            ridge * np.linalg.norm(columns[:count], axis=1) + TINY**0.5
        )
        R = triangular_factor(np.hstack([columns, penalties]).T)
        X = la.solve_triangular(R[:count, :count], R[:count, -outputs:], check_finite=False)
        mixing, rest, equations = modes.mixing, R[count:, -outputs:], None
        C = (mixing @ X[:order]).T

        if with_jacobian:
            # Kaufman's Jacobian: the derivatives of the fractions, less their part in the span.
            J = R[count:, count:-outputs] @ mixing.conj().T
            matrix = mixing.conj().T @ (J.conj().T @ J * (C.conj().T @ C)) @ mixing
            gradient = mixing.conj().T @ (J.conj().T @ rest * C.conj().T).sum(axis=1)
            equations = (matrix.real, gradient.real) if modes.is_real else (matrix, gradient)
        if pin is None:
            D, kept_C = X[order : order + inputs].T, X[order + inputs :].T
        else:
            D, kept_C = (pin.value.T if is_transposed else pin.value) - C * at_the_pin @ B, X[:0]
        errors = (columns[-outputs:] - X.T @ columns[:count]).view(complex).reshape(
            wanted.shape
        ) / roots
        errors = errors.transpose(2, 0, 1)
        return _Step(
            modes._replace(C=C, D=D), kept_C, errors, float(np.linalg.norm(rest)), equations
        )
