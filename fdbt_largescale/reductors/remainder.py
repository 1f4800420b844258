"""The error in the sliver of a discrete-time band that lies next to infinity on the axis of s."""

from dataclasses import replace

from ..certificate import BandError
from ..errors import warn
from ..measure import certified_error
from ..small import Band, Descriptor
from ..surrogate import Workspace


def with_remainder(
    workspace: Workspace, model: Descriptor, band: Band, error: BandError, scale: float = 1.0
) -> BandError:
    """Return the error with a bound that covers such slivers too; theirs counts times ``scale``."""
    slivers = workspace.time.left_out(*band)
    if slivers and workspace.continuous.has_output_states:
        low, high = slivers[-1]
        warn(f"the model has a pole at or near {high:.6g} rad/s; no figure holds from {low:.6g} on")
        return error
    for sliver in slivers:
        own = workspace.time.from_continuous(model).without_inputs(workspace.pencil.hidden_inputs)
        other = Workspace.of(workspace.fom, workspace.mu, sliver, workspace.solver)
        rest = certified_error(other, other.time.to_continuous(own), sliver)
        bound = max(error.bound, scale * rest.bound)
        error = replace(error, bound=bound, is_proved=error.is_proved and rest.is_proved)
    return error
