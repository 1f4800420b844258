"""``exact_feedthrough``: the response at infinity, as a value that every reduced model meets."""

from typing import Any

import numpy as np
from pymor.operators.numpy import NumpyMatrixOperator

from ..backends.floating import HALF_PRECISION
from ..dense.fitting import Pin
from ..errors import InvalidModelError
from ..models.assembly import port_columns
from ..pencil.base import Solve
from ..pencil.blocks import inner
from ..pencil.limit import limit_at_infinity
from ..reduction.congruence import Pinned
from ..transforms.time import Tustin
from ..transforms.workspace import Workspace


def pinned_feedthrough(workspace: Workspace, keeps_structure: bool) -> Pinned:
    """Return the pin, with the states that a congruence needs for it."""
    pencil, time = workspace.pencil, workspace.time
    if isinstance(time, Tustin):  # It maps z = ∞ to a real point.
        request = Solve(time.rate, pencil.B)
        states = pencil.refined(request, pencil.solve([request])[0])
        return Pinned(
            states, Pin(time.rate, pencil.response(time.rate, inner([pencil.C_adjoint], states)))
        )
    limit = limit_at_infinity(pencil, workspace.problem.growth)
    if keeps_structure and not limit.is_from_the_pattern:
        raise InvalidModelError(
            "the response at infinity does not come from nodes without storage, so a congruence "
            "cannot keep it; leave out keep_structure, or do not ask for the feedthrough"
        )
    return Pinned(None if limit.states is None else limit.states[0], Pin(np.inf, limit.value))


def with_feedthrough_of(workspace: Workspace, rom: Any) -> Any:
    """Return a discrete model with the full one's D, if it has that but for the map's rounding."""
    D, own = port_columns(workspace.fom.D, workspace.mu), port_columns(rom.D)
    size = np.abs(port_columns(rom.C) @ port_columns(rom.B)).max() + np.abs(D).max()
    is_rounding = np.abs(own - D).max() <= HALF_PRECISION * size
    return rom.with_(D=NumpyMatrixOperator(D)) if is_rounding else rom
