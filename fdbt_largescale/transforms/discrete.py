"""A large discrete-time model in continuous time, and the choice of its map."""

from dataclasses import replace
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel
from pymor.operators.constructions import LincombOperator, VectorArrayOperator
from pymor.operators.numpy import NumpyMatrixOperator

from ..arguments import Edges, folded
from ..errors import FDBTError, InvalidModelError, SingularShiftError
from ..models.assembly import NotAMatrix, assemble, port_columns
from ..pencil.base import Pencil, Solve
from ..pencil.blocks import Block, inner, norms
from ..pencil.factorisation import Resources
from ..pencil.preparation import make_pencil
from .time import AT_NYQUIST, MOST_GROWTH, Tustin

CUT_OFF = 100.0
"""A band is cut off this many times beyond 2/T and all poles, where the response is flat."""
LEFT_OUT = 1e-4
"""Around a pole that has gone to infinity, the share of 2/T that a band leaves out."""
STEPS_FOR_A_POLE = 6
INFINITE_RATE = 1e10
"""The multiple of 2/T from which a pole has gone to infinity."""


def within_nyquist(band: Edges, sampling_time: float) -> Edges:
    """Return the band, or raise FDBTError if it reaches beyond the Nyquist frequency."""
    nyquist = np.pi / sampling_time
    if (edge := max(map(abs, band))) > (1 + AT_NYQUIST) * nyquist:
        raise FDBTError(
            f"{edge:.10g} rad/s lies beyond the Nyquist frequency, π / {sampling_time:g} = "
            f"{nyquist:.10g} rad/s; the response of a discrete-time model repeats from there on"
        )
    return max(band[0], -nyquist), min(band[1], nyquist)


def maps_for(band: Edges | None, sampling_time: float) -> list[Tustin]:
    """Return the map that keeps this band far from infinity; or both, if neither does."""
    low, high = band or (0.0, 0.0)
    both = [Tustin(sampling_time), Tustin(sampling_time, -1, side=1 if high > 0 else -1)]
    return [time for time in both if not _is_far(time, (low, high))][:1] or both


def _is_far(time: Tustin, band: Edges) -> bool:
    return folded(*time.band(*band))[1] > CUT_OFF * time.rate


def in_continuous_time(
    model: LTIModel, mu: Any, band: Edges | None, maps: list[Tustin], resources: Resources
) -> tuple[LTIModel, Tustin]:
    """Return the model in s, by the first map that sends no pole to infinity, or else the first."""
    for time in maps:
        mass, stiffness = _terms(model, time)
        at_infinity = LTIModel(mass * -1.0, model.B, model.C, model.D, model.E)
        pencil = make_pencil(at_infinity, mu, 1.0, resources, with_duals=True)
        if (duals := _solved(pencil)) is None:
            continue
        if band is not None and _is_far(time, band):
            if (fastest := _fastest_pole(pencil, duals)) > INFINITE_RATE:
                continue
            time = replace(time, reach=CUT_OFF * time.rate * max(fastest, 1.0))
        root = (2 * time.rate) ** 0.5
        C_adjoint = model.E.apply_adjoint(pencil.to_vectors(duals, dual=True), mu=mu)
        C = VectorArrayOperator(C_adjoint * (time.sign * root), adjoint=True)
        D = NumpyMatrixOperator(pencil.D - time.sign * inner([duals], pencil.B))
        mass, stiffness = _times(1 / root, mass), _times(time.rate / root, stiffness)
        solver = model.shifted_system_solver
        return LTIModel(stiffness, model.B, C, D, mass, shifted_system_solver=solver), time
    time = replace(maps[0], reach=maps[0].rate / LEFT_OUT)
    return _with_output_states(model, mu, time), time


def _terms(model: LTIModel, time: Tustin) -> tuple[Any, Any]:
    return tuple(LincombOperator([model.A, model.E], [time.sign, sign]) for sign in (1, -1))


def _times(factor: float, operator: Any) -> Any:
    """Return a multiple of a sum of operators, without losing digits.

    pyMOR's own product would scale A and E first, and then take their difference.
    """
    return LincombOperator([operator], [factor])


def _solved(pencil: Pencil) -> Block | None:
    """Return (E ± A)⁻ᴴ Cᴴ, unless a pole makes it huge."""
    request = Solve(0.0, pencil.C_adjoint, True)
    try:
        [duals] = pencil.solve([request])
    except SingularShiftError:
        return None
    is_modest = (pencil.norms[0] * norms(duals) <= MOST_GROWTH * pencil.port_norms[1]).all()
    return pencil.refined(request, duals) if is_modest else None


def _fastest_pole(pencil: Pencil, duals: Block) -> float:
    """Estimate the fastest pole in units of 2/T, by powers of 2E (E ± A)⁻¹.

    The eigenvalues of that matrix are 1 - sT/2.
    """
    fastest = 0.0
    for _ in range(STEPS_FOR_A_POLE):
        if not (size := norms(duals).max()):
            break
        [duals] = pencil.solve([Solve(0.0, pencil.apply_E(duals * float(2 / size), True), True)])
        fastest = max(fastest, float(norms(duals).max()))
    return fastest


def _with_output_states(model: LTIModel, mu: Any, time: Tustin) -> LTIModel:
    root = (2 * time.rate) ** 0.5
    try:
        mass, stiffness = (assemble(term, mu) for term in _terms(model, time))
        if mass.rank:
            raise NotAMatrix
    except NotAMatrix:
        raise InvalidModelError(
            f"the model has a pole at or near z = {-time.sign}, and for that A and E must be "
            "sparse matrices; assemble them"
        ) from None
    B, C_adjoint, D = (port_columns(x, mu) for x in (model.B, model.C.H, model.D))
    E, A, B, C = time.with_output_states(
        mass.entries / root, stiffness.entries * (time.rate / root), B, C_adjoint.conj().T
    )
    return LTIModel.from_matrices(A, B, C, D, E)
