"""``reduce_band`` for a band that reaches infinity: reduce up to a cut, and bound the tail."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..arguments import Edges, merged
from ..backends.floating import HALF_PRECISION, as_unit
from ..certificate.tail import NO_PROOF, Tail
from ..errors import NotConvergedError, collected_warnings, warn
from ..models.dense import small_model
from ..reduction.algorithm import BOUND_SHARE
from ..surrogate.goal import Tolerance
from ..transforms.infinity import MOST_TAILS, InfiniteBand, cut_at
from ..transforms.workspace import Workspace
from .outcome import BandReduction, Candidate

TAIL_SHARE = 0.005
"""What the full model's variation in the tail may take of a tolerance. The tail's bound counts it
twice, and that is still less than what the search leaves for the surrogate."""
FIRST_GUESS = 0.1
"""Without a tolerance, the share of the peak gain that the error is first taken to be."""


def reduce_to_infinity(
    workspace: Workspace,
    bands: list[Edges],
    tolerance: Tolerance,
    is_pointwise: bool,
    keeps_structure: bool,
    reduce: Callable[[list[Edges], bool], BandReduction],
) -> BandReduction:
    """Return the result. ``reduce`` takes finite bands, and whether to keep the feedthrough."""
    infinite = InfiniteBand(workspace, bands)
    surrogate, at_infinity = infinite.first_surrogate(), infinite.limit.gain
    is_pointwise |= tolerance.relative < np.inf and surrogate.spectrum.has_a_pole_on_the_axis
    peak = float(max(surrogate.gains.max(), at_infinity))
    rtol = tolerance.relative if tolerance.is_given else FIRST_GUESS
    level = TAIL_SHARE * min(tolerance.absolute, rtol * as_unit(peak))
    for _ in range(MOST_TAILS):
        if is_pointwise and at_infinity:
            level = min(level, TAIL_SHARE * rtol * at_infinity)
        tail = infinite.tail(level, is_past_the_poles=is_pointwise)
        with collected_warnings() as warnings:
            # A congruence has no other way to the response of the states without storage.
            needs_instant_states = keeps_structure and infinite.limit.states is not None
            result = reduce(cut_at(bands, tail.cut), is_pointwise or needs_instant_states)
        whole = _with_tail(result, tail)
        if result.is_pointwise == is_pointwise and _suffices(whole, result, tail, tolerance):
            for message in warnings:
                warn(message)
            return _excluding_a_zero(whole, tail)
        is_pointwise = result.is_pointwise
        level = TAIL_SHARE * min(tail.variation, max(result.bound, HALF_PRECISION * peak))
    raise NotConvergedError(
        f"no model was found that stays accurate beyond {tail.cut:.3g} rad/s; give a finite band, "
        "or pass exact_feedthrough=True"
    )


def _with_tail(result: BandReduction, tail: Tail) -> BandReduction:
    """Return the result with figures that cover the tail."""
    peak = tail.distance(small_model(result.rom))
    error, unit = max(result.error, peak.value), float(np.linalg.norm(tail.limit, 2))
    if not result.is_pointwise:
        unit = result.error / as_unit(result.relative_error)
    why_estimated = result.why_estimated or ("" if tail.is_proved else NO_PROOF)
    return replace(
        result,
        error=error,
        relative_error=max(result.relative_error, peak.value / unit if unit else 0.0),
        bound=max(result.bound, peak.ceiling + tail.variation),
        is_proved=not why_estimated,
        why_estimated=why_estimated,
        _table=partial(_candidates, result, tail),
    )


def _suffices(
    whole: BandReduction, finite: BandReduction, tail: Tail, tolerance: Tolerance
) -> bool:
    """Return whether the tail keeps the tolerance, or adds little to a bound that misses it."""
    at_infinity = float(np.linalg.norm(tail.limit, 2))
    if whole.is_pointwise and at_infinity:
        in_the_tail = tail.distance(small_model(whole.rom)).ceiling + tail.variation
        share = tolerance.relative if tolerance.is_given else np.inf
        if in_the_tail > max(share, finite.relative_error) * (at_infinity - tail.variation):
            return False
    tol = np.inf if whole.tol is None else whole.tol
    if tolerance.is_given and finite.bound <= tol:
        return whole.bound <= tol
    gain = finite.error / as_unit(finite.relative_error)
    return tail.variation <= max(BOUND_SHARE * whole.bound, HALF_PRECISION * gain)


def _excluding_a_zero(result: BandReduction, tail: Tail) -> BandReduction:
    """Leave the tail out of a pointwise error if the gain vanishes there, as at any other zero."""
    if not result.is_pointwise or tail.limit.any():
        return result
    warn(
        f"the gain vanishes at infinity, so the pointwise error is not bounded beyond "
        f"{tail.cut:.3g} rad/s, which is past all poles; the absolute bound holds there too"
    )
    beyond = [(tail.cut, np.inf) if sign > 0 else (-np.inf, -tail.cut) for sign in tail.signs]
    return replace(result, excluded=merged([*result.excluded, *beyond]))


def _candidates(result: BandReduction, tail: Tail) -> Iterator[Candidate]:
    """Yield the other methods' models, with the tail in their absolute figures."""
    for row in result.candidates[1:]:
        if row.error is None or row.bound is None or row.relative_error is None:
            yield row
            continue
        peak = tail.distance(small_model(row.rom))
        error, bound = max(row.error, peak.value), max(row.bound, peak.ceiling + tail.variation)
        factor = 1.0 if result.is_pointwise else error / as_unit(row.error)
        yield replace(row, error=error, bound=bound, relative_error=factor * row.relative_error)
