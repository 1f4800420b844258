"""The response at zero frequency."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..errors import InvalidModelError, SingularShiftError
from .base import SINGULAR, Pencil, Solve
from .blocks import Block, inner, norms

STEPS = 12
BESIDE_ZERO = 1e-8
"""Where Z(0) is singular, the last term gets this share of its size at the pencil's scale."""
STATES_SETTLED, OUTPUTS_SETTLED = 1e-3, 1e-12
"""The relative steps at which the iteration beside zero has converged."""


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
        for _ in range(STEPS):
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
        raise InvalidModelError(
            "the model has a pole at zero, as a floating net or a free structure does, so it has "
            "no DC value to keep; leave out exact_dc, since a band from zero keeps that pole anyway"
        )
    return static
