"""Responses and errors, measured on the full model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from . import arguments
from .arguments import Edges, merged
from .backends.calls import computation
from .backends.floating import HALF_PRECISION, as_unit
from .certificate.certifier import BandError, Certificate, Certifier, error_at
from .certificate.general import NO_PROOF_FOR_FUNCTIONS, no_proof, require_solvable_loads
from .certificate.loads import CHANCE_OF_FAILURE
from .certificate.point import PointCertificate
from .certificate.tail import NO_PROOF
from .dense.band import Response
from .dense.kernels import gains
from .dense.spectral import SpectralForm
from .dense.system import System
from .errors import InvalidModelError, NotConvergedError, collected_warnings, warn
from .files import as_model
from .messages import warn_of_exclusions
from .models.assembly import first_order
from .models.dense import small_model
from .models.nonrational import FrequencyDependentModel, as_nonrational
from .nonrational.fitting import rational_fit
from .pencil.response import static_solution
from .reduction.algorithm import BOUND_SHARE
from .surrogate.goal import AbsoluteNorm, Goal, pointwise_norm
from .surrogate.options import Solver, as_solver
from .sweeps import frequency_response
from .transforms.discrete import maps_for, within_nyquist
from .transforms.infinity import MOST_TAILS, InfiniteBand, cut_at, in_own_time, reaches_infinity
from .transforms.time import small_in_continuous_time
from .transforms.workspace import Workspace, as_model_or_workspace

ACCURACY = 1e-3
"""Of the error, what the surrogate that it is located on may be wrong by."""
FIT_ACCURACY = 1e-7
"""The relative accuracy of the rational fit that stands for a model with functions of frequency."""
POINTWISE_ACCURACY, POINTWISE_LEAST = 0.02, 1e-6


@computation()
def band_error(
    fom: Any,
    rom: Any,
    band: Edges | Sequence[Edges],
    mu: Any = None,
    solver: Solver | None = None,
    *,
    prove: bool = False,
) -> BandError:
    """Return the largest error of a reduced model in a band, measured and bounded.

    The reduced model may come from any method or program.

    Parameters
    ----------
    fom, rom
        The full and the reduced model, in any form that :func:`as_model` takes.
    band
        ``(w1, w2)`` in rad/s, taken literally; ``(w, w)`` measures at one frequency, and
        ``(w, np.inf)`` at all frequencies from there on. A list of such pairs stands for their
        union.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver` that sets the limits, the back end and the memory.
    prove
        The bound is proved, or else the call fails, as in :func:`reduce_band`.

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
    fom, rom = as_model_or_workspace(fom), as_model(rom)
    bands = arguments.frequency_bands(band, allow_point=True, allow_infinity=True)
    bands, errors = in_own_time(fom, mu, bands), []
    if (nonrational := as_nonrational(fom, mu)) is not None:
        if prove:
            raise InvalidModelError(NO_PROOF_FOR_FUNCTIONS)
        return worst([_nonrational_error(nonrational, rom, x, as_solver(solver)) for x in bands])
    for piece in (piece for band in bands for piece in _pieces(fom, mu, band)):
        is_infinite = reaches_infinity([piece])
        workspace = Workspace.of(fom, mu, None if is_infinite else piece, solver)
        small = small_in_continuous_time(rom, workspace.time, mu, ports=workspace.pencil.D.shape)
        if is_infinite:
            errors.append(_error_to_infinity(workspace, small, piece, prove))
            continue
        error = certified_error(workspace, small, piece, prove)
        if piece[0] < piece[1]:
            relative, excluded = _pointwise(workspace, small, piece)
            error = replace(
                error, pointwise=relative, excluded=merged([*error.excluded, *excluded])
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
    chances = [error.chance_of_failure for error in errors if error.chance_of_failure is not None]
    return replace(
        max(errors, key=lambda error: error.value),
        peak=max(error.peak for error in errors),
        bound=max(error.bound for error in errors),
        is_proved=all(error.is_proved for error in errors),
        pointwise=float(np.max([error.pointwise for error in errors])),
        excluded=merged(interval for error in errors for interval in error.excluded),
        chance_of_failure=sum(chances) if chances else None,
    )


class Bound(NamedTuple):
    """A figure that an error does not exceed."""

    value: float
    is_proved: bool

    def joined(self, other: "Bound") -> "Bound":
        """Return the bound for the union of the two bands."""
        return Bound(max(self.value, other.value), self.is_proved and other.is_proved)


def certified_error(
    workspace: Workspace, rom: System, band: Edges, prove: bool = False
) -> BandError:
    """Return the error of a model on the axis of s, in a band of the user's frequencies."""
    low, high = workspace.time.band(*band)
    if low == high:
        point = PointCertificate(workspace.pencil, low)
        error = BandError(point.error(rom), band[0], point.peak, point.bound(rom), point.is_proved)
        if prove and not point.is_proved:
            try:
                require_solvable_loads(workspace.pencil, low)
            except NotConvergedError as failure:
                raise no_proof(str(failure)) from None
            error = replace(error, is_proved=True, chance_of_failure=CHANCE_OF_FAILURE)
        return replace(error, pointwise=error.relative)
    certifier = Certifier(workspace.response_builder(), Goal(workspace.band([band], rom.is_real)))
    form = SpectralForm.of(rom, certifier.goal.band.expansion_point)
    attempt = partial(_up_to_the_poles, model=form, share=BOUND_SHARE if prove else ACCURACY)
    certifier, certificate = (
        certifier.proved(attempt, lambda x: x[1].is_proved, False) if prove else attempt(certifier)
    )
    error = certifier.certify(certificate, form, rom, measure=True)
    excluded = workspace.excluded(certificate.surrogate, [band])
    warn_of_exclusions(certificate.surrogate, excluded)
    omega = error.omega if low <= error.omega <= high else -error.omega
    return replace(error, omega=float(workspace.time.unwarped(omega)), excluded=excluded)


def _error_to_infinity(workspace: Workspace, rom: System, band: Edges, prove: bool) -> BandError:
    """Return the error in a band that reaches infinity, with a cut that suits its size."""
    infinite = InfiniteBand(workspace, [band])
    first = infinite.first_surrogate()
    size = min(first.distance_on_grid(rom), first.gains.max())
    least = HALF_PRECISION * as_unit(max(first.gains.max(), infinite.limit.gain))
    for _ in range(MOST_TAILS):
        tail = infinite.tail(max(ACCURACY * size, least))
        if prove and not tail.is_proved:
            raise no_proof(NO_PROOF)
        with collected_warnings() as warnings:
            error = certified_error(workspace, rom, cut_at([band], tail.cut)[0], prove)
        beyond = tail.distance(rom)
        size, bound = max(error.value, beyond.value), beyond.ceiling + tail.variation
        if bound <= error.bound or tail.variation <= max(ACCURACY * size, least):
            break
    for message in warnings:
        warn(message)
    return replace(
        error,
        value=size,
        omega=error.omega if error.value >= size else beyond.omega,
        bound=float(max(error.bound, bound)),
        is_proved=error.is_proved and tail.is_proved,
        excluded=error.excluded,
    )


def remainder_bound(
    workspace: Workspace, model: System, bands: list[Edges], prove: bool = False
) -> Bound:
    """Return a model's bound in what the map from discrete time has left out of the bands.

    It is zero if nothing is left out, or if a pole lies there.
    """
    bound = Bound(0.0, True)
    if unbounded := workspace.beside_an_infinite_pole(bands):
        low, high = unbounded[-1]
        warn(f"the model has a pole at or near {high:.6g} rad/s; no figure holds from {low:.6g} on")
        return bound
    for part in workspace.left_out(bands):
        own = workspace.time.from_continuous(model).with_inputs(slice(workspace.fom.dim_input))
        other = Workspace.of(workspace.fom, workspace.mu, part, workspace.solver)
        error = certified_error(other, other.time.to_continuous(own), part, prove)
        bound = bound.joined(Bound(error.bound, error.is_proved))
    return bound


def _up_to_the_poles(
    certifier: Certifier, model: Response, **accuracy: Any
) -> tuple[Certifier, Certificate]:
    """Return a surrogate for judging a model, with intervals as narrow as rounding allows.

    How much rounding may stay depends on the model's error, so that is first found at a distance.
    """
    certificate = certifier.for_model(model, **accuracy)
    narrowed = certificate.surrogate.narrowed(certificate.surrogate.distance_on_grid(model))
    if narrowed == certifier.goal:
        return certifier, certificate
    certifier = certifier.for_goal(narrowed)
    return certifier, certifier.for_model(model, **accuracy)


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
        found.append(_pointwise(own, small_in_continuous_time(rom, own.time), piece))
    return max(error for error, _ in found), merged(x for _, excluded in found for x in excluded)


def _pointwise(workspace: Workspace, rom: System, band: Edges) -> tuple[float, list[Edges]]:
    """Return the largest pointwise error, and the intervals that it leaves out."""
    goal = Goal(workspace.band([band], rom.is_real), pointwise_norm)
    form = SpectralForm.of(rom, goal.band.expansion_point)
    certifier, (surrogate, *_) = _up_to_the_poles(
        Certifier(workspace.response_builder(), goal),
        form,
        share=POINTWISE_ACCURACY,
        prove=False,
        least=POINTWISE_LEAST,
    )
    return certifier.measured_error(surrogate, form, rom), workspace.excluded(surrogate, [band])


@computation()
def static_error(workspace: Workspace, rom: Any) -> tuple[float, float] | None:
    """Return the error and the gain at zero; None if either model has a pole there."""
    workspace = Workspace.of(workspace, None, (0.0, 0.0), None)
    static = static_solution(workspace.pencil)
    value, rounding = small_in_continuous_time(rom, workspace.time).solved(0.0)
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
    value, [gain] = error_at(values, small, np.array([error.omega]), AbsoluteNorm()), gains(values)
    bound, relative = max(error.bound, value) + gap, value / (gain if gain > 0 else 1.0)
    if band_width:
        bound, relative = bound + abs(value - error.value), error.pointwise
    peak = max(error.peak, float(gain))
    return BandError(value, error.omega, peak, bound, False, relative, error.excluded)
