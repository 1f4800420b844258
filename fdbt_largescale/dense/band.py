"""A band of frequencies, and grids on it that miss no peak of a function with known poles.

Map the outside of the band onto the unit disc, and let ψ(ω) be the phase of the Blaschke product
of the poles. Bernstein's inequality, in Borwein and Erdélyi's form for rational functions, says
that ‖F‖ falls from its maximum no faster than cos ψ does. So samples that are Δ apart in ψ show
at least cos(Δ/2) of the maximum, however sharp the resonances.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from ..arguments import Edges, folded, hull, merged
from ..backends.floating import EQUAL, LAST_DIGITS
from .kernels import gains

GRID_SPAN = 1e6
"""The ratio of frequencies that one grid covers. A grid places its samples to 1e-16 of its top, so
at its bottom they still resolve a resonance with a Q of 1e9."""
INFINITE = 1 / EQUAL
"""Poles this many scales away act as a polynomial."""
NONE = np.zeros(0)
GENERIC_SHARE = 0.7319
"""Of a typical frequency, a share with generic digits, at which no model has a pole by design."""
FEW_POLES = 40
"""Up to this many, finding the essential ones costs more than it saves."""
FLANKS = np.array([-2.4, -0.8, 0.8, 2.4])
"""The phases, seen from a pole, at which its share of ψ grows fastest."""
WIDEST_SPAN = 3.0
"""Beyond a span of about π in phase, the samples at its ends say nothing of what lies between."""
PHASE_STEP = 0.8
"""The spacing of the grid. A product of two residuals has each pole twice, so its samples show
cos(PHASE_STEP) of its peak."""


class Peak(NamedTuple):
    omega: float
    value: float
    ceiling: float
    """What the function does not exceed, between the samples either."""


class PhaseGrid:
    """The phase ψ over a band, as a function of u, where ω = centre + half · sin u."""

    def __init__(self, low: float, high: float, poles: np.ndarray, even: bool) -> None:
        """An ``even`` function on 0..high is followed over half of the band ±high."""
        self._limits, self._first = (low, high), 0.0 if even and not low else -np.pi / 2
        low = -high if even and not low else low
        self._centre, self._half = (low + high) / 2, (high - low) / 2
        self._roots = self._in_disc(poles)

    def _in_disc(self, poles: np.ndarray) -> np.ndarray:
        a = (-1j * poles - self._centre) / self._half
        roots = 1 / (a + np.sqrt(a - 1) * np.sqrt(a + 1))
        return roots / np.maximum(np.abs(roots) / (1 - LAST_DIGITS), 1)

    def essential(self) -> np.ndarray:
        """Return the indices of poles whose partial fractions give all the others' in the band.

        What interpolation at some poles leaves of another's is their Blaschke product there.
        """
        roots, chosen = self._roots, list[int]()
        if len(roots) <= FEW_POLES:
            return np.arange(len(roots))
        left = 1 / (1 - np.abs(roots)) ** 0.01  # Only to start at the sharpest.
        while left[pick := int(left.argmax())] > LAST_DIGITS:
            chosen.append(pick)
            left *= np.abs((roots - roots[pick]) / (1 - roots * roots[pick].conjugate()))
        return np.array(chosen, int)

    def frequencies(self, u: np.ndarray) -> np.ndarray:
        """Return ω for values of u."""
        return np.clip(self._centre + self._half * np.sin(u), *self._limits)

    def phase(self, u: np.ndarray) -> np.ndarray:
        """Return ψ at values of u. Two more poles at infinity stand for a polynomial part."""
        turn, roots = (np.sin(u) - 1j * np.cos(u))[:, None], self._roots
        angles = np.angle((1 - turn * roots) * (1 - turn * roots.conj()))
        return (len(roots) + 2) * u - angles.sum(axis=1)

    def marks(self, step: float) -> np.ndarray:
        """Return values of u whose phases are about ``step`` apart, from edge to edge."""
        roots = self._roots[:, None]
        turns = np.exp(1j * (np.angle(roots) + FLANKS))
        near = np.arcsin(np.clip(((turns + roots) / (1 + roots.conj() * turns)).real, -1, 1))
        u = np.union1d(np.linspace(self._first, np.pi / 2, 17), near[near > self._first])
        phases = self.phase(u)
        while len(new := _splits(u, np.diff(phases) > max(step, 0.5))):
            u, phases = _merged(u, new, (phases, self.phase(new)))
        count = max(int(np.ceil((phases[-1] - phases[0]) / step)), 8)
        return np.interp(np.linspace(phases[0], phases[-1], count + 1), phases, u)

    def peak(self, gain: Callable[[np.ndarray], np.ndarray], slack: float, floor: float) -> Peak:
        """Return the maximum, with a ceiling within ``slack`` times it plus ``floor``."""
        u = self.marks(WIDEST_SPAN / 2)
        phases, values = self.phase(u), gain(self.frequencies(u))
        while True:
            spans = np.minimum(np.diff(phases), WIDEST_SPAN)
            ceilings = np.maximum(values[:-1], values[1:]) / np.cos(spans / 2)
            best = values.max()
            unsure = (ceilings > (1 + slack) * best + floor) | (spans == WIDEST_SPAN)
            if not len(new := _splits(u, unsure)):
                omega = float(self.frequencies(u[values.argmax()]))
                return Peak(omega, float(best), float(ceilings.max()))
            added = (phases, self.phase(new)), (values, gain(self.frequencies(new)))
            u, phases, values = _merged(u, new, *added)


def _splits(u: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the points that cut the chosen panels in three."""
    widths = np.diff(u)
    chosen = chosen & (widths > 10 * LAST_DIGITS * np.maximum(np.abs(u[1:]), LAST_DIGITS))
    return (u[:-1][chosen, None] + widths[chosen, None] * np.arange(1, 3) / 3).ravel()


