"""Nastran's DMIG entries, in small, large or free fields. All other bulk data is passed over."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...errors import warn
from ..limits import check_last_line
from .entries import Entries, fortran_numbers, labels

SYMMETRIC, RECTANGULAR = 6, (2, 9)


def is_dmig(text: str) -> bool:
    return bool(re.search(r"^DMIG(\*| *,|\t| {4})", text, re.MULTILINE | re.IGNORECASE))


def _cards(text: str) -> Iterator[list[str]]:
    """The data fields of each DMIG entry, through its continuation lines."""
    fields: list[str] | None = None
    for line in text.expandtabs(8).split("\n"):
        line = line.partition("$")[0]
        if not line.strip():
            continue
        first = line.partition(",")[0][:8]
        if first[:1] not in ("", "+", "*") and not first.isspace():
            if fields:
                yield fields
            fields = [] if first.rstrip("* ").upper() == "DMIG" else None
        if fields is None:
            continue
        if "," in line:
            count = 4 if "*" in first else 8
            fields += (line.split(",")[1:] + [""] * count)[:count]
        elif "*" in first:
            fields += line[8:24], line[24:40], line[40:56], line[56:72]
        else:
            fields += [line[i : i + 8] for i in range(8, 72, 8)]
    if fields:
        yield fields


def read_dmig(text: str, name: str) -> dict[str, Entries]:
    check_last_line(text, name)
    if "\nINCLUDE" in text.upper():
        warn(f"{name} has INCLUDE statements, which are not followed")
    # A column's first four fields are laid out as those of each entry, so all go in one list.
    headers, columns = dict[str, np.ndarray](), defaultdict[str, list[str]](list)
    lengths = defaultdict[str, list[int]](list)
    for fields in _cards(text):
        key = fields[0].strip().upper()
        if int(fields[1]):
            columns[key] += fields
            lengths[key].append(len(fields) // 4)
        else:
            headers[key] = fortran_numbers((fields + [""] * 8)[2:8])
    if missing := set(columns) - set(headers):
        raise ValueError(f"the matrix {min(missing)} has no header entry")
    return {
        key: _entries(x, columns[key], np.array(lengths[key], int)) for key, x in headers.items()
    }


def _entries(header: np.ndarray, fields: list[str], lengths: np.ndarray) -> Entries:
    form, kind, _, is_polar, _, width = header
    table, starts = np.array(fields, object).reshape(-1, 4), np.cumsum(lengths) - lengths
    own = labels(*(fortran_numbers(table[starts, i].tolist()) for i in (1, 2)))
    parts = np.delete(table, starts, axis=0).T[: 4 if kind > 2 else 3].tolist()
    nodes, directions, *numbers = map(fortran_numbers, parts)
    values = numbers[0]
    if kind > 2:
        values = (
            values * np.exp(1j * np.radians(numbers[1])) if is_polar else values + 1j * numbers[1]
        )
    columns, used = np.repeat(own, lengths - 1), nodes != 0
    rows = labels(nodes, directions)[used]
    entries = Entries(rows, columns[used], values[used], is_labelled=True)
    if form in RECTANGULAR:  # Its columns have numbers, or else count in the order of their labels.
        numbered = entries.columns // labels(1, 0)
        if numbered.max(initial=0) > width or numbered.min(initial=1) < 1:
            numbered = np.unique(entries.columns, return_inverse=True)[1] + 1
        return replace(
            entries, columns=numbered, shape=(0, int(max(width, numbered.max(initial=0))))
        )
    return replace(entries, is_half=form == SYMMETRIC)
