"""The proof for any model: cover the band with the local models of ``loads``, and compare.

Each shift serves the frequencies around it at which the random loads are solved, and its own error
is negligible. The surrogate's error is then its distance from these local models, plus theirs.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..backends.floating import GENERIC
from ..dense.band import PHASE_STEP, Band, ExcludedIntervals
from ..errors import NotConvergedError
from ..pencil.base import Pencil
from ..surrogate.goal import Goal
from ..surrogate.problem import Problem
from ..surrogate.surrogate import Surrogate
from .loads import ETA, LOADS, MOST_SHIFTS, TOO_ILL_CONDITIONED, Arnoldi, Solution

ACCURACY = 1e-10
"""The share of the gain that a local model may err by, unless its rounding is larger."""
CHECKS = 12, 20, 30, 44, 60
"""The steps after which Arnoldi's method is tested. After the last, new shifts take over."""
MOST_COLUMNS = 500
OFFSET = GENERIC.imag
"""A shift's distance from the axis, in widths of its piece of the band."""
NARROW = 0.1
"""What is left of a piece gets shifts of its own once it is narrower than this share."""
DISTANCES = np.geomspace(1e-15, 1e-2, 27)
"""From a pole, in widths of the piece: the radii that an excluded interval may have."""
DAMPED = 1e-3
"""An interval gets a nearer shift if its pole's damping is above this share of its width."""
FINEST = 1e-11
"""An interval around zero leaves out decades. It gets a nearer shift, down to this share of the
band's top."""
COARSER = 5
"""At the end of an interval, a local model may have this many times the goal's rounding."""
OF_FUNCTIONS = (
    "no bound is known for a model with functions of frequency, whose stability was not examined "
    "either"
)
NO_PROOF_FOR_FUNCTIONS = (
    "prove needs a model with constant matrices, and this one has delays or other functions of "
    "frequency; leave it out to get an estimate"
)


class Task(NamedTuple):
    """What all shifts of one cover share."""

    problem: Problem
    goal: Goal
    draws: Iterator[int]
    """The numbers of the random loads that have not been used yet."""


class Piece(NamedTuple):
    """A local model, and the frequencies that it serves."""

    model: Solution
    low: float
    high: float
    excluded: ExcludedIntervals


class Comparison(NamedTuple):
    """The surrogate against the local models."""

    bounds: np.ndarray
    """On its error, around each frequency of its own grid."""
    missed: float | None
    """The frequency of the largest, unless the local models themselves are in doubt there."""


class Cover(NamedTuple):
    """Local models for a whole band, outside the ``excluded`` intervals."""

    pieces: list[Piece]
    excluded: ExcludedIntervals

    @classmethod
    def of(cls, problem: Problem, goal: Goal) -> "Cover":
        """Cover the goal's band, or raise NotConvergedError with the reason why that fails."""
        if problem.growth is not None and problem.growth.is_singular:
            raise NotConvergedError(
                "sE - A is singular for every s, in states that no port reaches"
            )
        cover, task = cls([], ExcludedIntervals()), Task(problem, goal, iter(range(MOST_SHIFTS)))
        for band in goal.band.pieces:
            for piece in _pieces(task, band.low, band.high):
                cover = cover._with(piece, task)
        return cover

    def _with(self, piece: Piece, task: Task) -> "Cover":
        """Return the cover with one more piece, and with nearer shifts for what that leaves out."""
        cover = self._replace(pieces=[*self.pieces, piece])
        for interval in zip(*piece.excluded.meeting(piece.low, piece.high), strict=True):
            low, high = np.clip(interval, piece.low, piece.high)
            nearer = _nearer(piece, low, high, task)
            for other in nearer:
                cover = cover._with(other, task)
            if not nearer:
                left_out = ExcludedIntervals.between(*np.reshape(interval, (2, 1)))
                cover = cover._replace(excluded=cover.excluded.joined(left_out))
        return cover

    def compared_with(self, surrogate: Surrogate) -> Comparison:
        """Return the bound on the surrogate's error, from a grid that resolves all poles."""
        w, distances, errors = np.hstack([_sampled(piece, surrogate) for piece in self.pieces])
        sums, grid = (distances + errors) / np.cos(PHASE_STEP), surrogate.frequencies
        bounds, worst = np.zeros(len(grid)), sums.argmax()
        np.maximum.at(bounds, np.searchsorted((grid[:-1] + grid[1:]) / 2, w), sums)
        is_clear = distances[worst] > 2 * errors[worst] + surrogate.noise
        return Comparison(bounds, float(w[worst]) if is_clear else None)


def _nearer(piece: Piece, low: float, high: float, task: Task) -> list[Piece]:
    """Return local models for an interval that this piece leaves out, if they are worth having."""
    poles, goal = piece.model.poles, task.goal
    pole = poles[np.abs(poles - 0.5j * (low + high)).argmin()]
    has_decades = low <= 0 <= high and high - low > FINEST * goal.band.top
    if not (has_decades or abs(pole.real) > DAMPED * (high - low) > 0):
        return []
    try:
        nearer = list(_pieces(task, low, high))
    except NotConvergedError:
        return []
    # The model itself may be too ill-conditioned there, however near the shift is.
    sizes = nearer[0].model.sizes(np.clip([pole.imag], nearer[0].low, nearer[0].high))
    is_better = sizes.rounding < COARSER * goal.resolution * sizes.gain
    return nearer if has_decades or is_better.all() else []


