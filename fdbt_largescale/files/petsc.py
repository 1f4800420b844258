"""A matrix or a vector in PETSc's binary format, which is big-endian.

The file does not state the types of its indices and values, so its length has to show them.
"""

import struct
from typing import Any

import numpy as np
import scipy.sparse as sparse

from .limits import check_size

MATRIX, VECTOR = 1211216, 1211214
DENSE = -1
"""In place of the number of entries. The values then follow by rows."""
STARTS = tuple(struct.pack(code, kind) for code in (">i", ">q") for kind in (MATRIX, VECTOR))
VALUE_TYPES = {4: ">f4", 8: ">f8", 16: ">c16"}


def read_petsc(data: bytes, name: str) -> Any:
    """Return the one object in a file; raise ValueError if the file is not that."""
    index = np.dtype(">i8" if data.startswith(bytes(4)) else ">i4")
    kind, rows = np.frombuffer(data, index, 2).tolist()
    columns, count, start = 1, DENSE, 2 * index.itemsize
    if kind == MATRIX:
        (columns, count), start = np.frombuffer(data, index, 2, start).tolist(), 2 * start
    is_dense = count == DENSE
    count = rows * columns if is_dense else count
    check_size(name, (rows, columns), count, room=len(data))
    end = start + (0 if is_dense else index.itemsize * (rows + count))
    width, rest = divmod(len(data) - end, count) if count else (8, len(data) - end)
    if rest or width not in VALUE_TYPES or data.startswith(STARTS, end + 8 * count):
        raise ValueError("it is truncated, or holds several objects; write each to its own file")
    values = np.frombuffer(data, VALUE_TYPES[width], count, end)
    values = values.astype(complex if width == 16 else float)
    if is_dense:
        return values.reshape(rows, columns)
    lengths, places = np.split(np.frombuffer(data, index, rows + count, start).astype(int), [rows])
    if lengths.min(initial=0) < 0 or lengths.sum() != count:
        raise ValueError("the lengths of its rows do not add up to the number of its entries")
    matrix = sparse.csr_array((values, places, np.append(0, np.cumsum(lengths))), (rows, columns))
    matrix.check_format(full_check=True)
    return matrix
