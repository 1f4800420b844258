"""One long-lived thread per core, called a lane.

A SuperLU factor leaks unless the thread that made it also frees it, so work must be
addressable to one particular thread, which a thread pool does not offer.
"""

import atexit
import os
import queue
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")


class Lane(threading.Thread):
    """A thread that runs tasks in the order in which they were submitted."""

    def __init__(self) -> None:
        super().__init__(name="fdbt-lane", daemon=True)
        # SimpleQueue.put is reentrant, so a finaliser may submit at any moment.
        self._tasks: queue.SimpleQueue[tuple[Callable[[], Any], Future]] = queue.SimpleQueue()
        self._held: dict[int, list] = {}
        self.start()
        atexit.register(self._free_all)

    def hold(self, objects: list, owner: object) -> None:
        """Empty the list on this lane once its owner is gone."""
        key = id(objects)
        self._held[key] = objects
        weakref.finalize(owner, self.submit, lambda: self._held.pop(key).clear()).atexit = False

    def _free_all(self) -> None:
        # SuperLU garbles the interpreter's exit if a thread still owns a factor by then.
        if self.is_alive():
            wait([self.submit(objects.clear) for objects in list(self._held.values())], timeout=5)

    def submit(self, task: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        self._tasks.put((task, future))
        return future

    def run(self) -> None:
        while True:
            task, future = self._tasks.get()
            try:
                future.set_result(task())
            except BaseException as error:
                future.set_exception(error)
            del task, future


@cache
def lanes() -> tuple[Lane, ...]:
    """One lane per available core, or FDBT_THREADS of them."""
    requested = os.environ.get("FDBT_THREADS", "")
    if requested.isdecimal() and int(requested) > 0:
        count = int(requested)
    elif hasattr(os, "sched_getaffinity"):
        count = len(os.sched_getaffinity(0))
    else:
        count = os.cpu_count() or 1
    return tuple(Lane() for _ in range(count))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lanes.cache_clear)


def run_on_lanes(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """Run independent tasks side by side; return their results in order."""
    if isinstance(threading.current_thread(), Lane):
        return [task() for task in tasks]
    available = lanes()
    futures = [available[i % len(available)].submit(task) for i, task in enumerate(tasks)]
    wait(futures)
    return [future.result() for future in futures]


@cache
def _blas_libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread while the lanes use the cores.

    Nested and concurrent uses share the first limit, which the last to leave lifts.
    """
    with _blas_lock:
        _blas_limits.append(None if _blas_limits else _blas_libraries().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            if (limit := _blas_limits.pop()) is not None:
                limit.restore_original_limits()
