"""A snapshot of the full model at one parameter value: a certified surrogate, and its states."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arguments import overlaps
from ..backends import lapack
from ..backends.floating import as_unit
from ..certificate.certifier import Certificate, Certifier, error_at
from ..dense.band import ExcludedIntervals
from ..dense.kernels import gains
from ..dense.spectral import SpectralForm
from ..errors import FDBTError, InvalidModelError, NotConvergedError
from ..messages import advice
from ..pencil.blocks import real_span
from ..reduction.algorithm import surrogate_for_tolerance
from ..surrogate.builder import SurrogateBuilder
from ..surrogate.goal import ErrorNorm
from ..surrogate.krylov import RationalKrylov
from ..surrogate.options import Solver
from ..surrogate.projection import structured_form
from ..surrogate.rounding import SAFETY
from ..surrogate.surrogate import Surrogate
from ..transforms.workspace import Workspace
from .affine_model import AffineModel
from .at_value import ModelAtValue, SharedGoal
from .outcome import Check
from .values import shown

MOST_GAP = 0.05
"""Of the tolerance, what rounding and the surrogate's error may take."""
FAINTEST = 1e-10
"""The share of the strongest direction below which the states have only rounding."""
SMOOTHER = 6
"""Where all poles are real, a grid that is this many times coarser resolves the states."""
CHECK_SLACK, CHECK_FLOOR = 1e-3, 1e-4
"""The accuracy of a stated error: in relation to itself, and to the tolerance."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What solving the full model at the value ``mu`` has given."""

    mu: Any
    form: SpectralForm
    norm: ErrorNorm
    excluded: ExcludedIntervals
    peak: float
    allowed: float
    gap: float
    """What the distance of ``form`` from the full model does not exceed."""
    is_proved: bool
    flaw: str
    """Why a congruence need not keep this model stable."""
    has_duals: bool
    is_diffusive: bool
    """Whether it has the matrices of heat flow, with the outputs at the inputs."""
    shifts: tuple[float, ...]
    """The real ones that its surrogate has used, as far as they are still factorised."""
    directions: np.ndarray | None
    """The states' principal directions times their singular values; None once they are used."""

    def check(self, reduced: ModelAtValue) -> Check:
        """Return the error of a reduced model at this value, with its bound."""
        band, floor = reduced.goal.band, CHECK_FLOOR * self.allowed
        found = band.distance(
            self.form,
            reduced.form,
            slack=CHECK_SLACK,
            floor=floor,
            excluded=self.excluded,
            sizes=self.norm.sizes,
            more_poles=self.norm.poles,
        )
        at = np.array([found.omega, *reduced.frequencies[[0, -1]]])
        rounding = error_at(reduced.form.response(1j * at), reduced.matrices, at, self.norm)
        bound = found.ceiling + self.gap + SAFETY * rounding
        excluded = overlaps(self.excluded.as_edges(band.is_real), [(band.low, band.high)])
        figures = found.value, found.omega, self.peak, bound
        return Check(self.mu, *figures, self.is_proved, excluded, reduced.goal.is_pointwise)


def snapshot(
    affine_model: AffineModel, goal: SharedGoal, job: tuple[Any, bool], options: Solver
) -> Snapshot:
    """Return the snapshot for a job: a parameter value, and whether the states are wanted."""
    mu, with_directions = job
    try:
        checked = _checked_surrogate(affine_model, goal, mu, options)
    except FDBTError as error:
        kind = next(
            x for x in (NotConvergedError, InvalidModelError, FDBTError) if isinstance(error, x)
        )
        raise kind(f"at {shown(mu)}: {error}") from error
    surrogate, projection = checked.surrogate, checked.surrogate.projection
    flaw = structured_form(projection.space).inner_flaw(projection.pencil.norms)
    return Snapshot(
        mu,
        replace(surrogate.form),  # Without what it has cached.
        surrogate.norm,
        surrogate.excluded,
        surrogate.peak,
        surrogate.allowed(goal.tolerance),
        checked.error,
        checked.is_proved,
        flaw,
        projection.has_duals,
        projection.pencil.is_diffusive and projection.pencil.is_collocated and not flaw,
        tuple(x for x in projection.pencil.held_shifts if isinstance(x, float)),
        _directions(surrogate) if with_directions else None,
    )


def _checked_surrogate(
    affine_model: AffineModel, goal: SharedGoal, mu: Any, options: Solver
) -> Certificate:
    # The shared projection takes the equations as they are, so the pencil has to as well.
    model = affine_model.model_at(mu)
    workspace = Workspace(model, None, goal.rate, options, congruent=True, with_duals=True)
    iteration = partial(RationalKrylov, first_shifts=goal.shifts, first_columns=goal.columns)
    problem = replace(workspace.problem, gain_weights=goal.gain_weights)
    builder = SurrogateBuilder(problem, iteration)
    certifier = Certifier(builder, goal.at_one_value)
    checked = surrogate_for_tolerance(certifier, goal.tolerance, counts_modes=True)
    if checked.surrogate.spectrum.has_a_pole_on_the_axis:
        raise InvalidModelError(
            "the model has a pole on the axis in the band, so its gain is unbounded; leave the "
            "pole out of the band, or add damping"
        )
    if checked.error > MOST_GAP * (allowed := checked.surrogate.allowed(goal.tolerance)):
        raise NotConvergedError(
            f"an error of {allowed:.3g} is out of reach. {advice(checked.surrogate, allowed)}"
        )
    return checked


def _directions(surrogate: Surrogate) -> np.ndarray:
    """Return the principal directions of the states in the band, times their singular values."""
    projection, pencil, sides = surrogate.projection, surrogate.projection.pencil, []
    count = len(surrogate.points)
    some = np.linspace(
        0, count - 1, 2 + count // (SMOOTHER if pencil.is_diffusive else 1), dtype=int
    )
    for dual in (False, True) if projection.has_duals else (False,):
        states = projection.states(surrogate.band, surrogate.points[some], dual)
        states = projection.in_basis(states)
        states = states * np.sqrt(surrogate.scales[some])[:, None]
        sides.append(states.reshape(len(states), -1) / as_unit(gains(states.swapaxes(0, 1)).max()))
    states = np.hstack(sides)
    is_real = pencil.is_real or pencil.is_hysteretic
    axes, sizes, _ = lapack.svd(real_span(states) if is_real else states, full_matrices=False)
    kept = sizes > FAINTEST * sizes[0]
    return pencil.to_vectors(projection.space.lift(axes[:, kept] * sizes[kept])).to_numpy()
