"""What surrounds every public call that computes."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import FDBTError, OutOfMemoryError
from .blas import serial_blas


@contextmanager
def computation() -> Iterator[None]:
    """Leave the cores to the worker threads, and give a lack of memory its way out."""
    try:
        with serial_blas():
            yield
    except MemoryError as error:
        if isinstance(error, FDBTError):
            raise
        raise OutOfMemoryError(
            f"out of memory{f' ({error})' if str(error) else ''}; lower the solver's memory_gb "
            "(--memory), so that fewer factorisations are kept, or use fewer ports; if even one "
            "factorisation is too large, give the process more memory, or use the back end "
            "'mumps-out-of-core'"
        ) from error