def _merged(u: np.ndarray, new: np.ndarray, *pairs: tuple[np.ndarray, ...]) -> list[np.ndarray]:
    order = np.concatenate([u, new]).argsort()
    return [np.concatenate(pair)[order] for pair in ((u, new), *pairs)]


class ExcludedIntervals(NamedTuple):
    """Disjoint open intervals of frequency, in ascending order."""

    starts: np.ndarray = np.zeros(0)
    ends: np.ndarray = np.zeros(0)

    @classmethod
    def around(cls, centres: np.ndarray, radii: np.ndarray) -> "ExcludedIntervals":
        """Return the union of the intervals with these centres and radii."""
        return cls.between(centres - radii, centres + radii)

    @classmethod
    def between(cls, starts: np.ndarray, ends: np.ndarray) -> "ExcludedIntervals":
        """Return the union of the intervals with these ends."""
        if not len(starts):
            return cls()
        order = np.argsort(starts)
        starts, ends = starts[order], np.maximum.accumulate(ends[order])
        apart = starts[1:] > ends[:-1]
        return cls(starts[np.append(True, apart)], ends[np.append(apart, True)])

    def joined(self, other: "ExcludedIntervals") -> "ExcludedIntervals":
        """Return the union with other intervals."""
        return self.between(np.append(self.starts, other.starts), np.append(self.ends, other.ends))

    def meeting(self, low: float, high: float) -> "ExcludedIntervals":
        """Return those intervals that have a frequency between ``low`` and ``high``."""
        meets = (self.starts < high) & (self.ends > low)
        return ExcludedIntervals(self.starts[meets], self.ends[meets])

    def as_edges(self, mirrored: bool) -> list[Edges]:
        """Return the intervals as pairs; if ``mirrored``, with those at minus their frequencies."""
        pairs = [(float(x), float(y)) for x, y in zip(self.starts, self.ends, strict=True)]
        if mirrored:
            pairs += [(-end, -start) for start, end in pairs]
        return pairs

    @property
    def number(self) -> int:
        return len(self.starts)

    @property
    def centres(self) -> np.ndarray:
        return (self.starts + self.ends) / 2

    @property
    def radii(self) -> np.ndarray:
        return (self.ends - self.starts) / 2

    def cover(self, frequencies: np.ndarray) -> np.ndarray:
        """Return which frequencies lie in an interval."""
        return np.searchsorted(self.starts, frequencies) > np.searchsorted(
            self.ends, frequencies, "right"
        )

    def hold(self, low: float, high: float) -> bool:
        """Return whether one interval holds all frequencies from ``low`` to ``high``."""
        return bool(((self.starts < low) & (high < self.ends)).any())

    def hide(self, poles: np.ndarray) -> np.ndarray:
        """Return which poles lie in a disc that has an interval as its diameter."""
        return (np.abs(poles[:, None] - 1j * self.centres) < self.radii).any(axis=1)

    def pushed_out(self, frequencies: np.ndarray, low: float, high: float) -> np.ndarray:
        """Move each frequency in an interval to its nearer end between ``low`` and ``high``."""
        if not self.number:
            return frequencies
        index = np.minimum(np.searchsorted(self.ends, frequencies, "right"), self.number - 1)
        starts, ends = self.starts[index], self.ends[index]
        down = (ends > high) | ((frequencies - starts < ends - frequencies) & (starts >= low))
        return np.where(self.cover(frequencies), np.where(down, starts, ends), frequencies)

    def damped(self, poles: np.ndarray) -> np.ndarray:
        """Return the poles, with those in an interval damped: they need not be resolved."""
        offsets = np.abs(poles[:, None] - 1j * self.centres)
        return poles - ((offsets < self.radii / 2) @ self.radii if self.number else 0.0)


NONE_EXCLUDED = ExcludedIntervals()


