"""A matrix in CSV or plain text, as spreadsheets, NumPy, pandas and MATLAB write it."""

import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..errors import warn
from .fem import FAULTY_CELL, Entries
from .limits import MAX_STATES

SUFFIXES = ".csv", ".tsv", ".txt", ".dat", ".asc"
PLAIN = str.maketrans("\u2212\u00a0\u202f", "-  ")
"""The typographic minus and blanks that spreadsheets may write."""
SKIPPED = re.compile(rf"""\s*(?!{FAULTY_CELL})[#%]|[\s,;|"']*$|"?sep=."?\s*$""")
"""Comments, empty rows, and Excel's line that names the separator."""
REAL = r"(?:\d[\d.,]*|[.,]\d+)(?:[ed][-+]?\d+)?"
NUMBER = re.compile(rf"\(?[-+]?(?:{REAL}(?:[ij]| ?[-+] ?{REAL}[ij])?|inf|nan)\)?", re.I)
SAMPLE = 20
"""The lines at the end of a file, where no heading is, from which its separator is told."""

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


class Table(NamedTuple):
    """The numbers of a file. Only the model's order shows whether the first row is a heading."""

    values: np.ndarray
    name: str

    def matrix(self, order: int) -> np.ndarray:
        """Return the values, without a first row that only numbers the columns."""
        (rows, columns), first = self.values.shape, self.values[0]
        if not any(np.array_equal(first, start + np.arange(columns)) for start in (0, 1)):
            return self.values
        if is_open := 1 < rows < order == columns:
            warn(f"the first row of {self.name} counts the columns, and is taken as a heading")
        return self.values[1:] if is_open or rows == order + 1 else self.values


def _split(lines: Iterable[str], separator: str) -> list[list[str]]:
    """Return the cells of each line, without their quotes. A blank stands for any white space."""
    if separator == " ":
        return [[word.strip("\"'") for word in line.split()] for line in lines]
    rows = (
        next(csv.reader([x], delimiter=separator, skipinitialspace=True))
        if '"' in x
        else x.split(separator)
        for x in lines
    )
    return [[cell.strip().strip("'") for cell in row] for row in rows]


def _separator_of(text: str) -> str:
    """Return what sets the cells of these lines apart. A comma may be a decimal one."""
    bare = re.sub(r'"[^"\n]*"', "x", text)
    if found := next((x for x in ";\t|" if x in bare), ""):
        # Tabs may only align cells that other characters set apart.
        is_aligned = found == "\t" and re.search(r",\t|\d +[-+.\d]|\t\t|^\t|\t ", bare, re.M)
        if not is_aligned:
            return found
    has_blanks = re.search(r"[\dx][ \t]+[-+.\dx](?! )", bare) and not re.search(r",\s", bare)
    return "," if "," in bare and not has_blanks else " "


def looks_like_a_table(head: str) -> bool:
    """Return whether the first line that is no comment holds nothing but numbers."""
    line = next((x for x in head.split("\n") if not SKIPPED.match(x)), "")[:200]
    return bool(re.fullmatch(r"[-+\d\s.,;eEdD]*", line) and re.search(r"\d", line))


def read_spreadsheet(text: str, name: str) -> Table | Entries:
    """Return the matrix in a text; raise ValueError with the line if it is wrong or ambiguous."""
    lines = {
        number: line
        for number, line in enumerate(text.translate(PLAIN).split("\n"), 1)
        if not SKIPPED.match(line)
    }
    separator = _separator_of("\n".join(list(lines.values())[-SAMPLE:]))
    rows = list(zip(lines, _split(lines.values(), separator), strict=True))
    heading, rows = _below_the_heading(rows)
    if separator == "," and _has_decimal_commas(rows):
        rows = [(number, [",".join(cells)]) for number, cells in rows]
    values = numbers_in(_rectangle(rows, heading), separator)
    order = _columns_of_entries(heading) if values.shape[1] == 3 else []
    if order and not _are_entries(values := values[:, order]):
        raise ValueError("its rows and columns must be whole numbers, counted from 1")
    if _are_entries(values):
        places = values[:, :2].real.T.astype(np.int64)
        return as_listed(Entries(places[0], places[1], values[:, 2]), name)
    if len(values) > 3 and _are_entries(values + 1) and values[:, :2].real.max() > 2:
        warn(f"{name} is read as a full matrix; a list of entries has to count from 1, not from 0")
    counts = values[:, 0] - np.arange(len(values))
    is_numbered = counts[0] in (0, 1) and (counts == counts[0]).all()
    if is_numbered and 1 < len(heading) == values.shape[1] - 1:  # R gives its labels no heading.
        values = values[:, 1:]
    elif is_numbered and heading and len(values) > 2 and values.shape[1] > 1:
        warn(f"the first column of {name} counts the rows, and is left out")
        values = values[:, 1:]
    return Table(values, name)


def as_listed(entries: Entries, name: str) -> Entries:
    """Return the entries, without a first line that states their sizes and their number."""
    rows, columns, values = entries.rows, entries.columns, entries.values
    is_largest = rows[0] == rows.max() and columns[0] == columns.max()
    if not entries.is_labelled and is_largest and values[0] == len(values) - 1 > 1:
        return Entries(rows[1:], columns[1:], values[1:], (int(rows[0]), int(columns[0])))
    if len(entries.values) == 3 == max(entries.rows.max(), entries.columns.max()):
        warn(
            f"{name} is read as three entries with their rows and columns, and not as a 3×3 "
            "matrix; if it is one, save it as .npy or .mat"
        )
    return entries


