"""The paper's bound for all frequencies, with its H∞ norms estimated."""

import numpy as np

from ..dense.band import Band
from ..dense.parts import Parts
from ..dense.statespace import StateSpace
from ..methods.base import Method, Truncation
from ..methods.interval import Interval
from ..methods.single_frequency import SingleFrequency
from ..surrogate.workspace import Workspace
from .gramians import converge

AXIS_ACCURACY = 1e-3
"""Of the largest singular value, what the surrogate for the whole axis may be wrong by."""


def entire_frequency_estimate(workspace: Workspace, truncation: Truncation, model: Parts) -> float:
    """Return 2Σσ + ‖G - G_ext‖∞ + ‖G_r - G_r,ext‖∞, with a surrogate in the place of G."""
    standard, method = Method(workspace.whole_axis()), truncation.method
    assert isinstance(method, Interval | SingleFrequency)
    gramians = converge(
        workspace, workspace.krylov, standard, lambda x: x.is_accurate(AXIS_ACCURACY)
    )
    parts = gramians.truncation.parts
    # Poles that the reduced model keeps exactly cancel in the error.
    full = parts.dynamic if truncation.kept else parts.dynamic + parts.kept
    gaps = (_supremum(method.extension_gap(x), method.band.scale) for x in (full, model.dynamic))
    tail = truncation.balancing.tails[model.dynamic.order]
    return float(2 * tail + sum(gaps) + 2 * gramians.doubt)


def _supremum(system: StateSpace, scale: float) -> float:
    peak = Band(scale=scale, is_real=system.is_real).distance(system)
    return max(peak.value, float(np.linalg.norm(system.D, 2)))
