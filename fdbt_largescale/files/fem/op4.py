"""Nastran's OUTPUT4, in text or binary, dense or sparse.

pyNastran needs NumPy 1, and so cannot be installed beside this package.
"""

import re
from collections.abc import Iterator

import numpy as np

from .entries import Entries, fixed_fields, fortran_numbers, whole

HEADER = re.compile(r"((?: *-?\d+){4}) ?([A-Za-z]\w*) *(?:\d+[Pp],)?(?:(\d+)[EDed](\d+)\.\d+)?.*")
SYMMETRIC, DIAGONAL = 6, 3
PACKED = 65536
"""Up to this many rows, a sparse string has its row and its length in one word."""
Piece = tuple[int, int, np.ndarray]
"""A column, a first row, and the numbers from there down."""


def is_text_op4(head: str) -> bool:
    first = head.lstrip("\n").partition("\n")[0]
    return bool(re.match(r"(?:[ \d-]{7}\d){4}[A-Za-z]|(?: +-?\d+){4}[A-Za-z]\w* +1[Pp],", first))


def is_binary_op4(head: bytes) -> bool:
    length = head[:4]
    size = next(
        (
            x
            for x in (24, 48)
            if x in (int.from_bytes(length, "little"), int.from_bytes(length, "big"))
        ),
        0,
    )
    return bool(size) and head[4 + size : 8 + size] == length


def _entries(header: list[int], pieces: list[Piece]) -> Entries:
    width, height, form, kind = header[0], abs(header[1]), header[2], header[3]
    values = np.concatenate([np.zeros(0), *(numbers for _, _, numbers in pieces)])
    lengths = np.array([len(numbers) // (1 + (kind > 2)) for _, _, numbers in pieces], int)
    columns, starts = np.array([piece[:2] for piece in pieces], float).reshape(-1, 2).T
    rows = np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
    rows, columns = whole(rows, 1, height), np.repeat(whole(columns, 1, width), lengths)
    values = values.view(complex if kind > 2 else float).reshape(len(rows))
    if form == DIAGONAL and width == 1:
        return Entries(rows, rows, values, (height, height))
    return Entries(rows, columns, values, (height, width), is_half=form == SYMMETRIC)


def _string(words: list[int], is_big: bool) -> tuple[int, int]:
    """The first row of a sparse string, and how many words its numbers take."""
    row, length = (
        (words[1], words[0] - 1) if is_big else (words[0] % PACKED, words[0] // PACKED - 1)
    )
    if length <= 0:
        raise ValueError("a string of a sparse column is empty")
    return row, length


def _add(matrices: dict[str, Entries], name: str, entries: Entries) -> None:
    count = 1
    while (key := name.upper() + f"_{count}" * (count > 1)) in matrices:
        count += 1
    matrices[key] = entries


def read_text_op4(text: str) -> dict[str, Entries]:
    lines, matrices = filter(str.strip, text.split("\n")), dict[str, Entries]()
    for line in lines:
        if not (match := HEADER.match(line[:200])) or len(header := _integers(match[1], 4)) != 4:
            raise ValueError("a matrix has no valid header")
        layout = int(match[3] or 5), int(match[4] or 16)
        try:
            _add(matrices, match[2], _entries(header, _text_pieces(lines, header, layout)))
        except StopIteration:
            raise ValueError(f"it is truncated within {match[2]}") from None
    return matrices


def _integers(line: str, count: int) -> list[int]:
    """Return this many whole numbers. In fields of eight, those from 10⁷ on touch each other."""
    if len(words := line.split()) != count:
        words = fixed_fields([line], count, 8)
    return list(map(int, words))


def _text_pieces(lines: Iterator[str], header: list[int], layout: tuple[int, int]) -> list[Piece]:
    def numbers(count: int) -> np.ndarray:
        own = [next(lines) for _ in range(-(-count // max(layout[0], 1)))]
        return fortran_numbers(fixed_fields(own, *layout)).reshape(count)

    is_big, pieces = header[1] < 0 or header[1] >= PACKED, list[Piece]()
    while True:
        column, row, left = _integers(next(lines), 3)
        if column > header[0]:
            next(lines)
            return pieces
        if row:
            pieces.append((column, row, numbers(left)))
        while not row and left > 0:
            first, length = _string(_integers(next(lines), 1 + is_big), is_big)
            pieces.append((column, first, numbers(length // (2 - header[3] % 2))))
            left -= length + 1 + is_big


def read_binary_op4(data: bytes) -> dict[str, Entries]:
    order = "<" if data[0] else ">"
    records, matrices = _records(data, order), dict[str, Entries]()
    for record in records:
        word = np.dtype(f"{order}i{len(record) // 6 if len(record) == 48 else 4}")
        header = np.frombuffer(record, word, 4).tolist()
        name = re.sub(r"\W", "", bytes(record[4 * word.itemsize :]).decode("ascii"))
        # With words of eight bytes, a number takes one word at any precision.
        number = np.dtype(f"{order}f{4 if header[3] % 2 and word.itemsize == 4 else 8}")
        _add(matrices, name, _entries(header, _binary_pieces(records, header, word, number)))
    return matrices


def _records(data: bytes, order: str) -> Iterator[memoryview]:
    """Fortran writes the length before and after each."""
    view, place = memoryview(data), 0
    while place < len(data):
        length = data[place : place + 4]
        end = place + 4 + int.from_bytes(length, "little" if order == "<" else "big")
        if data[end : end + 4] != length or len(length) < 4:
            raise ValueError("it is truncated or damaged: a record is incomplete")
        yield view[place + 4 : end]
        place = end + 4


def _binary_pieces(
    records: Iterator[memoryview], header: list[int], word: np.dtype, number: np.dtype
) -> list[Piece]:
    is_big, size, pieces = header[1] < 0 or header[1] >= PACKED, word.itemsize, list[Piece]()
    for record in records:
        column, row, _ = np.frombuffer(record, word, 3).tolist()
        if column > header[0]:
            return pieces
        rest = record[3 * size :]
        if row:
            pieces.append((column, row, np.frombuffer(rest, number)))
        while not row and len(rest):
            first, length = _string(np.frombuffer(rest, word, 1 + is_big).tolist(), is_big)
            start, end = (1 + is_big) * size, (1 + is_big + length) * size
            pieces.append((column, first, np.frombuffer(rest[start:end], number)))
            rest = rest[end:]
    raise ValueError("it is truncated within a matrix")