def _pieces(task: Task, low: float, high: float) -> Iterator[Piece]:
    """Yield local models for these frequencies. What one leaves over gets a shift of its own."""
    waiting = [(low, high)]
    for draw in task.draws:
        low, high = waiting.pop()
        piece = _around_a_shift(task, low, high, draw)
        start, end = (piece.low, piece.high) if piece else 2 * [(low + high) / 2]
        waiting += [(a, b) for a, b in ((low, start), (end, high)) if a < b]
        if piece:
            yield piece
        if not waiting:
            return
    raise NotConvergedError(
        f"{MOST_SHIFTS} shifts do not solve random loads near {low:.4g} rad/s; the model has very "
        "many poles there, or is far from normal"
    )


def _sampled(piece: Piece, surrogate: Surrogate) -> np.ndarray:
    """Return as rows some frequencies, the two models' distance, and the local model's error."""
    norm = surrogate.norm
    poles = np.concatenate([piece.model.poles, surrogate.form.poles, norm.poles])
    band = Band.between(piece.low, piece.high, False)
    w = band.samples(poles, PHASE_STEP, excluded=surrogate.excluded.joined(piece.excluded))
    if not len(w):
        return np.zeros((3, 0))
    sizes = piece.model.sizes(w)
    errors = sizes.truncation + sizes.rounding
    differences = piece.model.response(1j * w) - surrogate.form.response(1j * w)
    return np.array([w, norm.sizes(differences, w), errors * norm.scales(w)])


def _around_a_shift(task: Task, low: float, high: float, draw: int) -> Piece | None:
    """Return the local model for the frequencies around the middle that one shift serves."""
    problem, resolution = task.problem, COARSER * task.goal.resolution
    middle, band, pencil = (low + high) / 2, Band.between(low, high, False), problem.pencil
    shift, steps = complex(OFFSET * (high - low), middle), 0
    with pencil.briefly_factorised([shift]):
        arnoldi = Arnoldi(pencil, shift, draw)
        for check in np.unique(np.minimum(CHECKS, _most_steps(problem))):
            while steps < check and not arnoldi.is_complete:
                arnoldi.step()
                steps += 1
            model = arnoldi.solution()
            excluded = _lost_to_rounding(model, low, high, resolution)
            w = band.samples(model.poles, PHASE_STEP, excluded=excluded)
            sizes = model.sizes(w)
            is_met = sizes.load_residual + sizes.load_rounding <= ETA / 2 * np.cos(PHASE_STEP)
            is_met &= sizes.truncation <= np.maximum(ACCURACY * sizes.gain, sizes.rounding)
            served = w[part := _run_around(is_met, np.searchsorted(w, middle))]
            left = max(served[0] - low, high - served[-1]) if len(served) > 1 else np.inf
            is_nearly_done = left < NARROW * (high - low) and check > CHECKS[1]
            if is_met.all() or arnoldi.is_complete or is_nearly_done:
                break
    if len(served) < 2:
        return None
    # An end of the grid may differ from that of the piece by rounding, or by an excluded interval.
    w[0], w[-1] = low, high
    return Piece(model, w[part][0], w[part][-1], excluded)


def _most_steps(problem: Problem) -> int:
    pencil = problem.pencil
    room = problem.options.basis_bytes / (16 * pencil.order * pencil.degree)
    width = LOADS + pencil.B.shape[1]
    if room < CHECKS[0] * width:
        raise NotConvergedError("its basis would not fit in the solver's memory_gb")
    return max(int(min(room, MOST_COLUMNS)) // width, CHECKS[0])


def _run_around(is_met: np.ndarray, centre: np.intp) -> slice:
    """Return the unbroken run of samples around one. A sample counts only if its neighbours do."""
    failed = np.flatnonzero(~is_met)
    start = failed[failed < centre].max(initial=-2) + 2
    return slice(start, max(failed[failed >= centre].min(initial=len(is_met) + 1) - 1, 0))


def _lost_to_rounding(
    model: Solution, low: float, high: float, resolution: float
) -> ExcludedIntervals:
    """Return the intervals around poles in which rounding spoils the local model."""
    radii, poles = DISTANCES * (high - low), model.poles
    is_near = np.abs(poles - 1j * np.clip(poles.imag, low, high)) < radii[-1]
    if not len(poles := poles[is_near]):
        return ExcludedIntervals()
    sizes = model.sizes((poles.imag[:, None] + radii).ravel())
    are_loads_lost, is_response_lost = (
        ~is_fine.reshape(len(poles), -1)
        for is_fine in (sizes.load_rounding < ETA / 8, sizes.rounding < resolution * sizes.gain)
    )
    if are_loads_lost[:, -1].any():
        raise NotConvergedError(TOO_ILL_CONDITIONED.format(poles.imag[are_loads_lost[:, -1]][0]))
    # A response that is lost even that far away has a low gain, which is not the pole's fault.
    is_lost = are_loads_lost | (is_response_lost & ~is_response_lost[:, -1:])
    reach = np.append(0.0, radii[1:])[(is_lost * np.arange(1, len(radii) + 1)).max(axis=1)]
    return ExcludedIntervals.around(poles.imag[reach > 0], reach[reach > 0])


def require_solvable_loads(pencil: Pencil, omega: float) -> None:
    """Raise NotConvergedError unless the loads show a solve at this frequency to be well-posed."""
    with pencil.briefly_factorised([1j * omega]):
        Arnoldi(pencil, 1j * omega).step()


def no_proof(reason: str) -> NotConvergedError:
    """Return the error for ``prove=True``."""
    return NotConvergedError(
        f"no proof was found, since {reason}. Leave out prove=True (--prove) to get an estimate"
    )
