"""The paper's bound for all frequencies, with its H∞ norms estimated."""

import numpy as np

from ..methods import Interval, Method, SingleFrequency
from ..small import StateSpace, find_peak, fine_samples, gains
from ..solvers import Workspace
from .stage import Stage

ACCURACY = 1e-3


def entire_frequency_estimate(
    workspace: Workspace, method: Interval | SingleFrequency, stage: Stage, order: int
) -> float:
    """2Σσ + ‖G - G_ext‖∞ + ‖G_r - G_r,ext‖∞, with G replaced by a surrogate for the whole axis."""
    refinement = workspace.refinement(Method.whole_axis(workspace.pencil))
    while refinement.latest.uncertainty > ACCURACY * refinement.latest.balancing.hsv[0]:
        if refinement.latest.is_complete:
            break
        refinement.advance()
    surrogate = refinement.latest.surrogate
    # Poles that the reduced model keeps exactly cancel in the error.
    full = surrogate.dynamic if stage.kept else surrogate.dynamic + surrogate.kept
    gaps = (method.extension_gap(system) for system in (full, stage.dynamic(order)))
    unseen = stage.allowance + 2 * refinement.latest.uncertainty
    return float(2 * stage.tails[order - stage.kept] + sum(map(_supremum, gaps)) + unseen)


def _supremum(system: StateSpace) -> float:
    grid = fine_samples(0.0 if system.is_real else -np.inf, np.inf, system.poles)
    _, peak = find_peak(lambda w: gains(system.response(1j * w)), grid)
    return max(peak, float(np.linalg.norm(system.D, 2)))
