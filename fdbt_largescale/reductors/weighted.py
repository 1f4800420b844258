"""Frequency-weighted balanced truncation."""

from typing import Any

import numpy as np

from ..dense.statespace import StateSpace
from ..dense.time import TimeBase
from ..errors import InvalidModelError, UnstableModelError
from ..files import as_model
from ..methods.weighted import Weighted
from ..models.dense import small_twin
from ..surrogate.options import Solver
from ..surrogate.workspace import Workspace
from .base import Reductor


class FrequencyWeightedBTReductor(Reductor):
    """Enns's balanced truncation, which aims at a small W_o (G - G_r) W_i.

    It has no bound, and promises stability only with a single weight.

    Parameters
    ----------
    fom
        The full model, in any form that :func:`as_model` takes.
    input_weight, output_weight
        W_i and W_o as small, stable models; None means no weight. A weight with one input and one
        output applies to every port.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver`, ``'krylov'`` or ``'adi'``.

    Raises
    ------
    InvalidModelError
        If a weight does not fit the ports, or has a singular E.
    UnstableModelError
        If a weight is unstable.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> low_pass = [[-100.0]], [100.0], [1.0]
    >>> fdbt.FrequencyWeightedBTReductor(fom, input_weight=low_pass).reduce(4).order
    4
    """

    has_bound = False
    preserves_stability = False

    def __init__(
        self,
        fom: Any,
        input_weight: Any = None,
        output_weight: Any = None,
        mu: Any = None,
        solver: Solver | str | None = None,
    ) -> None:
        workspace = Workspace.of(as_model(fom), mu, None, solver, with_start=True)
        outputs, inputs = workspace.pencil.D.shape
        hidden = workspace.pencil.hidden_inputs
        before = _weight("input_weight", input_weight, inputs - hidden, 0, workspace.time)
        after = _weight("output_weight", output_weight, outputs, 1, workspace.time)
        before = before.beside(_weight("", None, hidden, 0, workspace.time))
        super().__init__(workspace, Weighted.of(before, after, workspace.whole_axis()))
        self.preserves_stability = input_weight is None or output_weight is None

    def _lyapunov_rhs(self, workspace: Workspace, dual: bool) -> None:
        """Return None, since the Gramian is a block of a larger system's."""


def _weight(name: str, model: Any, ports: int, side: int, time: TimeBase) -> StateSpace:
    """Return a weight in standard form. ``side`` is the axis of its D that meets the ports."""
    identity = np.eye(ports)
    if model is None:
        return StateSpace(identity[:0, :0], identity[:0], identity[:, :0], identity)
    small = small_twin(as_model(model), time, name=name)
    try:
        matrices = *(np.linalg.solve(small.E, X) for X in (small.A, small.B)), small.C, small.D
    except np.linalg.LinAlgError:
        raise InvalidModelError(f"{name} has a singular E; give it in standard form") from None
    copies = identity if small.D.shape == (1, 1) else np.eye(1)
    weight = StateSpace(*(np.kron(copies, X) for X in matrices))
    if weight.D.shape[side] != ports:
        raise InvalidModelError(
            f"{name} needs {ports} {('outputs', 'inputs')[side]} to fit the model, or a single "
            f"input and output; it has {weight.D.shape[side]}"
        )
    if (weight.poles.real >= 0).any():
        raise UnstableModelError(f"{name} is unstable; mirror its poles, which keeps its magnitude")
    return weight
