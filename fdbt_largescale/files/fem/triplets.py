"""Lists of entries without a header: Abaqus's two forms, and CalculiX's."""

import re
from collections.abc import Iterable, Iterator

from ..limits import MAX_STATES, check_last_line
from ..tables import read_columns
from .entries import Entries, labels, whole

NUMBER = r"[-+]?[\d.]+(?:[ed][-+]?\d+)?"
ENTRY = re.compile(rf"(?:-?\d+[, \t]+){{2}}(?:(?:-?\d+[, \t]+){{2}})?{NUMBER}[, \t]*", re.I)
COUNT, GAP = r"[1-9]\d*", r"[, \t]+"
PLAUSIBLE = re.compile(
    rf"(?:(?:{COUNT}{GAP}){{2}}|(?:-?{COUNT}{GAP}\d\d?{GAP}){{2}}){NUMBER}[, \t]*", re.IGNORECASE
)
"""An entry whose equations or nodes are counted from 1."""
KEYWORD = re.compile(r"^[ \t]*\*(?!\*|matrix)(.*)", re.MULTILINE | re.IGNORECASE)


def is_triplets(head: str, may_be_a_table: bool) -> bool:
    """Return whether a text begins as such a list. To be no full matrix, all its lines must fit."""
    lines = [x[:200] for line in head.split("\n") if (x := line.strip()) and x[0] != "*"]
    if not may_be_a_table:
        return bool(ENTRY.fullmatch(lines[0] if lines else ""))
    # With tabs or blanks between the numbers, a comma may be a decimal one.
    if re.search(r"\d,\d", head) and re.search(r"\d[ \t]+[-\d]", head):
        return False
    is_cut = not head.endswith("\n") and len(lines) > 1
    return bool(lines) and all(map(PLAUSIBLE.fullmatch, lines[: len(lines) - is_cut]))


def read_triplets(pieces: Iterable[str], name: str) -> Entries:
    """Row, column and value; or node and direction of both, and the value."""
    table = read_columns(_of_one_matrix(pieces, name), "*")
    if len(table) == 5:
        rows, columns = labels(*table[:2]), labels(*table[2:4])
        return Entries(rows, columns, table[4], is_labelled=True, is_half=True)
    rows, columns = (whole(indices, 1, MAX_STATES) for indices in table[:2])
    is_calculix = name.lower().removesuffix(".gz").endswith((".sti", ".mas"))
    return Entries(rows, columns, table[2], is_half=is_calculix)


def _of_one_matrix(pieces: Iterable[str], name: str) -> Iterator[str]:
    """Yield the pieces with blanks for their commas, unless a keyword tells of other content."""
    headings, text = list[str](), ""
    for text in pieces:
        if "*" in text:
            if KEYWORD.search(text):
                raise ValueError(
                    "it is not one assembled matrix; ask for FORMAT=COORDINATE or MATRIX INPUT"
                )
            headings += re.findall(r"^[ \t]*\*matrix.*", text, re.I | re.M)
            if headings[1:] or re.search("scale", "".join(headings), re.IGNORECASE):
                raise ValueError(
                    "it holds several matrices, or a scale factor; export each by itself"
                )
        yield text.replace(",", " ")
    if text.strip(" \t"):
        check_last_line(text, name)
