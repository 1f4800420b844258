"""Truncation by a congruence, Z_r = Vᴴ Z V, which keeps symmetry, definiteness and passivity.

V holds the leading directions of the states in the band: a proper orthogonal decomposition.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..backends.floating import NULL
from ..certificate.certifier import Certificate
from ..dense.band import Band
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
from .refit import has_static_gain
from .search import BETWEEN_SAMPLES, ReducedModel, trial_reporter

CONGRUENCE = "congruence"
"""The name of the method."""
UNDRIVEN = 1e-3
"""The share of the states below which a pole at zero is not worth a state of its own."""


class Trial(NamedTuple):
    """The model on some of its directions, with its error at each sample."""

    model: ReducedModel
    errors: np.ndarray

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
        static_states: Block | None = None,
        static_gain: np.ndarray | None = None,
    ) -> None:
        """Every model holds the ``static_states`` and has the ``static_gain``, if they are given.

        A model without a structure is refused after the first round.
        """
        self._builder, self._static_gain = builder, static_gain
        builder.surrogate(goal)
        self._require_structure()
        self._static = None if static_states is None else builder.include(static_states)

    def smallest(self, certificate: Certificate, tol: float, highest: int) -> ReducedModel | None:
        distance = certificate.surrogate.distance
        ranking, project = self._ranked(certificate.surrogate, highest)

        def is_within(trial: Trial) -> bool:
            return distance(trial.model.response).ceiling <= tol

        # With many ports the largest error costs so much that the samples alone are tried first.
        if min(distance.form.model.D.shape) > FEW_PORTS:
            found = ranking.smallest(project, lambda _: True, BETWEEN_SAMPLES * tol, highest)
            if found is not None and is_within(found):
                return _with_unit_masses(found.model)
        found = ranking.smallest(project, is_within, tol, highest)
        return None if found is None else _with_unit_masses(found.model)

    def most_accurate(self, certificate: Certificate, order: int) -> ReducedModel:
        ranking, project = self._ranked(certificate.surrogate, order)
        if not (found := [trial.model for trial in ranking.best(project, order)]):
            raise NotConvergedError("no model was found; try another order or tolerance")
        return _with_unit_masses(
            min(found, key=lambda x: certificate.surrogate.distance(x.response).value)
        )

    def unreduced(self, surrogate: Surrogate) -> ReducedModel | None:
        """Return the surrogate itself, with exactly symmetric terms."""
        projection, gain = surrogate.projection, self._static_gain
        K, *others = (term.copy() for term in projection.structure.terms)
        K[: projection.null_states] = 0
        if len(others) == 2:  # With a loss factor, a stiffness is complex symmetric.
            K = (K + K.T) / 2
        elif projection.pencil.hermitian_terms[0]:
            K = hermitian_part(K)
        terms = [K, *map(hermitian_part, others)]
        model = replace(projection.structure, terms=terms)
        matrices = model.descriptor(projection.scale, projection.mass_unit)
        if gain is not None and not has_static_gain(matrices, gain, surrogate.values):
            return None
        return ReducedModel(
            CONGRUENCE, SpectralForm.of(matrices, surrogate.spectrum.shift), matrices, model
        )

    def _require_structure(self) -> None:
        """Raise if the projection has a flaw. Any that it lacks, the reduced model lacks too."""
        problem = self._builder.problem
        ports = structured_form(self._builder.space).with_inputs(problem.gain_weights > 0)
        if flaw := ports.flaw(problem.pencil.norms):
            raise NoStructureError(flaw)

    def _ranked(
        self, surrogate: Surrogate, highest: int
    ) -> tuple[Ranking, Callable[[np.ndarray], Trial | None]]:
        """Return the surrogate's directions by importance, and what makes a trial of some."""
        self._require_structure()
        projection, band, frequencies = (
            surrogate.projection,
            surrogate.band,
            surrogate.fit_frequencies,
        )
        model, points, norm = projection.structure, 1j * frequencies, surrogate.norm
        sides = [projection.states(band, points, dual=False)]
        if model.degree == 2 and not projection.pencil.is_collocated:
            sides.append(projection.states(band, points, dual=True))

        # The states with a pole at zero come first, and then those with one there to ten digits.
        null, slow = projection.null_states, projection.slow_states
        fixed = [driven(model, sides[0], 0, null), driven(model, sides[0], null, slow)]
        counts = [block.shape[1] for block in fixed]
        if self._static is not None:
            static = padded(self._static, projection.columns)
            fixed.append(
                static if projection.W is None else np.linalg.lstsq(projection.W, static)[0]
            )
        sides = [
            norm.weighted(side.swapaxes(0, 1), frequencies, bool(dual)).swapaxes(0, 1)
            for dual, side in enumerate(sides)
        ]
        sizes = energy_norms(model, points, sides)
        ranking = Ranking(
            energy_matrix(model, band.top), sides, sizes, has_real_basis(model), fixed
        )
        if highest < ranking.lowest:
            raise FDBTError(
                f"the poles at zero and exact_dc need an order of at least {ranking.lowest}"
            )
        values, announce = surrogate.form.response(points), trial_reporter(self._builder, surrogate)

        def project(basis: np.ndarray) -> Trial | None:
            announce(CONGRUENCE, basis.shape[1])
            try:
                reduced = model.projected(basis).tidied(band.top, *counts)
                if model.degree == 2 and self._static is None:
                    reduced = _without_spurious_modes(reduced, band, surrogate.form.poles)
                matrices, gain = (
                    reduced.descriptor(band.top, band.top ** (1 - model.degree)),
                    self._static_gain,
                )
                if gain is not None and not has_static_gain(matrices, gain, values):
                    return None
                is_diffusive = model.degree == 1 and np.array_equal(matrices.A, matrices.A.T)
                form = SpectralForm.of(matrices, band.expansion_point, is_diffusive)
            except (np.linalg.LinAlgError, IndexError):
                return None  # This order has a state that is in no equation.
            if len(form.T) < len(matrices.A):
                return None
            errors = norm.sizes(values - form.response(points), frequencies)
            return Trial(ReducedModel(CONGRUENCE, form, matrices, reduced), errors)

        return ranking, project


def _with_unit_masses(model: ReducedModel) -> ReducedModel:
    """Return a structure in modal coordinates with unit masses, where there is mass."""
    structure = model.structure
    if structure is None or structure.degree == 1:
        return model
    masses = structure.terms[2].diagonal()
    largest = masses.max() if masses.any() else 1.0
    units = np.where(masses > NULL * largest, masses, largest)
    return replace(model, structure=structure.projected(np.diag(units**-0.5)))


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
