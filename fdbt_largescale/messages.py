"""The warnings that tell users what sets a reduced model apart from what they asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pymor.models.iosys import PHLTIModel

from .arguments import Edges
from .dense.band import Response
from .dense.kernels import directional_errors, gains
from .dense.passivity import violations
from .dense.spectral import INFINITE_POLE
from .dense.system import Parts, System
from .errors import NotConvergedError, warn
from .models.ports import LOST_DIRECTION, origin_of, with_origin
from .reduction.algorithm import Outcome
from .surrogate.goal import AbsoluteNorm, Tolerance, absolute_if_bounded, absolute_if_finite
from .surrogate.projection import structured_form
from .surrogate.surrogate import Surrogate
from .transforms.time import AT_INFINITY, TimeBase
from .transforms.workspace import Workspace

LISTED, LISTED_INTERVALS = 8, 3
MOSTLY_OFF, NOTABLE_PART = 0.5, 0.1
"""A relative error above the first, over this part of the band, is worth a warning."""
EVEN_SAMPLES = 201
NOTABLE_WIDTH = 1e-3
"""The share of the band from which an interval is worth a warning, even if the gain is bounded."""
LOST, ACCURATE = 0.5, 0.1
"""A direction is lost if its relative error exceeds the first, and the norm's not the second."""
FLOOR = 1e-11
"""The share of the largest singular value below which the surrogate shows only rounding."""
QUARTILES = np.array([0.25, 0.5, 0.75])


def kept_poles(model: Parts, time: TimeBase) -> np.ndarray:
    """Return the unstable poles and those on the axis, in s or z as the full model has them."""
    poles = model.kept.poles
    poles = poles[np.sort(np.argsort(poles.real)[model.slow_stable :])]
    if not time.sampling_time:
        return poles
    poles = time.own_points(np.append(poles, [INFINITE_POLE] * len(model.linear[1])))
    return poles[np.abs(poles) * AT_INFINITY < 1]


def warn_of_additions(model: Parts, grows: bool, time: TimeBase) -> None:
    """Warn of the poles that a model takes over, and of its states for a response that grows."""
    if len(kept := kept_poles(model, time)):
        poles = _listed(kept)
        warn(f"the model is not asymptotically stable; these poles are kept exactly: {poles}")
    if not (model.order or grows):
        warn("the response is constant; the model has one state, which nothing drives or sees")
    added = time.states_per_growth * len(model.linear[1])
    if grows and time.sampling_time:
        warn(f"{added} states are added for the pole on the unit circle")
    elif grows:
        warn(f"the response grows with frequency; {added} states are added for its linear part")


def warn_of_unstable_poles(surrogate: Surrogate, time: TimeBase) -> None:
    """Warn of the full model's poles on or beyond the axis, which a projection has taken over."""
    spectrum = surrogate.spectrum
    is_kept = spectrum.confirmed & (spectrum.unstable | spectrum.in_band)
    if is_kept.any() and not surrogate.projection.pencil.is_hysteretic:
        poles = _listed(time.own_points(spectrum.poles[is_kept]))
        warn(f"the model is not asymptotically stable; it has these poles: {poles}")


def _listed(poles: np.ndarray) -> str:
    text = ", ".join(f"{pole:.4g}" for pole in np.real_if_close(poles[:LISTED] + 0j))
    return f"{text} and {len(poles) - LISTED} more" if len(poles) > LISTED else text


def warn_if_active(model: System, workspace: Workspace, surrogate: Surrogate) -> None:
    """Warn if the model is not passive, though the full one is by its structure on this basis."""
    space, inputs = surrogate.projection.space, slice(workspace.fom.dim_input)
    pencil, model = space.pencil, model.with_inputs(inputs)
    if len(set(model.D.shape)) > 1 or not pencil.is_real and pencil.degree == 2:
        return
    sense = ""
    if workspace.time.sampling_time or not isinstance(workspace.fom, PHLTIModel):
        full = structured_form(space).with_inputs(inputs)
        positions, velocities = full.outputs
        if not full.is_read_where_driven(positions + velocities) or full.flaw(pencil.norms):
            return
        if full.degree == 2 and positions.any():
            if velocities.any():
                return
            model = model.differentiated()  # Forces do their work on velocities.
            sense = "from forces to velocities, "
    if found := next(violations(model), None):
        warn(
            f"{sense}the full model is passive, but this one is not: it gives out energy at "
            f"{workspace.time.unwarped(found.omega):.4g} rad/s, and a simulation with it can blow "
            "up. Use reduce_band with keep_structure=True (--keep-structure)"
        )


