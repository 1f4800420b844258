"""The surrogate: a projection on a grid that resolves its poles, and what can be read from it.

Everything is computed on demand, and from small matrices, but for the residuals.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..backends.floating import EPS, LAST_DIGITS, as_unit
from ..dense.band import PHASE_STEP, Band, ExcludedIntervals, Peak, Response
from ..dense.kernels import CHUNK, MANY_PORTS
from ..dense.spectral import SpectralForm, below_a_gap, mismatch
from ..dense.system import System
from . import rounding
from .accurate import EXPORTED, SLOW
from .basis import mixture
from .exclusion import Exclusion
from .goal import ROUNDING_AT_AN_END, ErrorNorm, Goal, Tolerance
from .projection import Projection, residual_products
from .spectrum import Spectrum

SLACK, MOST_SLACK = 1e-4, 0.035
"""How far above a computed maximum its ceiling may lie: per port, since ports make samples costly,
and at most. The latter lets a search end after it has cut its first panels in three."""
CAUTION, LEAST_PROGRESS = 5.0, 0.01
"""How much slower than its indicator the error is assumed to fall, and the least ratio assumed."""
FORM_CHECKS = 12
"""The parts of the band in each of which the spectral form is compared with its matrices."""
FIT_ENTRIES = 1000
"""A fit gets a finer grid if its samples times its ports are fewer than this, else a coarser."""
LEAST_PREDICTION = 1e-100
"""The share of the peak gain that keeps every predicted error positive."""


@dataclass(frozen=True, eq=False)
class Distance:
    """The largest difference between one small model and others, in a band and a norm.

    It holds small matrices only, so a result that keeps it keeps no factorisation alive.
    """

    form: SpectralForm
    shift: complex
    """A point near which the form is well scaled."""
    band: Band
    norm: ErrorNorm
    excluded: ExcludedIntervals
    floor: float = 0.0
    """The rounding of the form, below which a maximum is not worth locating."""
    _known: dict[Response, Peak] = field(default_factory=dict, init=False, repr=False)

    def __call__(self, other: Response) -> Peak:
        """Return the distance. A search and then a certificate ask for the same, so it is kept."""
        if other not in self._known:
            self._known[other] = self.largest([self.norm.shared(self.form), other], self.norm.sizes)
        return self._known[other]

    def largest(self, systems: list[Response], sizes: Callable[..., np.ndarray]) -> Peak:
        """Return the largest of these ``sizes`` of one system, or of the difference of two."""
        ports = min(self.form.model.D.shape)
        cost = 1 + ports / MANY_PORTS if self.norm.weighs_directions else 1
        return self.band.distance(
            *systems,
            slack=min(SLACK * ports * cost, MOST_SLACK),
            floor=self.floor,
            excluded=self.excluded,
            sizes=sizes,
            more_poles=self.norm.poles,
        )

    def rounding_of(self, model: Response, matrices: System) -> float:
        """Return what rounding in a reduced model itself adds to its error in the band.

        Distances are computed from its spectral form, and users get its matrices. The two differ by
        the rounding of an eigensolver, and whoever solves with the matrices adds some of their own.
        """
        if not len(matrices.A):
            return 0.0
        if isinstance(model, SpectralForm) and model.model is matrices:
            form = model
        else:
            form = SpectralForm.of(matrices, self.shift)
        poles = np.append(model.poles, self.norm.poles)
        frequencies = self.band.samples(poles, 2 * PHASE_STEP, excluded=self.excluded)
        parts = np.array_split(frequencies, 1 + len(frequencies) * matrices.B.size // CHUNK)
        found = [
            mismatch_in(self.norm, form, w, 1j * w, model.response(1j * w)) for w in parts if len(w)
        ]
        return float(np.hstack(found).sum(axis=0).max())


def mismatch_in(
    norm: ErrorNorm,
    form: SpectralForm,
    frequencies: np.ndarray,
    points: np.ndarray,
    values: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ``mismatch`` in this norm; a few mixtures stand for many ports."""
    shape = form.model.D.shape
    if norm.weighs_directions:
        before, after = (
            norm.weighted(np.tile(np.eye(count), (len(points), 1, 1)), frequencies, dual)
            for count, dual in zip(shape, (True, False), strict=True)
        )
        return mismatch(form, points, values, before, after)
    errors, sensitivities = mismatch(form, points, values, *map(mixture, shape))
    scales = norm.scales(frequencies)
    return errors * scales, sensitivities * scales


