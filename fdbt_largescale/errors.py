"""The errors and the warning that this package raises."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

import numpy as np


class FDBTError(Exception):
    """Base of every error of this package; raised itself for a bad argument."""


class InvalidModelError(FDBTError):
    """The model, or the file that holds it, cannot be used as it is."""


class SingularShiftError(InvalidModelError):
    """sE - A is singular at a point where it has to be solved."""


class HighIndexError(InvalidModelError):
    """The response grows faster than s."""


class NoStructureError(InvalidModelError):
    """The model has no structure that could be kept; the argument says why."""

    def __str__(self) -> str:
        return (
            "keep_structure needs a passive network (E = Eᵀ ≥ 0, A + Aᵀ ≤ 0, C = Bᵀ), or a "
            f"SecondOrderModel with symmetric, semidefinite M, D and K; but here {self.args[0]}. "
            "Bring the model into such a form, or leave the option out"
        )


class NoComponentError(NoStructureError):
    """The model cannot be reduced around its ports; the argument says why."""

    def __str__(self) -> str:
        return (
            "keep_ports needs a passive circuit, or a structure with symmetric, semidefinite M, D "
            f"and K, whose ports lie at nodes; but here {self.args[0]}. Mend that, or leave the "
            "option out"
        )


class UnstableModelError(FDBTError):
    """The model has poles where the method allows none."""


class ForbiddenPoles(UnstableModelError):
    """An UnstableModelError that carries the poles, for callers that can avoid them."""

    def __init__(self, message: str, poles: np.ndarray) -> None:
        super().__init__(message)
        self.poles = poles

    def __reduce__(self) -> tuple:
        return ForbiddenPoles, (str(self), self.poles)


class NotConvergedError(FDBTError):
    """A solver ran out of steps or memory, or a tolerance is out of reach."""


class OutOfMemoryError(NotConvergedError, MemoryError):
    """The machine has run out of memory."""


class FDBTWarning(UserWarning):
    """The result is usable, but differs from what the caller may expect."""


_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """This thread's warnings as a list; ``warnings.catch_warnings`` would touch all threads'."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def warn(message: str) -> None:
    """Warn at the line of the first caller outside this package."""
    if (messages := _collector.get()) is not None:
        messages.append(message)
        return
    inside = str(Path(__file__).parent), contextlib.__file__
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FDBTWarning, stacklevel=level)
