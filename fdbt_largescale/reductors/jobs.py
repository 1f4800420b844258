"""Jobs on one model, run in turn or each whole on a worker of a Dask cluster."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Generic, TypeVar

from pymor.core.pickle import dumps, loads

from ..backends.calls import computation
from ..errors import collected_warnings, warn
from ..pencil.cluster import Cluster, Shared
from ..surrogate.options import Solver

T = TypeVar("T")


class JobPool(Generic[T]):
    def __init__(self, work: Callable[[Any, Solver], T], options: Solver) -> None:
        """``work`` takes a job and the options. It is sent once, with the model that it holds."""
        self._work, self._options, self._client = work, options, options.client
        self.workers = 1
        if self._client is not None:
            # pyMOR's own pickle, since its models do not survive the plain one.
            content = dumps((work, replace(options, client=None, progress=None)))
            self._cluster = Cluster(self._client, content)
            self.workers = max(len(self._client.nthreads()), 1)

    def __call__(self, jobs: Sequence[Any]) -> list[T]:
        if self._client is None:
            return [self._work(job, self._options) for job in jobs]
        submit, cluster, tasks = self._client.submit, self._cluster, [dumps(job) for job in jobs]
        results = []
        for result, messages in cluster.gather(
            lambda: [submit(_on_worker, cluster.shared, task, pure=False) for task in tasks]
        ):
            for message in messages:
                warn(message)
            results.append(loads(result))
        return results


def _on_worker(content: Shared, task: bytes) -> tuple[bytes, list[str]]:
    work, options = loads(content.content)
    with collected_warnings() as messages, computation():
        return dumps(work(loads(task), options)), messages
