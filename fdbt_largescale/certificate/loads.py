"""A bound on the resolvent of any model, from random loads.

In first-order form, let H = Z(σ)⁻¹ E and t = s - σ, so that F = Z(s)⁻¹ E = H (I + tH)⁻¹. Let W have
k complex Gaussian columns, and let X solve (I + tH) X = W with the residual R. At a frequency that
is fixed beforehand, the leading right singular vector v of F does not depend on W. So ‖vᴴW‖ ≥ η,
but for a chance below η²ᵏ / k!. Then

    η ‖F‖ ≤ ‖F W‖ ≤ ‖H X‖ + ‖F‖ ‖R‖,    and so    ‖F‖ ≤ ‖H X‖ / (η - ‖R‖).

In words, a hidden resonance would keep a random load from being solved. The chances are summed over
a grid that is as fine as double precision. X comes from Arnoldi's method for H, whose basis serves
all t at once. Each shift σ covers the frequencies around it at which ‖R‖ ≤ η/2.
"""

from math import factorial

import numpy as np

from ..backends.floating import EPS, GENERIC, TINY
from ..dense.band import PHASE_STEP, Band, ExcludedIntervals
from ..dense.kernels import gains
from ..dense.system import System
from ..errors import NotConvergedError
from ..pencil.base import Pencil
from ..pencil.blocks import norms
from ..pencil.matrix import MatrixPencil
from ..pencil.refining import RefiningSolver
from ..surrogate.basis import Basis, padded
from ..surrogate.goal import InverseBound, LocalBound
from ..surrogate.rounding import SAFETY

LOADS = 4
"""k. Fewer would need a smaller η, and so leave less room for rounding."""
CHANCE = 1e-10
"""That of a small ‖vᴴW‖ at any of the 1/ε points of the grid."""
ETA = (CHANCE * EPS * factorial(LOADS)) ** (0.5 / LOADS)
SEED = 1729
"""It is not that of other random vectors, from which a model might have been made."""
CHECKS = 8, 14, 22, 34, 50
"""The steps after which Arnoldi's method is tested. After the last, new shifts take over."""
OFFSET = GENERIC.imag
"""A shift's distance from the axis, in widths of its piece of the band."""
NARROW = 0.1
"""What is left of a piece gets shifts of its own once it is narrower than this share."""
MOST_SHIFTS = 100
DISTANCES = np.geomspace(1e-15, 1e-2, 27)
"""From a pole, in widths of the piece: the radii that an excluded interval may have."""
TOO_ILL_CONDITIONED = (
    "near {:.4g} rad/s the model is too ill-conditioned for random loads to be solved in double "
    "precision"
)


def inverse_bound(pencil: Pencil, band: Band) -> InverseBound:
    """Return the bound for a band, or raise NotConvergedError with the reason why there is none."""
    pieces: list[LocalBound] = []
    excluded = ExcludedIntervals()
    waiting = [(piece.low, piece.high) for piece in band.pieces]
    for _ in range(MOST_SHIFTS):
        low, high = waiting.pop()
        piece, intervals = _around_a_shift(pencil, low, high)
        start, end = piece.frequencies[[0, -1]] if piece else 2 * [(low + high) / 2]
        waiting += [(a, b) for a, b in ((low, start), (end, high)) if a < b]
        if piece:
            pieces, excluded = [*pieces, piece], excluded.joined(intervals.meeting(start, end))
        if not waiting:
            return InverseBound(pieces, excluded)
    raise NotConvergedError(
        f"{MOST_SHIFTS} shifts do not solve random loads near {low:.4g} rad/s; the model has very "
        "many poles there, or is far from normal"
    )


def require_solvable_loads(pencil: Pencil, omega: float) -> None:
    """Raise NotConvergedError unless the loads show a solve at this frequency to be well-posed."""
    with pencil.briefly_factorised([1j * omega]):
        arnoldi = _Arnoldi(pencil, 1j * omega)
        arnoldi.step()


class _Arnoldi:
    """The relation H V = V̄ H̄ for the loads, with the error that each of its columns has."""

    def __init__(self, pencil: Pencil, shift: complex) -> None:
        if not isinstance(pencil, MatrixPencil):
            raise NotConvergedError("the model is given by operators, whose rounding is not known")
        self._solver = RefiningSolver(pencil, shift)
        self.shift, self._basis = shift, Basis()
        shape = pencil.order * pencil.degree, 2 * LOADS
        loads = np.random.default_rng(SEED).standard_normal(shape).view(complex) / 2**0.5
        self._latest, self._loads = self._basis.extend(loads)
        self._columns: list[np.ndarray] = []
        self._errors = np.zeros(0)

    @property
    def is_complete(self) -> bool:
        return self._latest is None

    def step(self) -> None:
        solutions, error = self._solver.times_H(self._latest)
        if not error < ETA:
            raise NotConvergedError(TOO_ILL_CONDITIONED.format(self.shift.imag))
        self._latest, coordinates = self._basis.extend(solutions)
        dropped = norms(solutions - self._basis.lift(coordinates))
        self._columns.append(coordinates)
        self._errors = np.append(self._errors, dropped + error * norms(solutions))

    def solution(self) -> "_Solution":
        size = self._basis.size
        hessenberg = np.hstack([padded(columns, size) for columns in self._columns])
        return _Solution(self.shift, hessenberg, padded(self._loads, size), self._errors)


