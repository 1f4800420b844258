"""Responses and errors, measured on the full model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import arguments
from .errors import InvalidModelError
from .pencil import Pencil, first_order
from .pencil.assembly import port_columns, require_finite
from .small import Descriptor, SpectralForm, find_peak, fine_samples, gains
from .solvers import BandOnly, Solver, Workspace, beyond_axis, clear_of
from .threads import serial_blas

ACCURACY = 1e-3
LARGEST_REDUCED_ORDER = 5000


@dataclass(frozen=True)
class BandError:
    """The largest ‖G(jω) - G_r(jω)‖₂ in a band."""

    value: float
    omega: float
    peak: float
    """The largest ‖G(jω)‖₂ in the band."""

    @property
    def relative(self) -> float:
        return self.value / self.peak


class BandMeter:
    """Finds the peak of an error on a Krylov projection, and confirms it by an exact solve.

    The projection's poles show where the narrow resonances are, which no grid could.
    """

    def __init__(self, workspace: Workspace, low: float, high: float, real: bool) -> None:
        self._run, self._band = workspace.krylov, (low, high)
        if real:
            low, high = arguments.folded(low, high)
        self.target = BandOnly.on(low, high, real)
        self._start = self._run.rank
        self._projection = self._run.projection or self._run.refine(self.target, 16)
        self.form = self._projection.form(self.target)
        self.uncertainty = 0.0 if self._projection.is_exact else np.inf
        self._sample()

    def _sample(self) -> None:
        self._samples = self.clear(self.target.focus(self.form.poles))
        self._values = self.form.response(1j * self._samples)
        rounding = self._projection.rounding(self.form, 1j * self._samples, self.target.scale)
        self.noise = float(10 * rounding.max() + 1e-14 * gains(self._values).max())

    def clear(self, frequencies: np.ndarray) -> np.ndarray:
        """Leave out the surroundings of poles on the axis, where both responses are infinite."""
        poles = self.form.poles
        poles = poles[beyond_axis(poles, self.target, self._run.pencil.fastest_rate)]
        return frequencies[clear_of(poles, 1j * frequencies, self.target.scale)]

    def sharpen(self, accuracy: float) -> bool:
        """Take a round unless the projection is this accurate already; say whether it was."""
        if self.uncertainty <= accuracy + self.noise:
            return True
        self._refine([])
        return False

    def _refine(self, poles: list[complex]) -> None:
        run, previous = self._run, self.form
        self._projection = run.refine(self.target, max(12, (run.rank - self._start) // 6), poles)
        self.form = self._projection.form(self.target)
        self._sample()
        points = 1j * self._samples
        if self._projection.is_exact or self._projection.is_stalled:
            self.uncertainty = 0.0
            return
        self.uncertainty = float(gains(self._values - previous.response(points)).max())
        if not self._projection.is_symmetric:
            unseen = self._projection.residuals(self.target, points) * gains(self._values)
            self.uncertainty = max(self.uncertainty, float(unseen.max()))

    def grid(self, poles: np.ndarray) -> np.ndarray:
        """Frequencies that resolve the full model, and another with these poles."""
        target, poles = self.target, np.append(self.form.poles, poles)
        near = poles[np.abs(poles - target.origin) < 1e12 * target.scale]
        return self.clear(fine_samples(target.low, target.high, near, target.centre))

    def peak(self) -> float:
        return find_peak(lambda w: gains(self.form.response(1j * w)), self.grid(np.zeros(0)))[1]

    def estimate(self, reduced: SpectralForm) -> tuple[float, float]:
        """(frequency, value) of the largest error against the projection."""

        def error(w: np.ndarray) -> np.ndarray:
            values = np.zeros(len(w))
            kept = np.isin(w, self.clear(w))
            values[kept] = gains(self.form.response(1j * w[kept]) - reduced.response(1j * w[kept]))
            return values

        return find_peak(error, self.grid(reduced.poles))

    def measure(self, rom: Descriptor) -> BandError:
        reduced = SpectralForm.of(rom, self.target.expansion_point)
        while True:
            rough = gains(self._values - reduced.response(1j * self._samples)).max()
            if not self.sharpen(ACCURACY * rough):
                continue
            omega, estimate = self.estimate(reduced)
            value = _exact_error(self._run.pencil, rom, omega)
            confirmed = abs(value - estimate) <= 3 * ACCURACY * value + self.noise
            if confirmed or not self.uncertainty or np.isinf(value):
                break
            self._refine([1j * omega])
        low, high = self._band
        return BandError(value, omega if low <= omega <= high else -omega, self.peak())


def _exact_error(pencil: Pencil, rom: Descriptor, omega: float) -> float:
    points = np.array([1j * omega])
    try:
        return float(gains(pencil.transfer(points) - rom.response(points))[0])
    except np.linalg.LinAlgError:
        return np.inf  # The reduced model has a pole right there.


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


@serial_blas()
def band_error(
    fom: Any, rom: Any, band: tuple[float, float], mu: Any = None, solver: Solver | None = None
) -> BandError:
    """The largest error of a reduced model in a band, measured on the full model.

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
    workspace = Workspace.of(fom, mu, max(-low, high), solver)
    pencil = workspace.pencil
    small = small_model(rom, mu, ports=pencil.D.shape)
    if low == high:
        peak = float(gains(pencil.transfer([1j * low]))[0])
        return BandError(_exact_error(pencil, small, low), low, peak)
    return BandMeter(workspace, low, high, pencil.is_real and small.is_real).measure(small)


@serial_blas()
def frequency_response(
    fom: Any, w: Any, mu: Any = None, solver: Solver | None = None
) -> np.ndarray:
    """G(jω) by one sparse solve per frequency, as an array [frequency, output, input].

    The frequencies spread over the cores, or over the workers of ``solver.client``.
    """
    w = arguments.frequencies(w).ravel()
    return Workspace.of(fom, mu, np.abs(w).max(initial=0.0), solver).pencil.transfer(1j * w)
