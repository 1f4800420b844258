"""Harwell-Boeing and Rutherford-Boeing, as Ansys's HBMAT writes too.

SciPy's reader takes neither symmetric matrices, nor right-hand sides, nor D exponents.
"""

import re
from typing import NamedTuple

import numpy as np

from ...errors import warn
from ..limits import check_last_line, check_size
from .entries import Entries, fixed_fields, fortran_numbers, whole

HEADER = re.compile(
    r"^[ \t]*(\d[\d \t]*)\n\s*([rcpi][suhzr][ae])([ \t][\d \t]+)\n\s*(\(.*)\n", re.I | re.M
)
FORMAT = re.compile(
    r"\(\s*(?:([-+]?\d+)P\s*,?\s*)?(\d*)\s*\(?(?:([-+]?\d+)P\s*,?\s*)?[IEDFG]S?(\d+)(?:\.(\d+))?",
    re.I,
)
EXPONENT = re.compile(r"[\d.][-+EeDd]")


class _Format(NamedTuple):
    """Fortran's format kP, n Fw.d."""

    scale: int
    per_line: int
    width: int
    decimals: int


def _formats(line: str) -> list[_Format]:
    return [
        _Format(int(outer or inner or 0), int(count or 1), int(width) or 1, int(decimals or 0))
        for outer, count, inner, width, decimals in FORMAT.findall(line)
    ]


def _numbers(lines: list[str], count: int, form: _Format, name: str) -> np.ndarray:
    """Return exactly this many numbers, as Fortran would read them."""
    if len(fields := " ".join(lines).split()) != count:  # Full fields touch each other.
        fields = fixed_fields(lines, form.per_line, form.width)
    numbers = fortran_numbers(fields)
    if len(numbers) < count or numbers[count:].any():
        fault = "it is truncated" if len(numbers) < count else "its header is wrong"
        raise ValueError(f"{count} numbers are promised, but {len(numbers)} follow; {fault}")
    # A scale factor applies to a number without an exponent.
    if form.scale:
        numbers[[not EXPONENT.search(field) for field in fields]] /= 10.0**form.scale
    # Programs in C write whole numbers without a point, but not in Fortran's columns.
    if form.decimals and sum(line.count(".") for line in lines) < len(fields):
        lacks_a_point = np.array(["." not in field for field in fields]) & (numbers != 0)
        if lacks_a_point.any() and not any(len(line.rstrip()) % form.width for line in lines):
            warn(
                f"{name} has numbers without a point; as in Fortran, their last {form.decimals} "
                "digits are decimals"
            )
            numbers[lacks_a_point] /= 10.0**form.decimals
    return numbers[:count]


def is_harwell(head: str) -> bool:
    return bool(HEADER.search(head[:1000]))


def _loads(
    description: str, lines: list[str], height: int, parts: int, form: _Format, name: str
) -> Entries | None:
    """Return the right-hand sides, unless they are zero. Guesses and solutions may follow them."""
    if not (match := re.match(r"\s*([A-Z][A-Z ]*)(\d+)", description.upper())):
        raise ValueError("the line that describes its right-hand sides is missing")
    kind, count = match[1], int(match[2])
    if kind[0] != "F":
        warn(f"{name} holds sparse right-hand sides, which are not read")
        return None
    size = height * count * parts
    numbers = _numbers(lines, size * (1 + ("G" in kind) + ("X" in kind)), form, name)[:size]
    loads = numbers.view(complex if parts == 2 else float).reshape(count, height).T
    return Entries.of(loads) if loads.any() else None


def read_harwell(text: str, name: str) -> Entries:
    """Return the matrix, with any right-hand sides."""
    header = HEADER.search(text[:1000])
    assert header is not None
    counts, kind, sizes = list(map(int, header[1].split())), header[2].upper(), header[3].split()
    height, width, stored = map(int, sizes[:3])
    if kind[2] == "E" or kind[0] == "P":
        raise ValueError("it holds element matrices, or a pattern without values")
    check_size(name, (height, width), stored + width, room=len(text) // 2)
    lines = [line for line in text[header.end() :].split("\n") if line.strip()]
    has_loads, formats, blocks = any(counts[4:]), _formats(header[4]), []
    start, parts = int(has_loads), 1 + (kind[0] == "C")
    lengths = width + 1, stored, stored * parts
    for count, length, form in zip(counts[1:4], lengths, formats[:3], strict=True):
        blocks.append(_numbers(lines[start : start + count], length, form, name))
        start += count
    if len(lines) > start + sum(counts[4:5]):
        raise ValueError("more lines follow than its header promises")
    check_last_line(text, name)
    loads = _loads(lines[0], lines[start:], height, parts, formats[-1], name) if has_loads else None
    pointers, rows = whole(blocks[0], 1, stored + 1), whole(blocks[1], 1, height)
    if pointers[0] != 1 or pointers[-1] != stored + 1 or (np.diff(pointers) < 0).any():
        raise ValueError("its column pointers are out of order")
    columns = np.repeat(np.arange(1, width + 1), np.diff(pointers))
    values = blocks[2].view(complex if kind[0] == "C" else float)
    entries = Entries(rows, columns, values, (height, width), loads=loads)
    if kind[1] in "UR":
        return entries
    if height != width or ((rows > columns).any() and (rows < columns).any()):
        raise ValueError("it is declared symmetric, but is not one triangle of a square matrix")
    return entries.mirrored(-1 if kind[1] == "Z" else 1, conjugate=kind[1] == "H")
