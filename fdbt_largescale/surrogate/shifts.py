"""Where to solve next: the ideal shift for each frequency, and which are worth a factorisation.

One step at a shift σ multiplies the error at jω by |jω - σ| / |jω + σ̄|, their pseudo-hyperbolic
distance. So the ideal shift for a frequency lies at its height, as far to the right of the axis as
the nearest pole is from it. A new shift costs a factorisation, and an old one only a solve.
"""

from typing import NamedTuple

import numpy as np

from ..backends.floating import EQUAL, LAST_DIGITS, NULL, TINY
from ..dense.band import Band
from ..pencil.base import OVERHEAD, Hermitian, Pencil, Shift, plain
from .basis import GalerkinSpace
from .surrogate import Surrogate

CLOSEST_TO_FASTEST, CLOSEST_TO_BAND = EQUAL, (NULL, NULL**0.5)
"""The least distance of a shift from the axis: a share of the fastest pole, so that rounding can
tell it from a pole, within these shares of the band, so that it reaches the slowest poles."""
SHARPEST = 1e-3
"""The least distance of a complex shift from the axis, in relation to its height in the band."""
MERGED_MODES = 8
"""A real shift resolves modes one by one. Beyond this many within one's width, damping has merged
them, and only complex shifts can make use of that."""
CLOSE_ENOUGH, TOO_FAR, TOO_FAR_TO_EVICT = 0.45, 0.9, 0.98
"""Distances of an old shift from the ideal one: below which it serves, beyond which a new one is
taken at any cost, and the same where the new factorisation would evict the only one."""
NEAR_ZERO, EDGE, BEYOND, INSIDE = 0.0503, 1.017, 5.017, 0.0503 + 0.7071j
"""The first shifts, in units of the band's scale. Their digits are generic, so that no pole of a
model sits on one by design."""
ORTHOGONALISATION_COST = 0.3
"""Operations per entry of the basis and new column, in those of a solve: BLAS-3 is faster."""
LEFT_AT_SHIFT, LEFT_AT_FREQUENCY = 1e-6, 1e-9
"""The shares of a need that remain where a shift has just been placed, so that none is zero."""
FEWEST_COLUMNS = 16
"""What a round adds at least; twice as many for a short basis, whose products cost little."""
ROUND_SHARES = 0.15, 0.3
"""The least and the most share by which a round enlarges the basis. With less, the change between
rounds would be a poor estimate of the error."""
SPARED_STEPS = 6
"""About how many Krylov steps a structure's second shift spares."""
DENSE_COST = 10
"""A round's dense work on m first-order states, in units of m³ operations of its tall products."""


class IdealShifts(NamedTuple):
    """Each array has one entry per frequency."""

    frequencies: np.ndarray
    shifts: np.ndarray
    needs: np.ndarray
    """The error that the shift would remove, in any unit."""
    excess: np.ndarray
    """The error divided by the tolerance; infinite if that is unknown."""
    favoured: np.ndarray | None
    """Those that get every second shift, however large the needs of the others are."""


def ideal_shifts(
    surrogate: Surrogate, excess: np.ndarray | None, from_residuals: bool
) -> IdealShifts:
    """Return the ideal shifts for the errors in ``excess``, or else for the solver's indicator."""
    pencil, band = surrogate.projection.pencil, surrogate.band
    # A diffusive model's indicator lags by a round, and may peak where it has just been served.
    from_residuals &= pencil.is_diffusive
    if excess is None or from_residuals:
        frequencies = surrogate.axis
        needs = surrogate.residuals if from_residuals else surrogate.error_indicator
        excess = np.full(len(needs), np.inf if excess is None else excess.max())
    else:
        frequencies, needs = surrogate.frequencies, excess
    poles, offsets = band.to_extended(surrogate.form.poles), np.abs(frequencies - band.centre)
    limits = band.scale * np.array(CLOSEST_TO_BAND)
    closest = np.clip(CLOSEST_TO_FASTEST * pencil.fastest_rate, *limits)
    slowest = max(np.abs(poles - band.origin).min(initial=band.scale), closest)
    reach = np.hypot(offsets, slowest)
    if pencil.is_diffusive and not band.centre:
        shifts = reach + 0j
    else:
        nearest = np.abs(1j * frequencies[:, None] - poles).min(axis=1)
        shifts = np.clip(nearest, np.maximum(SHARPEST * offsets, closest), reach) + 1j * frequencies
    if not band.counts_everywhere:
        return IdealShifts(frequencies, shifts, needs, excess, None)
    # Residuals beyond the band can stay large for long, and must not take all the shifts.
    is_inside = (band.low <= frequencies) & (frequencies <= band.high)
    favoured = is_inside & (needs > LAST_DIGITS) & (not pencil.is_diffusive)
    return IdealShifts(frequencies, shifts, needs / reach, excess, favoured)


