"""Tables of numbers in text, read at the speed of a compiled parser.

SciPy's Matrix Market parser is several times faster than ``numpy.loadtxt``, but it takes what it
can of a damaged number and ignores the rest. So it only gets text that has been checked. Lines
that differ in nothing but their digits are checked once, and a large file has few other kinds.
"""

import io
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.io

CHUNK = 2**21
"""The characters that are converted at a time, so that their copies stay in the cache."""
NUMBER = re.compile(rb"-?(?:0+\.?0*|\.0+)(?:e[-+]?0+)?")
"""A plain number, with each of its digits replaced by zero."""
TO_ZEROS = bytes.maketrans(b"123456789EDd", b"000000000eee")
TO_A_COLUMN = bytes.maketrans(b" \tDd", b"\n\nee")


def read_table(text: str, comment: str) -> np.ndarray:
    """Return the rows of numbers, which blanks set apart. An exponent may have a D for its E.

    All from the ``comment`` character to the end of its line is left out.
    """
    tables = [x for chunk in _chunks(text) if (x := _numbers(chunk, comment)).size]
    if len(widths := sorted({table.shape[1] for table in tables})) > 1:
        raise ValueError(f"some lines have {widths[0]} numbers, and others {widths[-1]}")
    return np.vstack(tables) if tables else np.zeros((0, 0))


def _chunks(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        stop = text.find("\n", start + CHUNK) + 1 or len(text)
        yield text[start:stop]
        start = stop


def _numbers(text: str, comment: str) -> np.ndarray:
    if text.isascii() and (table := _plain_numbers(text.encode())) is not None:
        return table
    if not re.search(rf"^[^\S\n]*[^{re.escape(comment)}\s]", text, re.MULTILINE):
        return np.zeros((0, 0))
    lines = io.StringIO(text.translate(str.maketrans("Dd", "ee")))
    return np.loadtxt(lines, comments=comment, ndmin=2)


def _plain_numbers(data: bytes) -> np.ndarray | None:
    """Return the table if each line holds the same count of plain numbers, and nothing else."""
    lines = data.translate(TO_ZEROS).removesuffix(b"\n").split(b"\n")
    kinds = [[word for word in re.split(rb"[ \t]", line) if word] for line in set(lines)]
    width = len(kinds[0])
    if not width or any(len(x) != width or not all(map(NUMBER.fullmatch, x)) for x in kinds):
        return None
    header = b"%%%%MatrixMarket matrix array real general\n%d 1\n" % (len(lines) * width)
    column = io.BytesIO(header + data.translate(TO_A_COLUMN) + b"\n")
    with suppress(ValueError, OverflowError):  # A number is beyond the range of double precision.
        return np.asarray(scipy.io.mmread(column)).reshape(len(lines), width)
    return None