class Surrogate:
    """A projection as it serves one goal. Its figures never change; a round gives a new one."""

    def __init__(
        self,
        projection: Projection,
        goal: Goal,
        previous: "Surrogate | None" = None,
        excluded: ExcludedIntervals | None = None,
    ) -> None:
        """``previous`` is that of the round before. By default it finds its own ``excluded``."""
        self.projection, self.goal, self.band = projection, goal, goal.band
        self.spectrum, self._given_intervals = Spectrum(projection, goal), excluded
        self.form, self.previous = self.spectrum.form, previous
        if previous is not None and previous.previous is not None:
            # Two changes are enough to show the rate of progress, so older rounds are let go.
            previous.previous.previous = None

    @cached_property
    def norm(self) -> ErrorNorm:
        """All errors and gains here are sizes in this norm."""
        return self.goal.norm(self.spectrum)

    @cached_property
    def _exclusion(self) -> Exclusion:
        return Exclusion(self.spectrum, self.norm)

    @property
    def excluded(self) -> ExcludedIntervals:
        """Where no figure holds."""
        if self._given_intervals is not None:
            return self._given_intervals
        return self._exclusion.intervals

    def seen_resonances(self, level: float) -> np.ndarray:
        """Return the resonances whose term exceeds this level of error beside their interval.

        A surrogate that is accurate up to there has them from the full model, so they need no test.
        """
        seen, intervals = self.spectrum.resonances, self.excluded
        if seen.any():
            own = np.abs(self.form.poles[seen].imag[:, None] - intervals.centres).argmin(axis=1)
            sizes = self.norm.scales(intervals.ends) / intervals.radii
            seen[seen] = self.form.residues[seen] * sizes[own] > level
        return seen

    @property
    def earlier_poles(self) -> np.ndarray:
        """Those of the round before."""
        return np.zeros(0) if self.previous is None else self.previous.form.poles

    # The grid.

    def _grid(self, step: float, everywhere: bool, excluded: ExcludedIntervals) -> np.ndarray:
        poles = np.append(self.form.poles, self.norm.poles)
        return self.band.samples(poles, step, everywhere, excluded)

    @cached_property
    def frequencies(self) -> np.ndarray:
        """The grid in the band."""
        return self._grid(PHASE_STEP, False, self.excluded)

    @cached_property
    def fit_frequencies(self) -> np.ndarray:
        """The grid to fit a model on: up to three times as fine, where that costs little.

        It goes on where rigid modes have been put at zero, so that no resonance there is lost.
        """
        entries = len(self.frequencies) * min(self.form.model.D.shape)
        step = PHASE_STEP * float(np.clip((entries / FIT_ENTRIES) ** 0.5, 1 / 3, 2))
        return self._grid(step, False, self._exclusion.unresolved)

    @cached_property
    def axis(self) -> np.ndarray:
        """The grid on all frequencies that have a weight."""
        if not (self.band.counts_everywhere and self.band.is_bounded):
            return self.frequencies
        return np.union1d(self.frequencies, self._grid(2 * PHASE_STEP, True, self.excluded))

    def in_band(self, on_axis: np.ndarray) -> np.ndarray:
        """Return those values along the ``axis`` that belong to the ``frequencies``."""
        return on_axis[np.searchsorted(self.axis, self.frequencies)]

    @cached_property
    def points(self) -> np.ndarray:
        return self.band.points(self.frequencies)

    # The response.

    @cached_property
    def scales(self) -> np.ndarray:
        return self.norm.scales(self.frequencies)

    @cached_property
    def weights(self) -> np.ndarray:
        return self.band.weights(self.frequencies) * self.scales

    @cached_property
    def values(self) -> np.ndarray:
        return self.norm.shared(self.form).response(self.points)

    @cached_property
    def gains(self) -> np.ndarray:
        """The sizes of the response on the grid, in the norm."""
        weighted = self.values * self.projection.problem.gain_weights
        return self.norm.estimated_sizes(weighted, self.frequencies)

    @cached_property
    def peak(self) -> float:
        """What relative figures refer to: the largest gain in the band, or 1 in a relative norm."""
        form, sizes = self.spectrum.gain_form, self.norm.estimated_sizes
        return self.norm.unit(lambda: self.distance.largest([form], sizes).value)

    @property
    def peak_on_grid(self) -> float:
        """The same from the grid, where it may fall a little short."""
        return self.norm.unit(self.gains.max)

    def allowed(self, tolerance: Tolerance) -> float:
        """Return the largest error that meets the tolerance."""
        return self.norm.allowed(tolerance, lambda: self.peak)

    @cached_property
    def distance(self) -> Distance:
        """Returns the largest difference from a small model in the band."""
        return Distance(
            self.form, self.spectrum.shift, self.band, self.norm, self.excluded, self.rounding
        )

    def distance_on_grid(self, other: Response, lowest: float = -np.inf) -> float:
        """Return the same on the grid from the ``lowest`` frequency up; it may fall short."""
        errors = self.norm.estimated_sizes(
            self.values - other.response(self.points), self.frequencies
        )
        return float(errors[self.frequencies >= lowest].max())

    # The solver's own estimate of the error.

    @cached_property
    def residuals(self) -> np.ndarray:
        """The weighted product of the relative residuals, along the axis."""
        residuals = residual_products(self.projection, self.band, self.band.points(self.axis))
        return np.nan_to_num(residuals, posinf=1.0) * self.band.weights(self.axis)

    @cached_property
    def changes(self) -> np.ndarray:
        """The weighted change of the response in the last round, along the axis."""
        points, is_same = self.band.points(self.axis), self.axis is self.frequencies
        values = self.values if is_same else self.form.response(points)
        before = self.form.model.D if self.previous is None else self.previous.form.response(points)
        steps = values - before
        changes = self.norm.estimated_sizes(steps, self.axis)
        return changes * self.band.weights(self.axis)

    @property
    def error_indicator(self) -> np.ndarray:
        """Where the error is, along the axis, in any unit.

        Where nothing resonates, it is where the response has just changed, which costs no pass
        over the basis.
        """
        return self.changes if self.projection.pencil.is_diffusive else self.residuals

    def convergence_rate(self) -> float:
        """Return the part of the last round's change that is reckoned to be still to come."""
        assert self.previous is not None
        new, old = (x.in_band(x.error_indicator).max() for x in (self, self.previous))
        return float(np.clip(CAUTION * new / old, LEAST_PROGRESS, 1.0)) if old else 1.0

    @cached_property
    def estimate(self) -> float:
        """An estimate of the largest weighted error in the band, from the last round's change.

        With a transport delay, successive surrogates can agree and both be wrong. So solves or a
        proof have to confirm it.
        """
        if self.projection.is_complete:
            return 0.0
        if self.previous is None:
            return np.inf
        return self.convergence_rate() * float(self.in_band(self.changes).max())

    @property
    def predicted_errors(self) -> np.ndarray:
        """The errors on the grid, as far as the surrogate alone can tell."""
        indicator = self.in_band(self.error_indicator)
        errors = indicator if self.projection.pencil.is_diffusive else indicator * self.gains
        return errors + LEAST_PREDICTION * as_unit(self.gains.max())

    @property
    def expected_errors(self) -> np.ndarray:
        """The solver's own estimate, spread over the grid as the predicted errors are."""
        shape = self.predicted_errors
        return shape if self.estimate == np.inf else shape * (self.estimate / shape.max())

    # Rounding.

    @cached_property
    def roundings(self) -> np.ndarray:
        """What our own rounding does to the weighted response on the grid, to first order."""
        limit = self.projection.measured_above * as_unit(self.gains.max())
        changes = rounding.total(self.projection, self.band, self.frequencies, self.norm, limit)
        last_digits = np.maximum(LAST_DIGITS * self.gains, self.norm.rounding(self.frequencies))
        return (changes + last_digits) * self.band.weights(self.frequencies)

    @cached_property
    def rounding(self) -> float:
        """The largest of those, with the rounding of the spectral form where it is likely worst."""
        roundings = self.roundings.copy()
        stretches = np.array_split(np.arange(len(roundings)), min(FORM_CHECKS, len(roundings)))
        worst = np.array([part[roundings[part].argmax()] for part in stretches])
        if len(self.form.T) == len(self.form.model.A):
            at = self.frequencies[worst]
            errors, _ = mismatch_in(
                self.norm, self.form, at, self.points[worst], self.values[worst]
            )
            roundings[worst] = np.maximum(roundings[worst], errors * self.band.weights(at))
        return float(roundings.max())

    @property
    def noise(self) -> float:
        """What a bound includes for rounding; nothing below it can be told."""
        return rounding.SAFETY * self.rounding

    def needs_less_rounding(self, level: float) -> bool:
        """Return whether rounding matters at this level, and the solver can still reduce it."""
        projection = self.projection
        if not projection.allows_accurate_products:
            return False
        if projection.is_accurate:
            return self.noise > level and self.share_of_gain(level) < projection.measured_above / 2
        return (
            self.noise > level
            or self._may_have_rigid_modes()
            or self._exclusion.depends_on_rounding
        )

    def narrowed(self, error: float) -> Goal:
        """Return the goal without a clearance, to state an error of about this size for it.

        Its intervals end where rounding is a small share of that error. A goal that needs no
        intervals is returned as it is.
        """
        level = max(ROUNDING_AT_AN_END * error, self.rounding)
        if not (self.goal.clearance and self.excluded.number and 0 < level < np.inf):
            return self.goal
        return self.norm.with_rounding_below(self.goal, level)

    def share_of_gain(self, level: float) -> float:
        """Return the relative rounding that gives this level of ``noise``."""
        return level / rounding.SAFETY / as_unit(self.gains.max())

    def _may_have_rigid_modes(self) -> bool:
        """Return whether a pole may be at zero to ten digits, which plain products cannot tell."""
        band, sizes = self.band, np.sort(np.abs(self.form.poles))
        if not below_a_gap(sizes, SLOW * abs(band.expansion_point)):
            return False
        # Only the slowest pole tells: damping gives a rigid mode a second one, well away from zero.
        beside = 2 * sizes[:1] + EPS * band.scale
        [perturbation] = rounding.relative_perturbation(self.projection, band, beside)
        return sizes[0] <= EXPORTED * band.scale or not perturbation < EPS / EXPORTED

    def sensitivity(self) -> tuple[float, float]:
        """Return what one unit in the last place of the model's entries can do to the response.

        The first figure is absolute, and the second is a size in the norm. Frequencies beside a
        pole on the axis are left out, since there it has no limit.
        """
        offsets = np.abs(self.frequencies[:, None] - self.excluded.centres)
        offsets = offsets.min(axis=1, initial=np.inf)
        is_clear = offsets >= min(SLOW * self.band.scale, offsets.max() / 2)
        worst = int((self.roundings * is_clear).argmax())
        absolute = rounding.sensitivity(self.projection, self.band, self.points[worst])
        return absolute, absolute * float(self.scales[worst])