def has_merged_modes(surrogate: Surrogate) -> bool:
    """Return whether many resonances in the band lie within the half width of one of them."""
    band, poles = surrogate.band, surrogate.band.to_extended(surrogate.form.poles)
    near = poles[np.abs(poles - band.origin) < 2 * band.scale]
    sharp = near[near.imag > 3 * np.abs(near.real)]
    neighbours = (np.abs(sharp[:, None] - sharp) < np.abs(sharp.real)).sum(axis=0)
    return bool(neighbours.max(initial=0) > MERGED_MODES)


def opening_shifts(band: Band, pencil: Pencil) -> list[complex]:
    """Return two shifts that span the band.

    There is one only if two factorisations would not fit, or if the second would cost more than the
    steps that it spares.
    """
    may_be_zero = not (band.counts_everywhere or band.centre)
    first = 0.0 if may_be_zero and _is_supported(pencil) else NEAR_ZERO
    is_second_wasted = first and pencil.has_costly_factorisations and pencil.is_diffusive
    if may_be_zero and _suits_lanczos(pencil, is_supported=not first):
        offsets: list[complex] = [first]
    elif pencil.fits_one_factorisation or is_second_wasted:
        offsets = [1.0 if first else 0.0]
    elif not band.lies_on_the_axis:
        offsets = [NEAR_ZERO, 1.0]  # The second makes the SF type interpolate G at jϖ + ε.
    elif band.counts_everywhere:
        offsets = [NEAR_ZERO, BEYOND]
    else:
        offsets = [first, EDGE if pencil.is_diffusive else INSIDE]
    shifts = [plain(band.origin + offset * band.scale) for offset in offsets]
    if band.gaps and len(shifts) == 2:
        # The outer bands each get one, in place of the gap between them.
        first_band, *_, last_band = (Band.between(x.low, x.high, band.is_real) for x in band.pieces)
        return [opening_shifts(first_band, pencil)[0], opening_shifts(last_band, pencil)[-1]]
    return shifts


def _suits_lanczos(pencil: Pencil, is_supported: bool) -> bool:
    """Return whether a structure's lowest modes should all come from one real shift.

    Without a factorisation of K to go by, only a 3D mesh is known to cost more than the steps that
    a second shift spares.
    """
    if not pencil.is_proportionally_damped:
        return False
    if not is_supported:
        return pencil.has_costly_factorisations
    step = cost_of_columns(pencil, 2 * FEWEST_COLUMNS, 0)
    return cost_of_factorisation(pencil) > SPARED_STEPS * step


def definite_shift(band: Band, pencil: Pencil) -> Hermitian:
    """Return a σ ≥ 0 for which a structure's basis, or else its proof, factorises K + σM."""
    first = pencil.cheapest_shift(opening_shifts(band, pencil)[0])
    if isinstance(first, Hermitian) and first.sigma >= 0:
        return first
    return Hermitian(band.distance_from_zero**2)


def _is_supported(pencil: Pencil) -> bool:
    """Return whether Z(0) is definite, so that the proof will factorise it anyway."""
    if pencil.degree == 2:
        return pencil.has_no_pole_beyond(0.0)
    # Here a second shift has to follow, which must not evict the first.
    has_room = not pencil.fits_one_factorisation
    return pencil.is_diffusive and has_room and pencil.is_definite(Hermitian(0.0))


def cost_of_columns(pencil: Pencil, columns: int, rank: int) -> float:
    """Return the operations for new columns: their solves, orthogonalisation and dense work."""
    orthogonalisation = ORTHOGONALISATION_COST * pencil.order * rank
    return OVERHEAD + columns * (pencil.factor_entries + orthogonalisation + 30 * rank**2)


def cost_of_factorisation(pencil: Pencil) -> float:
    """Return its operations, from those of a solve and the typical width of its dense blocks."""
    width = np.sqrt(pencil.factor_entries / pencil.order)
    return OVERHEAD + pencil.factor_entries * (3 + 12 * width)


