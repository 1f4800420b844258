"""Many reductions of one model, for several bands or parameter values."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel

from .. import arguments
from ..errors import FDBTError
from ..surrogate.options import Solver, as_solver
from ..transforms.workspace import as_model_or_workspace
from .interval import IntervalFDBTReductor
from .jobs import JobPool


def reduce_batch(
    fom: Any,
    bands: Any,
    mus: Sequence[Any] | None = None,
    *,
    r: int | None = None,
    tol: float | None = None,
    solver: Solver | str | None = None,
) -> list[LTIModel]:
    """Return interval-type reduced models, one per band or per parameter value.

    Parameters
    ----------
    fom
        The full model, in any form that :func:`as_model` takes.
    bands
        One band ``(w1, w2)`` in rad/s, or a list of them.
    mus
        A list of parameter values. It is paired with a list of bands.
    r, tol
        The order and the tolerance, as for :meth:`IntervalFDBTReductor.reduce`.
    solver
        A :class:`Solver`. With its ``client``, each reduction runs whole on one worker.

    Returns
    -------
    list
        One ``LTIModel`` for each band or value.

    Raises
    ------
    FDBTError
        If an argument is not valid, or the two lists differ in length.
    NotConvergedError
        If the solver reaches a limit, or rounding puts the tolerance out of reach.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> [rom.order for rom in fdbt.reduce_batch(fom, [(0, 10), (0, 100)], r=4)]
    [4, 4]
    """
    single = np.ndim(bands) == 1
    values = [None] if mus is None else list(mus)
    bands = [
        arguments.frequency_band(band) for band in ([bands] * len(values) if single else bands)
    ]
    values = values * len(bands) if mus is None else values
    if len(values) != len(bands):
        raise FDBTError(f"there are {len(bands)} bands but {len(values)} parameter values")
    pool = JobPool(partial(_reduce, as_model_or_workspace(fom), r, tol), as_solver(solver))
    return pool(list(zip(bands, values, strict=True)))


def _reduce(fom: Any, r: int | None, tol: float | None, job: tuple, options: Solver) -> LTIModel:
    return IntervalFDBTReductor(fom, job[0], job[1], solver=options).reduce(r, tol)
