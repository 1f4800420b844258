"""Tables of numbers in text, read at the speed of a compiled parser.

SciPy's Matrix Market parser is several times faster than ``numpy.loadtxt``, but it takes what it
can of a damaged number and ignores the rest. So it only gets text that has been checked. Lines
that differ in nothing but their digits are checked once, and a large file has few other kinds.
"""

import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import scipy.io
from threadpoolctl import ThreadpoolController

from .limits import BLOCK

NUMBER = re.compile(rb"-?(?:0+\.?0*|\.0+)(?:e[-+]?0+)?")
"""A plain number, with each of its digits replaced by zero."""
INDEX = re.compile(rb"0{1,9}")
"""The same for a whole number that fits in 32 bits."""
TO_ZEROS = bytes.maketrans(b"123456789EDd", b"000000000eee")
TO_A_COLUMN = bytes.maketrans(b" \tDd", b"\n\nee")
ARRAY = b"%%%%MatrixMarket matrix array real general\n%d 1\n"
COORDINATE = b"%%%%MatrixMarket matrix coordinate real general\n999999999 999999999 %d\n"


def read_table(text: str, comment: str) -> np.ndarray:
    """Return the rows of numbers, which blanks set apart. An exponent may have a D for its E.

    All from the ``comment`` character to the end of its line is left out.
    """
    columns = read_columns([text], comment)
    return np.stack(columns, axis=1, dtype=float) if columns else np.zeros((0, 0))


def read_columns(pieces: Iterable[str], comment: str) -> list[np.ndarray]:
    """Return the columns of such a table, which comes in pieces of whole lines.

    A column of indices may have an integer type.
    """
    chunks = (chunk for piece in pieces for chunk in _chunks(piece))
    # The parser would start its threads anew for each chunk, which doubles the work.
    with _parser_threads().limit(limits=1):
        tables = [x for chunk in chunks if (x := _columns(chunk, comment))]
    if len(widths := sorted(set(map(len, tables)))) > 1:
        raise ValueError(f"some lines have {widths[0]} numbers, and others {widths[-1]}")
    return [np.concatenate(parts) for parts in zip(*tables, strict=True)]


@cache
def _parser_threads() -> ThreadpoolController:
    # SciPy loads its parser at the first call, and only then can the controller find it.
    _parsed(ARRAY % 1, b"0")
    return ThreadpoolController().select(internal_api="scipy_mmio")


def _chunks(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        stop = text.find("\n", start + BLOCK) + 1 or len(text)
        yield text[start:stop]
        start = stop


def _columns(text: str, comment: str) -> list[np.ndarray]:
    if text.isascii():
        with suppress(ValueError, OverflowError):  # An index is 0, or a number is out of range.
            if columns := _plain_columns(text.encode()):
                return columns
    if not re.search(rf"^[^\S\n]*[^{re.escape(comment)}\s]", text, re.MULTILINE):
        return []
    lines = io.StringIO(text.translate(str.maketrans("Dd", "ee")))
    return list(np.loadtxt(lines, comments=comment, ndmin=2).T)


def _plain_columns(data: bytes) -> list[np.ndarray]:
    """Return no columns unless each line has the same count of plain numbers, and nothing else."""
    lines = data.translate(TO_ZEROS).split(b"\n")
    if not lines[-1]:
        lines.pop()
    kinds = [[word for word in re.split(rb"[ \t]", line) if word] for line in set(lines)]
    width = len(kinds[0])
    if not width or any(len(x) != width or not all(map(NUMBER.fullmatch, x)) for x in kinds):
        return []
    # Most tables are of rows, columns and values, and indices are parsed faster as what they are.
    if width == 3 and all(INDEX.fullmatch(word) for kind in kinds for word in kind[:2]):
        entries = _parsed(COORDINATE % len(lines), data.replace(b"D", b"e").replace(b"d", b"e"))
        return [entries.row + 1, entries.col + 1, entries.data]
    numbers = _parsed(ARRAY % (len(lines) * width), data.translate(TO_A_COLUMN))
    return list(numbers.reshape(len(lines), width).T)


def _parsed(header: bytes, body: bytes) -> Any:
    return scipy.io.mmread(io.BytesIO(b"".join([header, body, b"\n"])), spmatrix=False)
