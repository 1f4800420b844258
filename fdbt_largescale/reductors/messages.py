"""The warnings that tell users what sets a reduced model apart from what they asked for."""

import numpy as np
from pymor.models.iosys import PHLTIModel

from ..dense.band import Response
from ..dense.descriptor import Descriptor
from ..dense.norms import gains
from ..dense.parts import Parts
from ..dense.passivity import violations
from ..dense.spectral import INFINITE_POLE
from ..dense.time import AT_INFINITY, TimeBase
from ..errors import UnstableModelError, warn
from ..models.continuous import ContinuousModel
from ..surrogate.basis import GalerkinSpace
from ..surrogate.model import structured_form
from ..surrogate.sampled import SampledSurrogate

LISTED = 8
MOSTLY_OFF, NOTABLE_PART = 0.5, 0.1
"""A relative error above the first, over this part of the band, is worth a warning."""
EVEN_SAMPLES = 201


def kept_poles(model: Parts, time: TimeBase) -> np.ndarray:
    """Return the unstable poles and those on the axis, in s or z as the full model has them."""
    poles = model.kept.poles
    poles = poles[np.sort(np.argsort(poles.real)[model.leaks :])]
    if not time.sampling_time:
        return poles
    poles = time.own_points(np.append(poles, [INFINITE_POLE] * len(model.linear[1])))
    return poles[np.abs(poles) * AT_INFINITY < 1]


def warn_of_additions(model: Parts, grows: bool, time: TimeBase) -> None:
    """Warn of the poles that a model takes over, and of its states for a response that grows."""
    if len(kept := kept_poles(model, time)):
        poles = ", ".join(f"{pole:.4g}" for pole in np.real_if_close(kept[:LISTED]))
        if len(kept) > LISTED:
            poles += f" and {len(kept) - LISTED} more"
        warn(f"the model is not asymptotically stable; these poles are kept exactly: {poles}")
    if not (model.order or grows):
        warn("the response is constant; the model has one state, which nothing drives or sees")
    added = time.states_per_growth * len(model.linear[1])
    if grows and time.sampling_time:
        warn(f"{added} states are added for the pole on the unit circle")
    elif grows:
        warn(f"the response grows with frequency; {added} states are added for its linear part")


def warn_if_active(model: Descriptor, continuous: ContinuousModel, space: GalerkinSpace) -> None:
    """Warn if the model is not passive, though the full one is by its structure on this basis."""
    pencil = space.pencil
    model = model.without_inputs(pencil.hidden_inputs)
    if len(set(model.D.shape)) > 1 or not pencil.is_real and pencil.degree == 2:
        return
    sense = ""
    if continuous.time.sampling_time or not isinstance(continuous.fom, PHLTIModel):
        full = structured_form(space).without_inputs(pencil.hidden_inputs)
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
            f"{continuous.time.unwarped(found.omega):.4g} rad/s, and a simulation with it can blow "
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
        "model follows it in the band, and says nothing about its stability"
    )


def warn_of_miss(order: int, bound: float, tol: float) -> None:
    """Warn that the largest order allowed does not meet the tolerance."""
    figure = f"the bound {bound:.3g}" if bound < np.inf else "no finite bound"
    warn(f"order {order}, the largest allowed, has {figure}, above tol = {tol:g}")


def warn_of_sensitivity(sensitivity: float, tol: float) -> None:
    """Warn if the last digit of the model's entries matters more than the tolerance."""
    if sensitivity > tol:
        warn(
            f"the model is ill-conditioned: its sensitivity to the last digit of its entries is "
            f"{sensitivity / tol:.2g} times the tolerance. The bound holds for the matrices as "
            "they are stored; a coarser mesh or softer penalty springs would be better determined"
        )


def warn_if_mostly_off(sampled: SampledSurrogate, model: Response, error: float) -> None:
    """Warn if a model that meets a share of the peak says little where the gain is low."""
    if error < MOSTLY_OFF * sampled.gains.min():
        return
    points = 1j * sampled.band.even_samples(EVEN_SAMPLES, sampled.excluded)
    values = sampled.form.response(points)
    share = np.mean(gains(values - model.response(points)) > MOSTLY_OFF * gains(values))
    if share >= NOTABLE_PART:
        warn(
            f"the model meets rtol, which refers to the peak gain, but it is more than "
            f"{MOSTLY_OFF:.0%} off over {share:.0%} of the band, where the gain is far lower; pass "
            "pointwise=True (--pointwise) to refer rtol to the gain at each frequency"
        )


def too_many_kept(kept: int) -> UnstableModelError:
    """Return the error for an order below the number of poles that have to be kept."""
    return UnstableModelError(
        f"the model has {kept} unstable poles or poles on the axis, which are kept exactly; ask "
        f"for an order of at least {kept}, or use the SF type"
    )
