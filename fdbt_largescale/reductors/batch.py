"""Many reductions of one model, for several bands or parameter values."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pymor.core.pickle import dumps, loads
from pymor.models.iosys import LTIModel

from .. import arguments
from ..errors import FDBTError, collected_warnings, warn
from ..pencil import Cluster, Shared
from ..surrogate import Solver, as_solver
from .interval import IntervalFDBTReductor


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
    cluster, roms = Cluster(client, dumps(fom)), []
    tasks = [dumps((job, r, tol, options)) for job in jobs]
    for rom, messages in cluster.gather(
        lambda: [client.submit(_on_worker, cluster.shared, task, pure=False) for task in tasks]
    ):
        for message in messages:
            warn(message)
        roms.append(loads(rom))
    return roms


def _on_worker(model: Shared, task: bytes) -> tuple[bytes, list[str]]:
    (band, mu), r, tol, options = loads(task)
    with collected_warnings() as messages:
        rom = IntervalFDBTReductor(loads(model.content), band, mu, solver=options).reduce(r, tol)
    return dumps(rom), messages
