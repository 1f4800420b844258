"""Turn a small model into what users get, and tell them what sets it apart."""

from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel, PHLTIModel

from ..errors import UnstableModelError, warn
from ..pencil import first_order
from ..ports import with_ports_of
from ..small import Descriptor, Parts, violations
from ..surrogate import GalerkinSpace, structured_form

LISTED = 8


def as_lti(model: Descriptor, fom: Any) -> LTIModel:
    """A pyMOR model that is simulated as the full one is."""
    mass = None if np.array_equal(model.E, np.eye(len(model.E))) else model.E
    matrices = (np.array(matrix) for matrix in (model.A, model.B, model.C, model.D))
    stepping: dict[str, Any] = {
        name: getattr(fom, name, None) for name in ("T", "time_stepper", "num_values")
    }
    if getattr(stepper := stepping["time_stepper"], "solver", None) is not None:
        stepping["time_stepper"] = stepper.with_(solver=None)  # It was chosen for sparse matrices.
    rom = LTIModel.from_matrices(*matrices, mass, name=f"{fom.name}_reduced", **stepping)
    return with_ports_of(fom, rom)


def report_additions(model: Parts, grows: bool) -> None:
    """Tell of the poles that a model takes over, and of its states for a response that grows."""
    if model.kept.order:
        poles = ", ".join(f"{pole:.4g}" for pole in np.real_if_close(model.kept.poles[:LISTED]))
        poles += f" and {model.kept.order - LISTED} more" * (model.kept.order > LISTED)
        warn(f"the model is not asymptotically stable; these poles are kept exactly: {poles}")
    if not (model.order or grows):
        warn("the response is constant; the model has one state, which nothing drives or sees")
    if grows:
        added = model.added_states
        warn(f"the response grows with frequency; {added} states are added for its linear part")


def warn_if_active(model: Descriptor, fom: Any, space: GalerkinSpace) -> None:
    """If the full model is passive by its structure, as far as this basis shows it."""
    pencil = space.pencil
    if len(set(model.D.shape)) > 1 or not pencil.is_real and pencil.degree == 2:
        return
    if not isinstance(fom, PHLTIModel):
        full = structured_form(space)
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
            f"{found.omega:.4g} rad/s, and a simulation with it can blow up. Use reduce_band with "
            "keep_structure=True (--keep-structure)"
        )


def warn_of_initial_data(fom: Any, mu: Any) -> None:
    start = getattr(fom, "initial_data", None)
    if start is not None and start.as_range_array(first_order(fom, mu)[1]).norm().any():
        warn(
            "the model's initial_data is dropped, and the reduced model starts from zero; to keep "
            "it, add E times the initial state to B as one more input, and drive that by an impulse"
        )


def warn_of_lost_poles() -> None:
    warn(
        "the full model is not stable, and its poles outside the band are not kept; the reduced "
        "model follows it in the band, and says nothing about its stability"
    )


def warn_of_miss(order: int, bound: float, tol: float) -> None:
    warn(f"order {order}, the largest allowed, has the bound {bound:.3g}, above tol = {tol:g}")


def too_many_kept(kept: int) -> UnstableModelError:
    return UnstableModelError(
        f"the model has {kept} unstable poles or poles on the axis, which are kept exactly; ask "
        f"for an order of at least {kept}, or use the SF type"
    )
