"""The bases V and W of a reduced model, whichever method has made it.

V takes the reduced states as near to the full ones as a fit over the band can. Its residual
A V - E V A_r then has at most twice the rank of B. So there is room for a W that gives E_r, A_r and
B_r exactly, even if the model is no projection; W is the one nearest to a fit of the dual states.
"""

from typing import Any

import numpy as np

from ..backends.floating import FIT_CUTOFF, TINY
from ..dense.fitting import state_map
from ..dense.system import System
from ..pencil.blocks import Block, concatenate, inner, norms
from ..surrogate.basis import Basis
from ..surrogate.surrogate import Surrogate
from ..transforms.workspace import Workspace

MOST_SAMPLES = 200


def full_states(
    workspace: Workspace, surrogate: Surrogate, model: System, states: np.ndarray
) -> Any:
    """Return V times these columns, as a VectorArray. The ``model`` is on the axis of s."""
    right = _state_map(surrogate, workspace.time.as_stored(model), len(states), dual=False)
    block = surrogate.projection.lift(right @ states)
    return workspace.transformation.own_states(
        surrogate.projection.pencil.linearised().to_vectors(block)
    )


def left_basis(workspace: Workspace, surrogate: Surrogate, model: System, order: int) -> Any:
    """Return W, as a VectorArray, for a model that has this order as users get it."""
    pencil, model = surrogate.projection.pencil.linearised(), workspace.time.as_stored(model)
    V = surrogate.projection.lift(_state_map(surrogate, model, order, dual=False))
    images = [pencil.apply_E(V), pencil.apply_A(V), pencil.B]
    wanted = [model.E[:order, :order], model.A[:order, :order], model.B[:order]]
    if workspace.transformation.has_output_states:  # They are to take no part.
        images.append(pencil.C_adjoint)
        wanted.append(np.zeros((order, len(model.D))))
    duals = surrogate.projection.lift_duals(
        _state_map(surrogate, model.transposed(), order, dual=True)
    )
    W = _nearest(duals, concatenate(images), np.hstack(wanted))
    return workspace.transformation.own_states(pencil.to_vectors(W, dual=True))


def _state_map(surrogate: Surrogate, model: System, order: int, dual: bool) -> np.ndarray:
    """Return the linear map that takes the model's first states closest to the surrogate's."""
    points = surrogate.points[:: max(len(surrogate.points) // MOST_SAMPLES, 1)]
    points, form = (
        points.conj() if dual else points,
        surrogate.projection.form(surrogate.band, dual),
    )
    wanted = form.states(points, np.eye(model.B.shape[1]))
    own = np.stack([np.linalg.solve(s * model.E - model.A, model.B)[:order] for s in points], 1)
    return state_map(wanted, own, model.is_real)


def _nearest(guess: Block, images: Block, wanted: np.ndarray) -> Block:
    """Return the W nearest to the guess with Wᴴ images = wanted."""
    basis, sizes = Basis(), np.maximum(norms(images), TINY)
    _, coordinates = basis.extend(images)
    missing = wanted - inner([guess], images)
    matrix, wanted = ((x / sizes).conj().T for x in (coordinates, missing))
    change = basis.lift(basis.coordinates_for(np.linalg.lstsq(matrix, wanted, FIT_CUTOFF)[0]))
    return guess + change