def _below_the_heading(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Return the last row of the heading, and the rows below it.

    A row with a misprint must not pass for a heading, so that has to be mostly text.
    """
    heading: list[str] = []
    for place, (_, cells) in enumerate(rows):
        filled = [cell for cell in cells if cell]
        if filled[-1].endswith("*") and filled[0][0].isdigit():
            raise ValueError(f"line {rows[place][0]} has a factor for all values; multiply it in")
        texts, last = sum(map(_is_text, filled)), rows[-1][1]
        is_mostly_text = 2 * texts > len(filled) or len(cells) != len(last)
        is_short = texts and len(filled) < sum(map(bool, last))
        # pandas leaves the corner empty, and numbers the columns.
        is_counting = not cells[0] and last[0] and filled == list(map(str, range(len(filled))))
        if not ((texts > _is_text(last[0]) and is_mostly_text) or is_short or is_counting):
            return heading, rows[place:]
        heading = cells
    raise ValueError("it has no row of numbers")


def _is_text(cell: str) -> bool:
    """Return whether it is a word, and neither a number nor what stands for a missing one."""
    return bool(cell) and not re.match(rf"[-+(]?\.?\d|{FAULTY_CELL}", cell)


def _has_decimal_commas(rows: list[Row]) -> bool:
    """Return whether rows that commas have split are really one column, such as 0,5 below 1."""
    pattern = re.compile(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?|[-+]?\d[eE][-+]?\d+")
    if not all(pattern.fullmatch(",".join(cells)) for _, cells in rows):
        return False
    seconds = [cells[1] for _, cells in rows if cells[1:]]
    if len(seconds) < len(rows) or any(re.match(r"0\d", x) for x in seconds):
        return True
    if "0" in seconds:  # A spreadsheet writes no lone zero after its decimal comma.
        return False
    raise ValueError(
        f"line {rows[0][0]}: {','.join(rows[0][1])} may be one number or two. For one, write a "
        "decimal point; for two, set them apart by a semicolon"
    )


def _rectangle(rows: list[Row], heading: list[str]) -> list[Row]:
    """Return the rows without the columns that are empty, or hold labels or remarks."""
    used = {k for _, cells in rows for k, cell in enumerate(cells) if cell}
    start, stop = min(used), max(used) + 1
    is_corner_empty = len(heading) >= stop > start + 1 and not heading[start]
    is_labelled = all(re.match(r"[^\W\d]", "".join(x[start : start + 1])) for _, x in rows)
    start += is_corner_empty or (is_labelled and stop > start + 1)
    has_remarks = not any(NUMBER.fullmatch("".join(x[stop - 1 : stop])) for _, x in rows)
    stop -= has_remarks and len(heading) >= stop > start + 1
    for number, cells in rows:
        if len(cells) < stop or not all(cells[start:stop]):
            raise ValueError(
                f"line {number} has {sum(map(bool, cells[start:stop]))} values, and others have "
                f"{stop - start}; write 0 in an empty cell, and remove any text below the numbers"
            )
    return [(number, cells[start:stop]) for number, cells in rows]


def numbers_in(rows: list[Row], separator: str) -> np.ndarray:
    text = "\n".join(cell for _, cells in rows for cell in cells).lower()
    decimal = _decimal_mark(text, separator)
    text = re.sub(r"(?<=\d)[ '’](?=\d{3}\b)| (?=[-+])|(?<=[-+]) ", "", text)
    text = text.replace(".,".strip(decimal), "").replace(decimal, ".").replace("d", "e")
    cells = re.sub(r"(?<=\d)i", "j", text).split("\n")
    kind = complex if re.search(r"\d[ij]", text) else float
    values = np.empty((len(rows), width := len(rows[0][1])), kind)
    for place, (number, own) in enumerate(rows):
        try:
            values[place] = list(map(kind, cells[place * width : (place + 1) * width]))
        except ValueError:
            wrong = next((cell for cell in own if not NUMBER.fullmatch(cell)), own[0])
            raise ValueError(f"line {number}: {wrong[:40]!r} is no number") from None
    return values


def _decimal_mark(text: str, separator: str) -> str:
    """Return the decimal mark of these cells, one to a line. The other mark may group digits."""

    def misfit(decimal: str) -> str:
        """Return a cell in which the other mark stands where it cannot group thousands."""
        other = ".,".strip(decimal)
        grouped = re.compile(rf"[-+]?[1-9]\d?\d?(\{other}\d{{3}})+(\{decimal}\d*)?")
        cells = (x for x in text.split("\n") if other in x) if other in text else ()
        return next((x for x in cells if not grouped.fullmatch(x)), "")

    against_point, against_comma = misfit("."), misfit(",")
    if against_point and against_comma:
        raise ValueError(f"it has both {against_point[:30]} and {against_comma[:30]}; use one mark")
    # Only a file with semicolons is likely to group its digits by points.
    marks = r"[.,]" if separator == ";" else ","
    if not (against_point or against_comma) and (found := re.search(rf".*{marks}.*", text)):
        raise ValueError(
            f"{found[0][:30]} may have a decimal mark, or one between thousands; save the numbers "
            "without grouping, or in scientific notation"
        )
    return "," if against_point else "."


def _columns_of_entries(heading: list[str]) -> list[int]:
    """Return the places of row, column and value, if the heading names the first two."""
    words = [re.sub(r"^i$", "row", re.sub(r"^j$", "col", x.lower()))[:3] for x in heading if x][:3]
    if len(words) < 3 or not {"row", "col"} <= set(words):
        return []
    row, column = words.index("row"), words.index("col")
    return [row, column, 3 - row - column]


def _are_entries(values: np.ndarray) -> bool:
    """Return whether these are rows, columns and values, as MATLAB's spconvert takes them."""
    if values.shape[1] != 3:
        return False
    places = values[:, :2]
    return bool(((places == np.round(places.real)) & (places >= 1) & (places <= MAX_STATES)).all())
