"""The bases V and W of a reduced model, whichever method has made it.

V takes the reduced states as near to the full ones as a fit over the band can. Its residual
A V - E V A_r then has at most twice the rank of B. So there is room for a W that gives E_r, A_r and
B_r exactly, even if the model is no projection; W is the one nearest to a fit of the dual states.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..pencil import linearised
from ..pencil.blocks import Block, concatenate, inner, norms
from ..small import Descriptor, SpectralForm, state_map
from ..surrogate import Basis, ContinuousModel, SampledSurrogate

MOST_SAMPLES = 200


class Bases:
    def __init__(
        self, continuous: ContinuousModel, sampled: SampledSurrogate, model: Descriptor
    ) -> None:
        """``model`` is the reduced one on the axis of s."""
        self._continuous, self._surrogate, self._form = continuous, sampled.surrogate, sampled.form
        self._pencil = linearised(sampled.surrogate.pencil)
        self._points = sampled.points[:: max(len(sampled.points) // MOST_SAMPLES, 1)]
        self.order = len(continuous.time.from_continuous(model).A)
        self._model = continuous.time.as_stored(model)

    def _fitted(self, model: Descriptor, form: SpectralForm, points: np.ndarray) -> np.ndarray:
        full = form.states(points, np.eye(model.B.shape[1]))
        return state_map(model, self.order, points, full.reshape(len(full), -1))

    @cached_property
    def _right(self) -> np.ndarray:
        return self._fitted(self._model, self._form, self._points)

    def states(self, coordinates: np.ndarray) -> Any:
        """V times these columns, as a VectorArray."""
        block = self._surrogate.lift(self._right @ coordinates)
        return self._continuous.own_states(self._pencil.to_vectors(block))

    def tests(self) -> Any:
        """W, as a VectorArray."""
        pencil, model, own = self._pencil, self._model, slice(self.order)
        V = self._surrogate.lift(self._right)
        images = [pencil.apply_E(V), pencil.apply_A(V), pencil.B]
        wanted = [model.E[own, own], model.A[own, own], model.B[own]]
        if self._continuous.has_output_states:  # They are to take no part.
            images.append(pencil.C_adjoint)
            wanted.append(np.zeros((self.order, len(model.D))))
        duals = self._fitted(model.adjoint(), self._form.adjoint(), self._points.conj())
        W = _nearest(self._surrogate.lift_duals(duals), concatenate(images), np.hstack(wanted))
        return self._continuous.own_states(pencil.to_vectors(W, dual=True))


def _nearest(guess: Block | None, images: Block, wanted: np.ndarray) -> Block:
    """The W nearest to the guess with Wᴴ images = wanted."""
    basis, sizes = Basis(), np.maximum(norms(images), 1e-300)
    _, coordinates = basis.extend(images)
    missing = wanted if guess is None else wanted - inner([guess], images)
    shares = np.linalg.lstsq((coordinates / sizes).conj().T, (missing / sizes).conj().T, 1e-10)[0]
    change = basis.lift(basis.coordinates_for(shares))
    return change if guess is None else guess + change
