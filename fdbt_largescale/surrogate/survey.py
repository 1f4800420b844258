"""How well a surrogate does at the frequencies that count."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ..small import Focus, Peak, Response, beyond_axis, gains
from .model import Surrogate

STEP = 0.8
"""In phase. A product of two residuals has each pole twice, and shows cos(STEP) of its peak."""
SLACK = 1e-4
"""Per port, how far above a computed maximum its ceiling may lie; many ports make samples dear."""
CAUTION = 5.0
"""How much slower than its needs a surrogate's error is assumed to have fallen."""
LEAST_PROGRESS = 0.01


class Survey:
    """Samples that resolve a surrogate, and what is known at them. All is computed on demand."""

    def __init__(self, surrogate: Surrogate, focus: Focus, previous: "Survey | None") -> None:
        self.surrogate, self.focus, self.previous = surrogate, focus, previous
        if previous is not None and previous.previous is not None:
            previous.previous.previous = (
                None  # Two changes are enough to show the rate of progress.
            )
        self.form = surrogate.form(focus)
        self.wishes: np.ndarray | None = None
        """Errors in the range, in units of what is allowed, from one who knows them better."""

    @cached_property
    def axis_poles(self) -> np.ndarray:
        """The poles on or beyond the axis, beside which no response is looked at."""
        poles = self.form.poles
        return poles[beyond_axis(poles, self.focus, self.surrogate.pencil.fastest_rate)]

    def samples(self, step: float, everywhere: bool = False) -> np.ndarray:
        poles, growth = self.form.poles, self.surrogate.growth
        # Beyond its finite poles, a descriptor model shows rounding and nothing else.
        finite = poles if growth is None else poles[np.abs(poles) < growth.shift / 100]
        return self.focus.samples(finite, step, everywhere, avoid=self.axis_poles)

    @cached_property
    def frequencies(self) -> np.ndarray:
        """Samples of the range in which accuracy is promised."""
        return self.samples(STEP)

    def fine_samples(self) -> np.ndarray:
        """Samples to fit a model on: up to three times as many, where that costs little."""
        entries = len(self.frequencies) * min(self.form.model.D.shape)
        return self.samples(STEP * float(np.clip((entries / 1000) ** 0.5, 1 / 3, 2)))

    @cached_property
    def points(self) -> np.ndarray:
        return self.focus.points(self.frequencies)

    @cached_property
    def values(self) -> np.ndarray:
        return self.form.response(self.points)

    @cached_property
    def gains(self) -> np.ndarray:
        return gains(self.values)

    @cached_property
    def peak(self) -> float:
        """The largest gain in the range."""
        return self.distance().value

    @cached_property
    def axis(self) -> np.ndarray:
        """Samples of all frequencies that have a weight."""
        if self.focus.weight is None or not self.focus.is_local:
            return self.frequencies
        return np.union1d(self.frequencies, self.samples(2 * STEP, everywhere=True))

    def in_range(self, on_axis: np.ndarray) -> np.ndarray:
        return on_axis[np.searchsorted(self.axis, self.frequencies)]

    @cached_property
    def residuals(self) -> np.ndarray:
        """The weighted product of the relative residuals, along the axis."""
        residuals = self.surrogate.residuals(self.focus, self.focus.points(self.axis))
        return np.nan_to_num(residuals, posinf=1.0) * self.focus.weights(self.axis)

    @cached_property
    def changes(self) -> np.ndarray:
        """The weighted change of the response in the last round, along the axis."""
        points = self.focus.points(self.axis)
        values = self.values if self.axis is self.frequencies else self.form.response(points)
        before = self.form.model.D if self.previous is None else self.previous.form.response(points)
        return gains(values - before) * self.focus.weights(self.axis)

    @property
    def needs(self) -> np.ndarray:
        """Where the error is, along the axis, in any unit.

        Where nothing resonates, it is where the response has just changed, which costs no pass
        over the basis.
        """
        return self.changes if self.surrogate.pencil.is_diffusive else self.residuals

    @cached_property
    def rounding(self) -> float:
        """What rounding does to the weighted response: to first order in the model's matrices, and
        as measured in the spectral form."""
        weights = self.focus.weights(self.frequencies)
        sizes = (self.surrogate.rounding(self.focus, self.points) + 1e-15 * self.gains) * weights
        worst = [int(sizes.argmax())]
        return float(sizes.max() + 2 * self.form.blur(self.points[worst]) * weights[worst][0])

    def progress(self) -> float:
        """The part of the last round's change that is reckoned to be still to come."""
        assert self.previous is not None
        new, old = (survey.in_range(survey.needs).max() for survey in (self, self.previous))
        return float(np.clip(CAUTION * new / old, LEAST_PROGRESS, 1.0)) if old else 1.0

    @cached_property
    def estimate(self) -> float:
        """An estimate of the largest weighted error in the range, from the last round's change.

        A wave that has not yet arrived changes nothing, so this needs a second opinion.
        """
        if self.surrogate.is_complete:
            return 0.0
        if self.previous is None:
            return np.inf
        return self.progress() * float(self.in_range(self.changes).max())

    @cached_property
    def distance(self) -> Callable[..., Peak]:
        """Gives the largest difference from a small model in the range, or the largest gain."""
        slack, floor = SLACK * min(self.form.model.D.shape), self.rounding
        return partial(
            self.focus.distance, self.form, slack=slack, floor=floor, avoid=self.axis_poles
        )

    def sampled_distance(self, other: Response) -> float:
        """The same on the samples, which may fall a little short."""
        return float(gains(self.values - other.response(self.points)).max())

    def doubt(self, other: Response, points: np.ndarray) -> np.ndarray:
        """An estimate of a stand-in's error at points that the solver did not aim for."""
        values = self.form.response(points)
        doubt = gains(values - other.response(points))
        if self.previous is not None and not self.surrogate.is_exact:
            doubt += gains(values - self.previous.form.response(points))
            unresolved = np.minimum(self.surrogate.residuals(self.focus, points), 1.0)
            doubt += unresolved * gains(values - self.form.model.D)
        return doubt
