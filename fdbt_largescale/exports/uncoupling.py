"""Uncouple a real model into blocks of one or two states, as far as that is accurate."""

from contextlib import suppress

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..dense.spectral import SpectralForm
from ..dense.system import System

CLUSTERS = 1e-9, 1e-5, 1e-2, 0.3
"""Poles this near, in relation to their size, stay in one block. The first that will do is used."""
FAITHFUL = 1e-9
FAR = 1e7
"""Rounding scatters a double pole at infinity, or at zero, to about this ratio with the others."""


def uncoupled(model: System) -> list[System]:
    """Return blocks without D whose responses add up to the model's."""
    count, labels = connected_components((model.A != 0) | (model.E != 0), directed=False)
    blocks = []
    for states in labels == np.arange(count)[:, None]:
        both = np.ix_(states, states)
        ports = model.B[states], model.C[:, states], 0 * model.D
        part = System(model.E[both], model.A[both], *ports)
        if part.B.any() and part.C.any():
            part = part.balanced(part.rate)
            blocks += _diagonalised(part) if states.sum() > 2 else [part]
    return blocks


def _diagonalised(model: System) -> list[System]:
    rate = model.rate
    form = SpectralForm.schur(model, model.E, model.A, rate)
    sizes = np.sort(np.abs(_clipped(form.poles, rate)))
    points = (0.01 + 1j) * np.append(sizes[:: len(sizes) // 30 + 1], [sizes[0] / 10, rate])
    solves = [model.solved(point) for point in points]
    exact = np.array([value for value, _ in solves])
    allowed = FAITHFUL * np.abs(exact).max(axis=(1, 2)) + [100 * noise for _, noise in solves]
    for reach in CLUSTERS:
        with suppress(np.linalg.LinAlgError):
            blocks = _split(form, rate, reach)
            errors = exact - sum(block.solved_response(points) for block in blocks)
            if (np.abs(errors).max(axis=(1, 2)) <= allowed).all():
                return blocks
    return [model]


def _clipped(poles: np.ndarray, rate: float) -> np.ndarray:
    """Return one point for each conjugate pair, one for all at zero, and one for infinity."""
    sizes, upper = np.abs(poles), poles.real + 1j * np.abs(poles.imag)
    return np.select([sizes > FAR * rate, sizes < rate / FAR], [FAR * rate, rate / FAR], upper)


def _split(form: SpectralForm, rate: float, reach: float) -> list[System]:
    poles = _clipped(form.poles, rate)
    near = np.abs(poles[:, None] - poles) <= reach * np.abs(poles)
    count, labels = connected_components(near, directed=False)
    if count > 1:
        return [x for half in form.split(labels < count // 2) for x in _split(half, rate, reach)]
    model = form.model
    return [System(form.T, form.S, form.left.T @ model.B, model.C @ form.right, model.D)]
