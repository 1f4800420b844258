"""Hold BLAS to one thread while the worker threads use the cores.

Some libraries have one limit per process, and others, like MKL, one per thread. So each thread
sets and lifts its own, and the last to leave lifts those of the process.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_inside: set[int] = set()
_process_limits: dict[str, tuple[Any, int]] = {}


@lru_cache(maxsize=1)
def _libraries(modules: int) -> list[Any]:
    """The search is slow, so it is repeated only after an import, which may have loaded one."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _is_per_thread(library: Any) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"


def _limit(library: Any, threads: int) -> None:
    """From 3.8 on, threadpoolctl heeds only the first thread that has set OpenBLAS's limit. That
    need not be the last to leave, and the lock here orders the calls already."""
    getattr(library, "_real_set_num_threads", library.set_num_threads)(threads)


@contextmanager
def serial_blas() -> Iterator[None]:
    """May be nested, and used by several threads at once."""
    if (thread := threading.get_ident()) in _inside:
        yield
        return
    own_limits = []
    try:
        with _lock:
            _inside.add(thread)
            for library in _libraries(len(sys.modules)):
                if (limit := library.num_threads) != 1:
                    own_limits += [(library, limit)] * _is_per_thread(library)
                    _process_limits.setdefault(library.filepath, (library, limit))
                    _limit(library, 1)
        yield
    finally:
        with _lock:
            _inside.discard(thread)
            for library, limit in own_limits:
                _limit(library, limit)
            while _process_limits and not _inside:
                _limit(*_process_limits.popitem()[1])


def _forget_other_threads() -> None:
    global _lock
    _lock = threading.Lock()
    _inside.intersection_update({threading.get_ident()})


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
