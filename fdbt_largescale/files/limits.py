"""Limits on what a file may claim, far above real use, and checked before any allocation."""

import gzip
import math
import zlib
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE, BOM_UTF32_BE, BOM_UTF32_LE, iterdecode
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from ..errors import InvalidModelError, warn

MAX_STATES = 50_000_000
MAX_ENTRIES = 1_000_000_000
MAX_TEXT_BYTES = 4 * 2**30
MAX_ELEMENTS = 20_000_000
FREE_ELEMENTS, EXPANSION = 2_000_000, 100
"""A netlist may expand to the first number of elements, plus the second for each that it writes."""
FREE_STEPS, STEPS_PER_CHARACTER = 1_000_000, 10
"""The same for the steps of all its expressions, by the length of its expanded text."""
MAX_NESTING = 64
MAX_INCLUDES = 10_000
MAX_EXPRESSION_STEPS = 100_000
BEST_COMPRESSION = 1100
"""Deflate cannot shrink data by more than this factor."""
BLOCK = 2**18
"""The bytes that are read at a time. So few stay in the cache while they are converted."""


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
    return _plain(_decoded(path)[0])


def encoded_like(path: Path, text: str) -> bytes:
    """Return a text with the encoding and the line ends of this file."""
    own, encoding = _decoded(path)
    text = text.replace("\n", "\r\n") if "\r\n" in own else text
    return ("\ufeff" + text if own.startswith("\ufeff") else text).encode(encoding)


def _decoded(path: Path) -> tuple[str, str]:
    """Return a file's text, and its encoding."""
    data = bytearray()
    for block in _blocks(path):
        data += block
    try:
        return data.decode(encoding := _encoding(data)), encoding
    except UnicodeDecodeError:
        return data.removeprefix(BOM_UTF8).decode("latin-1"), "latin-1"


def read_pieces(path: Path) -> Iterator[str]:
    """Yield that text in pieces of whole lines, so that a large table is never in memory at once.

    A byte that the encoding does not know becomes a replacement character, which no number has.
    """
    blocks, rest = _blocks(path), list[str]()
    first = next(blocks, b"")
    for text in iterdecode(chain([first], blocks), _encoding(first), errors="replace"):
        if end := text.rfind("\n") + 1:
            yield _plain("".join([*rest, text[:end]]))
            rest = []
        rest.append(text[end:])
    if last := _plain("".join(rest)):
        yield last


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as raw:
        zipped = raw.read(2) == b"\x1f\x8b"
    length, stored = 0, path.stat().st_size
    try:
        with gzip.open(path) if zipped else path.open("rb") as stream:
            while block := stream.read(BLOCK):
                length += len(block)
                if max(length, stored) > MAX_TEXT_BYTES:
                    raise InvalidModelError(
                        f"{path.name} is longer than the limit of {MAX_TEXT_BYTES} bytes"
                    )
                if not any(block):
                    raise InvalidModelError(f"{path.name} holds zero bytes, not text")
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InvalidModelError(f"{path.name} is a truncated or damaged gzip file") from error


def _plain(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _encoding(data: bytes | bytearray) -> str:
    """Without a mark, UTF-16 shows in the zero that goes with each ASCII character."""
    if data.startswith((BOM_UTF32_LE, BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((BOM_UTF16_LE, BOM_UTF16_BE)):
        return "utf-16"
    even, odd = (data[start:4096:2] for start in (0, 1))
    if max(even.count(0), odd.count(0)) > len(odd) / 2:
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    return "utf-8"


def check_last_line(text: str, name: str) -> None:
    if not text.rstrip(" \t").endswith("\n"):
        warn(f"{name} ends without a line break; if it was cut off, its last value is wrong")
