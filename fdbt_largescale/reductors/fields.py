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

from ..backends.floating import HALF_PRECISION, TINY
from ..dense.fitting import least_squares
from ..dense.structured import Structured
from ..errors import FDBTError, warn
from ..models.dense import small_model
from ..pencil.blocks import combine
from ..surrogate.basis import GalerkinSpace, padded
from ..surrogate.projection import structured_states
from ..surrogate.surrogate import Surrogate
from ..transforms.time import TimeBase
from ..transforms.workspace import Workspace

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
    warns: bool = True

    @cached_property
    def V(self) -> np.ndarray:
        wanted, own = self.coordinates(self.frequencies), self.reduced(self.frequencies)
        fit, errors = state_map(wanted, own, self.is_real)
        if self.warns and errors.max() > POOR_FIT:
            warn(
                f"V misses the full states by about {errors.max():.0%} at "
                f"{self.frequencies[errors.argmax()]:.4g} rad/s, since the reduced model lacks "
                "what its outputs hardly see; use full_states, a smaller rtol, or pointwise=True"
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


def state_map(wanted: np.ndarray, own: np.ndarray, is_real: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix that takes a model's own states nearest to the wanted ones.

    Both are arrays [row, frequency, input], and each sample counts in relation to its own size.
    The second result is the relative error at each frequency.
    """
    sizes = np.linalg.norm(wanted, axis=0) + TINY
    wanted, own = ((x / sizes).reshape(len(x), -1).T for x in (wanted, own))
    fit = least_squares(own, wanted, is_real, HALF_PRECISION)
    return fit.T, np.linalg.norm(own @ fit - wanted, axis=1).reshape(sizes.shape).max(axis=1)


class Lift:
    """Takes coordinates in a basis to the first rows of the model's states."""

    def __init__(self, space: GalerkinSpace, rows: int) -> None:
        self._panels, self._size, self._rows = list(space.panels), space.size, rows
        self._in_model_units = space.pencil.in_model_units

    def __call__(self, coordinates: np.ndarray) -> np.ndarray:
        block = combine(self._panels, padded(coordinates, self._size))
        return self._in_model_units(block)[: self._rows]


class SurrogateStates:
    """Gives a surrogate's states in the coordinates of its basis, for the user's frequencies."""

    def __init__(self, surrogate: Surrogate, time: TimeBase, inputs: int) -> None:
        projection, self._form, self._time, self._inputs = (
            surrogate.projection,
            surrogate.form,
            time,
            inputs,
        )
        self._size, self._unit, self._W = projection.size, projection.mass_unit, projection.W

    def __call__(self, frequencies: np.ndarray) -> np.ndarray:
        points = 1j * self._time.warped(frequencies)
        states = structured_states(self._form, points, False, self._size, self._unit)
        states = states if self._W is None else np.tensordot(self._W, states, 1)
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


def fields_of(workspace: Workspace, surrogate: Surrogate, rom: Any) -> Fields:
    """Return the fields for a model that has been reduced from this surrogate."""
    return Fields(
        lift=Lift(surrogate.projection.space, workspace.fom.order),
        coordinates=SurrogateStates(surrogate, workspace.time, rom.dim_input),
        reduced=partial(reduced_states, rom),
        frequencies=workspace.time.unwarped(surrogate.frequencies),
        is_real=surrogate.band.is_real,
    )


def interior_fields(surrogate: Surrogate, interior: Structured) -> Fields:
    """Return the fields of the interior system, whose V holds the fixed-interface shapes."""
    space = surrogate.projection.space
    return Fields(
        lift=Lift(space, space.pencil.order),
        coordinates=SurrogateStates(surrogate, TimeBase(), interior.B.shape[1]),
        reduced=partial(_interior_states, interior),
        frequencies=surrogate.frequencies,
        is_real=True,
        warns=False,
    )


def _interior_states(interior: Structured, frequencies: np.ndarray) -> np.ndarray:
    return interior.states(1j * frequencies).swapaxes(0, 1)
