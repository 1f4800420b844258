"""Responses and errors, measured on the full model."""

from dataclasses import replace
from typing import Any

import numpy as np

from . import arguments
from .calls import computation
from .certificate import BandError, Certificate, PointCertificate
from .dense import small_model
from .pencil import static_solution
from .small import Descriptor, Focus, SpectralForm, gains
from .surrogate import Solver, Workspace

ACCURACY = 1e-3
"""Of the error, what the surrogate that it is located on may be wrong by."""
POINTWISE_ACCURACY, POINTWISE_LEAST = 0.02, 1e-6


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
        error = BandError(
            point.spot_check(small), low, point.peak, point.bound(small), point.is_proved
        )
        return replace(error, pointwise=error.relative)
    focus = Focus.band(low, high, pencil.is_real and small.is_real)
    form = SpectralForm.of(small, focus.expansion_point)
    certificate = Certificate(workspace.krylov, focus)
    error = certificate.certify(form, small, ACCURACY, measure=True)
    certificate.warn_of_holes()
    error = replace(error, pointwise=pointwise_error(workspace, small, (low, high)))
    return error if low <= error.omega <= high else replace(error, omega=-error.omega)


@computation()
def pointwise_error(workspace: Workspace, rom: Descriptor, band: tuple[float, float]) -> float:
    """The largest error in relation to the gain at the same frequency, measured by a solve."""
    focus = replace(Focus.band(*band, workspace.pencil.is_real and rom.is_real), pointwise=True)
    form, certificate = (
        SpectralForm.of(rom, focus.expansion_point),
        Certificate(workspace.krylov, focus),
    )
    return certificate.measure(form, rom, POINTWISE_ACCURACY, POINTWISE_LEAST)


@computation()
def static_error(workspace: Workspace, rom: Descriptor) -> tuple[float, float] | None:
    """The error and the gain at zero; None if either model has a pole there."""
    static, (value, rounding) = static_solution(workspace.pencil), rom.solved(0.0)
    if static is None or rounding == np.inf:
        return None
    error, gain = gains(np.array([value - static.gain, static.gain]))
    return float(error), float(gain)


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
