"""Truncation by a congruence, Z_r = Vᴴ Z V, which keeps symmetry, definiteness and passivity.

V holds the leading directions of the states in the band: a proper orthogonal decomposition.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..backends.floating import HALF_PRECISION, NULL
from ..certificate.certifier import Certificate
from ..dense.band import Band, Peak
from ..dense.fitting import Pin
from ..dense.spectral import SpectralForm
from ..dense.structured import Structured, hermitian_part
from ..errors import FDBTError, NoStructureError, NotConvergedError
from ..pencil.blocks import Block
from ..surrogate.basis import padded
from ..surrogate.builder import SurrogateBuilder
from ..surrogate.goal import Goal
from ..surrogate.krylov import FEW_PORTS
from ..surrogate.projection import structured_form
from ..surrogate.surrogate import Surrogate
from ..surrogate.unstable import PoleSearch
from .ranking import Ranking, energy_matrix, energy_norms, has_real_basis
from .refit import meets
from .search import BETWEEN_SAMPLES, ReducedModel, trial_reporter

CONGRUENCE = "congruence"
"""The name of the method."""
SNAPSHOTS = 4
"""The snapshots for each of the surrogate's states that are enough to rank them."""
UNDRIVEN = 1e-3
"""The share of the states below which a pole at zero is not worth a state of its own."""


class Pinned(NamedTuple):
    """States that every model holds, with the pin that it then meets, if that is to be checked."""

    states: Block | None
    """Those at infinity are None if they are zero."""
    pin: Pin | None = None


class Trial(NamedTuple):
    """The model on some of its directions, with its error at each sample."""

    model: ReducedModel
    errors: np.ndarray
    basis: np.ndarray
    """Takes the model's states, or its displacements, to the surrogate's."""

    @property
    def order(self) -> int:
        return self.model.order


class Congruence:
    """The ``Reducer`` that keeps a passive network or a structure of its own kind.

    The surrogate is a congruence of the full model, and the reduced model is a congruence of that.
    """

    search: PoleSearch | None = None

    def __init__(
        self,
        builder: SurrogateBuilder,
        goal: Goal,
        pinned: Sequence[Pinned] = (),
    ) -> None:
        """Every model holds the states that are ``pinned``, and has their response.

        A model without a structure is refused after the first round.
        """
        self._builder = builder
        builder.surrogate(goal)
        self._require_structure()
        self._pinned = [
            x if x.states is None else x._replace(states=builder.include(x.states)) for x in pinned
        ]

    def smallest(self, certificate: Certificate, tol: float, highest: int) -> ReducedModel | None:
        trials = self._trials(certificate, tol)
        ranking, found = trials.ranking(highest), None
        # With many ports the largest error costs so much that the samples alone are tried first.
        if min(certificate.surrogate.form.model.D.shape) > FEW_PORTS:
            found = ranking.smallest(trials.project, lambda _: True, BETWEEN_SAMPLES * tol, highest)
        if found is None or not trials.is_within(found):
            found = ranking.smallest(trials.project, trials.is_within, tol, highest)
        return None if found is None else trials.finished(found)

    def most_accurate(self, certificate: Certificate, order: int) -> ReducedModel:
        trials = self._trials(certificate, np.inf)
        if not (found := trials.ranking(order).best(trials.project, order)):
            raise NotConvergedError("no model was found; try another order or tolerance")
        return trials.finished(min(found, key=lambda trial: trials.largest_error(trial).value))

    def unreduced(self, surrogate: Surrogate) -> ReducedModel | None:
        """Return the surrogate itself, with exactly symmetric terms."""
        projection = surrogate.projection
        K, *others = (term.copy() for term in projection.structure.terms)
        K[: projection.null_states] = 0
        if len(others) == 2:  # With a loss factor, a stiffness is complex symmetric.
            K = (K + K.T) / 2
        elif projection.pencil.hermitian_terms[0]:
            K = hermitian_part(K)
        terms = [K, *map(hermitian_part, others)]
        model = replace(projection.structure, terms=terms)
        matrices = model.descriptor(projection.scale, projection.mass_unit)
        if not all(meets(matrices, x.pin, surrogate.values) for x in self._pinned if x.pin):
            return None
        return ReducedModel(
            CONGRUENCE, SpectralForm.of(matrices, surrogate.spectrum.shift), matrices, model
        )

    def _require_structure(self) -> None:
        require_structure(self._builder)

    def _trials(self, certificate: Certificate, tol: float) -> "Trials":
        self._require_structure()
        return Trials(self._builder, certificate.surrogate, tol, self._pinned)


