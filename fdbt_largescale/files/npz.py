"""NumPy archives. A sparse matrix X is X_data, X_indices, X_indptr, X_shape and X_format.

An archive from ``scipy.sparse.save_npz`` has those without the X, and a .npy file is one array.
"""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, BinaryIO

import numpy as np
import scipy.sparse as sparse
from numpy.lib import format as npy

from ..errors import InvalidModelError
from .limits import BEST_COMPRESSION, check_size
from .notes import PREFIX

PARTS = "data", "indices", "indptr", "shape"


def read_npz(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        arrays = {member.filename[:-4]: _read_member(archive, member) for member in members}
    if {"data", "shape", "format"} <= set(arrays):
        check_size(path.name, arrays["shape"].tolist(), arrays["data"].size)
        del arrays
        return {"matrix": _checked(sparse.load_npz(path))}
    for name in [key.removesuffix("_indptr") for key in arrays if key.endswith("_indptr")]:
        if f"{name}_".startswith(PREFIX):  # It is a user's note.
            continue
        data, indices, pointers, shape = (arrays.pop(f"{name}_{part}") for part in PARTS)
        layout = arrays.pop(f"{name}_format", np.array("")).astype(str).item()
        if layout not in ("csc", "csr"):
            raise InvalidModelError(f"{name} could be CSC or CSR; add {name}_format='csc' or 'csr'")
        check_size(name, shape.tolist(), len(data))
        build = sparse.csc_array if layout == "csc" else sparse.csr_array
        arrays[name] = build((data, indices, pointers), tuple(shape.tolist()))
    return arrays


def _checked(matrix: Any) -> sparse.coo_array:
    """SciPy does not check the indices that it loads, and crashes on a wrong one later."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return sparse.coo_array(matrix)


def read_npy(path: Path) -> np.ndarray:
    with path.open("rb") as stream:
        return _read_array(stream, path.name, path.stat().st_size)


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as stream:
        room = min(member.file_size, BEST_COMPRESSION * member.compress_size)
        return _read_array(stream, member.filename, room)


def _read_array(stream: IO[bytes], name: str, room: int) -> np.ndarray:
    first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    try:
        shape, _, dtype = read_header(stream)
    except (SyntaxError, TokenError, TypeError) as error:
        raise ValueError("its header is damaged") from error
    if dtype.hasobject:
        raise InvalidModelError(
            f"{name} holds pickled objects, which are never loaded; store a sparse matrix with "
            "scipy.sparse.save_npz, or as X_data, X_indices, X_indptr, X_shape and X_format"
        )
    check_size(name, shape, room=room / max(dtype.itemsize, 1))
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def write_npz(stream: BinaryIO, variables: Mapping[str, Any]) -> None:
    arrays: dict[str, Any] = {}
    for name, value in variables.items():
        if sparse.issparse(value):
            matrix = sparse.csc_array(value)
            arrays |= {f"{name}_{part}": getattr(matrix, part) for part in (*PARTS, "format")}
        else:
            arrays[name] = value
    np.savez_compressed(stream, **arrays)
