"""What a surrogate has to be accurate for: a band, and the norm in which errors count there.

To add a norm, subclass ``ErrorNorm``, whose docstring says what it owes. Then give a ``Goal`` a
function that returns it, as ``absolute_norm`` does. For ``reduce_band``, ``_goal`` in
``reductors/automatic.py`` chooses that function.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from ..arguments import positive_number
from ..backends.floating import LAST_DIGITS, TINY
from ..dense.band import Band, ExcludedIntervals, Response
from ..dense.kernels import estimated_gains, gains
from ..dense.spectral import SpectralForm
from ..dense.zeros import zeros_of_the_gain

if TYPE_CHECKING:
    from .spectrum import Spectrum

ROUNDING_AT_AN_END = 0.01
"""The share of a tolerance that rounding may use up at the end of an excluded interval."""
NARROW_CLEARANCE, WIDE_CLEARANCE = 1e-4, 0.1
"""Clearances: for a first look at an error, and for Gramians, which ignore poles on the axis."""


class Tolerance(NamedTuple):
    """Both are to be met; one that is not given is infinite."""

    absolute: float = np.inf
    relative: float = np.inf

    @classmethod
    def of(cls, tol: float | None, rtol: float | None) -> "Tolerance":
        """Check the user's arguments."""
        given = {"tol": tol, "rtol": rtol}.items()
        return cls(*(np.inf if x is None else positive_number(name, x) for name, x in given))

    @property
    def is_given(self) -> bool:
        return min(self) < np.inf


