"""Whether a model can give out energy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymor.models.iosys import SecondOrderModel

from .backends.calls import computation
from .dense.passivity import violations
from .errors import InvalidModelError
from .files import as_model
from .models.assembly import NotAMatrix, assemble, first_order, port_columns
from .pencil.structure import as_hermitian, is_semidefinite
from .transforms.time import TimeBase, Tustin, small_in_continuous_time

QUICK = 300
"""Up to this order, the dense test is so quick that the structure is not looked at."""


@dataclass(frozen=True)
class Passivity:
    """The verdict of :func:`.check_passivity`."""

    is_passive: bool
    """Whether no violation has been found."""
    omega: float | None = None
    """Where the violation is largest, in rad/s."""
    violation: float = 0.0
    """Minus the least eigenvalue of G(jω) + G(jω)ᴴ there. It is infinite if only a pole is at
    fault: an unstable one, or one on the axis or at infinity with the wrong sign."""

    def __bool__(self) -> bool:
        return self.is_passive


@computation()
def check_passivity(model: Any, mu: Any = None) -> Passivity:
    """Whether G(s) + G(s)ᴴ is positive semidefinite in the right half plane, to rounding.

    That is passivity for an impedance, an admittance or a mobility. All frequencies count: the
    test is one of eigenvalues, not a sweep. A large model can pass by its structure only.
    In discrete time, the outside of the unit circle takes the place of the half plane.

    Parameters
    ----------
    model
        The model, in any form that :func:`as_model` takes.
    mu
        The parameter values of a parametric model.

    Returns
    -------
    Passivity
        The verdict, which counts as true for a passive model.

    Raises
    ------
    InvalidModelError
        If the numbers of inputs and outputs differ, or if a model with more than 5,000 states is
        not passive by its structure.

    Examples
    --------
    >>> fdbt.check_passivity(([[-1.0]], [1.0], [1.0])).is_passive
    True
    >>> fdbt.check_passivity(([[-1.0]], [1.0], [-1.0])).is_passive
    False
    """
    lti, mu = first_order(model := as_model(model), mu)
    if lti.dim_input != lti.dim_output:
        raise InvalidModelError(
            f"passivity pairs each input with an output, but the model has {lti.dim_input} inputs "
            f"and {lti.dim_output} outputs; observe the ports that are driven"
        )
    time = Tustin(lti.sampling_time) if lti.sampling_time else TimeBase()
    if lti.order > QUICK and not time.sampling_time and _is_passive_by_structure(model, mu):
        return Passivity(True)
    if not (found := list(violations(small_in_continuous_time(model, time, mu, "the model")))):
        return Passivity(True)
    return Passivity(False, float(time.unwarped(found[-1].omega)), found[-1].depth)


def _is_passive_by_structure(model: Any, mu: Any) -> bool:
    is_structure = isinstance(model, SecondOrderModel)
    try:
        terms = [assemble(getattr(model, name), mu) for name in ("MKE" if is_structure else "EA")]
    except NotAMatrix:
        return False
    B, D = port_columns(model.B, mu), port_columns(model.D, mu)
    C_adjoint = port_columns((model.Cv if is_structure else model.C).H, mu)
    if not np.array_equal(B, C_adjoint) or (is_structure and port_columns(model.Cp.H, mu).any()):
        return False
    *stores, losses = terms
    losses = (losses + losses.adjoint()) * (1.0 if is_structure else -1.0)
    return np.linalg.eigvalsh(D + D.conj().T)[0] >= 0 and all(
        term is not None and is_semidefinite(term.entries)
        for term in map(as_hermitian, [*stores, losses])
    )