class _Solution:
    """X(ω) = V y(ω), as small matrices."""

    def __init__(
        self, shift: complex, hessenberg: np.ndarray, loads: np.ndarray, errors: np.ndarray
    ) -> None:
        self._shift, self._hessenberg, self._loads, self._errors = shift, hessenberg, loads, errors
        count = hessenberg.shape[1]
        outputs = np.zeros((1, count)), np.zeros((1, LOADS))
        self._system = System.standard(-hessenberg[:count], loads[:count], *outputs)
        self.poles = shift + 1 / np.where(
            self._system.poles == 0, -(TINY**0.25), self._system.poles
        )

    @np.errstate(all="ignore")
    def sizes(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return ‖tHX‖, ‖R‖, and what rounding adds to ‖R‖."""
        t, count = 1j * frequencies - self._shift, self._system.order
        y = self._system.states(1 / t).reshape(count, len(t), LOADS) / t[:, None]
        images = np.tensordot(self._hessenberg, y, 1) * t[:, None]
        residuals = self._loads[:, None] - images
        residuals[:count] -= y
        # The errors of the columns are independent, so their squares add up.
        rounding = np.abs(t) * np.linalg.norm(y * self._errors[:, None, None], axis=(0, 2))
        return gains(images.swapaxes(0, 1)), gains(residuals.swapaxes(0, 1)), SAFETY * rounding

    def lost_to_rounding(self, low: float, high: float) -> ExcludedIntervals:
        """Return the intervals around poles in which rounding alone would take a quarter of η."""
        radii, poles = DISTANCES * (high - low), self.poles
        is_near = np.abs(poles - 1j * np.clip(poles.imag, low, high)) < radii[-1]
        if not len(centres := poles.imag[is_near]):
            return ExcludedIntervals()
        *_, rounding = self.sizes((centres[:, None] + radii).ravel())
        is_lost = ~(rounding < ETA / 8).reshape(len(centres), -1)
        counts = (is_lost * np.arange(1, len(radii) + 1)).max(axis=1)
        if counts.max() == len(radii):
            raise NotConvergedError(TOO_ILL_CONDITIONED.format(centres[counts.argmax()]))
        return ExcludedIntervals.around(centres[counts > 0], radii[counts[counts > 0]])


def _around_a_shift(
    pencil: Pencil, low: float, high: float
) -> tuple[LocalBound | None, ExcludedIntervals]:
    """Return the bound for the frequencies around the middle that one shift serves, if any."""
    middle, band = (low + high) / 2, Band.between(low, high, False)
    arnoldi, steps = _Arnoldi(pencil, complex(OFFSET * (high - low), middle)), 0
    for check in CHECKS:
        while steps < check and not arnoldi.is_complete:
            arnoldi.step()
            steps += 1
        solution = arnoldi.solution()
        excluded = solution.lost_to_rounding(low, high)
        w = band.samples(solution.poles, PHASE_STEP, excluded=excluded)
        sizes, residuals, rounding = solution.sizes(w)
        failed = np.flatnonzero(~((residuals + rounding) / np.cos(PHASE_STEP) <= ETA / 2))
        centre = np.searchsorted(w, middle)
        # A sample counts only if its neighbours do.
        start = failed[failed < centre].max(initial=-2) + 2
        stop = failed[failed >= centre].min(initial=len(w) + 1) - 1
        is_covered = start < stop - 1
        left = max(w[start] - low, high - w[stop - 1]) if is_covered else np.inf
        if (
            not len(failed)
            or arnoldi.is_complete
            or (left < NARROW * (high - low) and check > CHECKS[1])
        ):
            break
    if not is_covered:
        return None, excluded
    # An end of the grid may differ from that of the piece by rounding, or by an excluded interval.
    w[0], w[-1] = low, high
    part = slice(start, stop)
    return LocalBound(
        arnoldi.shift, w[part], sizes[part] / np.cos(PHASE_STEP) / (ETA / 2)
    ), excluded
