"""The initial state of a reduced model: the one whose free response fits best."""

import numpy as np

from ..errors import warn
from ..small import Descriptor
from ..surrogate import ContinuousModel, SampledSurrogate, initial_state

NOTABLE = 1e-2
"""The share of the free response from which a miss is worth a warning."""


class FreeResponse:
    """sY(s), or (1 - 1/z) Y(z), where Y is the output from the initial state.

    It is sampled in the band, and at infinity, where it is the first output.
    """

    def __init__(self, continuous: ContinuousModel, sampled: SampledSurrogate) -> None:
        points = sampled.band.points(sampled.fine_samples())
        self._points = continuous.time.own_points(points)
        self._rest = 1.0 if continuous.time.sampling_time else 0.0
        first = continuous.lti.C.apply(
            initial_state(continuous.fom, continuous.mu), mu=continuous.mu
        )
        values = sampled.form.response(points)[:, :, -1] / continuous.start_weight
        self._values = np.vstack([values, first.to_numpy().T])
        self._is_real = sampled.band.is_real

    def fit(self, rom: Descriptor) -> tuple[np.ndarray, np.ndarray]:
        """The state, and its relative error at each sample."""
        rows = [
            (p - self._rest) * np.linalg.solve((p * rom.E - rom.A).T, rom.C.T).T @ rom.E
            for p in self._points
        ]
        matrix, wanted = np.vstack([*rows, rom.C]), self._values.ravel()
        sizes = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
        parts = (np.real, np.imag) if self._is_real else (np.asarray,)
        left, right = (np.concatenate([part(x) for part in parts]) for x in (matrix, wanted))
        state = np.linalg.lstsq(left / sizes, right, rcond=1e-10)[0] / sizes
        errors = np.linalg.norm((matrix @ state - wanted).reshape(self._values.shape), axis=1)
        return state, errors / (np.linalg.norm(self._values, axis=1).max() or 1.0)

    def warn_if_missed(self, rom: Descriptor) -> None:
        if (error := self.fit(rom)[1].max()) > NOTABLE:
            warn(
                f"the reduced model follows the response to initial_data only to {error:.0%}; "
                "allow it more states, or widen the band to take in the first instants"
            )