def require_structure(builder: SurrogateBuilder) -> None:
    """Raise if the projection has a flaw. Any that it lacks, the reduced model lacks too."""
    problem = builder.problem
    ports = structured_form(builder.space).with_inputs(problem.gain_weights > 0)
    if flaw := ports.flaw(problem.pencil.norms):
        raise NoStructureError(flaw)


class Trials:
    """The models on the leading directions of one surrogate."""

    method = CONGRUENCE

    def __init__(
        self,
        builder: SurrogateBuilder,
        surrogate: Surrogate,
        tol: float,
        pinned: Sequence[Pinned],
    ) -> None:
        """The ``pinned`` states are given in the coordinates of the builder's basis."""
        self.surrogate, self.tol, self._pins = surrogate, tol, [x.pin for x in pinned if x.pin]
        self.frequencies, self.points = surrogate.fit_frequencies, 1j * surrogate.fit_frequencies
        projection = surrogate.projection
        self.values = surrogate.form.response(self.points)
        self._announce, self._has_pins = trial_reporter(builder, surrogate), bool(pinned)

        # The states with a pole at zero come first, and then those with one there to ten digits.
        ranges = pairwise([0, projection.null_states, projection.slow_states])
        self.fixed = [self._driven(*ends) for ends in ranges]
        self._model, self._projector = projection.structure, None
        for states, pin in pinned:
            if states is not None:
                states, W = padded(states, projection.columns), projection.W
                states = states if W is None else np.linalg.lstsq(W, states)[0]
                if pin is None or pin.point < np.inf:
                    self.fixed.append(states)
                else:
                    self._eliminate(states, pin.value)

    def _eliminate(self, instant: np.ndarray, feedthrough: np.ndarray) -> None:
        """Let D stand for the states x∞ that follow the input at once.

        They store nothing, so on a basis V with x∞ᴴ K V = 0, the congruence with [V x∞] is that
        with V for the input matrix B - K x∞.
        """
        model, Q = self._model, la.orth(instant, HALF_PRECISION)
        rows = Q.conj().T @ model.terms[0]
        self._projector = np.eye(model.order) - Q @ np.linalg.solve(rows @ Q, rows)
        self._model = replace(model, B=model.B - model.terms[0] @ instant, D=feedthrough)

    def _without_instant(self, states: np.ndarray) -> np.ndarray:
        return states if self._projector is None else np.tensordot(self._projector, states, 1)

    @cached_property
    def states(self) -> np.ndarray:
        """The surrogate's, as an array [row, sample, input]."""
        return self.surrogate.projection.states(self.surrogate.band, self.points, dual=False)

    def _driven(self, start: int, stop: int) -> np.ndarray:
        model = self.surrogate.projection.structure
        return driven(model, self.states, start, stop) if start < stop else model.B[:, :0].real

    def _weighted_states(self, dual: bool) -> np.ndarray:
        """Return a side's states times the norm's factor.

        With many ports, a few random mixtures at each sample give the same leading directions.
        """
        projection, norm = self.surrogate.projection, self.surrogate.norm
        samples, ports = len(self.points), self.values.shape[2 - dual]
        factors = norm.weighted(np.tile(np.eye(ports), (samples, 1, 1)), self.frequencies, dual)
        if (count := max(FEW_PORTS, SNAPSHOTS * projection.size // samples)) < ports:
            shape = samples, factors.shape[2], 2 * count
            factors = factors @ np.random.default_rng(0).standard_normal(shape).view(complex)
            factors /= np.sqrt(2 * count)
        return projection.states(self.surrogate.band, self.points, dual, factors)

    def ranking(self, highest: int) -> Ranking:
        """Return the directions by importance, for models up to this order."""
        ranking = self._ranking()
        if highest < ranking.lowest:
            raise FDBTError(
                f"the poles at zero and exact_dc need an order of at least {ranking.lowest}"
            )
        return ranking

    def _ranking(self) -> Ranking:
        projection, band = self.surrogate.projection, self.surrogate.band
        model, sides = projection.structure, [self._weighted_states(False)]
        if model.degree == 2 and not projection.pencil.is_collocated:
            sides.append(self._weighted_states(True))
        sides, fixed = ([self._without_instant(x) for x in each] for each in (sides, self.fixed))
        sizes, is_real = energy_norms(model, self.points, sides), has_real_basis(model)
        return Ranking(energy_matrix(model, band.top), sides, sizes, is_real, fixed)

    def project(self, basis: np.ndarray) -> Trial | None:
        """Return the trial on this basis; None if it gives no usable model."""
        self._announce(self.method, basis.shape[1])
        try:
            trial = self._trial(basis)
        except (np.linalg.LinAlgError, IndexError):
            return None  # This order has a state that is in no equation.
        # A structure's D is its feedthrough even where it has no mass.
        pins = [x for x in self._pins if x.point < np.inf or self._model.degree == 1]
        return trial if all(meets(trial.model.matrices, x, self.values) for x in pins) else None

    def _trial(self, basis: np.ndarray) -> Trial:
        # With the coordinates themselves as its outputs, the model keeps track of its basis.
        model, basis = self._model, self._without_instant(basis)
        tracked = self._tidied(replace(model, C=np.eye(model.order)).projected(basis))
        reduced, band = replace(tracked, C=model.C @ tracked.C), self.surrogate.band
        matrices = reduced.descriptor(band.top, band.top ** (1 - model.degree))
        is_diffusive = model.degree == 1 and np.array_equal(matrices.A, matrices.A.T)
        form = SpectralForm.of(matrices, band.expansion_point, is_diffusive)
        if len(form.T) < len(matrices.A):
            raise np.linalg.LinAlgError("the reduced pencil is singular")
        return self._judged(ReducedModel(self.method, form, matrices, reduced), tracked.C)

    def _tidied(self, model: Structured) -> Structured:
        band, (null, slow) = self.surrogate.band, (block.shape[1] for block in self.fixed[:2])
        model = model.tidied(band.top, null, slow)
        if model.degree == 1 or self._has_pins:
            return model
        return _without_spurious_modes(model, band, self.surrogate.form.poles)

    def _judged(self, model: ReducedModel, basis: np.ndarray) -> Trial:
        errors = self.values - model.response.response(self.points)
        return Trial(model, self.surrogate.norm.estimated_sizes(errors, self.frequencies), basis)

    def largest_error(self, trial: Trial) -> Peak:
        """Return it for the whole band, between the samples too."""
        return self.surrogate.distance(trial.model.response)

    def is_within(self, trial: Trial) -> bool:
        """Return whether a trial meets the tolerance."""
        return self.largest_error(trial).ceiling <= self.tol

    def finished(self, trial: Trial) -> ReducedModel:
        """Return the trial's model; a structure gets unit masses, where there is mass."""
        model = trial.model
        if model.structure is None or model.structure.degree == 1:
            return model
        return replace(model, structure=model.structure.projected(unit_masses(model.structure)))


def unit_masses(structure: Structured) -> np.ndarray:
    """Return the diagonal basis that gives a structure in modal coordinates unit masses."""
    masses = structure.terms[2].diagonal()
    largest = masses.max() if masses.any() else 1.0
    return np.diag(np.where(masses > NULL * largest, masses, largest) ** -0.5)


def _without_spurious_modes(model: Structured, band: Band, poles: np.ndarray) -> Structured:
    """Return a structure in modal coordinates without its undamped modes in the band that are none
    of these poles.

    Such a mode has a tiny residue and yet an unbounded error, and rounding decides at which orders
    one falls into the band.
    """
    K, D, M = model.terms
    if D.any() or K.imag.any():
        return model
    with np.errstate(divide="ignore", invalid="ignore"):
        frequencies = np.sqrt(K.real.diagonal() / M.diagonal())
    misses = np.abs(1j * frequencies[:, None] - poles).min(axis=1)
    is_in_band = band.contains(frequencies) & (frequencies > 0)
    is_spurious = is_in_band & (misses > np.finfo(float).eps ** 0.5 * band.scale)
    return model if is_spurious.all() else model.projected(np.eye(model.order)[:, ~is_spurious])


def driven(model: Structured, states: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return a basis of the modes in this range of coordinates that the inputs reach."""
    # The other modes are orthogonal to these in E or M, so this leaves these modes' amplitudes.
    mass = model.terms[-1][start:stop]
    projector = np.linalg.solve(mass[:, start:stop], mass)
    shares = projector @ (states / la.norm(states, axis=(0, 2))[:, None]).reshape(len(states), -1)
    squares, axes = lapack.eigh((shares @ shares.conj().T).real)
    return np.eye(len(states))[:, start:stop] @ axes[:, squares > UNDRIVEN**2]
