"""Many reductions of one model, for several bands or parameter values."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel

from .. import arguments
from ..errors import FDBTError
from ..files import as_model
from ..surrogate import Solver, as_solver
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

    ``bands`` is one band or a list of them, and ``mus`` a list of parameter values; two lists are
    paired. With ``solver.client``, each reduction runs whole on one worker.
    """
    single = np.ndim(bands) == 1
    values = [None] if mus is None else list(mus)
    bands = [
        arguments.frequency_band(band) for band in ([bands] * len(values) if single else bands)
    ]
    values = values * len(bands) if mus is None else values
    if len(values) != len(bands):
        raise FDBTError(f"there are {len(bands)} bands but {len(values)} parameter values")
    pool = JobPool(partial(_reduce, as_model(fom), r, tol), as_solver(solver))
    return pool(list(zip(bands, values, strict=True)))


def _reduce(fom: Any, r: int | None, tol: float | None, job: tuple, options: Solver) -> LTIModel:
    return IntervalFDBTReductor(fom, job[0], job[1], solver=options).reduce(r, tol)
