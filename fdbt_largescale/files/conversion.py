"""From the forms in which users hold a model to pyMOR's, and back to SciPy's."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pymor.models.interface import Model
from pymor.models.iosys import LTIModel

from ..backends.calls import computation
from ..backends.floating import GENERIC
from ..dense.kernels import gains
from ..dense.passivity import INFINITE_RATIO
from ..dense.spectral import SpectralForm
from ..dense.system import System
from ..errors import InvalidModelError, warn
from ..models.assembly import as_matrix
from ..models.dense import small_model
from ..models.nonrational import FrequencyDependentModel
from .loading import load_model
from .sections import Factored, Quotient, realised

if TYPE_CHECKING:
    import scipy.signal

SAME_RESPONSE = 1e-6
"""The relative error that eliminating a model's algebraic states may cause."""
FOR_A_STRUCTURE = "For a structure, use pyMOR's SecondOrderModel.from_matrices(M, D, K, B, C)"


def as_model(x: Any) -> Any:
    """Return a pyMOR model for matrices, a SciPy or python-control system, or a file.

    Every call of this package applies it to its models, so you rarely need it yourself.

    Parameters
    ----------
    x
        A tuple ``(A, B, C)``, ``(A, B, C, D)`` or ``(A, B, C, D, E)`` of sparse or dense matrices,
        in which D may be None; a system of ``scipy.signal`` or python-control, in continuous or
        discrete time; or the path of a file. A pyMOR model and a :class:`FrequencyDependentModel`
        are returned as they are.

    Returns
    -------
    model
        An ``LTIModel``; for a file, what :func:`load_model` returns.

    Raises
    ------
    InvalidModelError
        If ``x`` is none of these, or its matrices do not fit together.

    Examples
    --------
    >>> fdbt.as_model((-np.eye(3), np.ones(3), np.ones(3))).order
    3
    """
    if isinstance(x, Model | FrequencyDependentModel):
        return x
    if isinstance(x, str | os.PathLike):
        return load_model(x)
    if isinstance(x, tuple | list) and 3 <= len(x) <= 5:
        return _from_matrices(*x)
    # The import takes half a second, which a user without such a system need not wait for.
    import scipy.signal

    if isinstance(x, scipy.signal.lti | scipy.signal.dlti):
        # True and None both stand for a sampling time that is left open.
        step = float(x.dt or 1) if isinstance(x, scipy.signal.dlti) else 0.0
        if isinstance(x, scipy.signal.ZerosPolesGain):
            rows = zip(np.atleast_2d(x.zeros), np.ravel(x.gain), strict=True)
            return _from_functions([[Factored(z, x.poles, gain)] for z, gain in rows], step)
        if isinstance(x, scipy.signal.TransferFunction):
            return _from_functions([[Quotient(row, x.den)] for row in np.atleast_2d(x.num)], step)
        return _from_matrices(x.A, x.B, x.C, x.D, None, step)
    if type(x).__module__.startswith("control."):
        import control

        if isinstance(x, control.StateSpace):
            return _from_matrices(x.A, x.B, x.C, x.D, None, float(x.dt or 0))
        if isinstance(x, control.TransferFunction):
            entries = [list(map(Quotient, *row)) for row in zip(x.num, x.den, strict=True)]
            return _from_functions(entries, float(x.dt or 0))
    raise InvalidModelError(
        f"expected a pyMOR model, matrices (A, B, C[, D[, E]]), a SciPy or python-control system, "
        f"or a path, not {type(x).__name__}"
    )


def _from_functions(entries: Sequence[Sequence[Factored | Quotient]], step: float) -> LTIModel:
    model = realised(entries, is_discrete=bool(step))
    E = None if np.array_equal(model.E, np.eye(model.order)) else model.E
    return _from_matrices(model.A, *model.ports, E, step)


def _from_matrices(
    A: Any, B: Any, C: Any, D: Any = None, E: Any = None, step: float = 0
) -> LTIModel:
    A, B, C = as_matrix("A", A, (1, -1)), as_matrix("B", B, (-1, 1)), as_matrix("C", C, (1, -1))
    order, ports = A.shape[0], (C.shape[0], B.shape[1])
    D = None if D is None or (np.isscalar(D) and not D) else as_matrix("D", D, (ports[0], -1))
    E = None if E is None else as_matrix("E", E, (1, -1))
    shapes = (order, order), (order, ports[1]), (ports[0], order), ports, (order, order)
    for name, matrix, shape in zip("ABCDE", (A, B, C, D, E), shapes, strict=True):
        if matrix is not None and matrix.shape != shape:
            raise InvalidModelError(
                f"{name} has the shape {matrix.shape}, and needs {shape}; the order of the "
                f"matrices is (A, B, C, D, E). {FOR_A_STRUCTURE}"
            )
    # A mass matrix has a positive trace, which no stable A has.
    if D is None and E is None and ports == (order, order) and A.trace().real > 0 and not step:
        warn(f"three square matrices are read as (A, B, C), not as (M, D, K). {FOR_A_STRUCTURE}")
    return LTIModel.from_matrices(A, B, C, D, E, sampling_time=step)


@computation()
def to_state_space(rom: Any) -> "scipy.signal.StateSpace":
    """Return a small model as a ``scipy.signal.StateSpace``, which has no matrix E.

    For python-control, pass its matrices on, as in ``control.ss(x.A, x.B, x.C, x.D)``.

    Parameters
    ----------
    rom
        A model with at most 5,000 states, in any form that :func:`as_model` takes. One of second
        order gets its displacements and then its velocities as states.

    Returns
    -------
    scipy.signal.StateSpace
        The same response and sampling time. The states are the same too, unless E is singular.

    Raises
    ------
    InvalidModelError
        If the model is too large, or if its response grows with frequency.

    Examples
    --------
    >>> rom = fdbt.reduce_band(fdbt.gallery.heat_2d(400), (0, 100), order=4).rom
    >>> fdbt.to_state_space(rom).A.shape
    (4, 4)
    """
    import scipy.signal

    system = without_E(small_model(rom := as_model(rom), name="the model"))
    if not system.is_real:
        warn(
            "the model is complex, as a loss factor makes it. It then holds at positive "
            "frequencies only, and a simulation in time may diverge; for that, damp the structure "
            "with rayleigh= and reduce it again"
        )
    options = {"dt": rom.sampling_time} if rom.sampling_time else {}
    return scipy.signal.StateSpace(system.A, *system.ports, **options)


def without_E(model: System) -> System:
    """Return the same response with E = I. Raises InvalidModelError if it grows with frequency."""
    balanced = model.balanced(model.rate)
    if np.linalg.cond(balanced.E) < INFINITE_RATIO:
        A, B = (np.linalg.solve(model.E, x) for x in (model.A, model.B))
        return System.standard(A, B, model.C, model.D)
    return _without_algebraic_states(balanced)


def _without_algebraic_states(model: System) -> System:
    """Return the finite poles with a constant, if that is all there is to the response."""
    points = model.rate * GENERIC * np.array([1.0, 10.0])
    form = SpectralForm.of(model, points[0].real if model.is_real else points[0])
    is_finite = np.abs(form.poles) * SAME_RESPONSE < model.rate
    system, values = form.split(is_finite)[0].standard_form()[0], model.solved_response(points)
    near, far = values - system.response(points)
    if gains((far - near)[None])[0] > SAME_RESPONSE * gains(values).max():
        raise InvalidModelError(
            "the response grows with frequency, which a StateSpace cannot hold; use the matrices "
            "of to_abcde_matrices(), or save the model with save_model"
        )
    return system.with_ports(D=near.real if model.is_real else near)
