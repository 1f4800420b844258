"""MATLAB's version 7.3, which is HDF5.

The package mat-io reads it too, but needs pandas, and checks no size before it allocates.
"""

from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sparse

from ..errors import InvalidModelError
from .limits import MAX_NESTING, check_size


def read_hdf5(file: h5py.File, room: int) -> dict[str, Any]:
    """``room`` is the most entries that the file can hold."""
    # References can name one item many times, so each is read once.
    known: dict[Any, Any] = {}

    def variables(name: str, item: Any, depth: int) -> Iterator[tuple[str, Any]]:
        if "MATLAB_object_decode" in item.attrs:
            yield name, None
        elif isinstance(item, h5py.Dataset) or "MATLAB_sparse" in item.attrs:
            if item.id not in known:
                known[item.id] = (_array if isinstance(item, h5py.Dataset) else _sparse)(item, room)
            yield name, known[item.id]
        elif item.id in known or depth > MAX_NESTING:
            raise InvalidModelError(f"the struct {name} contains itself or is nested too deeply")
        else:
            known[item.id] = None
            for field, inner in _fields(item, room):
                yield from variables((name + field).lstrip("."), inner, depth + 1)

    return dict(variables("", file, 0))


def _fields(group: h5py.Group, room: int) -> Iterator[tuple[str, Any]]:
    """A field of a struct array is a list of references; a cell is one too, but has a class."""
    for name in [name for name in group if not name.startswith("#")]:
        item = _stored_here(group, name)
        is_list = isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype)
        if not is_list or "MATLAB_class" in item.attrs:
            yield f".{name}", item
            continue
        for i, reference in enumerate(_array(item, room).ravel(order="F"), 1):
            yield f"({i})" * (item.size > 1) + f".{name}", _whole(group.file[reference], name)


def _stored_here(group: h5py.Group, name: str) -> Any:
    is_here = isinstance(group.get(name, getlink=True), h5py.HardLink)
    return _whole(group[name] if is_here else None, name)


def _whole(item: Any, name: str) -> Any:
    if item is None or isinstance(item, h5py.Dataset) and (item.external or item.is_virtual):
        raise InvalidModelError(f"{name} is missing or links to another file; save the data itself")
    return item


def _array(dataset: h5py.Dataset, room: int) -> np.ndarray:
    if dataset.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    check_size(dataset.name, dataset.shape, room=room)
    values = np.asarray(dataset[()])
    if values.dtype.names == ("real", "imag"):
        values = values["real"] + 1j * values["imag"]
    if dataset.attrs.get("MATLAB_class") in (b"char", "char"):
        return np.array("".join(map(chr, values.ravel())))
    return values.T


def _sparse(group: h5py.Group, room: int) -> sparse.csc_array:
    pointers = _array(_stored_here(group, "jc"), room).ravel().astype(np.int64)
    shape = int(group.attrs["MATLAB_sparse"]), len(pointers) - 1
    check_size(group.name, shape, int(pointers[-1]), room)
    if not pointers[-1]:
        return sparse.csc_array(shape)
    data, rows = (_array(_stored_here(group, part), room).ravel() for part in ("data", "ir"))
    return sparse.csc_array((data, rows.astype(np.int64), pointers), shape)
