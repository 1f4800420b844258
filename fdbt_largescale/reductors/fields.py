"""The full model's states, for a result of ``reduce_band``.

A reduced model keeps only what its outputs see. So the states at a frequency come from the
surrogate, which has every mode that the inputs excite. V is the linear map that takes the reduced
states as near to those as a least-squares fit over the band can. Both keep the surrogate's basis
alive, but not the pencil with its factorisations.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg as la
from pymor.models.iosys import SecondOrderModel
from scipy.sparse import csc_array

from ..backends.floating import TINY
from ..dense.fitting import state_map
from ..dense.kernels import gains
from ..dense.structured import Structured
from ..errors import FDBTError, warn
from ..models.dense import small_model
from ..reduction.search import ReducedField
from ..surrogate.energy import Energy, Lift, deferred_energy
from ..surrogate.projection import structured_states
from ..surrogate.surrogate import Surrogate
from ..transforms.time import TimeBase
from ..transforms.workspace import Workspace
from ..transient.certificate import StepCertificate
from ..transient.fitting import places_to_fit
from ..transient.states import StepStates

POOR_FIT = 0.1
"""The relative error of V from which it is worth a warning."""
States = Callable[[np.ndarray], np.ndarray]
"""For some frequencies, gives states or their coordinates as an array [row, frequency, input]."""


@dataclass(frozen=True, eq=False)
class Fields:
    """The states are ``lift`` of the ``coordinates``, and about V times the ``reduced`` states."""

    lift: Callable[[np.ndarray], np.ndarray]
    coordinates: States
    reduced: States
    frequencies: np.ndarray
    """The samples for the fit of V."""
    is_real: bool
    energy: Callable[[], Energy] | None = None
    """Gives the norm in which V is fitted and judged; without one, it is not judged."""
    certified: Callable[[], np.ndarray] | None = None
    """Gives V, if the reduction has bounded its error."""
    is_in_time: bool = False
    """If so, the ``frequencies`` are one over the times of a step response."""

    @cached_property
    def V(self) -> np.ndarray:
        if self.certified is not None:
            return self.certified()
        w = self.frequencies
        wanted, own = self.coordinates(w), self.reduced(w)
        if self.energy is None:
            return self.lift(state_map(wanted, own, self.is_real))
        energy = self.energy()

        def lengths(states: np.ndarray) -> np.ndarray:
            return energy.lengths(np.tensordot(energy.root, states, 1).swapaxes(0, 1), w)

        sizes = lengths(wanted) + TINY**0.25
        fit = state_map(wanted, own, self.is_real, sizes[-1])
        errors = (lengths(wanted - np.tensordot(fit, own, 1)) / sizes).max(axis=(0, 2))
        if errors.max() > POOR_FIT:
            where = f"{w[errors.argmax()]:.4g} rad/s"
            advice = "reduce with fields=True (--fields), or use full_states"
            if self.is_in_time:
                where, advice = f"t = {1 / w[errors.argmax()]:.3g}", "add outputs where they matter"
            warn(
                f"V misses the full states by about {errors.max():.0%} in the energy norm at "
                f"{where}, since the reduced model lacks what its outputs hardly see. Stresses and "
                f"fluxes suffer more than displacements and temperatures; {advice}"
            )
        return self.lift(fit)

    def states(self, omega: float) -> np.ndarray:
        """Return the full states for each input."""
        return self.lift(self.coordinates(np.array([omega]))[:, 0])


@dataclass(frozen=True, eq=False)
class ComponentFields:
    """The static shapes and the interior's, as Craig and Bampton recover a part's states."""

    T: csc_array
    shapes: np.ndarray
    units: np.ndarray
    interior: Fields | None
    rom: Any

    @cached_property
    def V(self) -> np.ndarray:
        """The rows of the ports and of the sources' currents are exact."""
        shapes, size = self.shapes, self.shapes.shape[1]
        if self.interior is not None:
            shapes = np.hstack([shapes, np.pad(self.interior.V, ((size, 0), (0, 0)))])
        sources = np.eye(self.T.shape[1] - len(shapes))
        return self.T @ la.block_diag(shapes * self.units[:, None], sources)

    def states(self, omega: float) -> np.ndarray:
        """Return the full states for each input."""
        return self.V @ reduced_states(self.rom, np.array([omega]))[:, 0]