class Response(Protocol):
    """A small system in any form."""

    @property
    def poles(self) -> np.ndarray: ...

    @property
    def is_modal(self) -> bool:
        """It is a sum of partial fractions that cancel little."""

    def response(self, points: np.ndarray) -> np.ndarray:
        """Return the transfer function, as an array [point, output, input]."""


@dataclass(frozen=True, kw_only=True)
class Band:
    """One or several intervals of frequency, with grids that resolve given poles."""

    low: float
    high: float
    centre: float
    scale: float
    """The half width of the range of frequencies that matters."""
    is_real: bool
    """The model is real, and ω and -ω count alike."""
    gaps: tuple[Edges, ...] = ()
    """Of several intervals, those between them, in which nothing counts."""

    counts_everywhere: ClassVar[bool] = False
    """Whether the frequencies beyond the edges count as well, as they do in most Gramians."""
    lies_on_the_axis: ClassVar[bool] = True
    """Whether the ``points`` of the frequencies are on the imaginary axis of s."""

    @classmethod
    def union(cls, bands: Iterable[tuple[float, float]], real: bool) -> "Band":
        """Return the union of these bands, each taken as by ``between``."""
        parts = merged(folded(*band) if real else band for band in bands)
        gaps = tuple((below[1], above[0]) for below, above in pairwise(parts))
        return replace(cls.between(*hull(parts), real), gaps=gaps)

    @cached_property
    def pieces(self) -> list["Band"]:
        """The bands between the gaps."""
        edges = [self.low, *(edge for gap in self.gaps for edge in gap), self.high]
        pairs = zip(edges[::2], edges[1::2], strict=True)
        return [replace(self, low=low, high=high, gaps=()) for low, high in pairs]

    def nearest(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the frequency in the band that is nearest to each of these."""
        nearest = np.clip(frequencies, self.low, self.high)
        for start, end in self.gaps:
            edges = np.where(nearest - start < end - nearest, start, end)
            nearest = np.where((start < nearest) & (nearest < end), edges, nearest)
        return nearest

    def contains(self, frequencies: np.ndarray) -> np.ndarray:
        """Return which of these frequencies lie in the band."""
        return self.nearest(frequencies) == frequencies

    def even_samples(self, count: int, excluded: ExcludedIntervals) -> np.ndarray:
        """Return this many evenly spaced frequencies in each piece, moved out of the intervals."""
        edges = [(piece.low, piece.high) for piece in self.pieces]
        return np.concatenate([excluded.pushed_out(np.linspace(*x, count), *x) for x in edges])

    def spacings(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the width of the band that each of these ascending samples stands for."""
        parts = np.split(frequencies, np.searchsorted(frequencies, [end for _, end in self.gaps]))
        return np.concatenate([np.gradient(x) if len(x) > 1 else 0 * x for x in parts])

    @classmethod
    def between(cls, low: float, high: float, real: bool) -> "Band":
        """Return this band; if ``real``, the range of |ω| that it gives."""
        if real:
            low, high = folded(low, high)
        centre = 0.0 if real and low < high / 2 else (low + high) / 2
        return cls(low=low, high=high, centre=centre, scale=high - centre, is_real=real)

    def to_model(self, p: np.ndarray | complex) -> np.ndarray:
        """Return s for values of the variable p, on whose imaginary axis the frequencies lie."""
        return np.asarray(p)

    def to_extended(self, s: np.ndarray | complex) -> np.ndarray:
        """Return p for values of s. The two differ only for the SF type."""
        return np.asarray(s)

    def points(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the values of s for these frequencies."""
        return self.to_model(1j * frequencies)

    def weights(self, frequencies: np.ndarray) -> np.ndarray:
        """Return how much each frequency counts."""
        return np.ones_like(frequencies)

    @property
    def top(self) -> float:
        """The largest |ω|."""
        return max(-self.low, self.high)

    @property
    def origin(self) -> complex:
        return 1j * self.centre if self.centre else 0.0

    @property
    def expansion_point(self) -> complex:
        """A generic point near the range, so that no pole sits on it by design.

        It is complex unless ω and -ω count alike, since conjugate poles must then be set apart.
        """
        offset = GENERIC_SHARE * self.scale
        return abs(self.centre) + offset if self.is_real else complex(offset, self.centre)

    @property
    def distance_from_zero(self) -> float:
        return folded(self.low, self.high)[0]

    @property
    def is_bounded(self) -> bool:
        """False for the whole axis."""
        return bool(np.isfinite(self.high))

    def samples(
        self,
        poles: np.ndarray,
        step: float,
        everywhere: bool = False,
        excluded: ExcludedIntervals = NONE_EXCLUDED,
    ) -> np.ndarray:
        """Return frequencies in the band, or on the whole axis, that are ``step`` apart in phase.

        They leave out the excluded intervals, and include their ends.
        """
        poles = excluded.damped(poles)
        frequencies = np.zeros(0)
        for piece in [self] if everywhere else self._graded(poles):
            grid = piece._grid(piece.essential_poles(poles, everywhere), everywhere)
            frequencies = np.union1d(frequencies, grid.frequencies(grid.marks(step)))
        if not excluded.number:
            return frequencies
        rims = np.clip(np.concatenate(excluded), frequencies[0], frequencies[-1])
        frequencies = np.union1d(frequencies, rims[everywhere | self.contains(rims)])
        return frequencies[~excluded.cover(frequencies)]

    def distance(
        self,
        *systems: Response,
        slack: float = 1e-4,
        floor: float = 0.0,
        excluded: ExcludedIntervals = NONE_EXCLUDED,
        sizes: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda values, _: gains(values),
        more_poles: np.ndarray = NONE,
    ) -> Peak:
        """Return the largest size in the band of one system, or of the difference of two.

        ``sizes`` takes the values and their frequencies, and changes fast only near ``more_poles``.
        """

        def gain(frequencies: np.ndarray) -> np.ndarray:
            first, *others = (system.response(1j * frequencies) for system in systems)
            with np.errstate(invalid="ignore"):
                return sizes(first - others[0] if others else first, frequencies)

        modal = excluded.damped(np.concatenate([NONE, *(x.poles for x in systems if x.is_modal)]))
        in_blocks = [x.poles for x in systems if not x.is_modal]
        others = excluded.damped(np.concatenate([more_poles, *in_blocks]))
        peaks = [
            piece._peak(
                gain, np.append(piece.essential_poles(modal), others), excluded, slack, floor
            )
            for piece in self._graded(np.append(modal, others))
            if not excluded.hold(piece.low, piece.high)
        ]
        highest = max(peaks, key=lambda peak: peak.value)
        return highest._replace(ceiling=max(peak.ceiling for peak in peaks))

    def _peak(
        self,
        gain: Callable[[np.ndarray], np.ndarray],
        poles: np.ndarray,
        excluded: ExcludedIntervals,
        slack: float,
        floor: float,
    ) -> Peak:
        """Return the largest gain outside the intervals, in a band that one grid can cover."""

        def outside(frequencies: np.ndarray) -> np.ndarray:
            return excluded.pushed_out(frequencies, self.low, self.high)

        peak = self._grid(poles).peak(lambda w: gain(outside(w)), slack, floor)
        peak = peak._replace(omega=float(outside(np.array([peak.omega]))[0]))
        # An interval may be narrower than the grid can resolve, and errors peak at its ends.
        ends = np.concatenate(excluded)
        if len(ends := ends[(self.low <= ends) & (ends <= self.high)]):
            values = gain(ends)
            if (value := float(values.max())) > peak.value:
                return Peak(float(ends[values.argmax()]), value, max(value, peak.ceiling))
        return peak

    def _graded(self, poles: np.ndarray) -> list["Band"]:
        """Return the pieces of the band, cut again every few decades down to the slowest pole."""
        if not (self.lies_on_the_axis and self.is_bounded):
            return [self]
        slowest, graded = np.abs(poles[poles != 0]).min(initial=np.inf), []
        for piece in self.pieces:
            # Double precision can tell no pole from zero that lies beyond the last of these cuts.
            cuts = piece.top / GRID_SPAN ** np.arange(1, 5)
            cuts = np.outer([-1, 1], cuts[cuts > slowest]).ravel()
            cuts = cuts[
                (piece.low < cuts) & (cuts < piece.high) & ((cuts > 0) | (not self.is_real))
            ]
            edges = pairwise([piece.low, *np.sort(cuts), piece.high])
            graded += [replace(piece, low=low, high=high) for low, high in edges]
        return graded

    def essential_poles(self, poles: np.ndarray, everywhere: bool = False) -> np.ndarray:
        """Return those poles whose partial fractions give all the others' in the band."""
        return poles[self._grid(poles, everywhere, padded=False).essential()]

    def _grid(self, poles: np.ndarray, everywhere: bool = False, padded: bool = True) -> PhaseGrid:
        """Return the phase grid. The whole axis ends two decades beyond the last finite pole."""
        poles, low, high = self.to_extended(poles), self.low, self.high
        if everywhere or not self.is_bounded:
            distances = np.abs(poles - self.origin) / self.scale
            reach = 100 * distances[distances < INFINITE].max(initial=1.0)
            low, high = self.centre - reach * self.scale, self.centre + reach * self.scale
            if padded:  # A weight changes from decade to decade, with or without poles.
                poles = np.append(
                    poles, self.origin - self.scale * 10 ** np.arange(np.log10(reach))
                )
        return PhaseGrid(max(low, 0.0) if self.is_real else low, high, poles, self.is_real)
