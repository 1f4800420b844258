"""MATLAB files: versions 4 to 7 through SciPy, version 7.3 through h5py.

Both readers give a flat dictionary, in which a struct's fields are named ``struct.field``.
"""

import struct
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
import scipy.io
import scipy.sparse as sparse

from ..errors import InvalidModelError
from .limits import BEST_COMPRESSION, MAX_NESTING, check_size

HEADER_BYTES = 128
MATRIX = 14
ELEMENT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, MATRIX, 15, 16, 17, 18}


def read_mat(path: Path) -> dict[str, Any]:
    room = BEST_COMPRESSION * path.stat().st_size
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return dict(_hdf5_variables(file, "", room, []))
    with path.open("rb") as stream:
        _check_complete(stream, path.stat().st_size)
        for name, shape, kind in scipy.io.whosmat(stream):
            check_size(name, shape, shape[-1] if kind in ("sparse", "logical") else None, room)
        stream.seek(0)
        return dict(_flattened(scipy.io.loadmat(stream), ""))


def write_mat(stream: BinaryIO, variables: Mapping[str, Any]) -> None:
    scipy.io.savemat(stream, dict(variables), do_compression=True)


def _check_complete(stream: BinaryIO, size: int) -> None:
    """Walk the variables' length fields: SciPy takes some truncated files for shorter ones."""
    header = stream.read(HEADER_BYTES)
    if header.startswith((b"# Created by Octave", b"# name:")):
        raise InvalidModelError("this is Octave's text format; save it with save('-v7', ...)")
    if (order := {b"IM": "<", b"MI": ">"}.get(header[126:])) is not None:
        _walk(stream, order, HEADER_BYTES, size, 0)
    stream.seek(0)


def _walk(stream: BinaryIO, order: str, position: int, end: int, depth: int) -> None:
    """Check the tags of uncompressed elements; SciPy crashes on an unknown type."""
    while position + 8 <= end and depth <= MAX_NESTING:
        stream.seek(position)
        kind, length = struct.unpack(f"{order}II", stream.read(8))
        if kind >> 16:  # Up to four bytes of data share the tag.
            kind, length = kind & 0xFFFF, 0
        if kind not in ELEMENT_TYPES:
            break
        start, position = position + 8, position + 8 + length + (-length % 8 if depth else 0)
        if kind == MATRIX and position <= end:
            _walk(stream, order, start, start + length, depth + 1)
    if position != end:
        raise InvalidModelError("the file is truncated or damaged: a variable is incomplete")


def _flattened(variables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            for i, entry in enumerate(value.flat, 1):
                fields = {field: entry[field] for field in value.dtype.names}
                yield from _flattened(fields, f"{prefix}{name}{f'({i})' * (value.size > 1)}.")
        elif not name.startswith("__"):
            yield prefix + name, value


def _hdf5_variables(
    group: h5py.Group, prefix: str, room: int, parents: list[Any]
) -> Iterator[tuple[str, Any]]:
    if group in parents or len(parents) > MAX_NESTING:
        raise InvalidModelError(f"the struct {prefix} contains itself or is nested too deeply")
    for name in group:
        if name.startswith("#"):
            continue
        item = _stored_here(group, name)
        if not isinstance(item, h5py.Group):
            yield prefix + name, _hdf5_array(item, room)
        elif "MATLAB_sparse" in item.attrs:
            yield prefix + name, _hdf5_sparse(item, room)
        else:
            yield from _hdf5_variables(item, f"{prefix}{name}.", room, [*parents, group])


def _stored_here(group: h5py.Group, name: str) -> Any:
    if isinstance(group.get(name, getlink=True), h5py.HardLink):
        item = group[name]
        if not (isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)):
            return item
    raise InvalidModelError(f"{name} is missing or links to another file; save the data itself")


def _hdf5_array(dataset: h5py.Dataset, room: int) -> np.ndarray:
    if dataset.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    check_size(dataset.name, dataset.shape, room=room)
    values = np.asarray(dataset[()])
    if values.dtype.names == ("real", "imag"):
        values = values["real"] + 1j * values["imag"]
    if dataset.attrs.get("MATLAB_class") in (b"char", "char"):
        return np.array("".join(map(chr, values.ravel())))
    return values.T


def _hdf5_sparse(group: h5py.Group, room: int) -> sparse.csc_array:
    pointers = _hdf5_array(_stored_here(group, "jc"), room).ravel().astype(np.int64)
    shape = int(group.attrs["MATLAB_sparse"]), len(pointers) - 1
    check_size(group.name, shape, int(pointers[-1]), room)
    if not pointers[-1]:
        return sparse.csc_array(shape)
    data, rows = (_hdf5_array(_stored_here(group, part), room).ravel() for part in ("data", "ir"))
    return sparse.csc_array((data, rows.astype(np.int64), pointers), shape)
