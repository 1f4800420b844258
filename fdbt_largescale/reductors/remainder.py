"""The error in the sliver of a discrete-time band that lies next to infinity on the axis of s."""

from ..arguments import Edges
from ..dense.descriptor import Descriptor
from ..errors import warn
from ..measure import certified_error
from ..surrogate.workspace import Workspace
from .bounds import Bound


def unbounded_slivers(workspace: Workspace, bands: list[Edges]) -> list[Edges]:
    """Return the slivers if a pole lies there, so that no figure holds in them."""
    if not workspace.continuous.has_output_states:
        return []
    return [sliver for band in bands for sliver in workspace.time.left_out(*band)]


def remainder_bound(workspace: Workspace, model: Descriptor, bands: list[Edges]) -> Bound:
    """Return the bound in such slivers; zero if there are none, or if a pole lies there."""
    bound = Bound(0.0, True)
    if slivers := unbounded_slivers(workspace, bands):
        low, high = slivers[-1]
        warn(f"the model has a pole at or near {high:.6g} rad/s; no figure holds from {low:.6g} on")
        return bound
    slivers = [sliver for band in bands for sliver in workspace.time.left_out(*band)]
    for sliver in slivers:
        own = workspace.time.from_continuous(model).without_inputs(workspace.pencil.hidden_inputs)
        other = Workspace.of(workspace.fom, workspace.mu, sliver, workspace.solver)
        error = certified_error(other, other.time.to_continuous(own), sliver)
        bound = bound.joined(Bound(error.bound, error.is_proved))
    return bound
