"""The paper's bound for all frequencies, with its H∞ norms estimated."""

import numpy as np

from ..methods import Interval, Method, SingleFrequency, Truncation
from ..small import Parts, StateSpace, WeightedBand
from ..surrogate import Workspace
from .gramians import Gramians

ACCURACY = 1e-3


def entire_frequency_estimate(
    workspace: Workspace, method: Interval | SingleFrequency, truncation: Truncation, model: Parts
) -> float:
    """2Σσ + ‖G - G_ext‖∞ + ‖G_r - G_r,ext‖∞, with G replaced by a surrogate for the whole axis."""
    gramians = Gramians(workspace, workspace.krylov, Method(workspace.whole_axis()))
    gramians.make_accurate(ACCURACY)
    parts = gramians.truncation.parts
    # Poles that the reduced model keeps exactly cancel in the error.
    full = parts.dynamic if truncation.kept else parts.dynamic + parts.kept
    gaps = (
        _supremum(method.extension_gap(system), method.band.scale)
        for system in (full, model.dynamic)
    )
    return float(
        2 * truncation.balancing.tails[model.dynamic.order] + sum(gaps) + 2 * gramians.doubt
    )


def _supremum(system: StateSpace, scale: float) -> float:
    peak = WeightedBand(scale=scale, is_real=system.is_real).distance(system)
    return max(peak.value, float(np.linalg.norm(system.D, 2)))
