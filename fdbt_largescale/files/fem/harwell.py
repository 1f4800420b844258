"""Harwell-Boeing and Rutherford-Boeing, as Ansys's HBMAT writes too.

SciPy's reader takes neither symmetric matrices, nor right-hand sides, nor D exponents.
"""

import re

import numpy as np

from ..limits import check_last_line, check_size
from .entries import Entries, fixed_fields, fortran_numbers, whole

HEADER = re.compile(
    r"^[ \t]*(\d[\d \t]*)\n\s*([rcpi][suhzr][ae])([ \t][\d \t]+)\n\s*(\(.*)\n", re.I | re.M
)
FORMAT = re.compile(r"\(\s*(?:[-+]?\d+P\s*,?\s*)?(\d*)\s*\(?(?:\d+P)?[IEDFG]S?(\d+)", re.IGNORECASE)


def is_harwell(head: str) -> bool:
    return bool(HEADER.search(head[:1000]))


def read_harwell(text: str, name: str) -> Entries:
    header = HEADER.search(text[:1000])
    assert header is not None
    counts, kind, sizes = list(map(int, header[1].split())), header[2].upper(), header[3].split()
    height, width, stored = map(int, sizes[:3])
    if kind[2] == "E" or kind[0] == "P":
        raise ValueError("it holds element matrices, or a pattern without values")
    check_size(name, (height, width), stored + width, room=len(text) // 2)
    lines = [line for line in text[header.end() :].split("\n") if line.strip()]
    start, formats, blocks = int(any(counts[4:])), FORMAT.findall(header[4]), []
    lengths = width + 1, stored, stored * (1 + (kind[0] == "C"))
    for count, length, (repeat, size) in zip(counts[1:4], lengths, formats[:3], strict=True):
        own, start = lines[start : start + count], start + count
        if len(fields := " ".join(own).split()) != length:  # Full fields touch each other.
            fields = fixed_fields(own, int(repeat or 1), int(size) or 1)
        if len(fields) < length:
            raise ValueError(
                f"{length} numbers are promised, but {len(fields)} follow; it is truncated"
            )
        blocks.append(fortran_numbers(fields[:length]))
    if start >= len(lines):
        check_last_line(text, name)
    pointers, rows = whole(blocks[0], 1, stored + 1), whole(blocks[1], 1, height)
    if pointers[0] != 1 or pointers[-1] != stored + 1 or (np.diff(pointers) < 0).any():
        raise ValueError("its column pointers are out of order")
    columns = np.repeat(np.arange(1, width + 1), np.diff(pointers))
    entries = Entries(
        rows, columns, blocks[2].view(complex if kind[0] == "C" else float), (height, width)
    )
    if kind[1] in "UR":
        return entries
    if height != width or ((rows > columns).any() and (rows < columns).any()):
        raise ValueError("it is declared symmetric, but is not one triangle of a square matrix")
    return entries.mirrored(-1 if kind[1] == "Z" else 1, conjugate=kind[1] == "H")
