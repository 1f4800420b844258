"""Responses and errors, measured on the full model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from . import arguments
from .arguments import Edges, merged
from .backends.calls import computation
from .certificate.band import BandError, certify, check_for_model, error_at, measured_error
from .certificate.messages import excluded_in, warn_of_exclusions
from .certificate.point import PointCertificate
from .certificate.surrogate import CheckedSurrogate
from .dense.band import Band, Response
from .dense.descriptor import Descriptor
from .dense.norms import gains
from .dense.spectral import SpectralForm
from .files import as_model
from .models.assembly import first_order
from .models.dense import small_model, small_twin
from .models.discrete import maps_for, within_nyquist
from .models.nonrational import FrequencyDependentModel, as_nonrational
from .nonrational.fitting import rational_fit
from .pencil.response import static_solution
from .surrogate.loop import grow
from .surrogate.options import Solver, as_solver
from .surrogate.run import Run
from .surrogate.workspace import Workspace
from .sweeps import frequency_response

ACCURACY = 1e-3
"""Of the error, what the surrogate that it is located on may be wrong by."""
FIT_ACCURACY = 1e-7
"""The relative accuracy of the rational fit that stands for a model with functions of frequency."""
POINTWISE_ACCURACY, POINTWISE_LEAST = 0.02, 1e-6


@computation()
def band_error(
    fom: Any, rom: Any, band: Edges | Sequence[Edges], mu: Any = None, solver: Solver | None = None
) -> BandError:
    """Return the largest error of a reduced model in a band, measured and bounded.

    The reduced model may come from any method or program.

    Parameters
    ----------
    fom, rom
        The full and the reduced model, in any form that :func:`as_model` takes.
    band
        ``(w1, w2)`` in rad/s, taken literally; ``(w, w)`` measures at one frequency. A list of
        such pairs stands for their union.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver` that sets the limits, the back end and the memory.

    Returns
    -------
    BandError
        The error, the frequency at which it is largest, and its bound.

    Raises
    ------
    InvalidModelError
        If the two models differ in their ports or their sampling time.
    NotConvergedError
        If the solver reaches a limit.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> error = fdbt.band_error(fom, fdbt.StandardBTReductor(fom).reduce(4), (0, 100))
    >>> bool(error.value <= error.bound), error.is_proved
    (True, True)
    """
    fom, rom = as_model(fom), as_model(rom)
    bands, errors = arguments.frequency_bands(band, allow_point=True), []
    if (nonrational := as_nonrational(fom, mu)) is not None:
        return worst([_nonrational_error(nonrational, rom, x, as_solver(solver)) for x in bands])
    for piece in (piece for band in bands for piece in _pieces(fom, mu, band)):
        workspace = Workspace.of(fom, mu, piece, solver)
        small = small_twin(rom, workspace.time, mu, ports=workspace.pencil.D.shape)
        error = certified_error(workspace, small, piece)
        if piece[0] < piece[1]:
            pointwise, excluded = _pointwise(workspace, small, piece)
            error = replace(
                error, pointwise=pointwise, excluded=merged([*error.excluded, *excluded])
            )
        errors.append(error)
    return worst(errors)


def _pieces(fom: Any, mu: Any, band: Edges) -> list[Edges]:
    """Return the band, cut at z = ±j if it is discrete and comes near both z = 1 and z = -1."""
    model = fom.fom if isinstance(fom, Workspace) else first_order(fom, mu)[0]
    if not (step := model.sampling_time) or len(maps_for(within_nyquist(band, step), step)) == 1:
        return [band]
    cuts = [w for w in (-np.pi / 2 / step, np.pi / 2 / step) if band[0] < w < band[1]]
    return list(pairwise([band[0], *cuts, band[1]]))


def worst(errors: list[BandError]) -> BandError:
    """Return the figures for the union of several bands."""
    return replace(
        max(errors, key=lambda error: error.value),
        peak=max(error.peak for error in errors),
        bound=max(error.bound for error in errors),
        is_proved=all(error.is_proved for error in errors),
        pointwise=max(error.pointwise for error in errors),
        excluded=merged(interval for error in errors for interval in error.excluded),
    )


def bounded_error(
    run: Run,
    band: Band,
    model: Response,
    matrices: Descriptor,
    share: float,
    measure: bool = False,
    tolerated: float = 0.0,
) -> BandError:
    """Grow the surrogate until its error is this share of the model's, and certify the model."""
    checked = grow(
        run, band, partial(check_for_model, model=model, share=share, tolerated=tolerated)
    )
    return certify(checked, model, matrices, measure)


def certified_error(workspace: Workspace, rom: Descriptor, band: Edges) -> BandError:
    """Return the error of a model on the axis of s, in a band of the user's frequencies."""
    pencil, (low, high) = workspace.pencil, workspace.time.band(*band)
    if low == high:
        point = PointCertificate(pencil, low)
        error = BandError(point.error(rom), band[0], point.peak, point.bound(rom), point.is_proved)
        return replace(error, pointwise=error.relative)
    weighted_band = Band.between(low, high, pencil.is_real and rom.is_real)
    form = SpectralForm.of(rom, weighted_band.expansion_point)
    check = partial(check_for_model, model=form, share=ACCURACY)
    checked = _checked_up_to_the_poles(workspace.krylov, weighted_band, form, check)
    error = certify(checked, form, rom, measure=True)
    excluded = excluded_in(checked.sampled, workspace.time, [band])
    warn_of_exclusions(checked.sampled, excluded)
    omega = error.omega if low <= error.omega <= high else -error.omega
    return replace(error, omega=float(workspace.time.unwarped(omega)), excluded=excluded)


def _checked_up_to_the_poles(
    run: Run, band: Band, model: Response, check: Callable
) -> CheckedSurrogate:
    """Return a surrogate that passes the check, with intervals as narrow as rounding allows.

    How much rounding may stay depends on the model's error, so that is first found at a distance.
    """
    checked: CheckedSurrogate = grow(run, band, check)
    narrowed = checked.sampled.narrowed(checked.sampled.distance_on_grid(model))
    return checked if narrowed is band else grow(run, narrowed, check)


@computation()
def pointwise_error(
    workspace: Workspace, rom: Any, bands: list[Edges]
) -> tuple[float, list[Edges]]:
    """Return the largest error in relation to the gain at the same frequency, by a solve.

    The second result holds the intervals that this figure leaves out.
    """
    found = []
    for piece in (piece for band in bands for piece in _pieces(workspace, None, band)):
        own = Workspace.of(workspace, None, piece, None)
        found.append(_pointwise(own, small_twin(rom, own.time), piece))
    return max(error for error, _ in found), merged(x for _, excluded in found for x in excluded)


def _pointwise(workspace: Workspace, rom: Descriptor, band: Edges) -> tuple[float, list[Edges]]:
    """Return the largest pointwise error, and the intervals that it leaves out."""
    weighted_band = Band.between(
        *workspace.time.band(*band), workspace.pencil.is_real and rom.is_real
    )
    form = SpectralForm.of(rom, weighted_band.expansion_point)
    check = partial(
        check_for_model,
        model=form,
        share=POINTWISE_ACCURACY,
        prove=False,
        least=POINTWISE_LEAST,
    )
    weighted_band = replace(weighted_band, pointwise=True)
    sampled = _checked_up_to_the_poles(workspace.krylov, weighted_band, form, check).sampled
    return measured_error(sampled, form, rom), excluded_in(sampled, workspace.time, [band])


@computation()
def static_error(workspace: Workspace, rom: Any) -> tuple[float, float] | None:
    """Return the error and the gain at zero; None if either model has a pole there."""
    workspace = Workspace.of(workspace, None, (0.0, 0.0), None)
    static = static_solution(workspace.pencil)
    value, rounding = small_twin(rom, workspace.time).solved(0.0)
    if static is None or rounding == np.inf:
        return None
    error, gain = gains(np.array([value - static.gain, static.gain]))
    return float(error), float(gain)


def _nonrational_error(
    model: FrequencyDependentModel, rom: Any, band: Edges, solver: Solver
) -> BandError:
    """Return the error against a rational fit, checked by a solve where it is largest."""
    small, band_width = small_model(rom, ports=model.D.shape), band[1] - band[0]
    error, gap = BandError(0.0, band[0], 0.0, 0.0), 0.0
    if band_width:
        fit = rational_fit(model, [band], solver, rtol=FIT_ACCURACY, pointwise=True, stable=False)
        error, gap = band_error(fit.model, rom, band, solver=solver), fit.error
        error = replace(error, excluded=merged([*error.excluded, *fit.excluded]))
    values = frequency_response(model, [error.omega], solver=solver)
    value, [gain] = error_at(values, small, np.array([1j * error.omega])), gains(values)
    bound = max(error.bound, value) + gap + abs(value - error.value) * bool(band_width)
    pointwise = error.pointwise if band_width else value / (gain or 1.0)
    peak = max(error.peak, float(gain))
    return BandError(value, error.omega, peak, bound, False, pointwise, error.excluded)
