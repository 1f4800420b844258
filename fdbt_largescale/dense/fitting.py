"""Make a small model stable, and fit it to a known response with its poles fixed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..backends.floating import EQUAL, HALF_PRECISION, LAST_DIGITS, RANK_TOLERANCE, TINY, as_unit
from ..backends.products import mixed_product
from .kernels import estimated_gains
from .system import System

FIT_KEPT_WEIGHT = 1e-3
"""The share of its weight that a sample without any error keeps in a step of reweighting."""
RIDGE = RANK_TOLERANCE
"""Keeps the normal equations definite. They give a correction, so its bias costs no digits."""
MOST_FITS, IDLE_FITS = 16, 3
"""A fit ends after this many sweeps, or after this many in a row that have not improved it."""
FIT_WORK = 3e8
"""The operations that one fit may take. In a large model, one state more matters little."""
OUT_OF_REACH = 1.2
"""A fit ends once its mean error exceeds the goal by this factor. That is above 1, since with
several ports the fit minimises another norm than the one that counts."""
MUCH_WORK = 1e6
"""Operations beyond which the normal equations are taken in closed form, with fewer digits."""
ARC_RADIUS = 1.5
"""Added poles lie this many times as far from the band's centre as its edge does."""


class Pin(NamedTuple):
    """A value of the response that a fit has to meet exactly: at a real point, or at infinity."""

    point: float
    value: np.ndarray

    def states(self, system: System) -> np.ndarray:
        """Return (sI - A)⁻¹ B at the point."""
        if self.point == np.inf:
            return np.zeros(system.B.shape)
        return np.linalg.solve(self.point * np.eye(system.order) - system.A, system.B)


def moved(system: System, steps: np.ndarray) -> System:
    """Return a modal system with each pole moved by a real step."""
    form, chosen = system.form, steps != 0
    move = (form.right * steps)[:, chosen] @ form.left[:, chosen].conj().T
    result = replace(system, A=system.A + (move.real if system.is_real else move))
    return result.knowing(replace(form, S=form.S + steps))


def mirrored(system: System) -> System:
    """Return a modal system with its unstable poles reflected; it must be fitted anew."""
    if system.is_modal:
        poles = system.poles
        # A pole on the axis moves just far enough for rounding not to bring it back.
        steps = -np.maximum(np.abs(poles.real), RANK_TOLERANCE * np.abs(poles)) - poles.real
        return moved(system, steps) if steps.any() else system
    return system


def poles_on_an_arc(
    centre: float, half_width: float, count: int, angle: float = np.pi
) -> np.ndarray:
    """Return stable poles on an arc around a band, which begins on the axis above the band."""
    angles = angle * (np.arange(count) + 0.5) / max(count, 1)
    return 1j * (centre + ARC_RADIUS * half_width * np.exp(1j * angles))


def with_more_poles(system: System, poles: np.ndarray) -> System:
    """Return the same response with these poles too, ready for a fit to give them any residues.

    A real system also gets their conjugates.
    """
    outputs, inputs = system.D.shape
    if outputs == 1 < inputs:
        return with_more_poles(system.adjoint(), poles.conj()).adjoint()
    A = np.diag(poles)
    if system.is_real:
        A = la.block_diag(*([[x.real, x.imag], [-x.imag, x.real]] for x in poles))
    A, B = np.kron(np.eye(inputs), A), np.kron(np.eye(inputs), np.abs(A).max(axis=1)[:, None])
    return system + System.standard(A, B, np.zeros((outputs, len(A))), 0 * system.D)


def with_feedthrough(system: System, D: np.ndarray, top: float, level: float) -> System:
    """Return the system with this D, and with a fast pole for each direction in which D changes.

    Those poles make up for the change, to within ``level`` up to the frequency ``top``.
    """
    U, sizes, Vh = lapack.svd(system.D - D, full_matrices=False)
    count = int(np.sum(sizes > level))
    rates = top * sizes[:count] / level
    roots = np.sqrt(rates * sizes[:count])
    B, C = roots[:, None] * Vh[:count], U[:, :count] * roots
    return replace(system, D=D) + System.standard(-np.diag(rates), B, C, 0 * D)


