"""A matrix as MATLAB's source code has it: A = [1 2; 3 4];"""

import re

import numpy as np

from .spreadsheet import PLAIN, Row, numbers_in

LITERAL = re.compile(r"(?:\w+\s*=\s*)?\[[^=\[\]]*\];?")
COMMENT = re.compile(r"(?<!\d)%.*")
"""After a digit it may be a percentage, which is no number to us."""


def is_literal(text: str) -> bool:
    """Return whether the text is one matrix in MATLAB's brackets."""
    return "[" in text and bool(LITERAL.fullmatch(COMMENT.sub("", text).strip()))


def read_literal(text: str) -> np.ndarray:
    """Return the matrix; raise ValueError with the line if it holds anything but numbers."""
    return numbers_in(_rows(text.translate(PLAIN)), " ")


def _rows(text: str) -> list[Row]:
    """A row ends at a semicolon, or at the end of a line that three dots do not continue."""
    rows: list[Row] = [(1, [])]
    bare = COMMENT.sub("", text)
    start, stop = bare.index("[") + 1, bare.index("]")
    for number, line in enumerate(bare[start:stop].split("\n"), bare.count("\n", 0, start) + 1):
        line, dots, _ = line.replace(",", " ").partition("...")
        first, *others = line.split(";")
        cells = rows.pop()[1]
        cells += first.split()
        rows += [(number, cells), *((number, x.split()) for x in others)]
        rows += [] if dots else [(number, [])]
    if not (rows := [row for row in rows if row[1]]):
        raise ValueError("it has no row of numbers")
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise ValueError(f"line {number} has {len(cells)} values, and others {len(rows[0][1])}")
    return rows
