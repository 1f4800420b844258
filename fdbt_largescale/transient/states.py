"""The states of a small model in time, for the fit of the matrix V."""

from dataclasses import dataclass

import numpy as np

from ..dense.band import INFINITE
from ..dense.spectral import SpectralForm
from ..dense.steps import step_states
from ..dense.system import System


@dataclass(frozen=True, eq=False)
class StepStates:
    """Gives the states at the times 1 / rate, as an array [row, time, input]."""

    system: System
    """In standard form."""
    basis: np.ndarray
    """Takes its states to the wanted ones."""
    rise_time: float

    @classmethod
    def of(cls, model: System, rows: int, top: float, rise_time: float) -> "StepStates":
        """Return it for a model's first states, without the poles far beyond the ``top``."""
        form = SpectralForm.of(model, min(model.rate, top))
        system, basis, _ = form.split(np.abs(form.poles) < INFINITE**0.5 * top)[0].standard_form()
        return cls(system, basis[:rows], rise_time)

    def __call__(self, rates: np.ndarray) -> np.ndarray:
        states = step_states(self.system, 1 / rates, self.rise_time)
        return np.tensordot(self.basis, states.swapaxes(0, 1), 1)
