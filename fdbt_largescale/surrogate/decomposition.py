"""The additive decomposition of a surrogate: G(s) = kept(s) + s L + rest(s).

The kept poles and L are the full model's, and every reduced model takes them over. A reduction in a
band needs the rest to be right in the band only, so its poles may be spurious or infinite. A method
whose Gramians cover the whole axis needs its stable, finite part, which ``finite_parts`` gives.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..backends.floating import GENERIC
from ..dense.axis import nilpotent
from ..dense.band import Band
from ..dense.fitting import moved
from ..dense.norms import gains
from ..dense.parts import Parts
from ..dense.spectral import SpectralForm
from ..dense.statespace import StateSpace
from ..errors import NotConvergedError
from ..pencil.growth import Growth
from .basis import DEPENDENT
from .rounding import SAFETY, own_rounding
from .sampled import SampledSurrogate

INSEPARABLE = (
    "the stable poles of the projected model cannot be told from the others; the model may have an "
    "index above 2, or poles that are multiple and on the imaginary axis"
)
REGULAR_DECADES, SINGULAR_DECADES = 12, 7
"""How far beyond the band a pole still counts as finite, if E is regular and if it may not be."""
CLEARLY_BETTER = 0.3
"""The share of a cut's error that a nearer cut has to get below."""
APART = 1e3
"""The factor by which a frequency lies above the poles that rounding has moved off zero."""
WEAK_SAMPLES = 0.25
"""The quantile of the gain below which all samples count alike in the fit of the polynomial."""


class FinitePart(NamedTuple):
    """A surrogate without its infinite and spurious poles."""

    parts: Parts
    right: np.ndarray
    left: np.ndarray
    """The bases of the dynamic part in the surrogate's coordinates."""
    error: float
    """By how much the parts fail to add up to the surrogate's response."""


