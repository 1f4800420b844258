"""The errors and the warning that this package raises."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

import numpy as np


class FDBTError(Exception):
    """Base of every error of this package; raised itself for a bad argument.

    Examples
    --------
    >>> try:
    ...     fdbt.reduce_band(fdbt.gallery.ladder(), (2, 1), order=4)
    ... except fdbt.FDBTError as error:
    ...     print(error)
    the band (2, 1) is reversed; give the lower edge first
    """


class InvalidModelError(FDBTError):
    """The model, or the file that holds it, cannot be used as it is.

    Examples
    --------
    >>> try:
    ...     fdbt.load_model("missing.mat")
    ... except fdbt.InvalidModelError as error:
    ...     print(error)
    cannot read missing.mat: ...
    """


class SingularShiftError(InvalidModelError):
    """sE - A is singular at a point where it has to be solved."""

    shift: complex = 0.0
    """That point, where it is known."""


class HighIndexError(InvalidModelError):
    """The response grows faster than s."""


class NoStaticValueError(InvalidModelError):
    """The model has a pole at zero, so its response there cannot be kept."""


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
    """The model has poles where the method allows none.

    Examples
    --------
    >>> try:
    ...     fdbt.reduce_band((np.diag([1, 2, -1]), np.ones(3), np.ones(3)), (0, 1), order=1)
    ... except fdbt.UnstableModelError as error:
    ...     print(error)
    the model has 2 unstable poles or poles on the axis, which are kept exactly; ...
    """


class ForbiddenPoles(UnstableModelError):
    """An UnstableModelError that carries the poles, for callers that can avoid them."""

    def __init__(self, message: str, poles: np.ndarray) -> None:
        super().__init__(message)
        self.poles = poles

    def __reduce__(self) -> tuple:
        return ForbiddenPoles, (str(self), self.poles)


class NotConvergedError(FDBTError):
    """A solver ran out of steps or memory, or a tolerance is out of reach.

    Examples
    --------
    >>> try:
    ...     fdbt.reduce_band(fdbt.gallery.heat_2d(100), (0, 1), rtol=1e-20)
    ... except fdbt.NotConvergedError as error:
    ...     print(error)
    no method reaches an in-band error of ...
    """


class OutOfMemoryError(NotConvergedError, MemoryError):
    """The machine has run out of memory."""


class FDBTWarning(UserWarning):
    """The result is usable, but differs from what the caller may expect.

    Examples
    --------
    To make every such warning an error:

    >>> import warnings
    >>> warnings.simplefilter("error", fdbt.FDBTWarning)
    """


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


def too_many_kept(kept: int) -> UnstableModelError:
    """Return the error for an order below the number of poles that have to be kept."""
    return UnstableModelError(
        f"the model has {kept} unstable poles or poles on the axis, which are kept exactly; ask "
        f"for an order of at least {kept}, or use the SF type"
    )
