"""The error in the sliver of a discrete-time band that lies next to infinity on the axis of s."""

from ..certificate import BandError
from ..errors import warn
from ..measure import certified_error, worst
from ..small import Band, Descriptor
from ..surrogate import Workspace


def remainder(workspace: Workspace, model: Descriptor, band: Band) -> BandError | None:
    """None if there is no such sliver, or if it is the hole around a pole."""
    if not (slivers := workspace.time.left_out(*band)):
        return None
    if workspace.continuous.has_output_states:
        low, high = slivers[-1]
        warn(f"the model has a pole at or near {high:.6g} rad/s; no figure holds from {low:.6g} on")
        return None
    own = workspace.time.from_continuous(model).without_inputs(workspace.pencil.hidden_inputs)
    errors = []
    for sliver in slivers:
        other = Workspace.of(workspace.fom, workspace.mu, sliver, workspace.solver)
        errors.append(certified_error(other, other.time.to_continuous(own), sliver))
    return worst(errors)
