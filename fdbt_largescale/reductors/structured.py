"""Passive networks and structures, reduced to their own kind: ``keep_structure``.

The surrogate is a congruence of the full model, and the reduced model is a congruence of that.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pymor.models.iosys import SecondOrderModel

from ..certificate.surrogate import CheckedSurrogate
from ..dense.band import Band
from ..dense.descriptor import Descriptor
from ..dense.spectral import NULL, SpectralForm
from ..dense.structured import Structured, hermitian_part
from ..errors import NoStructureError, NotConvergedError
from ..methods.congruence import Projected, Samples, congruence, driven, has_static_gain
from ..models.ports import with_ports_of
from ..pencil.response import Static
from ..surrogate.basis import padded
from ..surrogate.model import structured_form
from ..surrogate.sampled import SampledSurrogate
from ..surrogate.workspace import Workspace
from .conversion import converter, trial_reporter
from .outcome import Reduction

METHOD = "congruence"


def start_structured(workspace: Workspace, band: Band, static: Static | None) -> Static | None:
    """Refuse a model without a structure after the first round, and add the static states.

    Returns those states as coordinates in the basis, with their gain.
    """
    if isinstance(workspace.fom, SecondOrderModel) and workspace.pencil.degree == 1:
        is_discrete = bool(workspace.time.sampling_time)
        raise NoStructureError(
            "it is in discrete time" if is_discrete else "M, D and K are not matrices"
        )
    workspace.krylov.sampled(band)
    require_structure(workspace)
    return static and static._replace(states=workspace.krylov.include(static.states))


def require_structure(workspace: Workspace) -> None:
    """Raise if the surrogate has a flaw. Any that it lacks, the reduced model lacks too."""
    model, pencil = structured_form(workspace.krylov.space), workspace.pencil
    if flaw := model.without_inputs(pencil.hidden_inputs).flaw(pencil.norms):
        raise NoStructureError(flaw)


def reduce_structured(
    workspace: Workspace,
    static: Static | None,
    checked: CheckedSurrogate,
    tol: float | None,
    highest: int,
) -> Reduction | None:
    """Return the smallest model within ``tol`` of the surrogate; without one, the most accurate."""
    states, gain = static or (None, None)
    found = best_congruence(workspace, checked.sampled, states, gain, tol, highest)
    if found is None:
        return None
    if found.model.degree == 1:
        rom = converter(workspace.continuous, checked.sampled)(found.matrices)
    else:
        rom = as_second_order(with_unit_masses(found.model), workspace.fom)
    return Reduction(METHOD, rom, found.form, found.matrices)


def unreduced_structure(
    workspace: Workspace, static: Static | None, sampled: SampledSurrogate
) -> Reduction | None:
    """Return the surrogate itself, which is a congruence of the full model."""
    model, matrices, form = whole_congruence(sampled)
    if static is not None and not has_static_gain(matrices, static.gain, sampled.values):
        return None
    if model.degree == 1:
        rom = converter(workspace.continuous, sampled)(matrices)
    else:
        rom = as_second_order(model, workspace.fom)
    return Reduction(METHOD, rom, form, matrices)


def whole_congruence(sampled: SampledSurrogate) -> tuple[Structured, Descriptor, SpectralForm]:
    """Return the surrogate with exactly symmetric terms, and its first-order and spectral forms."""
    surrogate = sampled.surrogate
    assert (projection := surrogate.projection) is not None
    K, *others = (term.copy() for term in projection.model.terms)
    K[: projection.null_states] = 0
    is_symmetric = surrogate.pencil.hermitian_terms[0] or len(others) == 2
    terms = [(K + K.T) / 2 if is_symmetric else K, *map(hermitian_part, others)]
    model = replace(projection.model, terms=terms)
    matrices = model.descriptor(surrogate.scale, surrogate.mass_unit)
    return model, matrices, SpectralForm.of(matrices, sampled.shift)


def best_congruence(
    workspace: Workspace,
    sampled: SampledSurrogate,
    static: np.ndarray | None,
    static_gain: np.ndarray | None,
    tol: float | None,
    highest: int,
) -> Projected | None:
    """Return the surrogate's smallest congruence within ``tol``, or else its most accurate one.

    The ``static`` states are coordinates in the basis.
    """
    require_structure(workspace)
    surrogate, band, frequencies = sampled.surrogate, sampled.band, sampled.fit_frequencies
    assert (projection := surrogate.projection) is not None
    sides = [surrogate.states(band, 1j * frequencies, dual=False)]
    if projection.model.degree == 2 and not surrogate.pencil.is_collocated:
        sides.append(surrogate.states(band, 1j * frequencies, dual=True))
    if static is not None:
        static = padded(static, surrogate.columns)
        static = static if projection.W is None else np.linalg.lstsq(projection.W, static)[0]
    null, slow = projection.null_states, projection.slow_states
    points, sizes = 1j * frequencies, partial(sampled.sizes, frequencies=frequencies)
    weighted = [
        sampled.weighted(side.swapaxes(0, 1), frequencies, bool(dual)).swapaxes(0, 1)
        for dual, side in enumerate(sides)
    ]
    found = congruence(
        projection.model,
        band,
        Samples(points, sampled.form.response(points), weighted, sizes, sampled.form.poles),
        distance=sampled.distance,
        tol=tol,
        highest=highest,
        static=static,
        static_gain=static_gain,
        slow=(
            driven(projection.model, sides[0], 0, null),
            driven(projection.model, sides[0], null, slow),
        ),
        announce=partial(trial_reporter(workspace.krylov, sampled), METHOD),
    )
    if found is None and tol is None:
        raise NotConvergedError("no model was found; try another order or tolerance")
    return found


def with_unit_masses(model: Structured) -> Structured:
    """Return a structure in modal coordinates with unit masses, where there is mass."""
    masses = model.terms[2].diagonal()
    units = np.where(masses > NULL * masses.max(), masses, masses.max() or 1.0)
    return model.projected(np.diag(units**-0.5))


def as_second_order(model: Structured, fom: Any) -> SecondOrderModel:
    """Return a reduced structure as a pyMOR model, with exactly symmetric matrices."""
    K, D, M = ((term + term.T) / 2 for term in model.terms)
    positions, velocities = (np.array(part) for part in model.outputs)
    rom = SecondOrderModel.from_matrices(
        M, D, K, model.B, positions, velocities, np.array(model.D), name=f"{fom.name}_reduced"
    )
    return with_ports_of(fom, rom)
