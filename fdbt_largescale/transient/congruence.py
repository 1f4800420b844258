"""The smallest congruence found for a step response, which keeps a network or a structure."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ..backends.floating import TINY, as_unit
from ..dense.band import INFINITE
from ..dense.kernels import estimated_gains
from ..dense.spectral import SpectralForm
from ..dense.steps import proper_parts, step_values
from ..dense.structured import Structured
from ..dense.system import Parts
from ..reduction.congruence import Pinned, Trial, Trials
from ..reduction.search import ReducedModel
from ..surrogate.builder import SurrogateBuilder
from ..surrogate.goal import Goal
from ..surrogate.surrogate import Surrogate
from .certificate import StepCertificate
from .errors import Found, StepErrors
from .fitting import places_to_fit, pole_norm


class StepTrials(Trials):
    """The directions are ranked by frequency, and each trial is judged in time."""

    def __init__(
        self, builder: SurrogateBuilder, certificate: StepCertificate, pinned: list[Pinned]
    ) -> None:
        norm, surrogate = pole_norm(certificate), certificate.surrogate
        surrogate = Surrogate(surrogate.projection, Goal(surrogate.band, lambda _: norm))
        super().__init__(builder, surrogate, 1.0, pinned)
        self._certificate, target = certificate, certificate.target
        self._model = self._model.shifted(-certificate.shift)
        places = places_to_fit(target)
        self._times, self._wanted = target.times[places], target.values[places]
        self._room = np.maximum(target.allowed[places] - certificate.gap(self._times), TINY**0.5)

    def smallest(self) -> Found | None:
        """Return the smallest model found."""
        highest = self._model.order
        trial = self.ranking(highest).smallest(self.project, self.is_within, 1.0, highest)
        return None if trial is None else Found(self.finished(trial), self._errors(trial))

    def _tidied(self, model: Structured) -> Structured:
        """Return the model; a symmetric network in its modes, which keeps the slow ones' digits."""
        band, (null, slow) = self.surrogate.band, (block.shape[1] for block in self.fixed[:2])
        if not self.surrogate.projection.pencil.is_diffusive:
            return model.tidied(band.top, null, slow)
        (K, E), rate = model.terms, np.sqrt(band.top / self._times[-1])
        modal = model.projected(la.eigh(E, K + rate * E)[1])
        return replace(modal, terms=[np.diag(np.maximum(x.diagonal(), 0)) for x in modal.terms])

    def _parts(self, model: ReducedModel) -> Parts:
        form, top = model.response, self.surrogate.band.top
        assert isinstance(form, SpectralForm)
        return proper_parts(form, np.abs(form.poles) < INFINITE**0.5 * top, top)

    def _judged(self, model: ReducedModel, basis: np.ndarray) -> Trial:
        """Return the errors by frequency, scaled so that the largest is that in time."""
        rise_time, shift = self._certificate.target.span.rise_time, self._certificate.shift
        with np.errstate(over="ignore", invalid="ignore"):
            in_time = self._wanted - step_values(self._parts(model), self._times, rise_time)
        if not np.isfinite(in_time).all():
            raise np.linalg.LinAlgError("rounding has made a pole unstable")
        errors = self.values - model.response.response(self.points + shift)
        sizes = self.surrogate.norm.estimated_sizes(errors, self.frequencies)
        worst = (estimated_gains(in_time) / self._room).max()
        return Trial(model, sizes * (worst / as_unit(sizes.max())), basis)

    def _errors(self, trial: Trial) -> StepErrors:
        return StepErrors(self._certificate, self._parts(trial.model), trial.model.matrices)

    def is_within(self, trial: Trial) -> bool:
        return self._errors(trial).over_the_allowed().ceiling <= 1
