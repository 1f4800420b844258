"""Limits on what a file may claim, far above real use, and checked before any allocation."""

import gzip
import math
import zlib
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Sequence
from pathlib import Path

from ..errors import InvalidModelError

MAX_STATES = 50_000_000
MAX_ENTRIES = 1_000_000_000
MAX_TEXT_BYTES = 4 * 2**30
MAX_ELEMENTS = 20_000_000
MAX_NESTING = 64
BEST_COMPRESSION = 1100
"""Deflate cannot shrink data by more than this factor."""


def check_size(
    name: str, shape: Sequence[int], entries: int | None = None, room: float = math.inf
) -> None:
    """``entries`` is the count of stored values, if sparse; ``room`` the most the file can hold."""
    entries = math.prod(shape) if entries is None else entries
    size = "×".join(map(str, shape))
    if min([*shape, entries]) < 0 or entries > room:
        raise InvalidModelError(
            f"{name} claims to be {size} with {entries} entries, more than the file holds; the "
            "file is truncated or its header is wrong"
        )
    if (len(shape) > 1 and max(shape) > MAX_STATES) or entries > MAX_ENTRIES:
        raise InvalidModelError(
            f"{name} is {size} with {entries} entries; the limits are {MAX_STATES} rows or "
            f"columns and {MAX_ENTRIES} entries"
        )


def read_text(path: Path) -> str:
    """A text file, gzipped or not, without byte-order mark and with plain line ends."""
    with path.open("rb") as raw:
        zipped = raw.read(2) == b"\x1f\x8b"
    data = bytearray()
    too_long = path.stat().st_size > MAX_TEXT_BYTES
    try:
        with gzip.open(path) if zipped else path.open("rb") as stream:
            while not too_long and (chunk := stream.read(2**24)):
                if not any(chunk):
                    raise InvalidModelError(f"{path.name} holds zero bytes, not text")
                data += chunk
                too_long = len(data) > MAX_TEXT_BYTES
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InvalidModelError(f"{path.name} is a truncated or damaged gzip file") from error
    if too_long:
        raise InvalidModelError(f"{path.name} is longer than the limit of {MAX_TEXT_BYTES} bytes")
    try:
        text = data.decode(
            "utf-16" if data.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig"
        )
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
