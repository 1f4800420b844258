"""The response by direct solves: at zero frequency, and refined until its digits stand.

A backward stable solve loses as many digits as Z(s) has condition, which at a sharp resonance of a
fine mesh can be all. Iterative refinement with accurate residuals wins them back. Where the
factorisation has no correct digit to start from, the steps are combined as in GMRES.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..backends.floating import EQUAL, HALF_PRECISION, LAST_DIGITS, TINY
from ..errors import NoStaticValueError, SingularShiftError
from .base import MOST_REFINEMENTS, SINGULAR, Pencil, Solve, plain
from .blocks import Block, inner, norms

SETTLED = 1e-9
"""The relative change of the response below which refinement ends."""
STATIC_STEPS = 12
BESIDE_ZERO = HALF_PRECISION
"""Where Z(0) is singular, the last term gets this share of its size at the pencil's scale."""
STATES_SETTLED, OUTPUTS_SETTLED = 1e-3, EQUAL
"""The relative steps at which the iteration beside zero has converged."""


def refined_response(pencil: Pencil, points: Sequence[complex]) -> tuple[np.ndarray, np.ndarray]:
    """Return G at the points, and an estimate of each value's relative error."""
    distinct, found = list(dict.fromkeys(map(plain, points))), {}
    for start in range(0, len(distinct), pencil.batch_size):
        batch = distinct[start : start + pencil.batch_size]
        requests = [Solve(point, pencil.B) for point in batch]
        with pencil.briefly_factorised(batch):
            for point, states in zip(batch, pencil.solve(requests), strict=True):
                found[point] = _refined(pencil, point, states)
    values, errors = zip(*(found[plain(point)] for point in points), strict=True)
    return np.array(values), np.array(errors)


def _refined(pencil: Pencil, point: complex, states: Block) -> tuple[np.ndarray, float]:
    def response(states: Block) -> np.ndarray:
        return pencil.response(point, inner([pencil.C_adjoint], states))

    def correction(rhs: Block, states: Block) -> Block:
        return pencil.solve([Solve(point, pencil.accurate_residual(point, rhs, states))])[0]

    value, change = response(states), np.inf
    steps: list[Block] = []
    images: list[Block] = []
    for count in range(MOST_REFINEMENTS if pencil.has_accurate_products else 1):
        step = correction(pencil.B, states)
        if count:
            steps.append(step / (norms(step) + TINY))
            images.append(-correction(0 * step, steps[-1]))
            step = np.hstack(steps) @ np.linalg.lstsq(np.hstack(images), step)[0]
        states = states + step
        earlier, value = value, response(states)
        change = float(np.linalg.norm(value - earlier) / (np.linalg.norm(value) + TINY))
        if change < SETTLED:
            return value, change
    # An exact zero, such as a high pass has at zero frequency, has no digits to ask for.
    terms = np.linalg.norm(pencil.port_norms[1]) * np.linalg.norm(norms(states))
    if max(np.linalg.norm(value), np.linalg.norm(earlier)) <= LAST_DIGITS * terms:
        return value, 0.0
    return value, change


class Static(NamedTuple):
    states: Block
    gain: np.ndarray


def static_solution(pencil: Pencil) -> Static | None:
    """Return the solution of Z(0) X = B, and G(0); None if a pole at zero makes that infinite."""

    def with_gain(states: Block) -> Static:
        return Static(states, inner([pencil.C_adjoint], states)[: len(pencil.D)] + pencil.D)

    is_passing = not pencil.is_factorised(0.0)
    with suppress(SingularShiftError):
        request = Solve(0.0, pencil.B)
        [states] = pencil.solve([request])
        static = with_gain(pencil.refined(request, states))
        if not SINGULAR < pencil.condition(0.0) < np.inf:
            pencil.release([0.0] * is_passing)
            return static
    # A floating net that no port charges leaves G(0) finite, and solves beside zero converge to it.
    shift = pencil.scale * BESIDE_ZERO ** (1 / pencil.degree)
    states = pencil.B * 0.0
    try:
        for _ in range(STATIC_STEPS):
            [step] = pencil.solve([Solve(shift, pencil.B - pencil.apply(0, states))])
            static = with_gain(states := states + step)
            seen = np.abs(inner([pencil.C_adjoint], step)).max()
            is_settled = (norms(step) <= STATES_SETTLED * norms(states)).all()
            if (
                is_settled
                and seen <= OUTPUTS_SETTLED * norms(pencil.C_adjoint).max() * norms(states).max()
            ):
                return static
    except SingularShiftError as error:
        raise pencil.diagnose(error, pencil.scale) from None
    finally:
        pencil.release([0.0, shift])
    return None


def require_static(pencil: Pencil) -> Static:
    """Return the static solution, or raise InvalidModelError if there is none."""
    if (static := static_solution(pencil)) is None:
        raise NoStaticValueError(
            "the model has a pole at zero, as a floating net or a free structure does, so it has "
            "no DC value to keep; leave out exact_dc, since a band from zero keeps that pole anyway"
        )
    return static
