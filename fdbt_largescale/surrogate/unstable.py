"""Find the unstable poles: search far from the band, and confirm or dismiss each suspect."""

from collections.abc import Sequence

import numpy as np

from ..errors import SingularShiftError
from ..pencil import Pencil, Solve, linearised, plain
from ..pencil.blocks import Block
from ..small import Focus
from .basis import Basis, padded
from .parting import Parting
from .planner import opening_poles
from .survey import Survey

SPACING = 50.0
STEPS = 16
MAX_KEPT_POLES = 20
"""Unstable ones. Each costs a factorisation to find, and a state of no use in the band."""
LIKELY = 1e-3
"""The eigenvector residual below which a suspect is worth a look."""
STILL = 0.02
"""So is one that moves by less than this share from round to round."""


def far_unstable_poles(pencil: Pencil, focus: Focus) -> list[complex]:
    """Estimates from shift-and-invert Arnoldi, at real shifts from the band to the fastest pole.

    Seen from a shift nearby, an unstable pole lies outside the disc that holds all stable ones,
    so a few steps bring it out. One that is only just unstable, at a high frequency, stays hidden.
    """
    scale = focus.scale + abs(focus.centre)
    # If a factorisation can tell, it had better be one that the solver or a proof needs anyway.
    opening = abs(opening_poles(focus, pencil)[-1])
    rates = [opening] if pencil.degree == 1 else [max(focus.low, 0.0), opening]
    if any(map(pencil.has_no_pole_beyond, rates)):
        return []
    pencil = linearised(pencil)
    count = max(round(np.log(pencil.fastest_rate / scale) / np.log(SPACING)), 1)
    shifts = [float(s) for s in 1.0371 * scale * SPACING ** (np.arange(count) + 0.6)]
    rough = [pole for i in range(0, count, 2) for pole in _search(pencil, shifts[i : i + 2], STEPS)]
    found: list[complex] = []
    for guess in rough:
        # Rounding makes suspects of infinite poles, but not the same ones at a second shift.
        if (guess.imag >= 0 or not pencil.is_real) and not any(_agree(guess, p) for p in found):
            found += [p for p in _search(pencil, [plain(1.001 * guess)], 5) if _agree(guess, p)][:1]
    return found


def _agree(first: complex, second: complex) -> bool:
    return abs(first - second) < 0.02 * abs(first)


def _search(pencil: Pencil, shifts: Sequence[complex], steps: int) -> list[complex]:
    try:
        return _arnoldi(pencil, shifts, steps)
    except SingularShiftError:
        return list(shifts)
    finally:
        pencil.release(shifts)


def _arnoldi(pencil: Pencil, shifts: Sequence[complex], steps: int) -> list[complex]:
    start = pencil.B @ np.random.default_rng(0).standard_normal((pencil.B.shape[1], 1))
    rhs: dict[complex, Block] = dict.fromkeys(shifts, start)
    bases = {shift: Basis() for shift in shifts}
    columns: dict[complex, list[np.ndarray]] = {shift: [] for shift in shifts}
    for _ in range(steps):
        solutions = pencil.solve([Solve(shift, block) for shift, block in rhs.items()])
        for shift, solution in zip(list(rhs), solutions, strict=True):
            new, coordinates = bases[shift].extend(solution)
            columns[shift].append(coordinates)
            if new is None:
                del rhs[shift]
            else:
                rhs[shift] = pencil.apply_E(new)
    return [pole for shift in shifts for pole in _unstable_ritz_values(shift, columns[shift][1:])]


def _unstable_ritz_values(shift: complex, columns: list[np.ndarray]) -> list[complex]:
    if not columns:
        return []
    hessenberg = np.hstack([padded(column, len(columns) + 1) for column in columns])
    values, vectors = np.linalg.eig(hessenberg[:-1])
    residuals = np.abs(hessenberg[-1] @ vectors)
    sure = (np.abs(values * shift) > 1 / SPACING) & (residuals < 1e-2 * np.abs(values))
    poles = shift - 1 / values[sure]
    return [complex(pole) for pole in poles if pole.real > 1e-3 * abs(pole)]


class Inquest:
    """Decides, by inverse iteration beside them, which unstable Ritz values are poles."""

    VISITS = 3
    AT_ONCE = 4

    def __init__(self, focus: Focus, far_poles: Sequence[complex]) -> None:
        self._focus, self._visited = focus, list[complex]()
        self._far = [plain(1.001 * pole) for pole in far_poles[: MAX_KEPT_POLES + 1]]

    def shifts(self, survey: Survey, parting: Parting, matters: bool) -> list[complex]:
        """Where to solve next; nowhere once all is decided.

        If dropping the suspects ``matters``, even the unlikely ones have to go.
        """
        if survey.surrogate.is_exact:
            return []
        before = None if survey.previous is None else survey.previous.axis_poles
        earlier = np.zeros(0) if before is None else before.poles[before.beyond]
        suspects, far, self._far = parting.suspects, self._far, []
        stays = np.abs(suspects[:, None] - earlier).min(axis=1, initial=np.inf) < STILL * abs(
            suspects
        )
        return far or self._visit(
            suspects[parting.suspect_residuals < np.where(stays | matters, np.inf, LIKELY)]
        )

    def _visit(self, suspects: np.ndarray) -> list[complex]:
        """Shifts beside the first few that have not had all their visits."""
        shifts: list[complex] = []
        for pole in suspects[(suspects.imag >= 0) | (not self._focus.is_real)]:
            reach = 1e-3 * max(abs(pole), 1e-2 * self._focus.scale)
            visits = sum(abs(pole - seen) < 10 * reach for seen in self._visited)
            if visits < self.VISITS and len(shifts) < self.AT_ONCE:
                self._visited.append(pole)
                shifts.append(plain(pole + reach))
        return shifts
