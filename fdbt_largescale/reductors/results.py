"""Turn a small model into what users get, and tell them what sets it apart."""

from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel, PHLTIModel

from ..errors import UnstableModelError, warn
from ..models.ports import with_ports_of
from ..small import Descriptor, Parts, Response, TimeBase, gains, violations
from ..small.time import AT_INFINITY
from ..surrogate import ContinuousModel, GalerkinSpace, SampledSurrogate, structured_form
from .initial import FreeResponse

LISTED = 8
MOSTLY_OFF, NOTABLE_PART = 0.5, 0.1
"""A relative error above the first, over this part of the band, is worth a warning."""
EVEN_SAMPLES = 201


class Presenter:
    """Makes pyMOR models that are simulated as the full one is. It holds no basis."""

    def __init__(self, continuous: ContinuousModel, sampled: SampledSurrogate) -> None:
        self._fom, self._time = continuous.fom, continuous.time
        self._free = FreeResponse(continuous, sampled) if continuous.start_weight else None

    def _matrices(self, model: Descriptor) -> Descriptor:
        return self._time.from_continuous(model).without_inputs(self._free is not None)

    def rom(self, model: Descriptor) -> LTIModel:
        own, fom = self._matrices(model), self._fom
        mass = None if np.array_equal(own.E, np.eye(len(own.E))) else own.E
        matrices = (np.array(matrix) for matrix in (own.A, own.B, own.C, own.D))
        start = self._free and self._free.fit(own)[0]
        rom = LTIModel.from_matrices(*matrices, mass, initial_data=start, **simulated_like(fom))
        return with_ports_of(fom, rom)

    def warn_of_a_poor_start(self, model: Descriptor) -> None:
        if self._free is not None:
            self._free.warn_if_missed(self._matrices(model))


def simulated_like(fom: Any) -> dict[str, Any]:
    """The keywords that a reduced ``LTIModel`` takes over."""
    keywords = {name: getattr(fom, name, None) for name in ("T", "time_stepper", "num_values")}
    if (stepper := keywords["time_stepper"]) and getattr(stepper, "solver", None) is not None:
        keywords["time_stepper"] = stepper.with_(solver=None)  # It was chosen for sparse matrices.
    return keywords | {"sampling_time": fom.sampling_time, "name": f"{fom.name}_reduced"}


def kept_poles(model: Parts, time: TimeBase) -> np.ndarray:
    """In s or z, as the full model has them."""
    poles = model.kept.poles
    poles = poles[np.sort(np.argsort(poles.real)[model.leaks :])]
    if not time.sampling_time:
        return poles
    poles = time.own_points(np.append(poles, [-1e100] * len(model.linear[1])))
    return poles[np.abs(poles) * AT_INFINITY < 1]


def report_additions(model: Parts, grows: bool, time: TimeBase) -> None:
    """Tell of the poles that a model takes over, and of its states for a response that grows."""
    if len(kept := kept_poles(model, time)):
        poles = ", ".join(f"{pole:.4g}" for pole in np.real_if_close(kept[:LISTED]))
        poles += f" and {len(kept) - LISTED} more" * (len(kept) > LISTED)
        warn(f"the model is not asymptotically stable; these poles are kept exactly: {poles}")
    if not (model.order or grows):
        warn("the response is constant; the model has one state, which nothing drives or sees")
    added = time.states_per_growth * len(model.linear[1])
    if grows and time.sampling_time:
        warn(f"{added} states are added for the pole on the unit circle")
    elif grows:
        warn(f"the response grows with frequency; {added} states are added for its linear part")


def warn_if_active(model: Descriptor, continuous: ContinuousModel, space: GalerkinSpace) -> None:
    """If the full model is passive by its structure, as far as this basis shows it."""
    pencil = space.pencil
    model = model.without_inputs(pencil.hidden_inputs)
    if len(set(model.D.shape)) > 1 or not pencil.is_real and pencil.degree == 2:
        return
    if continuous.time.sampling_time or not isinstance(continuous.fom, PHLTIModel):
        full = structured_form(space).without_inputs(pencil.hidden_inputs)
        positions, velocities = full.outputs
        if not full.is_read_where_driven(positions + velocities) or full.flaw(pencil.norms):
            return
        if full.degree == 2 and positions.any():
            if velocities.any():
                return
            model = model.differentiated()  # Forces do their work on velocities.
    if found := next(violations(model), None):
        warn(
            f"the full model is passive, but this one is not: it gives out energy at "
            f"{continuous.time.unwarped(found.omega):.4g} rad/s, and a simulation with it can blow "
            "up. Use reduce_band with keep_structure=True (--keep-structure)"
        )


def warn_of_lost_poles() -> None:
    warn(
        "the full model is not stable, and its poles outside the band are not kept; the reduced "
        "model follows it in the band, and says nothing about its stability"
    )


def warn_of_miss(order: int, bound: float, tol: float) -> None:
    figure = f"the bound {bound:.3g}" if bound < np.inf else "no finite bound"
    warn(f"order {order}, the largest allowed, has {figure}, above tol = {tol:g}")


def warn_of_sensitivity(sensitivity: float, tol: float) -> None:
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
    band = sampled.band
    even = np.linspace(band.low, band.high, EVEN_SAMPLES)
    points = 1j * sampled.excluded.pushed_out(even, band.low, band.high)
    values = sampled.form.response(points)
    share = np.mean(gains(values - model.response(points)) > MOSTLY_OFF * gains(values))
    if share >= NOTABLE_PART:
        warn(
            f"the model meets rtol, which refers to the peak gain, but it is more than "
            f"{MOSTLY_OFF:.0%} off over {share:.0%} of the band, where the gain is far lower; pass "
            "pointwise=True (--pointwise) to refer rtol to the gain at each frequency"
        )


def too_many_kept(kept: int) -> UnstableModelError:
    return UnstableModelError(
        f"the model has {kept} unstable poles or poles on the axis, which are kept exactly; ask "
        f"for an order of at least {kept}, or use the SF type"
    )
