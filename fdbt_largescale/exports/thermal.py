"""The Foster and the Cauer network of an RC impedance, as a subcircuit or as a table.

Each is a list of stages with a resistance and a capacitance. Foster's stages are parallel pairs in
series, so Z(s) = Σ Rₖ / (1 + s Rₖ Cₖ). Cauer's form a ladder: each has its capacitor to the
reference, and then its resistor to the next stage. Only the first stage may lack a capacitor.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from ..backends.floating import EPS, GENERIC, LAST_DIGITS, as_unit
from ..dense.system import System
from ..errors import InvalidModelError
from .elements import Element
from .names import identifiers, note_lines
from .spice import RESERVED

FORMS = "foster", "cauer"
FAITHFUL = 1e-6
"""The relative error that a network may have against the model, at each test frequency."""
NEGLIGIBLE = 1e-10
"""A term that is nowhere more than this share of the impedance is left out."""
SAME_POLE = 1e-8
"""Poles this near, in relation to their size, make one stage. A ladder has no double pole."""


class Stages(NamedTuple):
    """The values of a network, beginning at the port."""

    resistances: np.ndarray
    capacitances: np.ndarray


def stages_of(model: System, standard: System, form: str) -> Stages:
    """Return the network in this form. ``standard`` is the model with E = I."""
    poles, weights, constant = _partial_fractions(model, standard)
    points = 1j * np.append(0, np.outer(abs(poles), [0.3, 3]))
    exact = model.solved_response(points)[:, 0, 0]
    rates, weights = _merged(-poles.real, weights.real)
    matters = (NEGLIGIBLE * abs(exact) < abs(weights / (points[:, None] + rates)).T).any(axis=1)
    rates, weights = rates[matters], weights[matters]
    if (weights < 0).any():
        raise _no_network("some of its partial fractions are negative")
    stages = _foster(rates, weights) if form == "foster" else _cauer(rates, weights)
    if constant > NEGLIGIBLE * abs(exact).min():
        stages = Stages(np.append(constant, stages.resistances), np.append(0, stages.capacitances))
    if not (abs(_impedance(stages, form, points) - exact) <= FAITHFUL * abs(exact)).all():
        raise _no_network("it has complex poles or a negative feedthrough")
    return stages


def _partial_fractions(model: System, standard: System) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the poles, their residues and the constant. All poles have to be stable.

    Thermal poles span ten decades or more, and the eigenvalues of A would lose as many digits of
    the slowest. Those of the inverse about a shift in the middle lose only half.
    """
    sizes = abs(la.eigvals(standard.A))
    fastest = as_unit(sizes.max(initial=0))
    shift = GENERIC.real * np.sqrt(fastest * max(sizes.min(initial=fastest), EPS * fastest))
    model = model.balanced(shift)
    inverse, states = (np.linalg.solve(shift * model.E - model.A, x) for x in (model.E, model.B))
    values, modes = la.eig(inverse)
    terms = (model.C @ modes)[0] * np.linalg.lstsq(modes, states)[0][:, 0]
    finite, infinite = np.split(np.argsort(-abs(values)), [standard.order])
    poles = shift - 1 / values[finite]
    if (poles.real >= -LAST_DIGITS * shift).any():
        raise _no_network("it is unstable, or has no path to the reference for a constant load")
    return poles, terms[finite] / values[finite], model.D.item() + terms[infinite].sum().real


def _no_network(reason: str) -> InvalidModelError:
    return InvalidModelError(
        f"the model is no impedance of positive resistors and capacitors, since {reason}. If the "
        "full model is one, reduce it with keep_structure=True (--keep-structure); otherwise save "
        "it without form= (--form)"
    )


def _merged(rates: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms w / (s + rate) with the fastest first, and one for each distinct rate."""
    order = np.argsort(-rates)
    rates, weights = rates[order], weights[order]
    is_new = -np.diff(rates, prepend=np.inf) > SAME_POLE * rates
    return rates[is_new], np.bincount(np.cumsum(is_new) - 1, weights)


def _foster(rates: np.ndarray, weights: np.ndarray) -> Stages:
    return Stages(weights / rates, 1 / weights)


def _cauer(rates: np.ndarray, weights: np.ndarray) -> Stages:
    """Return the ladder, by Golub and Kahan's bidiagonalisation of diag(√rates).

    In states of unit energy, a ladder's matrix is UᵀU with a bidiagonal U, whose row k holds
    1 / √(Rₖ Cₖ) and 1 / √(Rₖ Cₖ₊₁). So the elements are products of squares, and come out positive.
    Dividing polynomials, as textbooks do, loses all digits after a few stages.
    """
    count, roots = len(rates), np.sqrt(rates)
    right, left = np.zeros((count, count)), np.zeros((count, count))
    resistances, capacitances = np.zeros(count), np.zeros(count)
    vector, resistance = np.sqrt(weights), 1.0
    for k in range(count):
        right[k], length = _orthonormal(vector, right[:k])
        capacitances[k] = 1 / (length**2 * resistance)
        left[k], length = _orthonormal(roots * right[k], left[:k])
        resistances[k] = resistance = 1 / (length**2 * capacitances[k])
        vector = roots * left[k]
    return Stages(resistances, capacitances)


def _orthonormal(vector: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the direction and the length of what the orthonormal rows leave of the vector."""
    for _ in range(2):
        vector = vector - (rows @ vector) @ rows
    length = float(np.linalg.norm(vector))
    return vector / length, length


def _impedance(stages: Stages, form: str, points: np.ndarray) -> np.ndarray:
    values = np.zeros(len(points), complex)
    for R, C in reversed(list(zip(*stages, strict=True))):
        if form == "foster":
            values = values + R / (1 + points * R * C)
        else:
            values = 1 / (points * C + 1 / (R + values))
    return values


def network_text(stages: Stages, form: str, name: str, notes: Mapping[str, Any]) -> str:
    """Return a subcircuit with two pins: the port, and its reference."""
    [name], count = identifiers([name], RESERVED), len(stages.resistances)
    nodes = ["port", *(f"n{k}" for k in range(1, count)), "reference"]
    comments = [f"{name}: a {form.title()} network, from fdbt_largescale", *note_lines(notes)]
    lines = [*(f"* {line}" for line in comments), f".subckt {name} port reference"]
    for k, (R, C) in enumerate(zip(*stages, strict=True)):
        ends = nodes[k], nodes[k + 1]
        lines.append(Element("R", ends, R).line(k + 1))
        if C:
            lines.append(
                Element("C", ends if form == "foster" else (ends[0], nodes[-1]), C).line(k + 1)
            )
    return "\n".join([*lines, f".ends {name}", ""])


def table_text(stages: Stages, form: str) -> str:
    """Return a row for each stage. Only Foster's have a time constant of their own."""
    columns = {"R": stages.resistances, "C": stages.capacitances}
    if form == "foster":
        columns["tau"] = stages.resistances * stages.capacitances
    rows = np.column_stack(list(columns.values())).tolist()
    return "\n".join([",".join(columns), *(",".join(map(repr, row)) for row in rows), ""])
