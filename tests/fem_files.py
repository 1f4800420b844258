"""Two masses on two springs, as each program would export them."""

import struct

import numpy as np

K, M = np.array([[200.0, -100], [-100, 100]]), np.eye(2)
MODES = 6.1803, 16.1803


def triplets(matrix, separator=" "):
    places = zip(*np.nonzero(matrix), strict=True)
    return "".join(f"{i + 1}{separator}{j + 1}{separator} {matrix[i, j]:.6e}\n" for i, j in places)


def market(matrix, symmetry="general"):
    header = f"%%MatrixMarket matrix coordinate real {symmetry} \n%=====\n"
    return f"{header}{len(matrix)} {matrix.shape[1]} {np.count_nonzero(matrix)}\n{triplets(matrix)}"


def harwell(matrix, is_ansys, load=("0.D0", "0.D0")):
    columns, rows = np.nonzero(np.triu(matrix))
    pointers = 1 + np.append(0, np.cumsum(np.bincount(columns)))
    values = [f"{x:.4E}".rjust(11) for x in matrix[rows, columns]]
    if not is_ansys:  # Rutherford-Boeing, with fields that touch.
        blocks = ("".join(map(str, block)) for block in (pointers, rows + 1, values))
        header = f"title\n 3 1 1 1\nrsa 2 2 {len(rows)} 0\n(80I1) (80I1) (1P,7E11.4)\n"
        return header + "".join(f"{block}\n" for block in blocks)
    lines = [*pointers, *(rows + 1), *(x.replace("E", "D") for x in values), *load]
    header = (
        f"Matrix from ANSYS\n {len(lines)} 3 {len(rows)} {len(rows)} 2\nRSA 2 2 {len(rows)} 0\n"
    )
    formats = "(I14)           (I14)           (d25.15)            (d25.15)\nF 1 2\n"
    return header + formats + "".join(f"{line:>14}\n" for line in lines)


def op4(layout, order=None, others=()):
    """As text, or in binary with this byte order."""
    records = []
    for name, matrix in ("KAA", K), ("MAA", M), *others:
        height, width = matrix.shape
        form = 6 if height == width else 2
        records.append([[width, -height if layout == "bigmat" else height, form, 2], name])
        for j, column in enumerate(matrix.T.tolist(), 1):
            heads = [[3, i] if layout == "bigmat" else [3 * 65536 + i] for i in (1, 2)]
            strings = [heads[0], column[:1], heads[1], column[1:]]
            dense, words = [[j, 1, height * (2 if order else 1)], column], 4 + 2 * len(heads[0])
            records.append(dense if layout == "dense" else [[j, 0, words], *strings])
        records.append([[width + 1, 1, 1], [1.0]])
    if order is None:
        lines = (
            f"{x:<8}1P,3E23.16\n" if isinstance(x, str)
            else "".join(f"{y:8d}" if isinstance(y, int) else f"{y:23.16E}" for y in x)
            + "\n" * (len(x) < 4)
            for record in records for x in record
        )  # fmt: skip
        return "".join(lines)
    bodies = (
        b"".join(
            x.ljust(8).encode() if isinstance(x, str)
            else struct.pack(f"{order}{len(x)}{'i' if isinstance(x[0], int) else 'd'}", *x)
            for x in record
        )
        for record in records
    )  # fmt: skip
    return b"".join((size := struct.pack(f"{order}i", len(x))) + x + size for x in bodies)


DMIG = """$ small, large and free fields
GRID    7               0.      0.      0.
DMIG    KAAX    0       6       2       0
DMIG    KAAX    7       3               7       3       2.+2            +A
+A      9       1       -1.0D2
DMIG*   KAAX                           9               1
*                      9               1 1.000000000D+02
DMIG,MAAX,0,6,1,0
DMIG,MAAX,7,3,,7,3,1.
dmig,maax,9,1,,9,1,10.-1
"""
MAPPING = "    Matrix Eqn          Node    DOF\n  1  7    UZ\n  2  9    ROTY\n"
# The files of each export, the first of which is loaded; and the name of the second mass.
EXPORTS = {
    "Abaqus coordinate": ({"a_STIF1.mtx": triplets(K), "a_MASS1.mtx": triplets(M)}, "2"),
    "Abaqus input": (
        {
            "a_MASS2.mtx": "1,1, 1,1, 1.\n-1,1, -1,1, 1.\n3,2, 3,2, 1.\n",
            "a_STIF2.mtx": "** K\n1,1, 1,1, 1e36\n-1,1, 1,1, -1e2\n-1,1, -1,1, 2e2\n"
            "3,2, -1,1, -1e2\n3,2, 3,2, 1e2\n",
        },
        "3.2",
    ),
    "CalculiX": (
        {"a.sti": triplets(np.triu(K)), "a.mas": triplets(M), "a.dof": "7.3\n10.1\n"},
        "10.1",
    ),
    "HBMAT": (
        {"Stiff.txt": harwell(K, True), "Mass.txt": harwell(M, True), "Stiff.mapping": MAPPING},
        "9.roty",
    ),
    "Rutherford-Boeing": ({"two_K.rb": harwell(K, False), "two_M.rb": harwell(M, False)}, 2),
    "Ansys Matrix Market": (
        {"aStiffness.txt": market(np.tril(K), "symmetric"), "aMass.txt": market(M)},
        "2",
    ),
    "DMIG": ({"a.pch": DMIG}, "9.1"),
    **{
        f"OP4 {layout} {order or 'text'}": ({"a.f11": op4(layout, order)}, "2")
        for layout in ("dense", "bigmat", "sparse")
        for order in (None, "<", ">")
    },
}


def written(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / next(iter(files))
