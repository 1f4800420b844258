"""The full model's states, for a result of ``reduce_band``.

A reduced model keeps only what its outputs see. So the states at a frequency come from the
surrogate, which has every mode that the inputs excite. V is the linear map that takes the reduced
states as near to those as a least-squares fit over the band can. Both keep the surrogate's basis
alive, but not the pencil with its factorisations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg as la
from pymor.models.iosys import SecondOrderModel
from scipy.sparse import csc_array

from ..backends.floating import TINY
from ..dense.fitting import least_squares
from ..dense.structured import Structured
from ..errors import FDBTError, warn
from ..models.dense import small_model
from ..pencil.blocks import combine
from ..surrogate.basis import GalerkinSpace, padded
from ..surrogate.model import structured_states
from ..surrogate.sampled import SampledSurrogate
from ..surrogate.workspace import Workspace
from .bases import STATE_CUTOFF

NOTABLE_MISS = 0.1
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
    warns: bool = True

    @cached_property
    def V(self) -> np.ndarray:
        """In the fit, each sample counts in relation to its own states."""
        wanted, own = self.coordinates(self.frequencies), self.reduced(self.frequencies)
        sizes = np.linalg.norm(wanted, axis=0) + TINY
        wanted, own = ((x / sizes).reshape(len(x), -1).T for x in (wanted, own))
        fit = least_squares(own, wanted, self.is_real, STATE_CUTOFF)
        errors = np.linalg.norm(own @ fit - wanted, axis=1).reshape(sizes.shape).max(axis=1)
        if self.warns and errors.max() > NOTABLE_MISS:
            warn(
                f"V misses the full states by about {errors.max():.0%} at "
                f"{self.frequencies[errors.argmax()]:.4g} rad/s, since the reduced model lacks "
                "what its outputs hardly see; use full_states, a smaller rtol, or pointwise=True"
            )
        return self.lift(fit.T)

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


def lifter(space: GalerkinSpace, rows: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that takes coordinates to the first rows of the model's states."""
    panels, size, in_model_units = list(space.panels), space.size, space.pencil.in_model_units
    return lambda x: in_model_units(combine(panels, padded(x, size)))[:rows]


def surrogate_coordinates(sampled: SampledSurrogate) -> States:
    """Return the surrogate's states in the coordinates of its basis, on the axis of s."""
    form, size, unit = sampled.form, sampled.surrogate.size, sampled.surrogate.mass_unit
    right = np.eye(size) if sampled.surrogate.right is None else sampled.surrogate.right
    return lambda w: np.tensordot(right, structured_states(form, 1j * w, False, size, unit), 1)


def reduced_states(rom: Any, frequencies: np.ndarray) -> np.ndarray:
    """Return a small pyMOR model's states; for one of second order, its displacements."""
    model, step = small_model(rom), rom.sampling_time
    points = np.exp(1j * frequencies * step) if step else 1j * frequencies
    try:
        states = np.stack([np.linalg.solve(s * model.E - model.A, model.B) for s in points], 1)
    except np.linalg.LinAlgError:
        raise FDBTError("the model has a pole at this frequency; choose another") from None
    return states[: rom.order] if isinstance(rom, SecondOrderModel) else states


def fields_of(workspace: Workspace, sampled: SampledSurrogate, rom: Any) -> Fields:
    """Return the fields for a model that has been reduced from this surrogate."""
    time, inputs, of_the_twin = workspace.time, rom.dim_input, surrogate_coordinates(sampled)

    def coordinates(frequencies: np.ndarray) -> np.ndarray:
        warped = time.warped(frequencies)
        return of_the_twin(warped)[:, :, :inputs] * time.state_factors(1j * warped)[:, None]

    return Fields(
        lift=lifter(sampled.surrogate.space, workspace.fom.order),
        coordinates=coordinates,
        reduced=partial(reduced_states, rom),
        frequencies=time.unwarped(sampled.frequencies),
        is_real=sampled.band.is_real,
    )


def interior_fields(sampled: SampledSurrogate, interior: Structured) -> Fields:
    """Return the fields of the interior system, whose V holds the fixed-interface shapes."""

    def reduced(frequencies: np.ndarray) -> np.ndarray:
        matrices = [
            sum(x * (1j * w) ** k for k, x in enumerate(interior.terms)) for w in frequencies
        ]
        return (np.linalg.pinv(matrices, rtol=0) @ interior.B).swapaxes(0, 1)

    space, coordinates = sampled.surrogate.space, surrogate_coordinates(sampled)
    lift = lifter(space, space.pencil.order)
    return Fields(lift, coordinates, reduced, sampled.frequencies, is_real=True, warns=False)