class SurrogateStates:
    """Gives a surrogate's states in its own coordinates, for the user's frequencies."""

    def __init__(self, surrogate: Surrogate, time: TimeBase, inputs: int) -> None:
        self._form, self._time, self._inputs = surrogate.form, time, inputs
        self._size, self._unit = surrogate.projection.size, surrogate.projection.mass_unit

    def __call__(self, frequencies: np.ndarray) -> np.ndarray:
        points = 1j * self._time.warped(frequencies)
        states = structured_states(self._form, points, False, self._size, self._unit)
        return states[:, :, : self._inputs] * self._time.state_factors(points)[:, None]


def reduced_states(rom: Any, frequencies: np.ndarray) -> np.ndarray:
    """Return a small pyMOR model's states; for one of second order, its displacements."""
    model, step = small_model(rom), rom.sampling_time
    points = np.exp(1j * frequencies * step) if step else 1j * frequencies
    try:
        states = np.stack([np.linalg.solve(s * model.E - model.A, model.B) for s in points], 1)
    except np.linalg.LinAlgError:
        raise FDBTError("the model has a pole at this frequency; choose another") from None
    return states[: rom.order] if isinstance(rom, SecondOrderModel) else states


def fields_of(
    workspace: Workspace, surrogate: Surrogate, rom: Any, field: ReducedField | None = None
) -> Fields:
    """Return the fields for a model that has been reduced from this surrogate."""
    projection, rows = surrogate.projection, workspace.fom.order
    return Fields(
        lift=Lift(projection.space, rows, projection.W),
        coordinates=SurrogateStates(surrogate, workspace.time, rom.dim_input),
        reduced=partial(reduced_states, rom),
        frequencies=workspace.time.unwarped(surrogate.frequencies),
        is_real=surrogate.band.is_real,
        energy=deferred_energy(projection, surrogate.band.top),
        certified=field and partial(Lift(projection.space, rows), field.coordinates),
    )


def step_fields(workspace: Workspace, certificate: StepCertificate, rom: Any) -> Fields:
    """Return the fields for a model that follows a step response."""
    surrogate, target, rise_time = (
        certificate.surrogate,
        certificate.target,
        certificate.target.span.rise_time,
    )
    system, basis, _ = surrogate.form.split(certificate.kept)[0].standard_form()
    system, basis = system.shifted(-certificate.shift), basis[: surrogate.projection.size]
    # The first instants hold little but what the mesh does beside the loads.
    times = target.times[places_to_fit(target)]
    is_begun = gains(target.response(times)) >= POOR_FIT**2 * target.peak
    return replace(
        fields_of(workspace, surrogate, rom),
        coordinates=StepStates(system, basis, rise_time),
        reduced=StepStates.of(small_model(rom), rom.order, surrogate.band.top, rise_time),
        frequencies=1 / times[is_begun.argmax() :],
        is_in_time=True,
    )


class DeferredFields:
    """The fields for a model with many inputs, whose basis has been grown for the outputs alone.

    The states take a basis of their own, which is grown when they are first asked for. Until then
    this holds the full model.
    """

    def __init__(self, fields: Callable[[], Fields]) -> None:
        self._make = fields

    @cached_property
    def _fields(self) -> Fields:
        return self._make()

    @property
    def V(self) -> np.ndarray:
        return self._fields.V

    def states(self, omega: float) -> np.ndarray:
        """Return the full states for each input."""
        return self._fields.states(omega)


def interior_fields(surrogate: Surrogate, interior: Structured, basis: np.ndarray | None) -> Fields:
    """Return the fields of the interior system, whose V holds the fixed-interface shapes.

    If that system is itself a projection, the ``basis`` takes its states to the full ones.
    """
    space = surrogate.projection.space
    lift = Lift(space, space.pencil.order, surrogate.projection.W)
    return Fields(
        lift=lift if basis is None else partial(_lifted_twice, basis, lift),
        coordinates=SurrogateStates(surrogate, TimeBase(), interior.B.shape[1]),
        reduced=partial(_interior_states, interior),
        frequencies=surrogate.frequencies,
        is_real=True,
    )


def _lifted_twice(basis: np.ndarray, lift: Lift, coordinates: np.ndarray) -> np.ndarray:
    return basis @ lift(coordinates)


def _interior_states(interior: Structured, frequencies: np.ndarray) -> np.ndarray:
    return interior.states(1j * frequencies).swapaxes(0, 1)
