"""Find the full model's unstable poles, within a fixed budget of factorisations.

A projection can have unstable poles that the full model lacks. A Ritz value counts as a pole only
if its eigenvectors have small residuals, or if shift-and-invert Arnoldi on the full model converges
to it. That iteration has a basis of its own, so a spurious pole never makes the surrogate grow.
"""

from collections.abc import Sequence

import numpy as np

from ..dense.band import Band
from ..errors import SingularShiftError
from ..pencil.base import Pencil, Solve, plain
from ..pencil.blocks import Block
from .accurate import SLOW
from .basis import Basis, padded
from .shifts import opening_shifts
from .spectrum import CONFIRMED, LIKELY
from .surrogate import Surrogate

MAX_KEPT_POLES = 20
"""The most unstable poles that are kept. Each costs a factorisation, and a state."""
MOST_DISMISSALS = 6
"""Factorisations that may be spent on guesses that turn out to be no poles."""
POLES_PER_ROUND = 4
"""Poles that are taken into the surrogate's basis in one round."""
SPACING = 50.0
"""The ratio of neighbouring shifts in the search beyond the band."""
FIRST_SHIFT = 10.844
"""The first of them, over the band's upper edge; its digits are generic."""
SEARCH_STEPS, TEST_STEPS = 16, 8
OFFSET, SAME_POLE = 1e-3, 0.02
"""Relative distances: of a shift from a guess, and of two estimates of the same pole."""


class PoleSearch:
    """Tests guesses on the full model, until its budget is spent."""

    def __init__(self, pencil: Pencil, band: Band, far_guesses: Sequence[complex]) -> None:
        self._pencil, self._band, self._far = pencil.linearised(), band, list(far_guesses)
        self._dismissed: list[complex] = []
        self._tests_left = 2 * (MAX_KEPT_POLES + 1)

    def shifts(self, surrogate: Surrogate, chosen: np.ndarray) -> list[complex]:
        """Return shifts beside poles of the full model that the surrogate does not yet have.

        A ``chosen`` Ritz value is worth a test if its residual is small, or if the last round had
        it too. In a far from normal model, the value converges long before the residual does.
        """
        spectrum, earlier = surrogate.spectrum, surrogate.earlier_poles
        ritz_values, residuals = spectrum.poles[chosen], spectrum.ritz_residuals[chosen]
        moves = np.abs(ritz_values[:, None] - earlier).min(axis=1, initial=np.inf)
        has_stayed = (moves < SAME_POLE * np.abs(ritz_values)) & np.isfinite(residuals)
        is_likely = (residuals >= CONFIRMED) & ((residuals < LIKELY) | has_stayed)
        order = np.argsort(residuals)
        likely = order[is_likely[order]]
        guesses, self._far, found = [*self._far, *ritz_values[likely]], [], list[complex]()
        for place, guess in enumerate(guesses):
            if not self._tests_left or len(self._dismissed) >= MOST_DISMISSALS:
                break
            if len(found) == POLES_PER_ROUND:
                self._far = guesses[place : len(guesses) - len(likely)]
                break
            is_known = any(self._agree(guess, other) for other in found + self._dismissed)
            if not is_known and (guess.imag >= 0 or not self._band.is_real):
                self._tests_left -= 1
                poles = self._poles_near(guess)
                found += poles[:1]
                self._dismissed += [] if poles else [guess]
        return [plain(pole + OFFSET**2 * self._size(pole)) for pole in found]

    def _poles_near(self, guess: complex) -> list[complex]:
        """Return the full model's poles near a guess that are on or beyond the axis."""
        size = self._size(guess)
        found = _ritz_values(self._pencil, [plain(guess + OFFSET * size)], TEST_STEPS, CONFIRMED)
        near = [x for x in found if self._agree(guess, x) and x.real > -CONFIRMED * size]
        return sorted(near, key=lambda pole: abs(pole - guess))

    def _size(self, pole: complex) -> float:
        return max(abs(pole), SLOW * self._band.scale)

    def _agree(self, first: complex, second: complex) -> bool:
        return abs(first - second) < SAME_POLE * self._size(first)


def far_unstable_poles(pencil: Pencil, band: Band) -> list[complex]:
    """Return guesses from Arnoldi's method, at real shifts from the band to the fastest pole.

    Seen from a shift nearby, an unstable pole lies outside the disc that holds all stable ones,
    so a few steps bring it out. One that is only just unstable, at a high frequency, stays hidden.
    """
    scale = band.scale + abs(band.centre)
    # If a factorisation can tell, it had better be one that the solver or a proof needs anyway.
    opening = abs(opening_shifts(band, pencil)[-1])
    rates = [opening] if pencil.degree == 1 else [max(band.low, 0.0), band.top]
    if any(map(pencil.has_no_pole_beyond, rates)):
        return []
    pencil, guesses = pencil.linearised(), []
    count = max(round(np.log(pencil.fastest_rate / scale) / np.log(SPACING)), 1)
    # A band away from zero does not show the poles that are slower than it, either.
    powers = np.arange(-1 if band.distance_from_zero else 0, count)
    shifts = [float(s) for s in FIRST_SHIFT * scale * SPACING**powers]
    for start in range(0, len(shifts), 2):
        guesses += _ritz_values(pencil, shifts[start : start + 2], SEARCH_STEPS, LIKELY)
    return [pole for pole in guesses if pole.real > OFFSET * abs(pole)]


def _ritz_values(
    pencil: Pencil, shifts: Sequence[complex], steps: int, residual: float
) -> list[complex]:
    """Return the Ritz values of shift-and-invert Arnoldi that reach this relative residual."""
    start = pencil.B @ np.random.default_rng(0).standard_normal((pencil.B.shape[1], 1))
    rhs: dict[complex, Block] = dict.fromkeys(shifts, start)
    bases = {shift: Basis() for shift in shifts}
    columns: dict[complex, list[np.ndarray]] = {shift: [] for shift in shifts}
    try:
        for _ in range(steps):
            solutions = pencil.solve([Solve(shift, block) for shift, block in rhs.items()])
            for shift, solution in zip(list(rhs), solutions, strict=True):
                new, coordinates = bases[shift].extend(solution)
                columns[shift].append(coordinates)
                if new is None:
                    del rhs[shift]
                else:
                    rhs[shift] = pencil.apply_E(new)
    except SingularShiftError:
        return list(shifts)
    finally:
        pencil.release(shifts)
    return [pole for shift in shifts for pole in _converged(shift, columns[shift][1:], residual)]


def _converged(shift: complex, columns: list[np.ndarray], residual: float) -> list[complex]:
    if not columns:
        return []
    hessenberg = np.hstack([padded(column, len(columns) + 1) for column in columns])
    values, vectors = np.linalg.eig(hessenberg[:-1])
    is_converged = np.abs(hessenberg[-1] @ vectors) < residual * np.abs(values)
    # Rounding makes tiny eigenvalues of infinite poles.
    is_near = np.abs(values * shift) > 1 / SPACING
    return [complex(pole) for pole in shift - 1 / values[is_converged & is_near]]
