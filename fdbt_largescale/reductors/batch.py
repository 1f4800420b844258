"""Many reductions of one model, for several bands or parameter values."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pymor.core.pickle import dumps, loads
from pymor.models.iosys import LTIModel

from .. import arguments
from ..errors import FDBTError, FDBTWarning, warn
from ..measure import small_model
from ..small import Descriptor
from ..surrogate import Solver, as_solver
from .interval import IntervalFDBTReductor
from .results import as_lti


def reduce_batch(
    fom: Any,
    bands: Any,
    mus: Sequence[Any] | None = None,
    *,
    r: int | None = None,
    tol: float | None = None,
    solver: Solver | str | None = None,
) -> list[LTIModel]:
    """Interval-type reduced models, one per band or per parameter value.

    ``bands`` is one band or a list of them, and ``mus`` a list of parameter values; two lists
    are paired. With ``solver.client``, each reduction runs whole on one worker.
    """
    single = np.ndim(bands) == 1
    values = [None] if mus is None else list(mus)
    bands = [
        arguments.frequency_band(band) for band in ([bands] * len(values) if single else bands)
    ]
    values = values * len(bands) if mus is None else values
    if len(values) != len(bands):
        raise FDBTError(f"there are {len(bands)} bands but {len(values)} parameter values")
    options, jobs = as_solver(solver), list(zip(bands, values, strict=True))
    if (client := options.client) is None:
        return [
            IntervalFDBTReductor(fom, band, mu, solver=options).reduce(r, tol) for band, mu in jobs
        ]
    options = replace(options, client=None, progress=None)
    # pyMOR's own pickle, since its models do not survive the plain one.
    model = client.submit(bytes, dumps(fom), pure=False)
    futures = [
        client.submit(_on_worker, model, dumps((job, r, tol, options)), pure=False) for job in jobs
    ]
    roms = []
    for small, messages in client.gather(futures):
        for message in messages:
            warn(message)
        roms.append(as_lti(small, fom))
    return roms


def _on_worker(model: bytes, task: bytes) -> tuple[Descriptor, list[str]]:
    (band, mu), r, tol, options = loads(task)
    with warnings.catch_warnings(record=True, action="always", category=FDBTWarning) as caught:
        rom = IntervalFDBTReductor(loads(model), band, mu, solver=options).reduce(r, tol)
    return small_model(rom), [str(w.message) for w in caught if w.category is FDBTWarning]
