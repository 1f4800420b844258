"""‖G - G_r‖ ≤ ‖Ĝ - G_r‖ + ‖G - Ĝ‖ + rounding, over a band."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import warn
from ..small import Descriptor, Focus, Peak, Response, gains
from ..surrogate import GalerkinSurrogate, Inquest, Run, Survey, best_parting
from .coercivity import Coercivity, coercivity
from .estimate import SAFETY, checked_estimate, expected_gaps, hints, mismatch
from .residual import residual_bound

CHEAP = 64
"""Columns up to which a proof costs no more than a round."""
NEAR_ROUNDING = 1e3
"""By what factor the first-order figure for rounding may fall short."""
TINY = 1e-200
RETRIES = 2
"""Rounds that are tried before a surrogate's rounding is accepted as the model's."""
FINE = 1e-10
"""The share of the gain below which rounding is not worth them."""
NOTABLE = 1e-3
"""The share of the band from which even a hole around an unseen pole is worth a warning."""
BLUNT = 0.2
"""A proof whose own rounding is above this share of the figure gives way to an estimate."""


@dataclass(frozen=True)
class BandError:
    """The largest ‖G(jω) - G_r(jω)‖₂ in a band."""

    value: float
    omega: float
    peak: float
    """The largest ‖G(jω)‖₂ in the band."""
    bound: float = np.inf
    """What the error exceeds nowhere in the band."""
    is_proved: bool = False
    """False if ``bound`` rests on an estimate, checked by solves."""
    pointwise: float = np.nan
    """The largest error in relation to the gain at the same frequency, which has a floor."""

    @property
    def relative(self) -> float:
        return self.value / self.peak if self.peak else np.inf if self.value else 0.0


class Certificate:
    """Grows a surrogate until it is as accurate as asked, and measures small models against it.

    The surrogate's poles show where the narrow resonances are, which no grid could.
    """

    def __init__(self, run: Run, focus: Focus) -> None:
        self._run, self.focus = run, focus
        self._levels: list[float] = []
        self._retries = RETRIES
        self._floor, self._inquest = 0.0, Inquest(focus, [])
        self._adopt(run.survey(focus))

    def _adopt(self, survey: Survey) -> None:
        self.survey = survey
        self._proof: tuple[np.ndarray, float] | None = None
        self._checks: np.ndarray | None = None
        self.gap, self.is_proved = np.inf, False
        """What ‖G - Ĝ‖ does not exceed, rounding included; known once ``sharpen`` agrees."""

    @cached_property
    def _coercivity(self) -> Coercivity | None:
        focus, surrogate = self.focus, self.survey.surrogate
        if not (focus.is_local and isinstance(surrogate, GalerkinSurrogate)):
            return None
        return coercivity(surrogate.pencil, focus.low, focus.high, surrogate.space.terms)

    @property
    def noise(self) -> float:
        """The level of rounding, below which nothing can be told."""
        return max(SAFETY * self.survey.rounding, self._floor)

    def sharpen(self, figure: float, share: float, prove: bool | None = None) -> bool:
        """Take a round, unless the surrogate's error is within this share of a figure, or as small
        as it can be; say whether it was. By default it is proved, if the proof is sharp enough.
        """
        survey, allowed = self.survey, share * figure + self.noise or TINY
        allowed += 2 * SAFETY * self._floor  # An estimate of mere rounding has all its factors.
        blunt = {True: np.inf, None: BLUNT * figure + 10 * self.noise, False: None}[prove]
        if not self._is_worth_a_test(allowed, provable=blunt is not None):
            gaps = expected_gaps(survey)
        else:
            gaps, hidden = self._gaps(blunt, allowed)
            if gaps.max() <= allowed + hidden or survey.surrogate.is_complete:
                return self._accept(float(gaps.max()) + hidden + self.noise, figure)
        self._note_level(float(gaps.max()))
        survey.wishes = gaps / allowed
        self.grow()
        return False

    def _accept(self, gap: float, figure: float) -> bool:
        """Unless the surrogate passes only thanks to poles that the full model may not have.

        Nothing is looked at around a pole on the axis, and beside one the rounding is large.
        """
        survey, focus = self.survey, self.focus
        if self.gap == np.inf and not survey.surrogate.is_complete:
            if survey.holes.number and focus.is_local:
                parting = best_parting(survey, sparing=True)
                if shifts := self._inquest.shifts(survey, parting, parting.dropped > gap):
                    self.grow(shifts)
                    return False
            if self.noise > max(BLUNT * figure, FINE * survey.gains.max()) and self._retries:
                self._retries -= 1
                self.grow()
                return False
        self.gap = gap
        return True

    def _note_level(self, level: float) -> None:
        """An error that has stopped falling, not far above the rounding expected, is rounding."""
        self._levels.append(level)
        recent, earlier = self._levels[-2:], self._levels[-4:-2]
        if (
            earlier
            and min(earlier) / 2 < min(recent) <= max(recent) < NEAR_ROUNDING * self.survey.rounding
        ):
            self._floor = max(recent)

    def _is_worth_a_test(self, allowed: float, provable: bool) -> bool:
        """Proofs and solves are dear, so they wait until the solver itself expects to pass.

        Its estimate lags by a round. A proof may come sooner: while it is cheap, or once the
        residuals alone promise success.
        """
        survey = self.survey
        if survey.estimate <= allowed:
            return True
        if not provable or self._coercivity is None:
            return False
        return (
            self._run.rank <= CHEAP if survey.previous is None else hints(survey).max() <= allowed
        )

    def grow(self, poles: Sequence[complex] = ()) -> None:
        before = self.survey
        self._adopt(self._run.grow(before, poles))
        if (before.gauge is None) != (self.survey.gauge is None):
            self._levels, self._floor = [], 0.0  # They are in another unit.

    def _gaps(self, blunt: float | None, allowed: float) -> tuple[np.ndarray, float]:
        """‖G - Ĝ‖ at the survey's frequencies, bounded or estimated; and a proof's rounding."""
        if blunt is not None and self._coercivity is not None:
            self._proof = self._proof or residual_bound(self.survey, self._coercivity)
            if self._proof[1] <= blunt:
                self.is_proved = True
                return self._proof
        if self._checks is None:
            self._checks = checked_estimate(self.survey, allowed)
        self.is_proved = False
        return self._checks, 0.0

    def allowance(self, stand_in: Response, figure: float, share: float) -> float:
        """The error of a model that is itself close to the surrogate, to a share of a figure."""
        while not self.sharpen(figure if self.focus.is_local else np.inf, share, prove=True):
            pass
        if not self.focus.is_local:
            return self.gap + 2 * self.survey.sampled_distance(stand_in)
        return self.gap + self.survey.distance(stand_in, slack=0.2, floor=self.gap / 2).ceiling

    def spot_check(self, rom: Descriptor) -> float:
        """The distance of a model's own matrices from the surrogate, at both ends and between."""
        survey = self.survey
        places = [0, len(survey.points) // 2, -1]
        return error_at(survey.values[places], rom, survey.points[places])

    def certify(
        self,
        reduced: Response,
        rom: Descriptor,
        share: float,
        measure: bool = False,
        known: Peak | None = None,
    ) -> BandError:
        """The error of a model, given in a spectral form and as its matrices.

        The surrogate is made accurate to this ``share`` of it. With ``measure``, the value comes
        from a solve on the full model even where the proof needs none. The model's distance from
        the present surrogate may be ``known``.
        """
        first = self.survey
        while True:
            while not self.sharpen(self._figure(reduced, known), share):
                pass
            survey = self.survey
            found = known if known and survey is first else survey.distance(reduced)
            if self.is_proved:
                break
            assert self._checks is not None
            place = np.abs(survey.frequencies - found.omega).argmin()
            self._checks[place] = max(self._checks[place], mismatch(survey, found.omega))
            if self.sharpen(found.value, share):
                break
        at = np.array([found.omega])
        if measure or not self.is_proved:
            at, full = survey.solved(found.omega)
        else:
            full = survey.surrogate.model.response(1j * at)
        value = error_at(full, rom, 1j * at, survey.scales_at(at))
        # Rounding in the spectral forms, and in the reduced model itself, shows only by solves.
        unexplained = max(abs(value - found.value) - self.gap, 0.0) if value < np.inf else np.inf
        jitter = self._jitter(reduced, rom, notable=1e-3 * found.value)
        bound = found.ceiling + self.gap + SAFETY * max(unexplained, jitter)
        return BandError(value, found.omega, survey.peak, bound, self.is_proved)

    def measure(self, reduced: Response, rom: Descriptor, share: float, least: float) -> float:
        """The error by a solve where the surrogate shows it largest; nothing is proved.

        Of errors below the ``least``, the largest may be missed.
        """
        while not self.sharpen(max(self._figure(reduced, None), least), share, prove=False):
            pass
        at, full = self.survey.solved(self.survey.distance(reduced).omega)
        return error_at(full, rom, 1j * at, self.survey.scales_at(at))

    def _figure(self, reduced: Response, known: Peak | None) -> float:
        """A model with a pole on the axis errs without limit, until the surrogate has it too."""
        distance = known.value if known else self.survey.sampled_distance(reduced)
        return min(distance, float(self.survey.gains.max()))

    def in_absolute_terms(self, reduced: Response, rom: Descriptor, error: BandError) -> BandError:
        """The figures for a model whose pointwise ``error`` this certificate has given."""
        plain = Certificate(self._run, replace(self.focus, pointwise=False))
        absolute = plain.certify(reduced, rom, 0.05, measure=True)
        return replace(absolute, bound=min(absolute.bound, error.bound * self.focus.cap or np.inf))

    def make_room(self, tol: float) -> bool:
        """Leave out more around the poles on the axis, if rounding there would spoil an absolute
        tolerance; say whether that was done."""
        survey, resolution = self.survey, self.focus.resolution
        if (
            survey.gauge
            or not survey.is_unbounded
            or self.noise < BLUNT * tol
            or resolution < 1e-13
        ):
            return False
        self.focus, self._floor = replace(self.focus, resolution=resolution / 10), 0.0
        self._adopt(self._run.survey(self.focus))
        return True

    def warn_of_holes(self) -> None:
        holes = self.survey.holes
        if self.survey.is_unbounded or holes.radii.max(initial=0.0) > NOTABLE * self.focus.scale:
            switched = self.focus.pointwise is None and self.survey.gauge is not None
            warn(
                "the gain is unbounded in the band, so rtol refers to the gain at each frequency; "
                * switched
                + f"no figure holds within {holes.radii.max():.2g} rad/s of a pole on the axis"
            )

    def advice(self, tol: float) -> str:
        """Why a tolerance has been missed, and the way out."""
        cause = f"Rounding alone may change the response by {self.noise:.2g}"
        if self.noise > tol / 2:
            cause += ", so double precision cannot decide whether the tolerance is met"
        if self.survey.is_unbounded and self.survey.gauge is None:
            return (
                f"{cause}. The gain is unbounded: give reduce_band an rtol, or leave the pole out"
            )
        return f"{cause}. Loosen the tolerance or narrow the band"

    def _jitter(self, reduced: Response, rom: Descriptor, notable: float) -> float:
        """How far a model's matrices are from its spectral form; if notably, at many points."""
        points = self.survey.points
        for count in 3, 40:
            places = np.linspace(0, len(points) - 1, count).astype(int)
            chosen, scales = points[places], self.survey.scales[places]
            if (jitter := error_at(reduced.response(chosen), rom, chosen, scales)) < notable:
                break
        return jitter


def error_at(
    full: np.ndarray, rom: Descriptor, points: np.ndarray, scales: np.ndarray | float = 1.0
) -> float:
    """The largest error at the points, by direct solves on the reduced model."""
    try:
        return float((gains(full - rom.response(points)) * scales).max())
    except np.linalg.LinAlgError:
        return np.inf  # The reduced model has a pole right there.
