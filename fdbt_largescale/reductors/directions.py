"""Whether a reduced model has lost a direction of the ports' response.

A tolerance on ‖G - G_r‖ protects only the largest singular value of G. For a wire that is its
capacitance, and the resistance between its pins can vanish without any norm showing it.
"""

from typing import Any

import numpy as np

from ..dense.descriptor import Descriptor
from ..dense.norms import gains
from ..dense.scaling import directional_errors
from ..errors import warn
from ..models.ports import LOST_DIRECTION, origin_of, with_origin
from ..surrogate.sampled import SampledSurrogate

LOST, ACCURATE = 0.5, 0.1
"""A direction is lost if its relative error exceeds the first, and the norm's not the second."""
FLOOR = 1e-11
"""The share of the largest singular value below which the surrogate shows only rounding."""
QUARTILES = np.array([0.25, 0.5, 0.75])


def with_directions_checked(rom: Any, matrices: Descriptor, sampled: SampledSurrogate) -> Any:
    """Return the model; if it has lost a direction, after a warning and with a mark for exports."""
    pencil = sampled.surrogate.pencil
    is_passive = pencil.is_symmetric or pencil.is_dissipative or pencil.is_hysteretic
    if rom.sampling_time or len(pencil.D) < 2 or not (pencil.is_collocated and is_passive):
        return rom
    places = (QUARTILES * len(sampled.points)).astype(int)
    values = sampled.values[places]
    try:
        errors = values - matrices.response(sampled.points[places])
        is_lost = directional_errors(values, errors, FLOOR) > LOST
    except np.linalg.LinAlgError:
        return rom  # One of the two models has a pole at a sample.
    if np.mean(is_lost & (gains(errors) < ACCURATE * gains(values))) < 0.5:
        return rom
    warn(LOST_DIRECTION)
    return with_origin(rom, origin_of(rom)._replace(has_lost_a_direction=True))
