"""MATLAB files: versions 4 to 7 through SciPy, version 7.3 through h5py.

Both readers give a flat dictionary, in which a struct's fields are named ``struct.field``.
"""

import io
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
import scipy.io
from scipy.io.matlab import MatlabFunction, MatlabOpaque

from ..errors import InvalidModelError
from .hdf5 import read_hdf5
from .limits import BEST_COMPRESSION, MAX_NESTING, check_size

HEADER_BYTES = 128
INT8, INT32, UINT32, MATRIX, COMPRESSED, UTF16 = 1, 5, 6, 14, 15, 17
"""The types of elements."""
CHARACTERS, OPAQUE = 4, 17
"""The classes of arrays."""
ELEMENT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, MATRIX, COMPRESSED, 16, 17, 18}


def read_mat(path: Path) -> dict[str, Any]:
    """An object, like a string or a table, is present as None."""
    size = path.stat().st_size
    room = BEST_COMPRESSION * size
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return read_hdf5(file, room)
    with path.open("rb") as file:
        stream, objects = _without_objects(file, size)
        for name, shape, kind in scipy.io.whosmat(stream):
            check_size(name, shape, shape[-1] if kind in ("sparse", "logical") else None, room)
        stream.seek(0)
        return dict(_flattened(scipy.io.loadmat(stream), "")) | dict.fromkeys(objects)


def write_mat(stream: BinaryIO, variables: Mapping[str, Any]) -> None:
    for name, value in variables.items():  # SciPy writes the file's header only at its start.
        if isinstance(value, str) and not value.isascii() and max(value) <= "\uffff":
            stream.write(_in_utf16(name, value))
        else:
            scipy.io.savemat(stream, {name: value}, do_compression=True)


def _in_utf16(name: str, text: str) -> bytes:
    """Return a text variable as MATLAB writes it. Octave cuts SciPy's UTF-8 short."""

    def element(kind: int, data: bytes) -> bytes:
        return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)

    flags, shape = struct.pack("=II", CHARACTERS, 0), struct.pack("=ii", 1, len(text))
    parts = (
        (UINT32, flags),
        (INT32, shape),
        (INT8, name.encode()),
        (UTF16, text.encode("utf-16")[2:]),
    )
    return element(MATRIX, b"".join(element(*part) for part in parts))


def _without_objects(stream: BinaryIO, size: int) -> tuple[BinaryIO, list[str]]:
    """The file without the variables that SciPy cannot list, and their names."""
    header = stream.read(HEADER_BYTES)
    order = {b"IM": "<", b"MI": ">"}.get(header[126:], "")
    spans = _walk(stream, order, HEADER_BYTES, size, 0) if order else []
    names = [_object_name(stream, order, start) for start, _ in spans]
    if any(names):
        plain = io.BytesIO()
        plain.write(header)
        for (start, end), name in zip(spans, names, strict=True):
            stream.seek(start)
            plain.write(b"" if name else stream.read(end - start))
        stream = plain
    stream.seek(0)
    return stream, list(filter(None, names))


def _object_name(stream: BinaryIO, order: str, start: int) -> str:
    """Empty for all but an object, whose name follows its flags without any dimensions."""
    stream.seek(start)
    head = stream.read(1024)
    if struct.unpack_from(f"{order}I", head)[0] == COMPRESSED:
        head = zlib.decompressobj().decompress(head[8:], 128)
    flags, _, tag, length = struct.unpack_from(f"{order}4I", head.ljust(32, b"\0"), 16)
    if flags & 0xFF != OPAQUE:
        return ""
    name = head[28 : 28 + (tag >> 16)] if tag >> 16 else head[32 : 32 + length]
    return name.decode("latin-1") or "an object"


def _walk(
    stream: BinaryIO, order: str, position: int, end: int, depth: int
) -> list[tuple[int, int]]:
    """Where the elements start and end. SciPy takes some truncated files for shorter ones, and
    crashes on an unknown type."""
    spans = []
    while position + 8 <= end and depth <= MAX_NESTING:
        stream.seek(position)
        kind, length = struct.unpack(f"{order}II", stream.read(8))
        if kind >> 16:  # Up to four bytes of data share the tag.
            kind, length = kind & 0xFFFF, 0
        if kind not in ELEMENT_TYPES:
            break
        start, position = position + 8, position + 8 + length + (-length % 8 if depth else 0)
        spans.append((start - 8, position))
        if kind == MATRIX and position <= end:
            _walk(stream, order, start, start + length, depth + 1)
    if position != end:
        raise InvalidModelError("the file is truncated or damaged: a variable is incomplete")
    return spans


def _flattened(variables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, MatlabOpaque | MatlabFunction):
            yield prefix + name, None
        elif isinstance(value, np.ndarray) and value.dtype.names:
            for i, entry in enumerate(value.flat, 1):
                fields = {field: entry[field] for field in value.dtype.names}
                yield from _flattened(fields, f"{prefix}{name}{f'({i})' * (value.size > 1)}.")
        elif not name.startswith("__"):
            yield prefix + name, value
