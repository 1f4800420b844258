"""The smallest model of any method, whatever its form: the default of ``reduce_band``."""

from collections.abc import Callable, Iterator
from functools import partial

from pymor.models.iosys import LTIModel

from ..certificate.surrogate import CheckedSurrogate
from ..dense.descriptor import Descriptor
from ..errors import FDBTError
from ..methods.congruence import has_static_gain
from ..methods.search import DEFAULT_METHOD, Approximation
from ..methods.selection import alternatives, runners_up, select
from ..pencil.response import Static
from ..surrogate.sampled import SampledSurrogate
from ..surrogate.workspace import Workspace
from .conversion import converter, trial_reporter
from .outcome import Candidate, Reduction
from .refit import Refit, smallest_refit

SURROGATE = "surrogate"
"""The method's name where the surrogate itself is returned."""


def finite_poles_within(order: int | None, workspace: Workspace) -> int:
    """Return what is left of an order after the states that stand for growth at high frequency."""
    if order is None:
        return workspace.pencil.order * workspace.pencil.degree
    added = workspace.time.states_per_growth * (workspace.growth.rank if workspace.growth else 0)
    if order <= added:
        raise FDBTError(
            f"the response grows with frequency, and that alone takes {added} states; ask for an "
            f"order of at least {added + 1}"
        )
    return order - added


def reduce_unstructured(
    workspace: Workspace,
    static: Static | None,
    checked: CheckedSurrogate,
    tol: float | None,
    highest: int,
) -> Reduction | None:
    """Return the smallest model within ``tol`` of the surrogate; without one, the most accurate."""
    sampled, band = checked.sampled, checked.sampled.band
    announce, gain = trial_reporter(workspace.krylov, sampled), static and static.gain
    refit_of = partial(Refit, sampled, checked.reference, announce, gain)
    if tol is None:
        refit = refit_of()
        default: Approximation | None = refit.best(highest)
    else:
        refit, default = smallest_refit(refit_of, tol, highest)
    others = alternatives(band, refit.finite_part)
    chosen = select(default, others, refit.target, refit.truncation, tol, highest)
    if chosen is None and tol is not None and tol > 0 and not refit.loses_poles:
        chosen = default = refit.target.with_poles_added(refit.truncation, tol, highest)
    if chosen is None:
        return None
    to_pymor = converter(workspace.continuous, sampled)
    matrices = chosen.model.descriptor(band.scale)
    surrogate_error = checked.error

    def other_candidates() -> Iterator[Candidate]:
        if chosen is not default:
            yield _candidate(default or DEFAULT_METHOD, to_pymor, band.scale, surrogate_error)
        for found in runners_up(chosen, others, refit.target, tol, highest):
            yield _candidate(found, to_pymor, band.scale, surrogate_error)

    return Reduction(
        method=chosen.method,
        rom=to_pymor(matrices),
        response=chosen.model,
        matrices=matrices,
        note=chosen.note,
        has_lost_poles=refit.loses_poles,
        others=other_candidates,
    )


def unreduced(
    workspace: Workspace, static: Static | None, sampled: SampledSurrogate
) -> Reduction | None:
    """Return the surrogate itself, unless it has unstable poles that the full model lacks."""
    axis, matrices = sampled.axis_poles, sampled.surrogate.model
    is_hysteretic = workspace.pencil.is_hysteretic
    if (axis.unstable & ~sampled.confirmed).any() and not is_hysteretic:
        return None
    if static is not None and not has_static_gain(matrices, static.gain, sampled.values):
        return None
    rom = converter(workspace.continuous, sampled)(matrices)
    return Reduction(SURROGATE, rom, sampled.form, matrices, has_lost_poles=is_hysteretic)


def _candidate(
    found: Approximation | str, to_pymor: Callable[[Descriptor], LTIModel], scale: float, gap: float
) -> Candidate:
    if isinstance(found, str):
        return Candidate(found, note="no stable model in reach")
    rom, distance = to_pymor(found.model.descriptor(scale)), found.distance
    return Candidate(
        found.method, rom.order, distance.value, distance.ceiling + gap, found.note, rom
    )
