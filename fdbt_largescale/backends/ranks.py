"""Collective calls. Under MPI, importing pyMOR makes all ranks but 0 wait for them."""

import atexit
import sys
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

from ..errors import FDBTError

_lock = threading.Lock()
_data: list[Any] = []


def world() -> Any:
    from mpi4py import MPI

    return MPI.COMM_WORLD


@cache
def join(clean_up: Callable) -> None:
    """All ranks will clean up when the program ends."""
    from pymor.tools import mpi

    if mpi.parallel and not mpi.event_loop_settings()["auto_launch"]:
        raise FDBTError("MUMPS needs pyMOR's MPI event loop; leave its auto_launch on")
    atexit.register(_leave, clean_up)


def on_all_ranks(function: Callable, *arguments: Any, data: Any = None) -> Any:
    """Only rank 0 gets the ``data``, as a last argument."""
    from pymor.tools import mpi

    with _lock:
        _data.append(data)
        return mpi.call(_or_abort, function, arguments)


def _or_abort(function: Callable, arguments: tuple) -> Any:
    """The other ranks would wait for ever for one that has left a collective call."""
    try:
        return function(*arguments, _data.pop() if _data else None)
    except BaseException as error:
        _abort(f"MPI rank {world().rank} failed: {error!r}")
        raise


def _abort(message: str) -> None:
    if world().size > 1:
        print(f"fdbt: error: {message}", file=sys.stderr, flush=True)
        world().Abort(1)


def _leave(clean_up: Callable) -> None:
    if _lock.locked():
        _abort("the program ended within a factorisation")
    else:
        on_all_ranks(clean_up)