class ErrorNorm(ABC):
    """The error Δ(jω) counts as ‖L(ω) Δ R(ω)‖₂, and ``rtol`` refers to the peak of G in that norm.

    Unless a subclass says otherwise, L and R are both the root of the number ``scales(ω)``.

    - The frequencies are those on the axis of s. ``Workspace.time.unwarped`` gives the user's.
    - For a real model they are |ω|, so the scales have to be even.
    - A bound holds between the samples only if the grid resolves the scales. So unless they are
      smooth on the scale of the band, ``poles`` has to say where they change.
    - ``allowed`` takes an absolute tolerance as a size in this norm, unless it is overridden.
    - A result keeps its norm, and survives ``pickle`` only if that does.
    """

    weighs_directions: ClassVar[bool] = False
    """Whether L and R are more than numbers, so that a few mixtures cannot stand for all ports."""
    has_stop_bands: ClassVar[bool] = False
    """Whether the scales are 1 / ‖G‖, so that a gain as low as rounding has to be excluded."""
    needs_each_resonance: ClassVar[bool] = True
    """False if the scales fall so far within the band that resonances there may stay unresolved."""

    @abstractmethod
    def scales(self, frequencies: np.ndarray) -> np.ndarray:
        """Return ‖L‖ ‖R‖ at each frequency, or a little more."""

    @property
    def poles(self) -> np.ndarray:
        """The points s near which the scales change fast, so that a grid has to resolve them."""
        return np.zeros(0)

    @property
    def singular_frequencies(self) -> np.ndarray:
        """Those at which the scales may be infinite."""
        return np.zeros(0)

    def shared(self, form: Response) -> Response:
        """Return the surrogate's form. A norm that needs its response can have one sweep do."""
        return form

    def sizes(self, errors: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Return ‖L Δ R‖ for an array [frequency, output, input]."""
        return gains(errors) * self.scales(frequencies)

    def estimated_sizes(self, errors: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Return the ``sizes`` where they steer a search, and enter no bound."""
        return estimated_gains(errors) * self.scales(frequencies)

    def weighted(self, columns: np.ndarray, frequencies: np.ndarray, dual: bool) -> np.ndarray:
        """Return an array [frequency, row, port] times R, or on the dual side times Lᴴ."""
        return columns * np.sqrt(self.scales(frequencies))[:, None, None]

    def rounding(self, frequencies: np.ndarray) -> np.ndarray:
        """Return what the rounding of L and R themselves counts as."""
        return np.zeros(len(frequencies))

    def unit(self, peak: Callable[[], float]) -> float:
        """Return what relative figures refer to. ``peak`` computes the response's largest size."""
        return peak()

    def allowed(self, tolerance: Tolerance, unit: Callable[[], float]) -> float:
        """Return the largest size that an error may have."""
        if tolerance.relative == np.inf:
            return tolerance.absolute
        return min(tolerance.absolute, tolerance.relative * unit())

    def largest_absolute(self, size: float) -> float:
        """Return a bound on ‖Δ‖₂ for any error of this size; infinity if there is none."""
        return np.inf

    def or_else_pointwise(self, pointwise: "RelativeNorm") -> "RelativeNorm":
        """Return this norm if it is a relative one, and otherwise the one that is given."""
        return pointwise

    def with_rounding_below(self, goal: "Goal", level: float) -> "Goal":
        """Return the goal with excluded intervals that end where rounding has this size."""
        return replace(goal, clearance=0.0, cap=level / goal.resolution)


class AbsoluteNorm(ErrorNorm):
    """The spectral norm ‖Δ(jω)‖₂."""

    def scales(self, frequencies: np.ndarray) -> np.ndarray:
        return np.ones_like(frequencies)

    def weighted(self, columns: np.ndarray, frequencies: np.ndarray, dual: bool) -> np.ndarray:
        return columns


class RelativeNorm(ErrorNorm):
    """A norm in which the response itself has the size 1 at every frequency."""

    @property
    def singular_frequencies(self) -> np.ndarray:
        # An eigensolver scatters a multiple zero at zero frequency, so that is always among them.
        return np.append(self.poles.imag, 0.0)

    def estimated_sizes(self, errors: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        return self.sizes(errors, frequencies)

    def rounding(self, frequencies: np.ndarray) -> np.ndarray:
        return np.full(len(frequencies), LAST_DIGITS)

    def unit(self, peak: Callable[[], float]) -> float:
        return 1.0

    def allowed(self, tolerance: Tolerance, unit: Callable[[], float]) -> float:
        # An absolute tolerance enters through the goal's cap on the gain.
        return tolerance.relative

    def or_else_pointwise(self, pointwise: "RelativeNorm") -> "RelativeNorm":
        return self

    def with_rounding_below(self, goal: "Goal", level: float) -> "Goal":
        return replace(goal, clearance=0.0, resolution=min(level, ROUNDING_AT_AN_END**2))


class PointwiseNorm(RelativeNorm):
    """The error in relation to the gain at the same frequency, ‖Δ(jω)‖₂ / ‖G(jω)‖₂."""

    has_stop_bands = True

    def __init__(self, form: SpectralForm, goal: "Goal", shift: complex) -> None:
        """The ``form`` stands for G, and is well scaled near the ``shift``."""
        self._form, self._band, self._cap, self._shift = form, goal.band, goal.cap, shift

    def scales(self, frequencies: np.ndarray) -> np.ndarray:
        return 1 / np.clip(gains(self._form.response(1j * frequencies)), TINY**0.5, self._cap)

    def largest_absolute(self, size: float) -> float:
        return size * self._cap if self._cap < np.inf else np.inf

    @cached_property
    def poles(self) -> np.ndarray:
        return zeros_of_the_gain(self._form, self._shift, abs(self._band.expansion_point))


def absolute_norm(spectrum: "Spectrum") -> ErrorNorm:
    """Return the absolute norm, whatever the model is."""
    return AbsoluteNorm()


def pointwise_norm(spectrum: "Spectrum") -> ErrorNorm:
    """Return the pointwise relative norm for the model with this spectrum."""
    return PointwiseNorm(spectrum.gain_form, spectrum.goal, spectrum.shift)


def absolute_if_bounded(spectrum: "Spectrum") -> ErrorNorm:
    """Return the absolute norm, unless the gain has no peak that ``rtol`` could refer to."""
    return pointwise_norm(spectrum) if spectrum.is_unbounded else absolute_norm(spectrum)


def absolute_if_finite(spectrum: "Spectrum") -> ErrorNorm:
    """Return the same, for a band so wide that any pole looks slow beside its top."""
    return pointwise_norm(spectrum) if spectrum.has_a_pole_on_the_axis else absolute_norm(spectrum)


NormOf = Callable[["Spectrum"], ErrorNorm]
"""Gives the norm for a surrogate, since a relative norm depends on the response."""


@dataclass(frozen=True)
class Goal:
    """A band, a norm, and how near to a pole or a zero on the axis errors still count."""

    band: Band
    norm: NormOf = absolute_norm
    clearance: float = NARROW_CLEARANCE
    """Around such a point, the least share of the way to the next pole that is left out. It is zero
    for the figures of ``reduce_band`` and ``band_error``."""
    resolution: float = 1e-5
    """There, all is left out where rounding changes the response by more than this share of it."""
    cap: float = np.inf
    """A larger gain counts as this one, in that share and in a pointwise norm. Beside a pole, that
    turns a relative tolerance into the absolute one."""
    unproved: ExcludedIntervals | None = field(default=None, compare=False)
    """Intervals that a proof leaves out, so that no figure holds in them."""

    @classmethod
    def within(cls, band: Band, norm: NormOf, tolerance: Tolerance) -> "Goal":
        """Return the goal that leaves out only where rounding would matter to the tolerance."""
        goal = cls(band, norm)
        if not tolerance.is_given:
            return goal
        if tolerance.relative == np.inf:
            cap = ROUNDING_AT_AN_END * tolerance.absolute / goal.resolution
            return replace(goal, clearance=0.0, cap=cap)
        resolution, cap = (
            ROUNDING_AT_AN_END * tolerance.relative,
            tolerance.absolute / tolerance.relative,
        )
        return replace(goal, clearance=0.0, resolution=resolution, cap=cap)
