"""Grow one basis over the parameter values, compress it, and check the result on the full model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel, PHLTIModel, SecondOrderModel

from .. import arguments
from ..arguments import Edges
from ..backends.calls import computation
from ..dense.band import Band
from ..dense.kernels import gains
from ..errors import FDBTError, InvalidModelError, NotConvergedError, warn
from ..files import as_model
from ..models.affine import decompose
from ..models.assembly import first_order, vectors_of
from ..pencil.preparation import require_room_for_ports
from ..reductors.jobs import JobPool
from ..surrogate.goal import Tolerance
from ..surrogate.options import ADISolver, Solver, as_solver
from ..sweeps import frequency_response
from ..transforms.workspace import Workspace
from .affine_model import AffineModel
from .at_value import ModelAtValue, SharedGoal
from .compression import compress
from .greedy import Greedy
from .outcome import Check, ParametricReduction
from .snapshot import Snapshot, snapshot
from .space import SharedSpace
from .values import Values, shown

VALIDATED = 8
"""Random values at which the finished model is compared with the full one."""
MOST_CORNERS = 16
"""Corners at which the full model is solved. Of any others, only those with large residuals are."""
FIRST_ROUND = 0.7
"""The share of the first snapshot's columns that the later ones start with."""
ATTEMPTS = 5


@computation()
def reduce_parametric(
    fom: Any,
    band: tuple[float, float],
    parameter_space: Any,
    tol: float | None = None,
    rtol: float | None = None,
    solver: Solver | None = None,
    *,
    pointwise: bool = False,
) -> ParametricReduction:
    """Return one small model that is accurate in a band, over a range of parameter values.

    It is a congruence of the full one, so it keeps symmetry, definiteness and passivity at every
    value, even outside the range.

    Parameters
    ----------
    fom
        An ``LTIModel``, ``PHLTIModel`` or ``SecondOrderModel`` in continuous time, whose parameters
        enter through the coefficients of a ``LincombOperator``.
    band
        ``(w1, w2)`` in rad/s.
    parameter_space
        A pyMOR ``ParameterSpace``.
    tol, rtol
        The largest error allowed: absolute, or relative to the peak of the response in the band at
        the same parameter value. With both, both are met.
    solver
        A :class:`Solver`. With its ``client``, each parameter value is solved on one worker.
    pointwise
        ``rtol`` refers to the gain at each frequency, as in :func:`reduce_band`.

    Returns
    -------
    ParametricReduction
        The parametric reduced model as ``rom``, with its checks.

    Raises
    ------
    InvalidModelError
        If the parameters enter in another way, or the gain is unbounded in the band.
    NotConvergedError
        If the solver reaches a limit, or rounding puts the tolerance out of reach.

    Examples
    --------
    >>> fom = fdbt.gallery.thermal_block(100, blocks=(2, 1))
    >>> result = fdbt.reduce_parametric(fom, (0, 10), fom.parameters.space(1, 2), rtol=1e-2)
    >>> result.rom.parametric, bool(result.relative_error < 1e-2)
    (True, True)
    """
    band, options = arguments.frequency_band(band), as_solver(solver)
    if tol is None and rtol is None:
        raise FDBTError("reduce_parametric needs a tolerance, tol (absolute) or rtol (relative)")
    if pointwise and rtol is None:
        raise FDBTError("pointwise is a relative measure, so it needs rtol")
    if isinstance(options, ADISolver):
        raise FDBTError("reduce_parametric joins Krylov bases, so it takes no ADI")
    tolerance, fom = Tolerance.of(tol, rtol), _accepted(as_model(fom))
    values = Values(fom.parameters, parameter_space)
    centre, affine_model = values.centre(), _family(fom, band, values, options)
    inputs = np.arange(affine_model.B.parts[0].shape[1])
    own_band = Band.between(*band, affine_model.is_real_at(centre))
    weights = 1.0 * (inputs < fom.dim_input)
    goal = SharedGoal(own_band, tolerance, weights, is_pointwise=bool(pointwise))
    units = affine_model.coordinates(centre, goal.rate)
    affine_model = affine_model.projected(units, sparse.csr_array(units.T).power(-1.0))
    require_room_for_ports(affine_model.order, fom.dim_output, fom.dim_input, options)
    first = snapshot(affine_model, goal, (centre, True), options)
    goal = replace(goal, excluded=first.excluded)
    if first.is_diffusive and own_band.is_real and not first.excluded.number:
        columns = int(FIRST_ROUND * len(first.form.poles))
        goal = replace(goal, is_diffusive=True, shifts=first.shifts, columns=columns)
    pool = JobPool(partial(snapshot, affine_model, goal), options)
    space = SharedSpace(affine_model, goal, centre, replace(options, client=None))
    greedy = Greedy(space, values, pool)
    greedy.absorb(first)
    greedy.take(values.corners(MOST_CORNERS))
    for _ in range(ATTEMPTS):
        greedy.grow()
        has_duals = any(x.has_duals for x in greedy.snapshots)
        basis, reduced, _ = compress(space, values, [x.mu for x in greedy.snapshots], has_duals)
        snapshots = greedy.snapshots + pool([(mu, False) for mu in values.random(VALIDATED)])
        instances = [ModelAtValue(reduced.at(x.mu), x.mu, goal) for x in snapshots]
        checks = [x.check(instance) for x, instance in zip(snapshots, instances, strict=True)]
        pairs = zip(snapshots, checks, strict=True)
        if not (failed := [x.mu for x, check in pairs if not check.bound <= x.allowed]):
            break
        greedy.take(failed)
    else:
        raise NotConvergedError(
            f"new parameter values keep missing the tolerance, last at {shown(failed[0])}; "
            "split the range, or loosen the tolerance"
        )
    _warn_of_instability(snapshots, instances)
    rom, V = reduced.rom(fom), vectors_of(fom.solution_space, units @ space.basis.lift(basis))
    worst = max(range(-VALIDATED, 0), key=lambda i: checks[i].error / snapshots[i].allowed)
    _confirm(fom, rom, checks[worst], options)
    return ParametricReduction(rom, V, tuple(checks[:-VALIDATED]), tuple(checks[-VALIDATED:]))


