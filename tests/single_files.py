"""One matrix in a file, as each program writes it."""

import io
import struct

import numpy as np
import scipy.io
import scipy.sparse as sparse


def by(write, **options):
    def data(matrix):
        write(buffer := io.BytesIO(), matrix, **options)
        return buffer.getvalue()

    return data


def petsc(matrix, index=">i4", is_dense=False):
    if matrix.shape[1] == 1:
        numbers, values = [1211214, len(matrix)], matrix
    elif is_dense:
        numbers, values = [1211216, *matrix.shape, -1], matrix
    else:
        rows = sparse.csr_array(matrix)
        numbers = [1211216, *rows.shape, rows.nnz, *np.diff(rows.indptr), *rows.indices]
        values = rows.data
    kind = ">c16" if np.iscomplexobj(values) else ">f8"
    return np.array(numbers, index).tobytes() + values.astype(kind).tobytes()


def table(separator=",", mark=".", form="{:.17g}", above="", end="\n", cell="{}", label=None):
    def text(matrix):
        rows = [[cell.format(form.format(x).replace(".", mark)) for x in row] for row in matrix]
        rows = [[label.format(k), *row] for k, row in enumerate(rows)] if label else rows
        names = {"x": [f"x{k}" for k in range(matrix.shape[1])], "k": range(matrix.shape[1])}
        top = above.format(**{key: separator.join(map(str, x)) for key, x in names.items()})
        return top + "".join(separator.join(row) + end for row in rows)

    return text


def entries(form, above=""):
    def text(matrix):
        places = zip(*matrix.nonzero(), strict=True)
        return above + "".join(form.format(i + 1, j + 1, matrix[i, j]) for i, j in places)

    return text


def op4(matrix):
    def record(data):
        return struct.pack("<i", len(data)) + data + struct.pack("<i", len(data))

    (rows, count), name = matrix.shape, b"X       "
    columns = [(k + 1, x) for k, x in enumerate(matrix.T)] + [(count + 1, np.ones(1))]
    body = [record(struct.pack("<3i", k, 1, 2 * len(x)) + x.tobytes()) for k, x in columns]
    return b"".join([record(struct.pack("<4i", count, rows, 2, 2) + name), *body])


def scipy_sparse(kind):
    return by(lambda stream, x: sparse.save_npz(stream, kind(x)))


WRITERS = {
    "npy": ("npy", by(np.save)),
    "npy of a vector": ("npy", lambda x: by(np.save)(x.squeeze())),
    "CSR": ("npz", scipy_sparse(sparse.csr_matrix)),
    "COO": ("npz", scipy_sparse(sparse.coo_array)),
    "DIA": ("npz", scipy_sparse(sparse.dia_array)),
    "savez": ("npz", by(np.savez)),
    "MATLAB": ("mat", by(lambda stream, x: scipy.io.savemat(stream, {"data": x, "by": "me"}))),
    "PETSc": ("dat", petsc),
    "PETSc, 64 bits": ("bin", lambda x: petsc(x, ">i8")),
    "PETSc, dense": ("petsc", lambda x: petsc(x, is_dense=True)),
    "OP4": ("op4", op4),
    "savetxt": ("txt", by(np.savetxt, header="a comment")),
    "aligned": ("dat", table("", form="{:14.6E}", above="% MATLAB\n")),
    "CSV": ("csv", table()),
    "CSV with blanks": ("csv", table(", ", end=",\r\n")),
    "semicolons": ("csv", table(";", ",", above="\ufeffsep=;\n", end=";;\r\n;;;\r\n")),
    "tabs": ("tsv", table("\t", ",", above="Run of 2026-01-05\n\n{x}\n")),
    "blanks and decimal commas": ("txt", table(" ", ",", form="{:.4f}")),
    "quotes": ("csv", table(",", ",", above='"Model, rev 2",,\n', cell='"{}"')),
    "pandas": ("csv", table(above=",{k}\n", label="{}")),
    "pandas without index": ("csv", table(above="{k}\n")),
    "labels": ("csv", table(above="state,{x}\n", label="x{}")),
    "brackets": ("txt", lambda x: f"% from a script\nX = [\n{table(end=';' + chr(10))(x)}];\n"),
    "mat2str": ("txt", lambda x: f"[{table(' ', end=';')(x)[:-1]}]"),
    "entries": ("txt", entries("{} {} {}\n")),
    "entries with a heading": ("csv", entries("{};{};{}\n", "row;column;value\n")),
    "spconvert": ("dat", entries("  {:.7e}  {:.7e}  {:.7e}\n")),
}
