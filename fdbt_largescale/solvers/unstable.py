"""A search for unstable poles far from the band, which the band's own solves would overlook."""

from collections.abc import Sequence

import numpy as np

from ..errors import SingularShiftError
from ..pencil import Pencil, Solve, plain
from ..pencil.blocks import Block
from .basis import Basis, padded
from .target import Target

SPACING = 50.0
STEPS = 16


def far_unstable_poles(pencil: Pencil, target: Target) -> list[complex]:
    """Estimates from shift-and-invert Arnoldi, at real shifts from the band to the fastest pole.

    Seen from a shift nearby, an unstable pole lies outside the disc that holds all stable ones,
    so a few steps bring it out. One that is only just unstable, at a high frequency, stays hidden.
    """
    if pencil.has_no_pole_beyond(target.opening_poles(pencil)[-1]):
        return []
    scale = target.scale + abs(target.centre)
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
