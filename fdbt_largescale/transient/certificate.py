"""Grow a surrogate until the error of its step response is a small share of the allowed one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..certificate.certifier import Certifier
from ..dense.band import Band
from ..dense.steps import as_parts, shifted
from ..dense.system import Parts
from ..errors import NotConvergedError
from ..pencil.limit import Limit
from ..reduction.decomposition import INSEPARABLE
from ..surrogate.builder import Refinement, SurrogateBuilder
from ..surrogate.goal import ErrorNorm, Goal
from ..surrogate.spectrum import Spectrum
from ..surrogate.surrogate import Surrogate
from .norm import StepNorm
from .span import OfTime
from .target import Target, TimeGoal


@dataclass(frozen=True, eq=False)
class StepCertificate:
    """A surrogate's step response, and how far the full model's can be from it."""

    surrogate: Surrogate
    """It is a function of s minus the ``shift``."""
    shift: float
    target: Target
    gap: OfTime
    kept: np.ndarray
    """Which of the surrogate's poles the target has."""
    why_estimated: str = ""
    variation: float = np.inf
    """A bound on the integral of the error of the impulse response, from zero to the span's end."""


class StepCertifier(ABC):
    """What the proof and the estimate share."""

    def __init__(
        self,
        builder: SurrogateBuilder,
        goal: TimeGoal,
        band: Band,
        limit: Limit | None,
        shift: float,
    ) -> None:
        """The builder's model, and its ``limit``, are functions of s minus the ``shift``."""
        self.builder, self.goal, self.limit, self.shift = builder, goal, limit, shift
        self.certifier = Certifier(builder, Goal(band, self._norm))

    def certificate(self) -> StepCertificate:
        return self.certifier.grow(self._check)

    @abstractmethod
    def _check(self, surrogate: Surrogate) -> Refinement | StepCertificate:
        """Be the error function of the growth loop."""

    @abstractmethod
    def _kept(self, spectrum: Spectrum) -> np.ndarray:
        """Return which of the surrogate's poles belong in a response."""

    def _norm(self, spectrum: Spectrum) -> ErrorNorm:
        target = Target(self._in_time(spectrum), self.goal, is_fine=False)
        return StepNorm.of(target, self.shift, spectrum.band.top)

    def _in_time(self, spectrum: Spectrum) -> Parts:
        """Return those poles as a function of s, with the polynomial part in the others' place.

        That part is the full model's as far as it is known exactly, and else the surrogate's.
        """
        try:
            near, far = spectrum.form.split(self._kept(spectrum))
        except np.linalg.LinAlgError:
            raise NotConvergedError(INSEPARABLE) from None
        growth, linear = self.builder.problem.growth, None
        if growth is not None and growth.linear is not None:
            linear = growth.factors()
        constant = far.response(np.zeros(1))[0].real if self.limit is None else self.limit.value
        model = as_parts(near.standard_form()[0].with_ports(D=constant), linear)
        return shifted(model, -self.shift)
