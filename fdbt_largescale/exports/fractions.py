"""A small real model in partial fractions: D + sL, and uncoupled blocks of one or two states.

Poles far beyond the band are left to D + sL. As states they would be nothing but rounding, with
capacitors that no simulator can integrate.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..backends import lapack
from ..backends.floating import GENERIC, LAST_DIGITS, TINY
from ..dense.spectral import SpectralForm
from ..dense.structured import hermitian_part
from ..dense.system import System

CLUSTERS = 1e-9, 1e-5, 1e-2, 0.3
"""Poles this near, in relation to their size, stay in one block. The first that will do is used."""
FAR = 1e2, 1e4, 1e6
"""The multiples of the band's top from which a pole may count as infinite. Rounding scatters a
double pole at infinity to beyond the last."""
ROUNDING = 1e-12
"""The share of its ports' own responses below which an entry is taken for rounding."""
Response = Callable[[np.ndarray], np.ndarray]


class Fractions(NamedTuple):
    """D + sL + Σ C (sI - A)⁻¹ B."""

    D: np.ndarray
    L: np.ndarray
    blocks: list[System]

    def response(self, points: np.ndarray) -> np.ndarray:
        """Return the sum at these points."""
        polynomial = self.D + points[:, None, None] * self.L
        return sum((block.solved_response(points) for block in self.blocks), polynomial)

    def with_static(self, value: np.ndarray) -> "Fractions":
        """Return the sum with the constant that gives it this value at zero."""
        terms = [-block.C @ np.linalg.solve(block.A, block.B) for block in self.blocks]
        D = value - sum(terms)
        rounding = LAST_DIGITS * sum(map(own_sizes, [value, *terms]))
        return self._replace(D=np.where(abs(D) > rounding, D, 0.0))

    @property
    def has_a_pole_at_zero(self) -> bool:
        return any(np.linalg.matrix_rank(block.A) < block.order for block in self.blocks)


def fitted(blocks: list[System], exact: Response, top: float, is_passive: bool) -> Fractions:
    """Return the blocks with the D and L that give the exact response near the band's top."""
    point = np.array([top * (1j + 0.01) * abs(GENERIC)])
    [value] = exact(point)
    blocks, noise = cleaned(blocks, value, top, is_passive), ROUNDING * own_sizes(value)
    [rest] = value - Fractions(0 * noise, 0 * noise, blocks).response(point)
    D, L = rest.real - point.real * rest.imag / point.imag, rest.imag / point.imag
    if is_passive:
        L = _semidefinite(L, noise / top)
    return Fractions(D * (abs(D) > noise), L * (top * abs(L) > noise), blocks)


def cleaned(blocks: list[System], value: np.ndarray, top: float, is_passive: bool) -> list[System]:
    """Return the blocks without what is rounding beside this value of the response."""
    settled = (_without_rounding(_settled(x, top, is_passive), value, top) for x in blocks)
    return [block for block in settled if block is not None]


def own_sizes(value: np.ndarray) -> np.ndarray:
    """Return for each entry the geometric mean of the largest in its row and in its column."""
    return np.sqrt(np.outer(abs(value).max(axis=1), abs(value).max(axis=0)))


def _semidefinite(L: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return L without negative eigenvalues, which would be an unstable pole far out."""
    units = np.sqrt(noise.diagonal()) + TINY**0.25
    values, vectors = lapack.eigh(hermitian_part(L) / np.outer(units, units))
    vectors = units[:, None] * vectors[:, values > len(L)]
    return vectors * values[values > len(L)] @ vectors.T


def _settled(block: System, top: float, is_passive: bool) -> System:
    """Return the block with its pole on the axis, if only rounding has moved it from there."""
    A, damping = block.A, np.trace(block.A) / block.order
    if abs(damping) < LAST_DIGITS * max(abs(A).max(), top / 100) or (is_passive and damping > 0):
        A = A - damping * np.eye(block.order)
    return System.standard(A, *block.ports)


def _without_rounding(block: System, value: np.ndarray, top: float) -> System | None:
    """Return the block without the entries of B and C that are rounding; None if all are."""
    outputs, inputs = (np.sqrt(abs(value).max(axis=axis)) + TINY**0.25 for axis in (1, 0))
    B, C = abs(block.B) / inputs, abs(block.C) / outputs[:, None]
    width = min(np.abs(np.linalg.eigvals(block.A).real).min(), top)
    if B.max() * C.max() <= ROUNDING * max(width, ROUNDING * top):
        return None
    B, C = (own * (x > ROUNDING * x.max()) for own, x in ((block.B, B), (block.C, C)))
    return System.standard(block.A, B, C, block.D)


def decompositions(model: System, top: float) -> Iterator[tuple[list[System], bool]]:
    """Yield the blocks of the finite poles, and whether there are others.

    They come from modes if the model has any, and then from a Schur form. The caller takes the
    first that are accurate.
    """
    count, labels = connected_components((model.A != 0) | (model.E != 0), directed=False)
    parts = []
    for states in labels == np.arange(count)[:, None]:
        both, ports = np.ix_(states, states), (model.B[states], model.C[:, states], 0 * model.D)
        if ports[0].any() and ports[1].any():
            parts.append(System(model.E[both], model.A[both], *ports).balanced(top))
    shift = top * GENERIC.real
    for decomposed in SpectralForm.of, lambda x, _: SpectralForm.schur(x, x.E, x.A, shift):
        with suppress(np.linalg.LinAlgError):
            forms = [decomposed(part, shift) for part in parts]
            for reach in CLUSTERS[:1] if all(x.is_modal for x in forms) else CLUSTERS:
                for far in FAR:
                    with suppress(np.linalg.LinAlgError):
                        finite = [x.split(np.abs(x.poles) < far * top)[0] for x in forms]
                        blocks = [block for x in finite for block in _split(x, top, reach)]
                        yield blocks, sum(x.order for x in blocks) < sum(x.order for x in parts)


def _split(form: SpectralForm, top: float, reach: float) -> list[System]:
    if not len(form.poles):
        return []
    # One point stands for each conjugate pair, and one for all poles at zero.
    poles = form.poles.real + 1j * np.abs(form.poles.imag)
    poles = np.where(np.abs(poles) < reach**2 * top, reach**2 * top, poles)
    near = np.abs(poles[:, None] - poles) <= reach * np.abs(poles)
    count, labels = connected_components(near, directed=False)
    if count > 1:
        return [x for half in form.split(labels < count // 2) for x in _split(half, top, reach)]
    return [form.standard_form()[0]]
