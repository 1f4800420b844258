"""The smallest model found whose states give the whole field, and not only the outputs.

It is the Galerkin projection on the leading singular vectors of the fields, in the energy norm, so
those vectors are its V. For a passive network or a structure that is a congruence, and stable. Any
other model can get unstable poles that the full one lacks. They are mirrored, and V is fitted anew.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..backends.floating import HALF_PRECISION, TINY, as_unit
from ..certificate.certifier import Certificate, FieldError
from ..dense.band import Peak
from ..dense.fitting import moved, state_map
from ..dense.spectral import SpectralForm, is_identity
from ..dense.structured import Structured
from ..dense.system import System
from ..surrogate.builder import SurrogateBuilder
from ..surrogate.energy import with_outputs
from ..surrogate.goal import Goal
from ..surrogate.surrogate import Surrogate
from ..surrogate.unstable import SAME_POLE
from .algorithm import SURROGATE_SHARE
from .congruence import Congruence, Pinned, Trial, Trials, unit_masses
from .ranking import Ranking, has_real_basis
from .search import ReducedField, ReducedModel

GALERKIN = "galerkin"
"""The name of the method."""


class FieldProjection(Congruence):
    """The ``Reducer`` for ``fields=True``. Its certificates come from a ``FieldCertifier``."""

    def __init__(
        self,
        builder: SurrogateBuilder,
        goal: Goal,
        pinned: Sequence[Pinned],
        rtol: float,
        keeps_structure: bool,
    ) -> None:
        self._rtol, self._keeps_structure = rtol, keeps_structure
        super().__init__(builder, goal, pinned)
        if not (keeps_structure or builder.problem.pencil.is_hysteretic):
            self.search = builder.pole_search(goal)

    def _require_structure(self) -> None:
        if self._keeps_structure:
            super()._require_structure()

    def _trials(self, certificate: Certificate, tol: float) -> Trials:
        self._require_structure()
        trials = FieldTrials(self._builder, certificate.surrogate, tol, self._pinned)
        assert certificate.field is not None
        trials.aim_at(certificate.field, self._rtol, self._keeps_structure)
        return trials

    def unreduced(self, surrogate: Surrogate) -> ReducedModel | None:
        """Return None, since the search has tried all directions of the surrogate already."""
        return None


class FieldTrials(Trials):
    """The error of a trial is the larger of two: its outputs', and its field's in the same unit."""

    method = GALERKIN

    def aim_at(self, field: FieldError, rtol: float, keeps_structure: bool) -> None:
        """Take the fields' tolerance, and what is known of the surrogate's fields."""
        surrogate, projection = self.surrogate, self.surrogate.projection
        self._field, self._keeps_structure = field, keeps_structure
        self._is_passive = not projection.structure.inner_flaw(projection.norms)
        self._unit = as_unit(surrogate.peak_on_grid)
        if self.tol < np.inf:
            left = rtol * (1 - field.error) - max(field.error, SURROGATE_SHARE * rtol)
            self._unit = self.tol / max(left, TINY**0.5)
        self._wanted = np.tensordot(field.norm.energy.root, self.states, 1).swapaxes(0, 1)
        self._distance = replace(
            surrogate.distance, form=field.norm.field, norm=field.norm, floor=0
        )

        spectrum = surrogate.spectrum
        self._unstable = spectrum.poles[spectrum.unstable & spectrum.confirmed]
        if len(self._unstable) and not self._is_passive:
            vectors = surrogate.form.eigenvectors(self._unstable, surrogate.band.scale)
            self.fixed.append(vectors[: projection.size])

    def _ranking(self) -> Ranking:
        norm, model = self._field.norm, self.surrogate.projection.structure
        sides = norm.weighted(self.states.swapaxes(0, 1), self.frequencies, False).swapaxes(0, 1)
        sizes = np.linalg.norm(np.tensordot(norm.energy.root, sides, 1), axis=(0, 2))
        energy = norm.energy.root.conj().T @ norm.energy.root
        is_real = has_real_basis(model) and self.surrogate.projection.space.is_real
        return Ranking(energy.real if is_real else energy, [sides], sizes, is_real, self.fixed)

    def _tidied(self, model: Structured) -> Structured:
        if self._is_passive:
            return super()._tidied(model)
        first = model.terms[0].copy()
        first[:, : self.fixed[0].shape[1]] = 0
        return replace(model, terms=[first, *model.terms[1:]])

    def _judged(self, model: ReducedModel, basis: np.ndarray) -> Trial:
        if not self._is_passive:
            model, basis = self._stabilised(model, basis)
        trial, norm = super()._judged(model, basis), self._field.norm
        errors = self._wanted - self._fields_of(trial).response(self.points)
        sizes = self._unit * norm.sizes(errors, self.frequencies)
        return trial._replace(errors=np.maximum(trial.errors, sizes))

    def _stabilised(
        self, model: ReducedModel, basis: np.ndarray
    ) -> tuple[ReducedModel, np.ndarray]:
        """Return the model with no unstable poles but the full one's, and its V."""
        band, poles = self.surrogate.band, model.response.poles
        if not self._are_spurious(poles).any():
            return model, basis
        system = _in_standard_form(model.matrices)
        if not (is_identity(system.E) and system.is_modal):
            raise np.linalg.LinAlgError("the poles cannot be mirrored")
        system = moved(system, -2 * system.poles.real * self._are_spurious(system.poles))
        own = system.states(self.points).reshape(system.order, len(self.points), -1)
        sizes = self._field.norm.lengths(self.frequencies)[0]
        V = state_map(self.states, own, band.is_real, sizes)
        # A structure's velocities are not among its coordinates, so the outputs get their own fit.
        D = self.surrogate.form.model.D
        C = state_map((self.values - D).swapaxes(0, 1), own, band.is_real, sizes)
        system = system.with_ports(C=C)
        return replace(model, response=system.form, matrices=replace(system)), V

    def _are_spurious(self, poles: np.ndarray) -> np.ndarray:
        misses = np.abs(poles[:, None] - self._unstable).min(axis=1, initial=np.inf)
        is_unstable = poles.real > HALF_PRECISION * np.maximum(
            abs(poles), self.surrogate.band.scale
        )
        return is_unstable & (misses > SAME_POLE * abs(poles))

    def _fields_of(self, trial: Trial) -> SpectralForm:
        form = trial.model.response
        assert isinstance(form, SpectralForm)
        return with_outputs(form, self._field.norm.energy.root @ trial.basis)

    def largest_error(self, trial: Trial) -> Peak:
        own, field = super().largest_error(trial), self._distance(self._fields_of(trial))
        value, ceiling = (max(x, self._unit * y) for x, y in zip(own[1:], field[1:], strict=True))
        return Peak(own.omega, value, ceiling)

    def finished(self, trial: Trial) -> ReducedModel:
        model, basis, gap = trial.model, trial.basis, self._field.error
        # Both parts of the error refer to the surrogate's field, which may exceed the true one.
        distance = self._distance(self._fields_of(trial)).ceiling
        bound = (distance + gap) / (1 - gap) if gap < 1 else np.inf
        if not self._keeps_structure:
            matrices = _in_standard_form(model.matrices)
            model = replace(model, matrices=matrices, structure=None)
            basis = np.pad(basis, ((0, 0), (0, matrices.order - basis.shape[1])))
        elif model.structure is not None and model.structure.degree == 2:
            basis = basis @ unit_masses(model.structure)
            model = super().finished(trial)
        coordinates = self.surrogate.projection.in_basis(basis)
        field = ReducedField(coordinates, bound, self._field.is_proved)
        return replace(model, field=field)


def _in_standard_form(system: System) -> System:
    """Return the system with E = I and the same states, unless E is singular or nearly so."""
    sizes = np.abs(system.E).max(axis=1, keepdims=True)
    if not sizes.all() or np.linalg.cond(system.E / sizes) * HALF_PRECISION > 1:
        return system
    A, B = (np.linalg.solve(system.E / sizes, x / sizes) for x in (system.A, system.B))
    return System.standard(A, B, system.C, system.D)
