"""Transfer functions as cascades of sections of first and second order.

Multiplying the zeros and the poles out would lose a narrow filter's response to rounding. A section
is as accurate as its two poles are, and the gain is kept apart until the end.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from numpy.polynomial import polynomial

from ..backends.floating import EQUAL, TINY, as_unit
from ..dense.system import System
from ..errors import InvalidModelError
from ..models.assembly import require_finite

OFF_THE_AXIS = 1e-3
"""The relative distance from the axis, or the circle, at which no root on it spoils a gain."""


class Factored(NamedTuple):
    """The function gain · Π (s - zero) / Π (s - pole)."""

    zeros: np.ndarray
    poles: np.ndarray
    gain: complex


class Quotient(NamedTuple):
    """Two polynomials, whose highest powers come first."""

    numerator: np.ndarray
    denominator: np.ndarray


class Section(NamedTuple):
    zeros: list[complex]
    poles: list[complex]


def realised(entries: Sequence[Sequence[Factored | Quotient]], is_discrete: bool) -> System:
    """Return matrices for the functions [output][input]. Each has states of its own."""
    places = list(np.ndindex(len(entries), len(entries[0])))
    models = [_model(entries[i][j], is_discrete) for i, j in places]
    outputs, inputs = np.eye(len(entries)), np.eye(len(entries[0]))
    E, A = (la.block_diag(*(getattr(x, name) for x in models)) for name in "EA")
    B = np.vstack([x.B * inputs[j] for x, (_, j) in zip(models, places, strict=True)])
    C = np.hstack([x.C * outputs[:, [i]] for x, (i, _) in zip(models, places, strict=True)])
    D = np.reshape([x.D for x in models], (len(outputs), len(inputs)))
    if not len(A):  # A constant gets one idle state.
        return System.standard(-np.eye(1) / 2, 0 * inputs[:1], 0 * outputs[:, :1], D)
    return System(E, A, B, C, D)


def _model(function: Factored | Quotient, is_discrete: bool) -> System:
    require_finite("the transfer function", *map(np.asarray, function))
    if isinstance(function, Factored):
        return _cascade(function, is_discrete)
    above, below = (np.trim_zeros(np.ravel(x), "f") for x in function)
    if is_discrete and len(above) <= len(below) and not below[1:].any():
        # A finite impulse response is a shift register, which holds its taps exactly.
        taps, order = np.pad(above, (len(below) - len(above), 0))[None] / below[0], len(below) - 1
        return System.standard(np.eye(order, k=-1), np.eye(order, 1), taps[:, 1:], taps[:, :1])
    gain = above[0] / below[0] if len(above) else 0.0
    return _cascade(Factored(np.roots(above), np.roots(below), gain), is_discrete)


def _cascade(function: Factored, is_discrete: bool) -> System:
    zeros, poles, gain = function
    if (excess := len(zeros) - len(poles)) > (0 if is_discrete else 1):
        fault = "is not causal" if is_discrete else f"grows like s to the power {excess}"
        raise InvalidModelError(
            f"the transfer function has more zeros than poles, and {fault}; check the order of "
            "its numerator and its denominator, or add the poles that it has beyond the band"
        )
    own_zeros, own_poles = _with_conjugates(zeros), _with_conjugates(poles)
    if own_zeros is None or own_poles is None:
        is_real, sections = False, _sections([[x] for x in zeros], [[x] for x in poles])
    else:
        is_real, sections = True, _sections(own_zeros, own_poles)
    models = []
    for section in _in_a_safe_order(sections, is_discrete):
        model, unit = _section_model(section, is_real)
        models.append(model)
        gain = gain * unit
    constant = System.standard(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.eye(1))
    whole = reduce(_in_series, models, constant)
    return whole.with_ports(C=gain * whole.C, D=gain * whole.D)


def _with_conjugates(roots: np.ndarray) -> list[list[complex]] | None:
    """Return each real root alone, and each other one with its conjugate; None if it has none."""
    is_real = np.abs(roots.imag) <= EQUAL * np.abs(roots)
    upper, lower = (list(roots[~is_real & (sign * roots.imag > 0)]) for sign in (1, -1))
    for root in upper:
        misses = np.abs(np.conj(lower) - root)
        if not misses.min(initial=np.inf) <= EQUAL * abs(root):
            return None
        del lower[misses.argmin()]
    groups = [[x, x.conjugate()] for x in upper] + [[x] for x in roots.real[is_real]]
    return None if lower else groups


def _sections(zeros: list[list[complex]], poles: list[list[complex]]) -> list[Section]:
    """Give each zero to the nearest poles that have room for it. The pairs come first."""
    sections = [Section([], own) for own in poles]
    for own in zeros:
        sections.sort(key=lambda x: min((abs(pole - own[0]) for pole in x.poles), default=np.inf))
        if roomy := [x for x in sections if len(x.poles) - len(x.zeros) >= len(own)]:
            roomy[0].zeros.extend(own)
            continue
        # Two complex zeros take two real poles. Without enough of those, the section grows like s.
        taken = [k for k, x in enumerate(sections) if not x.zeros][:2]
        sections.append(Section(own, [sections.pop(k).poles[0] for k in reversed(taken)]))
    return sections


def _in_a_safe_order(sections: list[Section], is_discrete: bool) -> list[Section]:
    """Order the sections so that no part of the cascade amplifies what another has to cancel.

    Rounding at a joint counts with the peak gain before it times that after it. Each step takes the
    section that makes this product least, at points beside those of all zeros and poles.
    """
    roots = np.array([x for section in sections for x in section.zeros + section.poles], complex)
    if is_discrete:
        points = np.exp(OFF_THE_AXIS + 1j * np.append(np.angle(roots), [0, np.pi]))
    else:
        points = (OFF_THE_AXIS + 1j) * np.append(np.abs(roots[roots != 0]), 1.0)

    def logarithm(own: list[complex]) -> np.ndarray:
        return np.log(np.abs(points[:, None] - own) + TINY).sum(axis=1)

    gains = np.array([logarithm(x.zeros) - logarithm(x.poles) for x in sections])
    left, ordered, before = list(range(len(sections))), [], np.zeros(len(points))
    while left:
        peaks = (before + gains[left]).max(axis=1), (gains[left].sum(axis=0) - gains[left]).max(1)
        ordered.append(left.pop(np.add(*peaks).argmin()))
        before = before + gains[ordered[-1]]
    return [sections[k] for k in ordered]


def _section_model(section: Section, is_real: bool) -> tuple[System, float]:
    """Return a section with a gain of about 1, and the factor that has been taken out for that.

    Both polynomials are written in t = (s - a) / w, with a at the poles. So a high quality factor,
    or poles in z near 1, cost no digits.
    """
    zeros, poles = (np.array(sorted(x, key=abs), complex) for x in section)
    centre = (poles[0].real if is_real else poles[0]) if len(poles) else 0.0
    w = as_unit(np.abs(poles if poles.any() else zeros).max(initial=0.0))
    above, below = (polynomial.polyfromroots((x - centre) / w) for x in (zeros, poles))
    above, below = (above.real, below.real) if is_real else (above, below)
    size, order = np.abs(above).max(), len(poles)
    whole, rest = (np.pad(x, (0, 2)) for x in polynomial.polydiv(above / size, below))
    companion = np.eye(order, k=1) - np.eye(order)[:, -1:] * below[:-1] if order else np.eye(0)
    E, A, B = np.eye(order), centre * np.eye(order) + w * companion, w * np.eye(order, 1, 1 - order)
    C, D = rest[None, :order], whole[None, :1]
    if whole[1]:  # Two more states are the input, and t times the input.
        E = la.block_diag(E, [[0, 0], [1, 0]])
        A = la.block_diag(A, [[-w, 0], [centre, w]])
        B, C = np.vstack([B, [[w], [0]]]), np.hstack([C, [[0, whole[1]]]])
    return System(E, A, B, C, D), size * w ** (len(zeros) - order)


def _in_series(first: System, second: System) -> System:
    A = np.block([[first.A, np.zeros((first.order, second.order))], [second.B @ first.C, second.A]])
    B, C = np.vstack([first.B, second.B @ first.D]), np.hstack([second.D @ first.C, second.C])
    return System(la.block_diag(first.E, second.E), A, B, C, second.D @ first.D)