@dataclass(frozen=True, eq=False)
class Decomposition:
    """It holds small matrices only, so a result that keeps it keeps no factorisation alive."""

    band: Band
    kept: StateSpace
    rest: SpectralForm
    """The rest plus s L."""
    growth: Growth | None
    leaks: int
    """How many kept poles are stable, and only too slow to be mixed with the others."""

    @classmethod
    def of(cls, sampled: SampledSurrogate, kept: np.ndarray, leaks: int = 0) -> "Decomposition":
        """Set apart the poles that the mask ``kept`` chooses."""
        try:
            part, rest = sampled.form.split(kept)
            exact = _exactly_on_the_axis(sampled, part)
        except np.linalg.LinAlgError:
            raise NotConvergedError(INSEPARABLE) from None
        return cls(sampled.band, exact, rest, sampled.surrogate.growth, leaks)

    @cached_property
    def linear(self) -> tuple[np.ndarray, np.ndarray]:
        """Two factors of L."""
        if self.growth is None or self.growth.linear is None:
            return self.kept.D[:, :0], self.kept.D[:0]
        return self.growth.factors()

    def reducible(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the response of the rest."""
        points = 1j * frequencies
        values = self.rest.response(points)
        if len(self.linear[1]):
            values -= points[:, None, None] * np.matmul(*self.linear)
        return values

    def reducible_static(self, gain: np.ndarray) -> np.ndarray:
        """Return what the rest must give at zero, if the whole is to give this."""
        zero = np.zeros(1)
        # Beside the gain of a leak, the difference would have no digits left.
        return (self.reducible(zero) if self.leaks else gain - self.kept.response(zero))[0]

    def reciprocal(self, rho: complex) -> Parts:
        """Return all parts, with the rest as a function of z = 1 / (s - ρ)."""
        system, (left, right) = self.rest.reciprocal(rho), self.linear
        if rank := len(right):  # s L = ρ L + L / z
            system += StateSpace(np.zeros((rank, rank)), right, -left, -rho * left @ right)
        return Parts(system, self.kept, (left, right), np.zeros(system.D.shape), self.leaks)

    def finite_parts(
        self,
        frequencies: np.ndarray,
        weights: np.ndarray,
        is_spurious: np.ndarray,
        negligible: float,
        fastest: float = 0.0,
        keeps_slope: bool = False,
    ) -> Iterator[FinitePart]:
        """Yield the rest in standard form, cut off at several distances; the best comes first.

        Rounding scatters infinite poles over both half planes, with huge residues that cancel. So
        the poles beyond a cut, and the spurious ones, give way to a polynomial that is fitted at
        the frequencies. Any cut is valid, since the error of that fit is measured. Cuts are tried
        from far beyond the band and ``fastest`` inwards, for as long as that pays.
        """
        tried: list[FinitePart] = []
        for is_finite in self._cuts(fastest):
            with suppress(np.linalg.LinAlgError):
                part = self._finite(is_finite & ~is_spurious, frequencies, weights, keeps_slope)
                if tried and part.error < CLEARLY_BETTER * tried[0].error:
                    tried.clear()
                tried.append(part)
                if part.error <= negligible or part.error * CLEARLY_BETTER**2 > tried[0].error:
                    yield from tried
                    tried.clear()
        yield from tried

    def _cuts(self, fastest: float) -> Iterator[np.ndarray]:
        """Yield masks of ever fewer poles."""
        band, count = self.band, -1
        decades = np.log10(np.abs(self.rest.poles - band.expansion_point) / band.scale)
        beyond = int(np.log10(max(fastest / band.scale, 1.0)))
        first = [REGULAR_DECADES + beyond] if self.growth is None else []
        for start in [*first, *range(SINGULAR_DECADES + beyond, 1, -1)]:
            is_finite = decades < _widest_gap(decades, start)
            if is_finite.sum() != count:
                count = is_finite.sum()
                yield is_finite

    def _finite(
        self, chosen: np.ndarray, frequencies: np.ndarray, weights: np.ndarray, keeps_slope: bool
    ) -> FinitePart:
        dynamic, right, left = self.rest.split(chosen)[0].standard_form()
        constant, slope, linear, error = self.rest.model.D, 0 * self.kept.D, self.linear, 0.0
        if not chosen.all() or len(linear[1]):
            points = self.band.points(frequencies)
            values = self.rest.response(points)
            remainder = values - dynamic.response(points)
            if not np.isfinite(remainder).all():
                raise np.linalg.LinAlgError("the parts are not finite")
            terms = 2 if keeps_slope or len(linear[1]) else 1
            constant, slope = _polynomial(self.band, points, remainder, gains(values), terms)
            slope = (slope - np.matmul(*linear)) * keeps_slope
            fitted = constant + points[:, None, None] * (slope + np.matmul(*linear))
            error = float((gains(remainder - fitted) * weights).max())
        parts = Parts(dynamic.with_ports(D=constant), self.kept, linear, slope, self.leaks)
        return FinitePart(parts, right, left, error)


def _widest_gap(decades: np.ndarray, start: float) -> float:
    """Return the cut, within one decade from ``start``, that keeps farthest from all poles."""
    marks = np.sort(np.clip(np.append(decades, [start, start + 1]), start, start + 1))
    widest = np.diff(marks).argmax()
    return marks[widest : widest + 2].mean()


def _polynomial(
    band: Band, points: np.ndarray, values: np.ndarray, sizes: np.ndarray, terms: int
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a constant and a slope to values that are differences of numbers of these sizes."""
    offsets = (points - band.origin) / band.scale
    weights = 1 / np.maximum(sizes, np.quantile(sizes, WEAK_SAMPLES) or 1.0)
    weights = (weights / np.maximum(np.abs(offsets), 1.0) ** 2)[:, None]
    powers = weights * np.vander(offsets, terms, increasing=True)
    wanted = weights * values.reshape(len(points), -1)
    if band.is_real:
        powers, wanted = (np.vstack([x.real, x.imag]) for x in (powers, wanted))
    fit = np.pad(np.linalg.lstsq(powers, wanted)[0], ((0, 2 - terms), (0, 0)))
    constant, slope = fit.reshape(2, *values.shape[1:])
    return constant - band.origin * slope / band.scale, slope / band.scale


def _exactly_on_the_axis(sampled: SampledSurrogate, kept: SpectralForm) -> StateSpace:
    """Return the kept part with its poles on the axis exactly, where they are so to rounding."""
    axis, band = sampled.axis_poles, sampled.band
    parts = kept.split(axis.at_zero[axis.places_of(kept.poles)])
    at_zero, others = (part.standard_form()[0] for part in parts)
    if others.is_modal and (is_marginal := axis.marginal[axis.places_of(others.poles)]).any():
        others = moved(others, -others.poles.real * is_marginal)
    if not at_zero.order:
        return others
    slowest = np.abs(axis.poles[~axis.at_zero]).min(initial=band.scale)
    rate = max(slowest, APART * np.abs(at_zero.poles).max())
    point = np.array([rate * GENERIC])
    rounding = SAFETY * own_rounding(sampled.surrogate, band, point)
    [unseen] = rounding + DEPENDENT * gains(sampled.form.response(point))
    return nilpotent(at_zero, rate, unseen) + others