def lawson_weights(weights: np.ndarray, errors: np.ndarray, kept: float) -> np.ndarray:
    """Take a step of Lawson's iteration, which moves the weight to the largest errors.

    A sample without any error keeps the share ``kept`` of its weight. The largest weight is 1.
    """
    weights = weights * (errors / as_unit(errors.max()) + kept)
    return weights / weights.max()


def refitted(
    system: System,
    points: np.ndarray,
    values: np.ndarray,
    goal: float,
    scales: np.ndarray,
    pins: Sequence[Pin] = (),
    precisely: bool = False,
) -> tuple[System, float]:
    """Fit C, B and D by least squares, in turn; return the system and its largest error.

    Lawson's reweighting moves on towards the least maximum. It stops at the goal, or once that is
    out of reach: the weighted mean of the errors, which is being minimised, stays below their
    maximum. Each error counts times its scale. The ``pins``, up to two, are met exactly.

    The normal equations keep half of the digits. So the samples are factorised instead if that is
    asked for ``precisely``, or if a few of them count far more than the others, as in a notch.
    """
    system = _pinned(system, pins)
    precisely |= bool(scales.max() > RIDGE**-0.25 * np.median(scales))
    corrected = partial(_corrected, pins=pins, precisely=precisely)
    errors = values - system.response(points)
    sizes, weights = estimated_gains(errors) * scales, np.ones(len(points))
    best, least, idle = system, float(sizes.max()), 0
    outputs, inputs = system.D.shape
    work = len(points) * system.order * (outputs * inputs + 100)
    for sweep in range(int(np.clip(FIT_WORK // (work + 1), 2, MOST_FITS))):
        if least <= goal or idle == IDLE_FITS or not np.isfinite(sizes).all():
            break
        scaled = weights * (scales / scales.max()) ** 2
        # With a single port on one side, fitting the other side leaves nothing to gain.
        if outputs < inputs if min(outputs, inputs) == 1 else sweep % 2:
            flipped = errors.conj().swapaxes(1, 2)
            system = corrected(system.adjoint(), points.conj(), flipped, scaled).adjoint()
        else:
            system = corrected(system, points, errors, scaled)
        system = _pinned(system, pins)
        errors = values - system.response(points)
        sizes = estimated_gains(errors) * scales
        idle += 1
        if sizes.max() < least:
            best, least, idle = system, float(sizes.max()), 0
        if sweep and np.average(sizes**2, weights=weights) > (OUT_OF_REACH * goal) ** 2 > 0:
            break
        weights = lawson_weights(weights, sizes, FIT_KEPT_WEIGHT)
    return best, least


def _pinned(system: System, pins: Sequence[Pin]) -> System:
    """Return the system with a D that meets the first pin, and a C that meets the second."""
    if not pins:
        return system
    first, *others = pins
    states, C = first.states(system), system.C
    for pin in others:
        change, wanted = pin.states(system) - states, pin.value - first.value
        C = C + np.linalg.lstsq(change.T, (wanted - C @ change).T)[0].T
        if np.abs(wanted - C @ change).max() > EQUAL * (np.abs(C) @ np.abs(change)).max():
            raise np.linalg.LinAlgError("the system has too few states to meet both pins")
    D = first.value - C @ states
    return system.with_ports(C=C.real, D=D.real) if system.is_real else system.with_ports(C=C, D=D)


def _corrected(
    system: System,
    points: np.ndarray,
    errors: np.ndarray,
    weights: np.ndarray,
    pins: Sequence[Pin],
    precisely: bool,
) -> System:
    """Return the C and D that make the weighted squares of the errors least, and keep the pins."""
    # The unknowns multiply combinations of the states and the inputs that vanish at the pins.
    regressors = np.eye(system.order + system.B.shape[1])
    if pins:
        first, *others = (pin.states(system) for pin in pins)
        regressors = np.hstack([np.eye(system.order), -first])
        for states in others:
            regressors = la.null_space((states - first).conj().T).conj().T @ regressors
    solve = _by_the_samples if precisely else _by_the_normal_equations
    changes = solve(system, points, errors, weights, regressors).conj().T @ regressors
    C, D = np.hsplit(changes, [system.order])
    return system.with_ports(C=system.C + C, D=system.D + D)


def _by_the_samples(
    system: System,
    points: np.ndarray,
    errors: np.ndarray,
    weights: np.ndarray,
    regressors: np.ndarray,
) -> np.ndarray:
    roots = np.sqrt(np.repeat(weights, system.B.shape[1]))[:, None]
    matrix = (regressors @ _states_and_inputs(system, points)).conj().T * roots
    wanted = errors.conj().swapaxes(1, 2).reshape(len(matrix), -1) * roots
    return least_squares(matrix, wanted, system.is_real, LAST_DIGITS)


def _by_the_normal_equations(
    system: System,
    points: np.ndarray,
    errors: np.ndarray,
    weights: np.ndarray,
    regressors: np.ndarray,
) -> np.ndarray:
    is_costly = system.order**2 * len(points) * system.B.shape[1] > MUCH_WORK
    equations = _in_closed_form if is_costly and system.is_modal and system.is_stable else _summed
    gram, moments = equations(system, points, errors, weights)
    if system.is_real:
        gram, moments = gram.real, moments.real
    if len(regressors) < len(gram):
        gram, moments = regressors @ gram @ regressors.conj().T, regressors @ moments
    sizes = np.sqrt(np.maximum(gram.diagonal().real, TINY))[:, None]
    gram = gram / sizes / sizes.T + RIDGE * np.eye(len(gram))
    return np.linalg.solve(gram, moments / sizes) / sizes


def _states_and_inputs(system: System, points: np.ndarray) -> np.ndarray:
    """Return the states above the identity, for all points side by side."""
    return np.vstack([system.states(points), np.tile(np.eye(system.B.shape[1]), len(points))])


def _summed(
    system: System, points: np.ndarray, errors: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return Σ w z zᴴ and Σ w z Δᴴ over the points, where z is the states above the identity."""
    inputs = system.B.shape[1]
    known = _states_and_inputs(system, points)
    weighted = known * np.repeat(weights, inputs)
    return weighted @ known.conj().T, weighted @ errors.conj().swapaxes(1, 2).reshape(
        -1, errors.shape[1]
    )


def _in_closed_form(
    system: System, points: np.ndarray, errors: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the same sums from the modes.

    On the axis, a product of two partial fractions is a sum of them.
    """
    poles, right, B = system.form.S, system.form.right, system.form.ports[0]
    fractions = weights / (points - poles[:, None])
    sums = fractions.sum(axis=1)[:, None]
    states = right @ ((sums + sums.conj().T) / -(poles[:, None] + poles.conj()) * (B @ B.conj().T))
    mixed = right @ (sums * B)
    gram = np.block(
        [[states @ right.conj().T, mixed], [mixed.conj().T, weights.sum() * np.eye(B.shape[1])]]
    )
    # Of the two orders of summation, this takes the one with the smaller array in between.
    if len(points) <= B.shape[1]:
        seen = np.einsum("if,fip->ip", fractions, mixed_product(B, errors.conj().mT))
    else:
        seen = np.einsum("ipm,im->ip", np.tensordot(fractions, errors.conj(), 1), B)
    return gram, np.vstack([right @ seen, np.tensordot(weights, errors, 1).conj().T])


def least_squares(matrix: np.ndarray, wanted: np.ndarray, real: bool, cutoff: float) -> np.ndarray:
    """Return X, real if asked, that brings matrix X nearest to what is wanted.

    The columns are scaled alike before singular values below the relative ``cutoff`` are dropped.
    """
    if real:
        matrix, wanted = (np.vstack([x.real, x.imag]) for x in (matrix, wanted))
    sizes = np.maximum(np.linalg.norm(matrix, axis=0), TINY)
    return np.linalg.lstsq(matrix / sizes, wanted, rcond=cutoff)[0] / sizes[:, None]


def state_map(
    wanted: np.ndarray, own: np.ndarray, is_real: bool, sizes: np.ndarray | None = None
) -> np.ndarray:
    """Return the matrix that takes a model's own states nearest to the wanted ones.

    Both are arrays [row, frequency, input]. Each sample counts in relation to its entry in
    ``sizes``, which by default is its own length.
    """
    sizes = np.linalg.norm(wanted, axis=0) + TINY if sizes is None else sizes
    wanted, own = ((x / sizes).reshape(len(x), -1).T for x in (wanted, own))
    return least_squares(own, wanted, is_real, HALF_PRECISION).T
