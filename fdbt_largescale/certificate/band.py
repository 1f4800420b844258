"""‖G - G_r‖ ≤ ‖Ĝ - G_r‖ + ‖G - Ĝ‖ + rounding, over a band."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import warn
from ..pencil import plain
from ..small import Descriptor, Peak, Response, WeightedBand, gains
from ..surrogate import SAFETY, GalerkinSurrogate, Run, SampledSurrogate
from .coercivity import Coercivity, coercivity
from .estimate import checked_estimate, expected_gaps, hints, mismatch
from .residual import residual_bound

CHEAP = 64
"""Columns up to which a proof costs no more than a round."""
TINY = 1e-200
ROUNDING_SHARE, FINE = 0.1, 1e-10
"""Rounding is reduced if it exceeds this share of the figure, and this share of the gain."""
RESOLUTION = 0.01
"""Of a tolerance, what rounding may use up beside a pole on the axis."""
HOLE_ROUNDS, HOLES_AT_ONCE = 3, 4
"""The budget for solves in excluded whose poles are not confirmed."""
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

    def __init__(self, run: Run, band: WeightedBand) -> None:
        self._run, self.band = run, band
        self._hole_rounds = HOLE_ROUNDS
        self._failed_proofs: list[float] = []
        self._adopt(run.sampled(band))

    def _adopt(self, sampled: SampledSurrogate) -> None:
        self.sampled = sampled
        self._proof: tuple[np.ndarray, float] | None = None
        self._checks: np.ndarray | None = None
        self.gap, self.is_proved = np.inf, False
        """What ‖G - Ĝ‖ does not exceed, rounding included; known once ``sharpen`` agrees."""

    @cached_property
    def _coercivity(self) -> Coercivity | None:
        band, surrogate = self.band, self.sampled.surrogate
        if not (band.is_local and isinstance(surrogate, GalerkinSurrogate)):
            return None
        return coercivity(surrogate.pencil, band.low, band.high, surrogate.space.terms)

    def sharpen(self, figure: float, share: float, prove: bool | None = None) -> bool:
        """Take a round, unless the surrogate's error is within this share of a figure, or as small
        as it can be; say whether it was. By default it is proved, if the proof is sharp enough.
        """
        sampled, noise = self.sampled, self.sampled.noise
        allowed = share * figure + noise or TINY
        blunt = {True: np.inf, None: BLUNT * figure + 10 * noise, False: None}[prove]
        if not self._is_worth_a_test(allowed, provable=blunt is not None):
            gaps = expected_gaps(sampled)
        else:
            gaps, hidden = self._gaps(blunt, allowed)
            if gaps.max() <= allowed + hidden or sampled.surrogate.is_complete:
                return self._accept(float(gaps.max()) + hidden + noise, figure)
        sampled.wishes = gaps / allowed
        self.grow()
        return False

    def _accept(self, gap: float, figure: float) -> bool:
        """Return False if the surrogate passes only thanks to its rounding or to its excluded."""
        sampled = self.sampled
        level = max(ROUNDING_SHARE * figure, FINE * sampled.gains.max())
        is_doubtful = sampled.excluded.number or sampled.is_ill_conditioned(level)
        if is_doubtful and (better := self._run.with_less_rounding(sampled, level)) is not sampled:
            self._adopt(better)
            return False
        if self._hole_rounds and self._has_notable_holes and not sampled.surrogate.is_exact:
            # Nothing is checked in a hole, so its pole has to be the full model's.
            poles = sampled.form.poles[sampled.axis_poles.in_range & ~sampled.confirmed]
            poles = poles[(poles.imag >= 0) | (not self.band.is_real)][:HOLES_AT_ONCE]
            if len(poles) and self.band.is_local:
                self._hole_rounds -= 1
                offsets = NOTABLE * np.maximum(np.abs(poles), RESOLUTION * self.band.scale)
                self.grow([plain(shift) for shift in poles + offsets])
                return False
        self.gap = gap
        return True

    @property
    def _has_notable_holes(self) -> bool:
        widest = self.sampled.excluded.radii.max(initial=0.0)
        return self.sampled.is_unbounded or widest > NOTABLE * self.band.scale

    def _is_worth_a_test(self, allowed: float, provable: bool) -> bool:
        """Proofs and solves are dear, so they wait until the solver itself expects to pass.

        Its estimate lags by a round. A proof may come sooner: while it is cheap, or once the
        residuals alone promise success.
        """
        sampled = self.sampled
        if sampled.estimate <= allowed:
            return True
        if not provable or self._coercivity is None:
            return False
        return (
            self._run.rank <= CHEAP if sampled.previous is None else hints(sampled).max() <= allowed
        )

    def grow(self, poles: Sequence[complex] = ()) -> None:
        self._adopt(self._run.grow(self.sampled, poles))
        if (progress := self._run.options.progress) is not None:
            progress(self._run.record(self.sampled, 0))

    def converge(
        self,
        figure: Callable[[SampledSurrogate], float] | float,
        share: float,
        prove: bool | None = None,
    ) -> None:
        """Take rounds until the surrogate's error is within this share of its ``figure``."""
        for _ in self._run.rounds():
            if self.sharpen(figure(self.sampled) if callable(figure) else figure, share, prove):
                return

    def _gaps(self, blunt: float | None, allowed: float) -> tuple[np.ndarray, float]:
        """‖G - Ĝ‖ at the sampled's frequencies, bounded or estimated; and a proof's rounding."""
        if blunt is not None and self._coercivity is not None:
            if self._proof is None:
                self._proof = residual_bound(self.sampled, self._coercivity)
                if self.sampled.estimate <= allowed < self._proof[0].max():
                    self._failed_proofs.append(float(self._proof[0].max()))
            failed = self._failed_proofs
            # A bound that stands still while the surrogate converges is the proof's own rounding.
            is_stuck = len(failed) > 2 and failed[-1] > failed[-3] / 2
            if self._proof[1] <= blunt and not (is_stuck and self._proof[0].max() > allowed):
                self.is_proved = True
                return self._proof
        if self._checks is None:
            self._checks = checked_estimate(self.sampled, allowed)
        self.is_proved = False
        return self._checks, 0.0

    def allowance(self, model: Response, figure: float, share: float) -> float:
        """The error of a model that is itself close to the surrogate, to a share of a figure."""
        self.converge(figure if self.band.is_local else np.inf, share, prove=True)
        if not self.band.is_local:
            return self.gap + 2 * self.sampled.sampled_distance(model)
        return self.gap + self.sampled.distance(model, slack=0.2, floor=self.gap / 2).ceiling

    def spot_check(self, rom: Descriptor) -> float:
        """The distance of a model's own matrices from the surrogate, at both ends and between."""
        sampled = self.sampled
        places = [0, len(sampled.points) // 2, -1]
        return error_at(sampled.values[places], rom, sampled.points[places])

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
        first = self.sampled
        for _ in self._run.rounds():
            self.converge(lambda _: self._figure(reduced, known), share)
            sampled = self.sampled
            found = known if known and sampled is first else sampled.distance(reduced)
            if self.is_proved:
                break
            assert self._checks is not None
            place = np.abs(sampled.frequencies - found.omega).argmin()
            self._checks[place] = max(self._checks[place], mismatch(sampled, found.omega))
            if self.sharpen(found.value, share):
                break
        at = np.array([found.omega])
        if measure or not self.is_proved:
            at, full = sampled.solved(found.omega)
        else:
            full = sampled.surrogate.model.response(1j * at)
        value = error_at(full, rom, 1j * at, sampled.scales_at(at))
        # Rounding in the spectral forms, and in the reduced model itself, shows only by solves.
        unexplained = max(abs(value - found.value) - self.gap, 0.0) if value < np.inf else np.inf
        jitter = self._jitter(reduced, rom, notable=1e-3 * found.value)
        bound = found.ceiling + self.gap + SAFETY * max(unexplained, jitter)
        return BandError(value, found.omega, sampled.peak, bound, self.is_proved)

    def measure(self, reduced: Response, rom: Descriptor, share: float, least: float) -> float:
        """The error by a solve where the surrogate shows it largest; nothing is proved.

        Of errors below the ``least``, the largest may be missed.
        """
        self.converge(lambda _: max(self._figure(reduced, None), least), share, prove=False)
        at, full = self.sampled.solved(self.sampled.distance(reduced).omega)
        return error_at(full, rom, 1j * at, self.sampled.scales_at(at))

    def _figure(self, reduced: Response, known: Peak | None) -> float:
        """A model with a pole on the axis errs without limit, until the surrogate has it too."""
        distance = known.value if known else self.sampled.sampled_distance(reduced)
        return min(distance, float(self.sampled.gains.max()))

    def in_absolute_terms(self, reduced: Response, rom: Descriptor, error: BandError) -> BandError:
        """The figures for a model whose pointwise ``error`` this certificate has given."""
        plain = Certificate(self._run, replace(self.band, pointwise=False))
        absolute = plain.certify(reduced, rom, 0.05, measure=True)
        return replace(absolute, bound=min(absolute.bound, error.bound * self.band.cap or np.inf))

    def make_room(self, tol: float) -> bool:
        """Leave out more around the poles on the axis, if rounding there would spoil an absolute
        tolerance; say whether that was done."""
        cap = RESOLUTION * tol / self.band.resolution
        if self.sampled.scaling or not self.sampled.excluded.number or self.band.cap <= cap:
            return False
        self.band = replace(self.band, cap=cap)
        self._adopt(self._run.sampled(self.band))
        return True

    def warn_of_exclusions(self) -> None:
        excluded, notes = self.sampled.excluded, []
        if self.band.pointwise is None and self.sampled.scaling is not None:
            notes.append(
                "the gain is unbounded in the band, or set by a pole that is at zero to ten "
                "digits, so rtol refers to the gain at each frequency, as with pointwise=True"
            )
        if excluded.number and self._has_notable_holes:
            radius = excluded.radii.max()
            notes.append(f"no figure holds within {radius:.2g} rad/s of a pole on the axis")
        if notes:
            warn("; ".join(notes))

    def advice(self, tol: float) -> str:
        """Why a tolerance has been missed, and the way out."""
        sampled = self.sampled
        cause = f"Rounding alone may change the response by {sampled.noise:.2g}"
        if sampled.noise > tol / 2:
            cause += ", so double precision cannot decide whether the tolerance is met"
        elif (sensitivity := sampled.sensitivity()[1]) > tol:
            cause += f", and the last digit of the model's entries by {sensitivity:.2g}"
        if sampled.is_unbounded and sampled.scaling is None:
            return (
                f"{cause}. The gain is unbounded: give reduce_band an rtol, or leave the pole out"
            )
        return f"{cause}. Loosen the tolerance or narrow the band"

    def _jitter(self, reduced: Response, rom: Descriptor, notable: float) -> float:
        """How far a model's matrices are from its spectral form; if notably, at many points."""
        points = self.sampled.points
        for count in 3, 40:
            places = np.linspace(0, len(points) - 1, count).astype(int)
            chosen, scales = points[places], self.sampled.scales[places]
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
