"""The response of a small system to a unit step, or to a ramp that reaches 1 at a rise time."""

from dataclasses import replace
from math import factorial

import numpy as np
from scipy.sparse import csr_array

from ..backends import lapack
from ..backends.floating import HALF_PRECISION, TINY
from .kernels import CHUNK
from .spectral import SpectralForm
from .system import Parts, System

SERIES_RADIUS, SERIES_TERMS = 1 / 32, 9
"""Below this modulus, that many terms of the exponential series give all digits."""
UNIT_TERMS = 18
"""The same for a modulus of 1."""


def ramp(times: np.ndarray, rise_time: float) -> np.ndarray:
    """Return the input. A step is 1 at time zero already."""
    return np.minimum(times / rise_time, 1.0) if rise_time else np.ones(len(times))


def proper_parts(form: SpectralForm, kept: np.ndarray, point: float) -> Parts:
    """Return the ``kept`` poles in standard form, and D + sL in the place of all others.

    That is what the others give between zero and the real ``point``, if they lie far beyond it.
    """
    near, far = form.split(kept)
    at_zero, at_the_point = far.response(np.array([0, point], complex))
    if form.model.is_real:
        at_zero, at_the_point = at_zero.real, at_the_point.real
    U, sizes, Vh = lapack.svd(at_the_point - at_zero, full_matrices=False)
    grows = sizes > HALF_PRECISION * np.abs(form.response(np.array([point + 0j]))).max()
    roots = np.sqrt(sizes[grows] / point)
    system = near.standard_form()[0].with_ports(D=at_zero)
    return as_parts(system, (U[:, grows] * roots, roots[:, None] * Vh[grows]))


def as_parts(system: System, linear: tuple[np.ndarray, np.ndarray] | None = None) -> Parts:
    """Return a system in standard form, plus s times the product of the ``linear`` factors."""
    nothing = replace(system.truncated(0), D=0 * system.D)
    return Parts(system, nothing, linear or (system.D[:, :0], system.D[:0]), 0 * system.D)


def shifted(model: Parts, shift: float) -> Parts:
    """Return the model whose transfer function is G(s + shift)."""
    system = model.dynamic.shifted(shift)
    return model.with_dynamic(system.with_ports(D=system.D + shift * np.matmul(*model.linear)))


def step_values(model: Parts, times: np.ndarray, rise_time: float) -> np.ndarray:
    """Return the outputs, as an array [time, output, input]. Impulses are left out."""
    system = model.dynamic
    values = ramp(times, rise_time)[:, None, None] * system.D
    if rise_time and model.added_states:
        values[times < rise_time] += np.matmul(*model.linear) / rise_time
    if not (system.order and len(times)):
        return values
    if not system.is_modal:
        return values + system.C @ step_states(system, times, rise_time)
    # Of two conjugate poles, the upper one stands for both.
    (B, C), is_upper = system.form.ports, system.poles.imag >= 0
    poles = system.poles[is_upper]
    residues = (C.T[:, :, None] * B[:, None])[is_upper].reshape(len(poles), -1)
    residues = residues * np.where(poles.imag > 0, 2, 1)[:, None]
    for part in np.array_split(np.arange(len(times)), 1 + len(times) * len(poles) // CHUNK):
        factors = modal_factors(poles, times[part], rise_time)
        values[part] += (factors @ residues).real.reshape(-1, *system.D.shape)
    return values


def step_states(system: System, times: np.ndarray, rise_time: float) -> np.ndarray:
    """Return the states of a real system in standard form, as an array [time, state, input]."""
    if system.is_modal:
        factors, right = modal_factors(system.poles, times, rise_time).T, system.form.right
        modal = (factors[:, :, None] * system.form.ports[0][:, None]).reshape(len(right), -1)
        if np.count_nonzero(right) <= 2 * len(right):  # It only pairs conjugate modes.
            right = csr_array(right)
        return (right @ modal).real.reshape(system.order, len(times), -1).swapaxes(0, 1)
    # The input and its slope become states, so that a matrix exponential gives the response.
    order, inputs = system.B.shape
    zero, eye = np.zeros((inputs, inputs)), np.eye(inputs)
    unit = float(np.abs(system.A).max()) or 1.0
    size = float(np.abs(system.B).max()) / unit or 1.0
    matrix = np.zeros((order + 2 * inputs,) * 2)
    matrix[:order, : order + inputs] = np.hstack([system.A, system.B / size])
    matrix[order : order + inputs, -inputs:] = unit * eye
    states, is_rising = np.zeros((len(times), order, inputs)), times < rise_time
    risen = 0 * system.B
    if rise_time:
        start = np.vstack([risen, zero, eye * (size / unit / rise_time)])
        *rising, risen = _evolved(matrix, start, np.append(times[is_rising], rise_time))[:, :order]
        states[is_rising] = np.reshape(rising, (-1, order, inputs))
    start = np.vstack([risen, size * eye, zero])
    states[~is_rising] = _evolved(matrix, start, times[~is_rising] - rise_time)[:, :order]
    return states


def modal_factors(poles: np.ndarray, times: np.ndarray, rise_time: float) -> np.ndarray:
    """Return the response of 1 / (s - λ) for each pole, as an array [time, pole]."""
    poles = np.where(poles == 0, -(TINY**0.5), poles if poles.imag.any() else poles.real)
    changes = np.expm1(np.maximum(times - rise_time, 0)[:, None] * poles)
    if not rise_time:
        return changes / poles
    is_rising = times < rise_time
    rising = np.append(times[is_rising], rise_time)[:, None]
    *_, risen = early = rising**2 / rise_time * _second_quotient(rising * poles)
    factors = risen + (risen + 1 / poles) * changes
    factors[is_rising] = early[:-1]
    return factors


def _second_quotient(z: np.ndarray) -> np.ndarray:
    """Return (eᶻ - 1 - z) / z², without cancellation."""
    is_small = np.abs(z) < SERIES_RADIUS
    large = np.where(is_small, 1.0, z)
    values = (np.expm1(large) / large - 1) / large
    series = [1 / factorial(2 + power) for power in reversed(range(SERIES_TERMS))]
    values[is_small] = np.polyval(series, z[is_small])
    return values


def _evolved(matrix: np.ndarray, start: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return exp(t M) times the start for each time.

    Each time is written in binary, so that all share one sequence of squarings, and times that
    begin with the same digits share their products. The squarings are of exp(hM) - I, in which the
    slow poles keep their digits.
    """
    step = 2.0 ** np.floor(np.log2(1 / np.linalg.norm(matrix, 1)))
    counts, rests = np.divmod(times, step)
    change = np.zeros(matrix.shape)
    for power in range(UNIT_TERMS, 0, -1):
        change = (step / power) * (matrix + matrix @ change)
    changes = [change]
    while counts.max(initial=0.0) >= 2.0 ** len(changes):
        changes.append(2 * changes[-1] + changes[-1] @ changes[-1])

    known, states = np.zeros(1), start[:, None]
    for digit, change in reversed(list(enumerate(changes))):
        leading = np.unique(counts // 2.0**digit)
        states, is_odd = states[:, np.searchsorted(known, leading // 2)], leading % 2 > 0
        states[:, is_odd] += np.tensordot(change, states[:, is_odd], 1)
        known = leading
    places, shares = np.searchsorted(known, counts), (rests / step)[:, None]
    evolved = states[:, places]
    for power in range(1, UNIT_TERMS):
        states = np.tensordot(matrix * (step / power), states, 1)
        evolved += shares**power * states[:, places]
    return evolved.swapaxes(0, 1)
