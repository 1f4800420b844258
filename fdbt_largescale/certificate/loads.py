"""The response of any model near a shift, with a bound on its error from random loads.

In first-order form, let H = Z(σ)⁻¹ E and t = s - σ. The states solve (I + tH) x = Z(σ)⁻¹ B. If an
approximate solution leaves the residual r, then its outputs err by M r, with M = C (I + tH)⁻¹.

Let W have k complex Gaussian columns, and let X solve (I + tH) X = W with the residual R. At a
frequency that is fixed beforehand, the leading right singular vector v of M does not depend on W.
So ‖vᴴW‖ ≥ η, but for a chance below η²ᵏ / k!. Then

    η ‖M‖ ≤ ‖M W‖ ≤ ‖C X‖ + ‖M‖ ‖R‖,    and so    ‖M‖ ≤ 2 ‖C X‖ / η    if ‖R‖ ≤ η/2.

In words, a hidden resonance would keep a random load from being solved. The chances are summed over
all shifts, and over a grid that is as fine as double precision. Both x and X come from block
Arnoldi for H, whose basis serves all t at once.
"""

from math import factorial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..backends.floating import EPS, TINY
from ..backends.products import times_stack
from ..dense.kernels import gains, solve_shifted, sweep
from ..errors import NotConvergedError
from ..pencil.base import Pencil
from ..pencil.blocks import inner, norms
from ..pencil.matrix import MatrixPencil
from ..pencil.refining import RefiningSolver
from ..surrogate.basis import Basis, padded
from ..surrogate.rounding import SAFETY

LOADS = 4
"""k. Fewer would need a smaller η, and so leave less room for rounding."""
MOST_SHIFTS, MOST_COVERS = 200, 2
"""The shifts with which a band may be covered, and the attempts at that."""
CHANCE_OF_FAILURE = 8e-10
"""That of a small ‖vᴴW‖ for any of them, at any of the 1/ε points of its grid."""
ETA = (CHANCE_OF_FAILURE / (MOST_SHIFTS * MOST_COVERS) * EPS * factorial(LOADS)) ** (0.5 / LOADS)
SEED = 1729
"""It is not that of other random vectors, from which a model might have been made."""
TOO_ILL_CONDITIONED = (
    "near {:.4g} rad/s the model is too ill-conditioned for random loads to be solved in double "
    "precision"
)


class Arnoldi:
    """The relation H V = V̄ H̄, started from [W, Z(σ)⁻¹ B], with the error of each column."""

    def __init__(self, pencil: Pencil, shift: complex, draw: int = 0) -> None:
        """Each shift needs a ``draw`` of its own, since the earlier loads have placed it."""
        if not isinstance(pencil, MatrixPencil):
            raise NotConvergedError("the model is given by operators, whose rounding is not known")
        self._pencil, self._solver = pencil, RefiningSolver(pencil, shift)
        self._shift, self._basis = shift, Basis()
        states, error = self._solver.states()
        shape = len(states), 2 * LOADS
        loads = np.random.default_rng([SEED, draw]).standard_normal(shape).view(complex) / 2**0.5
        self._blocks = [self._taken_in(np.hstack([loads, states]), error)]
        """For the start and for each step, the coordinates of the new columns, and their errors."""

    @property
    def is_complete(self) -> bool:
        return self._latest is None

    def step(self) -> None:
        self._blocks.append(self._taken_in(*self._solver.times_H(self._latest)))

    def _taken_in(self, columns: np.ndarray, error: float) -> tuple[np.ndarray, np.ndarray]:
        if not error < ETA:
            raise NotConvergedError(TOO_ILL_CONDITIONED.format(self._shift.imag))
        self._latest, coordinates = self._basis.extend(columns)
        dropped = norms(columns - self._basis.lift(coordinates))
        return coordinates, dropped + error * norms(columns)

    def solution(self) -> "Solution":
        """Return the solutions on the basis so far."""
        start, *steps = (padded(x, self._basis.size) for x, _ in self._blocks)
        start_errors, *errors = (x for _, x in self._blocks)
        outputs = inner(self._basis.panels, self._pencil.linearised().C_adjoint).conj().T
        matrices = np.hstack(steps), start, outputs, self._pencil.D
        return Solution(self._shift, *matrices, np.concatenate(errors), start_errors[LOADS:])


class Sizes(NamedTuple):
    """At each of some frequencies."""

    gain: np.ndarray
    truncation: np.ndarray
    """The bound on ‖M r‖ in exact arithmetic. It holds where the loads are solved."""
    rounding: np.ndarray
    """What rounding adds to that, to first order."""
    load_residual: np.ndarray
    """‖R‖ in exact arithmetic."""
    load_rounding: np.ndarray


class Solution:
    """[X, x] = V y(ω), as small matrices. It is also a rational model of the response."""

    def __init__(
        self,
        shift: complex,
        hessenberg: np.ndarray,
        start: np.ndarray,
        outputs: np.ndarray,
        D: np.ndarray,
        column_errors: np.ndarray,
        start_errors: np.ndarray,
    ) -> None:
        count = hessenberg.shape[1]
        # The Schur form is backward stable, however far from normal the model is.
        self._triangle, self._axes = la.schur(-hessenberg[:count], output="complex")
        self._start = self._axes.conj().T @ start[:count]
        self._outputs, self._D = outputs[:, :count] @ self._axes, D
        self._shift, self._last_rows = shift, hessenberg[count:]
        self._column_errors = column_errors + EPS * la.norm(hessenberg, 2)
        self._start_error = la.norm(start_errors)
        values = np.diag(self._triangle)
        self.poles = shift + 1 / np.where(values == 0, -(TINY**0.25), values)

    def response(self, points: np.ndarray) -> np.ndarray:
        """Return C x + D, as an array [point, output, input]."""
        t = points - self._shift
        values = sweep(self._triangle, None, 1 / t, self._start[:, LOADS:], self._outputs)
        return values / t[:, None, None] + self._D

    @np.errstate(all="ignore")
    def sizes(self, frequencies: np.ndarray) -> Sizes:
        t = 1j * frequencies - self._shift
        solved = solve_shifted(self._triangle, None, 1 / t, self._start) / t[:, None]
        seen = times_stack(self._outputs, solved).swapaxes(0, 1)
        y = times_stack(self._axes, solved) * t[:, None]
        residuals = np.zeros((len(t), 1, y.shape[2]))
        if len(self._last_rows):
            residuals = times_stack(self._last_rows, y).swapaxes(0, 1)
        # The errors of the columns are independent, so their squares add up.
        spoilt = la.norm(y * self._column_errors[:, None, None], axis=0, check_finite=False)
        of_loads, of_states = (np.linalg.norm(x, axis=1) for x in np.hsplit(spoilt, [LOADS]))
        # It is ‖M‖ but for a random factor. Like any safety factor for rounding, ours covers the
        # usual scatter of that; only the bound in exact arithmetic has to pay for η.
        sensitivity = gains(seen[:, :, :LOADS])
        return Sizes(
            gain=gains(seen[:, :, LOADS:] + self._D),
            truncation=2 * sensitivity / ETA * gains(residuals[:, :, LOADS:]),
            rounding=SAFETY * sensitivity * (of_states + self._start_error),
            load_residual=gains(residuals[:, :, :LOADS]),
            load_rounding=SAFETY * of_loads,
        )
