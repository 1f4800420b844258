"""A band with a frequency weight, and the grids and norms on it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np

from ..arguments import folded, hull, merged
from .excluded import ExcludedIntervals
from .norms import estimated_gains, gains
from .sampling import Peak, PhaseGrid
from .scaling import Scaling

NARROW, WIDE = 1e-4, 0.1
"""Clearances: for a first look at an error, and for Gramians, which ignore poles on the axis."""
GRID_SPAN = 1e6
"""The ratio of frequencies that one grid covers. A grid places its samples to 1e-16 of its top, so
at its bottom they still resolve a resonance with a Q of 1e9."""
INFINITE = 1e12
"""Poles this many scales away act as a polynomial."""
NONE, NONE_EXCLUDED = np.zeros(0), ExcludedIntervals()
GENERIC_SHARE = 0.7319
"""Of a typical frequency, a share with generic digits, at which no model has a pole by design."""


class Response(Protocol):
    """A small system in any form."""

    @property
    def poles(self) -> np.ndarray: ...

    @property
    def is_modal(self) -> bool:
        """It is a sum of partial fractions that cancel little."""

    def response(self, points: np.ndarray) -> np.ndarray:
        """Return the transfer function, as an array [point, output, input]."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Band:
    """A band in which accuracy is promised, and a weight for the rest of the axis.

    A method's Gramians belong to an extended system, whose variable p is the model's s or a Möbius
    image of it. Frequencies here are points on the imaginary axis of p.
    """

    low: float = -np.inf
    high: float = np.inf
    scale: float
    """The width of the frequency range that matters."""
    centre: float = 0.0
    curvature: float = 0.0
    """1/ε of the Möbius map; 0 for the identity."""
    is_real: bool
    """The model is real, and ω and -ω count alike."""
    weight: Callable[[np.ndarray], np.ndarray] | None = np.ones_like
    """How much an error counts at each frequency; None if nothing counts but the range."""
    weight_poles: np.ndarray = field(default_factory=lambda: np.zeros(0))
    edges: tuple[complex, complex] | None = None
    """Shifts whose resolvents, on B and on C, weigh the frequencies in that way."""
    clearance: float = WIDE
    """Around a pole or a zero on the axis, the least share of the way to the next pole that is left
    out. It is zero for the figures of a result."""
    resolution: float = 1e-5
    """There, all is left out where rounding changes the response by more than this share of it."""
    pointwise: bool | None = False
    """Errors count in relation to the gain at each frequency; None: if that is unbounded."""
    scaling_for: Callable[..., Scaling] | None = None
    """If it is given, it makes the scaling from a surrogate's matrices and its spectral form."""
    cap: float = np.inf
    """In such shares no gain counts for more than this, so that an absolute tolerance holds."""
    gaps: tuple[tuple[float, float], ...] = ()
    """Of several bands, the intervals between them, in which nothing counts."""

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
        """Return this band, with no weight outside; if ``real``, the range of |ω| that it gives."""
        if real:
            low, high = folded(low, high)
        centre = 0.0 if real and low < high / 2 else (low + high) / 2
        edges = 1j * (-high if real else low), 1j * high
        return cls(
            low=low,
            high=high,
            centre=centre,
            scale=high - centre,
            is_real=real,
            weight=None,
            edges=edges,
            clearance=NARROW,
        )

    def to_model(self, p: np.ndarray | complex) -> np.ndarray:
        """Return the model's s for values of the extended system's variable p."""
        offset = np.asarray(p) - self.origin
        return self.origin + offset / (1 + self.curvature * offset)

    def to_extended(self, s: np.ndarray | complex) -> np.ndarray:
        """Return p for values of s."""
        if not self.curvature:
            return np.asarray(s)
        offset = np.asarray(s) - self.origin
        with np.errstate(divide="ignore", invalid="ignore"):
            image = offset / (1 - self.curvature * offset)
        return self.origin + np.where(np.isfinite(image), image, INFINITE**2 * self.scale)

    def points(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the values of s for these frequencies."""
        return self.to_model(1j * frequencies) if self.curvature else 1j * frequencies

    def weights(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the weight at each frequency."""
        return (self.weight or np.ones_like)(frequencies)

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
        frequencies = np.union1d(frequencies, rims[everywhere | (self.nearest(rims) == rims)])
        return frequencies[~excluded.cover(frequencies)]

    def distance(
        self,
        *systems: Response,
        slack: float = 1e-4,
        floor: float = 0.0,
        excluded: ExcludedIntervals = NONE_EXCLUDED,
        scaling: Scaling | None = None,
        needs_ceiling: bool = True,
    ) -> Peak:
        """Return the largest gain in the band of one system, or of the difference of two."""
        norms = gains if needs_ceiling else estimated_gains

        def gain(frequencies: np.ndarray) -> np.ndarray:
            first, *others = (system.response(1j * frequencies) for system in systems)
            with np.errstate(invalid="ignore"):
                values = first - others[0] if others else first
                return norms(values) if scaling is None else scaling.sizes(values, frequencies)

        modal = excluded.damped(np.concatenate([NONE, *(x.poles for x in systems if x.is_modal)]))
        in_blocks = [x.poles for x in systems if not x.is_modal]
        of_scaling = NONE if scaling is None else scaling.poles
        others = excluded.damped(np.concatenate([of_scaling, *in_blocks]))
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
        if self.curvature or not self.is_bounded:
            return [self]
        slowest, graded = np.abs(poles[poles != 0]).min(initial=np.inf), []
        for piece in self.pieces:
            # Double precision can tell no pole from zero that lies beyond the last of these cuts.
            cuts = max(-piece.low, piece.high) / GRID_SPAN ** np.arange(1, 5)
            cuts = np.outer([-1, 1], cuts[cuts > slowest]).ravel()
            cuts = cuts[
                (piece.low < cuts) & (cuts < piece.high) & ((cuts > 0) | (not self.is_real))
            ]
            edges = pairwise([piece.low, *np.sort(cuts), piece.high])
            graded += [replace(piece, low=low, high=high) for low, high in edges]
        return graded

    def essential_poles(self, poles: np.ndarray, everywhere: bool = False) -> np.ndarray:
        """Return those poles whose partial fractions give all the others' in the band."""
        poles = np.append(poles, self.weight_poles)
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