def _accepted(fom: Any) -> Any:
    if not isinstance(fom, LTIModel | SecondOrderModel):
        first_order(fom)  # It says what is expected.
    if not fom.parametric:
        raise InvalidModelError("the model has no parameters; use reduce_band")
    if fom.sampling_time:
        raise InvalidModelError(
            "reduce_parametric is for continuous time; reduce the continuous model and discretise "
            "the result, or reduce at single values, with reduce_batch"
        )
    return fom.to_berlin_form() if isinstance(fom, PHLTIModel) else fom


def _family(fom: Any, band: Edges, values: Values, options: Solver) -> AffineModel:
    affine_model = AffineModel.of(fom).in_symmetric_form(values.centre())
    if not any(part.count_nonzero() for part in affine_model.B.parts):
        raise InvalidModelError("B is zero, so the response is constant: nothing to reduce")
    if getattr(fom, "initial_data", None) is None:
        return affine_model
    start = decompose("initial_data", fom.initial_data)
    if not any(part.count_nonzero() for part in start.parts):
        return affine_model
    mu = next(x for x in [values.centre(), *values.random(8)] if start.at(x).count_nonzero())
    weight = Workspace.of(fom, mu, band, options, with_start=True).transformation.start_weight
    return affine_model.with_start(start, weight)


def _confirm(fom: Any, rom: Any, check: Check, options: Solver) -> None:
    """Check one error by solves on the user's own two models, which share no step with the rest."""
    full, reduced = (
        frequency_response(model, [check.omega], mu, replace(options, client=None))
        for model in (fom, rom)
        for mu in [{name: check.mu[name] for name in model.parameters}]
    )
    unit = gains(full).max() if check.is_pointwise else 1.0
    if not (error := gains(full - reduced).max() / unit) <= check.bound + 1e-9 * check.peak:
        raise NotConvergedError(
            f"at {shown(check.mu)}, a solve shows an error of {error:.3g}, above the "
            f"{check.bound:.3g} expected; check that the coefficients depend on nothing but mu"
        )


def _warn_of_instability(snapshots: list[Snapshot], instances: list[ModelAtValue]) -> None:
    if not (flaw := next((x.flaw for x in snapshots if x.flaw), "")):
        return
    rates = [instance.form.poles.real.max() / instance.goal.rate for instance in instances]
    finding = (
        f"it is unstable at {shown(instances[int(np.argmax(rates))].mu)}"
        if max(rates) > 1e-9
        else f"it is stable at the {len(instances)} values that were checked"
    )
    warn(f"in the full model {flaw}, so nothing ensures that the reduced one is stable; {finding}")
