"""Responses and errors, measured on the full model."""

from dataclasses import replace
from typing import Any

import numpy as np

from . import arguments
from .calls import computation
from .certificate import BandError, Certificate, PointCertificate
from .errors import InvalidModelError
from .pencil import first_order
from .pencil.assembly import port_columns, require_finite
from .small import Descriptor, Focus, SpectralForm
from .surrogate import Solver, Workspace

ACCURACY = 1e-3
"""Of the error, what the surrogate that it is located on may be wrong by."""
LARGEST_REDUCED_ORDER = 5000


def small_model(
    model: Any, mu: Any = None, name: str = "the reduced model", ports: tuple | None = None
) -> Descriptor:
    """The dense matrices of a model with few states; ``ports`` is the shape its D must have."""
    model, mu = first_order(model, mu if getattr(model, "parametric", False) else None)
    if model.order > LARGEST_REDUCED_ORDER:
        raise InvalidModelError(f"{name} has {model.order} states; the full model comes first")
    if ports not in (None, (model.dim_output, model.dim_input)):
        raise InvalidModelError(
            f"the full model has {ports} outputs and inputs, but {name} has "
            f"{model.dim_output, model.dim_input}; they are not models of the same system"
        )
    matrices = [port_columns(getattr(model, letter), mu) for letter in "EABCD"]
    require_finite(name, *matrices)
    return Descriptor(*matrices)


@computation()
def band_error(
    fom: Any, rom: Any, band: tuple[float, float], mu: Any = None, solver: Solver | None = None
) -> BandError:
    """The largest error of a reduced model in a band: measured on the full model, and bounded.

    The model may come from any method or program.

    Parameters
    ----------
    fom, rom
        The full and the reduced pyMOR model.
    band
        ``(w1, w2)`` in rad/s, taken literally; ``(w, w)`` measures at one frequency.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver` that sets the limits, the back end and the memory.
    """
    low, high = arguments.frequency_band(band, allow_point=True)
    workspace = Workspace.of(fom, mu, (low, high), solver)
    pencil = workspace.pencil
    small = small_model(rom, mu, ports=pencil.D.shape)
    if low == high:
        point = PointCertificate(pencil, low)
        return BandError(
            point.spot_check(small), low, point.peak, point.bound(small), point.is_proved
        )
    focus = Focus.band(low, high, pencil.is_real and small.is_real)
    form = SpectralForm.of(small, focus.expansion_point)
    certificate = Certificate(workspace.krylov, focus)
    error = certificate.certify(form, small, ACCURACY, measure=True)
    certificate.warn_of_holes()
    return error if low <= error.omega <= high else replace(error, omega=-error.omega)


@computation()
def frequency_response(
    fom: Any, w: Any, mu: Any = None, solver: Solver | None = None
) -> np.ndarray:
    """G(jω) by one sparse solve per frequency, as an array [frequency, output, input].

    The frequencies spread over the cores, or over the workers of ``solver.client``.
    """
    w = arguments.frequencies(w).ravel()
    band = (w.min(), w.max()) if len(w) else None
    return Workspace.of(fom, mu, band, solver).pencil.transfer(1j * w)
