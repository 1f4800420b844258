"""The user's model, and the continuous-time one that is reduced in its place."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel
from pymor.operators.constructions import VectorArrayOperator
from pymor.operators.numpy import NumpyMatrixOperator

from ..arguments import Edges
from ..dense.time import TimeBase, Tustin
from ..errors import UnstableModelError
from ..pencil.factorisation import Resources
from .assembly import first_order, port_columns, require_finite, vectors_of
from .discrete import maps_for, twin, within_nyquist


@dataclass(frozen=True)
class ContinuousModel:
    """The user's model, and the model in s that the pencil is made of."""

    fom: Any
    mu: Any
    model: Any
    """What the pencil is made of."""
    time: TimeBase
    start_weight: float = 0.0
    """Unless it is zero, the model has one more input, which stands for the initial state."""

    @classmethod
    def of(
        cls,
        fom: Any,
        mu: Any,
        band: Edges | None,
        resources: Resources,
        start_weight: float = 0.0,
        keeps_dc: bool = False,
    ) -> "ContinuousModel":
        """Map a model to continuous time. With ``keeps_dc``, zero stays at zero for any band."""
        lti, values = first_order(fom, mu)
        model = _with_start(lti, values, start_weight) if start_weight else fom
        if not (step := fom.sampling_time):
            return cls(fom, values if start_weight else mu, model, TimeBase(), start_weight)
        band = band and within_nyquist(band, step)
        maps = [Tustin(step)] if keeps_dc else maps_for(band, step)
        model, time = twin(model if start_weight else lti, values, band, maps, resources)
        return cls(fom, values, model, time, start_weight)

    def serves(self, band: Edges | None) -> bool:
        """Return whether the map to continuous time suits this band as well."""
        if not isinstance(time := self.time, Tustin):
            return True
        maps = maps_for(band and within_nyquist(band, time.sampling_time), time.sampling_time)
        is_suited = any((x.sign, x.side) == (time.sign, time.side) for x in maps)
        return is_suited and (len(maps) == 1 or time.reach < np.inf)

    @property
    def has_output_states(self) -> bool:
        """Whether states for the outputs were appended, since a pole was mapped to infinity."""
        return bool(self.time.sampling_time) and self.model.order > self.lti.order

    @property
    def lti(self) -> LTIModel:
        return first_order(self.fom, self.mu)[0]

    def own_states(self, vectors: Any) -> Any:
        """Return the vectors without the states that the map has added."""
        if not self.has_output_states:
            return vectors
        return vectors_of(self.lti.solution_space, vectors.to_numpy()[: self.lti.order])

    def own_gramian(self, factor: Any, dual: bool) -> Any:
        """Return the factor of the user's Gramian. The two models have the same P and Eᴴ Q E."""
        if not isinstance(time := self.time, Tustin):
            return factor
        if self.has_output_states:
            raise UnstableModelError(
                f"the model has a pole at or near z = {-time.sign}, so it has no usable Gramian"
            )
        if not dual:
            return factor
        seen = self.model.E.apply_adjoint(factor, mu=self.mu)
        return self.lti.E.apply_inverse_adjoint(seen, mu=self.mu)


def initial_state(fom: Any, mu: Any) -> Any:
    """Return the initial state as a VectorArray, or None if the model starts from zero."""
    lti, mu = first_order(fom, mu)
    if lti.initial_data is None:
        return None
    state = lti.initial_data.as_range_array(mu)
    require_finite("initial_data", state.norm())
    return state if state.norm().any() else None


def _with_start(model: LTIModel, mu: Any, weight: float) -> LTIModel:
    """Return the model with one more input, whose step response is the free response.

    Its state is x - x₀.
    """
    state = initial_state(model, mu) * weight
    drift = model.A.apply(state, mu=mu)
    if model.sampling_time:
        drift = drift - model.E.apply(state, mu=mu)
    B = model.B.as_range_array(mu).copy()
    B.append(drift)
    D = np.hstack([port_columns(model.D, mu), model.C.apply(state, mu=mu).to_numpy()])
    ports = VectorArrayOperator(B), model.C, NumpyMatrixOperator(D)
    return LTIModel(model.A, *ports, model.E, shifted_system_solver=model.shifted_system_solver)