def warn_if_unstable(model: Parts, time: TimeBase) -> None:
    """Warn if a method that does not keep stability has lost it."""
    if not model.dynamic.is_stable:
        poles = model.dynamic.poles
        [pole] = time.own_points(poles[[poles.real.argmax()]])
        warn(
            f"the reduced model is unstable, with a pole at {pole:.4g}; "
            "another order or setting may be stable, and reduce_band finds one that is"
        )


def warn_of_lost_poles() -> None:
    """Warn that a reduced model lacks the full model's unstable poles."""
    warn(
        "the full model is not stable, and its poles outside the band are not kept; the reduced "
        "model follows it in the band, and says nothing about its stability. A loss factor always "
        "gives such poles, at negative frequencies"
    )


def warn_of_a_high_gain(omega: float) -> None:
    """Warn that a reduced model's gain outside the band could not be held to its limit."""
    warn(
        f"outside the band, at {omega:.4g} rad/s, the reduced model's gain may be several times "
        "the full one's and the peak in the band; widen the band if your signals reach that far"
    )


def warn_if_below(order: int, asked: int) -> None:
    """Warn if a model has fewer states than were asked for."""
    if order < asked:
        warn(f"the order {asked} exceeds the numerical rank; returning order {order}")


def warn_of_miss(order: int, bound: float, tol: float, is_absolute: bool = True) -> None:
    """Warn that the largest order allowed does not meet the tolerance."""
    kind, name = ("the bound", "tol") if is_absolute else ("the relative bound", "rtol")
    figure = f"{kind} {bound:.3g}" if bound < np.inf else "no finite bound"
    warn(f"order {order}, the largest allowed, has {figure}, above {name} = {tol:g}")


def warn_of_sensitivity(sensitivity: float, tol: float) -> None:
    """Warn if the last digit of the model's entries matters more than the tolerance."""
    if sensitivity > tol:
        warn(
            f"the model is ill-conditioned: its sensitivity to the last digit of its entries is "
            f"{sensitivity / tol:.2g} times the tolerance. The bound holds for the matrices as "
            "they are stored; a coarser mesh or softer penalty springs would be better determined"
        )


def warn_if_mostly_off(surrogate: Surrogate, model: Response, error: float) -> None:
    """Warn if a model that meets a share of the peak says little where the gain is low."""
    if error < MOSTLY_OFF * surrogate.gains.min():
        return
    points = 1j * surrogate.band.even_samples(EVEN_SAMPLES, surrogate.excluded)
    values = surrogate.form.response(points)
    share = np.mean(gains(values - model.response(points)) > MOSTLY_OFF * gains(values))
    if share >= NOTABLE_PART:
        warn(
            f"the model meets rtol, which refers to the peak gain, but it is more than "
            f"{MOSTLY_OFF:.0%} off over {share:.0%} of the band, where the gain is far lower; pass "
            "pointwise=True (--pointwise) to refer rtol to the gain at each frequency"
        )


def described(excluded: Sequence[Edges], unit: float = 1.0) -> str:
    """Return the first intervals as text, in this unit. A narrow one has a centre and a radius."""
    texts = []
    for low, high in np.array(excluded[:LISTED_INTERVALS]) / unit:
        if high - low < NOTABLE_WIDTH * abs(low):
            texts.append(f"{(low + high) / 2:.9g} ± {(high - low) / 2:.2g}")
        else:
            texts.append(f"{low:.4g}..{high:.4g}")
    more = (
        f" and {len(excluded) - LISTED_INTERVALS} more" if len(excluded) > LISTED_INTERVALS else ""
    )
    return ", ".join(texts) + more


