"""Any real model as SPICE elements, which sense its inputs and impose its outputs."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..dense.spectral import SpectralForm
from ..dense.system import System
from ..errors import warn
from ..models.ports import Port
from .elements import Element, Pair, with_paths_for_dc
from .fractions import Fractions, cleaned, decompositions, fitted
from .names import Ports
from .states import Layout, as_transfer, typical_ohms

FAITHFUL = 1e-8
"""The relative error up to which partial fractions replace the matrices."""
FINITE = 1e7
"""Rounding scatters a double pole at infinity, or at zero, to about this ratio with the others."""
TEST_POINTS = 30


def _finite_poles(model: System) -> np.ndarray:
    """Return the moduli of those that are neither zero nor infinite, and the model's own rate."""
    rate = model.rate
    sizes = np.abs(SpectralForm.of(model.balanced(rate), rate).poles) / rate
    return rate * np.append(sizes[(sizes < FINITE) & (sizes > 1 / FINITE)], 1.0)


def highest_frequency(model: System) -> float:
    """Return what stands for the top of the band, where that is not known."""
    return float(_finite_poles(model).max())


def sample_points(model: System, top: float) -> np.ndarray:
    """Return points beside the axis, from below the slowest pole to above the band's top."""
    lowest = min(_finite_poles(model).min(), top) / 10
    return (0.01 + 1j) * np.geomspace(lowest, 3 * top, TEST_POINTS)


def accurate_fractions(model: System, top: float, points: np.ndarray) -> Fractions | None:
    """Return partial fractions that match the model at its ``sample_points``, if any are found."""
    exact, noise = map(np.array, zip(*map(model.solved, points), strict=True))
    allowed = FAITHFUL * np.abs(exact).max(axis=(1, 2)) + 100 * noise
    with suppress(np.linalg.LinAlgError):
        for blocks, has_far_poles in decompositions(model, top):
            fractions = Fractions(model.D, 0 * model.D, cleaned(blocks, exact[-1], top, False))
            if has_far_poles:
                fractions = fitted(blocks, model.solved_response, top, is_passive=False)
            if (np.abs(exact - fractions.response(points)).max(axis=(1, 2)) <= allowed).all():
                return fractions
    return None


def general_elements(
    model: System, inputs: Ports, outputs: Ports, pins: dict[Port, Pair], inner: str, top: float
) -> list[Element]:
    """Return the elements. The model is uncoupled first, so that only B and C are full."""
    points = sample_points(model, top)
    found = accurate_fractions(model, top, points)
    if found is None:
        warn("the model has no accurate partial fractions, so its export is dense, and may be slow")
        found = Fractions(model.D, 0 * model.D, [_equilibrated(model, top)])
    middle, impedances = model.solved(points[TEST_POINTS // 2])[0], []
    for column, port in enumerate(inputs):
        if port in outputs and (own := middle[outputs.index(port), column]):
            impedances.append(1 / own if port.kind == "voltage" else own)
    layout = Layout(inner, top, typical_ohms(np.array(impedances)))
    return with_paths_for_dc(as_transfer(found, inputs, outputs, pins, layout))


def _equilibrated(model: System, top: float) -> System:
    """Return the model without D, and with the entries of E and of A / top near 1."""
    model = model.balanced(top)
    return replace(model, E=top * model.E, A=top * model.A, B=top * model.B, D=0 * model.D)
