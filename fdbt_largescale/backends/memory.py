"""Ask the system for memory before a library does that cannot survive a refusal."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager

GIB = 2**30
_claims: list[int] = []
"""The bytes that the running calls of all threads are about to take."""


@contextmanager
def room_for(size: int, purpose: str) -> Iterator[None]:
    """Raise MemoryError unless the process could take this many more bytes.

    The test maps them and gives them back untouched, which takes microseconds. It sees a limit on
    the address space, and a size beyond what the system would grant. It does not see what an
    allocator holds in reserve, so it may refuse work that would just have fitted.
    """
    _claims.append(size)
    try:
        if not _can_map(sum(_claims)):
            raise MemoryError(f"{purpose} needs {size / GIB:.3g} GiB more")
        yield
    finally:
        _claims.remove(size)


def _can_map(size: int) -> bool:
    try:
        mmap.mmap(-1, size, access=mmap.ACCESS_COPY).close()
    except (OSError, OverflowError):
        return False
    return True