def warn_of_exclusions(surrogate: Surrogate, excluded: Sequence[Edges]) -> None:
    """Warn if errors have become pointwise unasked, or if they leave out part of the band."""
    notes, widest = [], surrogate.excluded.radii.max(initial=0.0)
    is_automatic = surrogate.goal.norm in (absolute_if_bounded, absolute_if_finite)
    if is_automatic and not isinstance(surrogate.norm, AbsoluteNorm):
        notes.append(
            "the gain is unbounded in the band, or nearly so, and therefore rtol refers to the "
            "gain at each frequency, as with pointwise=True"
        )
    if excluded and (
        surrogate.spectrum.is_unbounded or widest > NOTABLE_WIDTH * surrogate.band.scale
    ):
        notes.append(
            f"no figure holds in the excluded intervals (rad/s) {described(excluded)}, where "
            "rounding decides the response"
        )
    if notes:
        warn("; ".join(notes))


def advice(surrogate: Surrogate, tol: float) -> str:
    """Return why a tolerance has been missed, and the way out."""
    cause = f"Rounding alone may change the response by {surrogate.noise:.2g}"
    if surrogate.noise > tol / 2:
        cause += ", so double precision cannot decide whether the tolerance is met"
    elif (sensitivity := surrogate.sensitivity()[1]) > tol:
        cause += f", and the last digit of the model's entries by {sensitivity:.2g}"
    if surrogate.spectrum.is_unbounded and isinstance(surrogate.norm, AbsoluteNorm):
        return f"{cause}. The gain is unbounded: give reduce_band an rtol, or leave the pole out"
    return f"{cause}. Loosen the tolerance or narrow the band"


def with_directions_checked(rom: Any, matrices: System, surrogate: Surrogate) -> Any:
    """Return the model; if it has lost a direction, after a warning and with a mark for exports.

    A tolerance on ‖G - G_r‖ protects only the largest singular value of G. For a wire that is its
    capacitance, and the resistance between its pins can vanish without any norm showing it.
    """
    pencil = surrogate.projection.pencil
    is_passive = pencil.is_symmetric or pencil.is_dissipative or pencil.is_hysteretic
    if rom.sampling_time or len(pencil.D) < 2 or not (pencil.is_collocated and is_passive):
        return rom
    places = (QUARTILES * len(surrogate.points)).astype(int)
    values = surrogate.values[places]
    try:
        errors = values - matrices.solved_response(surrogate.points[places])
        is_lost = directional_errors(values, errors, FLOOR) > LOST
    except np.linalg.LinAlgError:
        return rom  # One of the two models has a pole at a sample.
    if np.mean(is_lost & (gains(errors) < ACCURATE * gains(values))) < 0.5:
        return rom
    warn(LOST_DIRECTION)
    return with_origin(rom, origin_of(rom)._replace(has_lost_a_direction=True))


def require_tolerance(
    outcome: Outcome, bound: float, tolerance: Tolerance, order: int | None
) -> None:
    """Raise NotConvergedError if the bound misses the tolerance; only warn if an order is why."""
    surrogate = outcome.certifier.surrogate
    if tolerance.is_given and bound > (allowed := surrogate.allowed(tolerance)):
        if order is None or outcome.is_for_the_tolerance:
            best = f"; the best was {bound:.3g}" if bound < np.inf else ""
            raise NotConvergedError(
                f"no method reaches an in-band error of {allowed:.2g}{best}. "
                + advice(surrogate, allowed)
            )
        warn_of_miss(order, bound, allowed, isinstance(surrogate.norm, AbsoluteNorm))


def require_fields(outcome: Outcome, tolerance: Tolerance, order: int | None) -> None:
    """Do as ``require_tolerance`` does for the fields, if their error has been bounded."""
    if (field := outcome.model.field) is None or field.bound <= tolerance.relative:
        return
    if order is None:
        raise NotConvergedError(
            f"no model has been found whose fields meet rtol = {tolerance.relative:.2g}; the best "
            f"had {field.bound:.3g}. Loosen the tolerance, or leave out fields and use full_states"
        )
    warn(
        f"with order {order}, the largest allowed, the fields have the relative bound "
        f"{field.bound:.3g}, above rtol = {tolerance.relative:g}"
    )
