"""Nastran's DMIG entries, in small, large or free fields. All other bulk data is passed over."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import InvalidModelError, warn
from ..limits import check_last_line
from .entries import Entries, fortran_numbers, labels

SYMMETRIC, RECTANGULAR = 6, (2, 9)
END = re.compile(r"^ *enddata\b", re.MULTILINE | re.IGNORECASE)
SECTION = re.compile(r"^ *begin +(?:bulk +)?super *=? *(\d+).*", re.MULTILINE | re.IGNORECASE)
MAIN = "0"


class _Card(NamedTuple):
    line: int
    fields: list[str]
    """Its data fields, through all continuations."""


def is_dmig(text: str) -> bool:
    """Return whether the text has a DMIG entry."""
    return bool(
        re.search(r"^ {0,3}DMIG(\*| *,|\t| {1,4}\w| {4})", text, re.MULTILINE | re.IGNORECASE)
    )


def read_dmig(text: str, name: str, superelement: str | None = None) -> dict[str, Entries]:
    """Return the matrices by name: of this superelement, or of the only one that has any."""
    upper = text.upper()
    if "ENDDATA" in upper and (end := END.search(text)):
        text = text[: end.start()] + "\n"
    check_last_line(text, name)
    if "\nINCLUDE" in upper:
        warn(f"{name} has INCLUDE statements, which are not followed")
    if "SUPER" in upper or superelement is not None:
        text = _section(text, superelement)
    del upper
    # A column's first four fields are laid out as those of each entry, so all go in one list.
    headers, columns = dict[str, np.ndarray](), defaultdict[str, list[str]](list)
    cards = defaultdict[str, list[int]](list)
    for line, fields in _cards(text):
        key = fields[0].strip().upper()
        try:
            if int(fields[1]):
                columns[key] += fields
                cards[key] += line, len(fields) // 4
            elif key in headers:
                raise ValueError(f"the matrix {key} has a second header entry")
            else:
                headers[key] = fortran_numbers((fields + [""] * 8)[2:8])
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
    if missing := set(columns) - set(headers):
        raise ValueError(f"line {cards[min(missing)][0]}: the matrix has no header entry")
    return {key: _entries(x, columns[key], cards[key]) for key, x in headers.items()}


def _section(text: str, wanted: str | None) -> str:
    """Return one BEGIN SUPER section, after empty lines that keep the line numbers right."""
    marks = list(SECTION.finditer(text))
    starts = [(MAIN, 0), *((str(int(mark[1])), mark.end()) for mark in marks)]
    ends = [*(mark.start() for mark in marks), len(text)]
    spans = [(x, a, b) for (x, a), b in zip(starts, ends, strict=True) if is_dmig(text[a:b])]
    chosen = [span for span in spans if wanted is None or span[0] == str(wanted)]
    if len(chosen) != 1:
        raise InvalidModelError(
            f"the file holds DMIG entries of the superelements {', '.join(x[0] for x in spans)}; "
            "choose which one with struct= (--struct)"
        )
    [(_, start, end)] = chosen
    return "\n" * text.count("\n", 0, start) + text[start:end]


def _cards(text: str) -> Iterator[_Card]:
    """Yield each DMIG entry. Its continuation lines have to follow it."""
    card, expected, unmet = None, "", set[str]()
    for number, line in enumerate(text.expandtabs(8).split("\n"), 1):
        line = line.partition("$")[0]
        if not line or line.isspace():
            continue
        first = line.partition(",")[0][:8].strip()
        if first[:1] in ("", "+", "*"):
            if (marker := first[1:].upper()) and (
                marker in unmet or (card and expected and marker != expected)
            ):
                raise ValueError(f"line {number}: this continuation does not follow its own entry")
        else:
            if card and not first[0].isalpha():
                raise ValueError(f"line {number}: expected an entry, or a continuation with + or *")
            if card:
                yield card
                unmet.add(expected)
            card = _Card(number, []) if first.rstrip("* ").upper() == "DMIG" else None
        if card is None:
            continue
        if "," in line:
            fields, expected = _free_fields(line, 4 if "*" in first else 8)
            card.fields.extend(fields)
            continue
        expected = line[73:80].strip().upper()
        if "*" in first:
            card.fields.extend((line[8:24], line[24:40], line[40:56], line[56:72]))
        else:
            card.fields.extend([line[i : i + 8] for i in range(8, 72, 8)])
    if card:
        yield card


def _free_fields(line: str, count: int) -> tuple[list[str], str]:
    """Return the data of a line in free fields, and the name of the continuation that it expects.

    Data beyond the ``count`` fields of a line goes on as if on continuation lines.
    """
    rest, fields, marker = line.rstrip(", ").split(",")[1:], list[str](), ""
    while rest or not fields:
        fields, rest, marker = fields + (rest + [""] * count)[:count], rest[count:], ""
        while rest and re.match(r" *[+*A-Za-z]", rest[0]):
            marker = rest.pop(0).strip()[1:].upper()
    return fields, marker


def _entries(header: np.ndarray, fields: list[str], cards: list[int]) -> Entries:
    """Return one matrix. ``cards`` has for each column its line, then its groups of four fields."""
    form, kind, _, is_polar, _, width = header
    lines, lengths = np.array(cards, int).reshape(-1, 2).T
    table, starts = np.array(fields, object).reshape(-1, 4), np.cumsum(lengths) - lengths
    try:
        own = labels(*(fortran_numbers(table[starts, i].tolist()) for i in (1, 2)))
        nodes, directions, values, imaginary = map(
            fortran_numbers, np.delete(table, starts, 0).T.tolist()
        )
        rows = labels(nodes, directions)
    except ValueError as error:
        raise ValueError(f"{_first_faulty_line(table, lines, starts)}{error}") from None
    columns, lines = np.repeat(own, lengths - 1), np.repeat(lines, lengths - 1)

    def refuse(is_faulty: np.ndarray, problem: str) -> None:
        if is_faulty.any():
            raise ValueError(f"in the entry from line {lines[is_faulty.argmax()]}, {problem}")

    used = nodes != 0
    refuse(~used & ((rows != 0) | (values != 0)), "a term has no grid point")
    refuse((imaginary != 0) & (kind <= 2), "a real matrix has an imaginary part")
    refuse(used & _is_repeated(rows, columns), "a term comes twice")
    if form == SYMMETRIC and (used & (rows < columns)).any() and (used & (rows > columns)).any():
        # Each term may stand on either side of the diagonal; some programs write all on both.
        is_mirrored = used & _is_repeated(np.minimum(rows, columns), np.maximum(rows, columns))
        if 2 * is_mirrored.sum() != np.sum(used & (rows != columns)):
            refuse(is_mirrored, "a term of a symmetric matrix stands on both sides of the diagonal")
    if kind > 2:
        values = (
            values * np.exp(1j * np.radians(imaginary)) if is_polar else values + 1j * imaginary
        )
    entries = Entries(rows[used], columns[used], values[used], is_labelled=True)
    if form in RECTANGULAR:  # Its columns have numbers, or else count in the order of their labels.
        numbered = entries.columns // labels(1, 0)
        if numbered.max(initial=0) > width or numbered.min(initial=1) < 1:
            numbered = np.unique(entries.columns, return_inverse=True)[1] + 1
        return replace(
            entries, columns=numbered, shape=(0, int(max(width, numbered.max(initial=0))))
        )
    return replace(entries, is_half=form == SYMMETRIC)


def _is_repeated(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return which terms have the place of an earlier one."""
    order, is_repeated = np.lexsort([rows, columns]), np.zeros(len(rows), bool)
    is_repeated[order[1:]] = (np.diff(rows[order]) == 0) & (np.diff(columns[order]) == 0)
    return is_repeated


def _first_faulty_line(table: np.ndarray, lines: np.ndarray, starts: np.ndarray) -> str:
    for line, groups in zip(lines, np.split(table, starts[1:]), strict=True):
        try:
            fortran_numbers([*groups[0, 1:3], *groups[1:].ravel()])
        except ValueError:
            return f"in the entry from line {line}: "
    return ""
