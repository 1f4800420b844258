"""Keep a reductor usable after Ctrl-C, or after any other exception that is not our own."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from ..backends.calls import computation
from ..errors import FDBTError, FDBTWarning

Call = TypeVar("Call", bound=Callable)


def interruptible(method: Call) -> Call:
    """Wrap a reductor's public method, so that an interrupt leaves it usable.

    Our own errors come between steps. Anything else, like Ctrl-C, may leave a step half done, so
    the work is discarded.
    """

    @wraps(method)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        latest = self._latest
        try:
            with computation():
                return method(self, *args, **kwargs)
        except BaseException as error:
            self._latest = latest
            if isinstance(error, MemoryError) or not isinstance(error, FDBTError | FDBTWarning):
                self._start_over()
            raise

    return cast(Call, guarded)