class ShiftPlanner:
    """A greedy choice of shifts under a cost model.

    Steps at old shifts earn credit, and a new shift needs as much credit as its factorisation
    costs, so neither kind of work can dwarf the other. Costs are operation counts, never timings,
    so the same input gives the same shifts.
    """

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self._credit = 0.0
        self._used: list[complex] = []
        self.takes_real_shifts = True
        """Whether a structure's complex shift may give way to a real one with the same space."""

    def to_factorise(self, shift: complex) -> Shift:
        """Return the matrix that is factorised for a shift."""
        is_replaced = self.takes_real_shifts or not shift.imag
        return self._pencil.cheapest_shift(shift) if is_replaced else plain(shift)

    def aim(
        self,
        band: Band,
        ideals: np.ndarray,
        needs: np.ndarray,
        favoured: np.ndarray | None = None,
    ) -> None:
        """Start a round, in which each of the ideal shifts would remove the error in ``needs``.

        They are given in the variable of the band's extended system. Every second shift goes to
        one of the ``favoured``, if there are any.
        """
        self._favoured = favoured if favoured is not None and favoured.any() else True
        if band.is_real:
            ideals = ideals.real + 1j * np.abs(ideals.imag)
            ideals = np.where(ideals.imag < 0.5 * ideals.real, np.abs(ideals), ideals)
        self._band, self._ideals, self._is_first_pick = band, ideals, True
        self._needs = np.nan_to_num(needs, posinf=0.0) + TINY

    def remember(self, shifts: list[complex]) -> None:
        """Note that these shifts are being factorised."""
        self._used += [shift for shift in shifts if shift not in self._used]

    def earn(self, columns: int, rank: int) -> None:
        """Take credit for adding this many columns to a basis of this rank."""
        self._credit += cost_of_columns(self._pencil, columns, rank)

    def pick(self, count: int) -> list[tuple[complex, int]]:
        """Return up to ``count`` distinct values of s, each with the index of its need."""
        pencil, band = self._pencil, self._band
        self._used = [x for x in self._used if pencil.is_factorised(self.to_factorise(x))]
        picked: dict[complex, int] = {}
        places = np.arange(len(self._needs))
        for turn in range(count):
            index = int((self._needs * (self._favoured if turn % 2 else True)).argmax())
            if (shift := self._old_or_new(self._ideals[index], list(picked))) is None:
                break
            picked[shift] = index
            image = complex(band.to_extended(shift))
            for copy in {image, image.conjugate() if band.is_real else image}:
                self._needs = self._needs * (_distance(self._ideals, copy) ** 2 + LEFT_AT_SHIFT)
            # Near a sharp resonance a shift hardly lowers its neighbours' needs, so the shifts of
            # one round are spread explicitly.
            if count > 1:
                separation = np.minimum(np.abs(places - index) * 2 * count / len(places), 1)
                self._needs *= separation**4 + LEFT_AT_FREQUENCY
            self._needs /= self._needs.max()
        self.remember(list(picked))
        return list(picked.items())

    def _old_or_new(self, ideal: complex, taken: list[complex]) -> complex | None:
        """Return the ideal shift if it is worth its factorisation, or else the nearest old one."""
        pencil, old = self._pencil, [shift for shift in self._used if shift not in taken]
        distances = _distance(self._band.to_extended(np.array(old, complex)), ideal)
        nearest, cost = distances.min(initial=1.0), cost_of_factorisation(pencil)
        too_far = TOO_FAR_TO_EVICT if pencil.fits_one_factorisation else TOO_FAR
        has_lowest_modes = pencil.degree == 2 and not self._band.distance_from_zero
        is_real = isinstance(self.to_factorise(ideal), Hermitian)
        if is_real and (has_lowest_modes or pencil.fits_one_factorisation):
            # One real shift reaches all the modes in turn, as in Lanczos's method.
            too_far = np.inf
        # A round that cannot reach its worst point would pass for convergence.
        is_urgent = self._is_first_pick and nearest > too_far or not (old or taken)
        self._is_first_pick = False
        if not is_urgent and (nearest < CLOSE_ENOUGH or self._credit < cost):
            return old[distances.argmin()] if old else None
        self._credit = max(self._credit - cost, 0.0)
        return plain(complex(self._band.to_model(ideal)))


def _distance(points: np.ndarray, shift: complex) -> np.ndarray:
    return np.abs(points - shift) / np.maximum(np.abs(points + np.conj(shift)), TINY)


def dense_share(space: GalerkinSpace) -> float:
    """Return the share by which a basis has to grow for its products to match the dense work."""
    return DENSE_COST * space.pencil.degree**3 * space.size / space.pencil.order


def round_size(space: GalerkinSpace) -> int:
    """Return enough columns for their tall products to outweigh a round's dense work."""
    least = np.clip(np.sqrt(OVERHEAD / 8 / space.pencil.order), FEWEST_COLUMNS, 2 * FEWEST_COLUMNS)
    return int(max(least, space.size * np.clip(dense_share(space), *ROUND_SHARES)))
