"""One long-lived worker thread per core.

A SuperLU factor leaks unless the thread that made it also frees it, so work must be
addressable to one particular thread, which a thread pool does not offer.
"""

import ctypes
import os
import queue
import threading
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import cache, partial
from typing import Any, TypeVar

from .blas import serial_blas

S = TypeVar("S")
T = TypeVar("T")
_share = threading.local()


class WorkerThread(threading.Thread):
    """A thread that runs tasks in the order in which they were submitted."""

    def __init__(self) -> None:
        super().__init__(name="fdbt-worker", daemon=True)
        # SimpleQueue.put is reentrant, so a finaliser may submit at any moment.
        self._tasks: queue.SimpleQueue[tuple[Callable[[], Any], Future]] = queue.SimpleQueue()
        self._held: dict[int, list] = {}
        try:
            self.start()
        except RuntimeError as error:
            raise MemoryError(f"the system refuses a worker thread: {error}") from error

    def hold(self, objects: list, owner: object) -> None:
        """Empty the list on this worker once its owner is gone."""
        key = id(objects)
        self._held[key] = objects
        weakref.finalize(owner, self.submit, lambda: self._held.pop(key).clear()).atexit = False

    def submit(self, task: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        self._tasks.put((task, future))
        return future

    def run(self) -> None:
        _keep_thread_state()
        while True:
            task, future = self._tasks.get()
            try:
                if future.set_running_or_notify_cancel():
                    future.set_result(task())
            except BaseException as error:
                future.set_exception(error)
            del task, future


def _keep_thread_state() -> None:
    """SciPy lists a thread's SuperLU memory in the thread's state, and clearing that list, as a
    fork or the interpreter's exit does, raises an error into whatever runs next."""
    state = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_GetDict", ctypes.pythonapi))()
    ctypes.pythonapi.Py_IncRef(ctypes.c_void_p(state))


@cache
def worker_threads() -> tuple[WorkerThread, ...]:
    """As many as FDBT_THREADS or else OMP_NUM_THREADS says; by default one per available core."""
    settings = (os.environ.get(f"{x}_THREADS", "").split(",")[0] for x in ("FDBT", "OMP_NUM"))
    if requested := [int(text) for text in settings if text.strip().isdecimal() and int(text)]:
        count = requested[0]
    elif hasattr(os, "sched_getaffinity"):
        count = len(os.sched_getaffinity(0))
    else:
        count = os.cpu_count() or 1
    return tuple(WorkerThread() for _ in range(count))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=worker_threads.cache_clear)


def run_on_workers(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """Run independent tasks side by side; return their results in order."""
    if isinstance(threading.current_thread(), WorkerThread):
        return [task() for task in tasks]
    available = worker_threads()
    futures, cores = [], max(len(available) // max(len(tasks), 1), 1)
    try:
        for i, task in enumerate(tasks):
            futures.append(available[i % len(available)].submit(partial(_serially, task, cores)))
        wait(futures)
    except BaseException:
        for future in futures:
            future.cancel()
        raise
    return [future.result() for future in futures]


def share_out(task: Callable[[S], T], items: Sequence[S]) -> list[T]:
    """For many short tasks. This thread starts at once, and the workers help as they come free.

    On a busy machine a worker can take longer to wake than all the tasks take to run.
    """
    pending, results = deque(enumerate(items)), {}

    def work(take: Callable[[], tuple[int, S]]) -> None:
        while True:
            try:
                place, item = take()
            except IndexError:
                return
            results[place] = task(item)

    free = (
        ()
        if isinstance(threading.current_thread(), WorkerThread)
        else worker_threads()[1 : len(items)]
    )
    helpers = [worker.submit(partial(_serially, partial(work, pending.pop), 1)) for worker in free]
    try:
        with serial_blas():
            work(pending.popleft)
    finally:
        pending.clear()
        wait(started := [helper for helper in helpers if not helper.cancel()])
    for helper in started:
        helper.result()
    return [results[place] for place in range(len(items))]


def share_of_cores() -> int:
    """How many threads the running task may use: those of the workers that it leaves idle."""
    return getattr(_share, "cores", 1)


def _serially(task: Callable[[], T], cores: int) -> T:
    _share.cores = cores
    with serial_blas():
        return task()
