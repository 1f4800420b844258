"""Tell a file's format by its content, and read the matrices of the formats that hold just one."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InvalidModelError
from . import fem, petsc, spreadsheet
from .circuits import LIBRARY_SUFFIXES
from .limits import read_pieces, read_text
from .literal import is_literal, read_literal
from .market import read_market
from .matlab import read_mat
from .npz import read_npy, read_npz
from .variables import is_numeric

NETLIST_SUFFIXES = ".cir", ".sp", ".spi", ".spice", ".net", ".ckt", ".cdl", *LIBRARY_SUFFIXES
HEAD, SNIFFED = 2**16, 2**12
CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
"""Characters that no text holds, but for a stray one."""
KNOWN = (
    "expected .mat, .npz, one matrix to a file (as name_A.mtx, A.npy or A.csv), an export of "
    "Abaqus, Ansys, CalculiX or Nastran, a SPICE netlist, SPEF or DSPF"
)
ENTRIES, TABLE, LITERAL = "a list of entries", "a table", "a matrix in brackets"
SINGLE = "Matrix Market", "Harwell-Boeing", "NumPy", "PETSc", ENTRIES, TABLE, LITERAL
ARCHIVES = {"mat": read_mat, "npz": read_npz}
NASTRAN = "binary OP4", "OP4", "DMIG"
FROM_OCTAVE = (
    "{} is in one of Octave's own formats; in Octave, run: x = load({!r}); "
    "save('-v7', 'model.mat', '-struct', 'x')"
)


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def identified(path: Path) -> tuple[str, str]:
    """The format, and the text unless it is binary or a list of entries, which is read in pieces.

    The suffix counts if all else fails.
    """
    with path.open("rb") as stream:
        start = stream.read(128)
    if start.startswith(b"PK\x03\x04"):
        return "npz", ""
    if start.startswith((b"\x93NUMPY", *petsc.STARTS)):
        return "PETSc" if start.startswith(petsc.STARTS) else "NumPy", ""
    if start.startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
        raise InvalidModelError(FROM_OCTAVE.format(path.name, path.name))
    if re.match(rb"MATLAB [57]\.\d MAT|\x89HDF", start):
        return "mat", ""
    if fem.is_full_file(start) or fem.is_binary_op4(start):
        return "full" if fem.is_full_file(start) else "binary OP4", ""
    by_suffix = {".mat": "mat", ".npz": "npz"}.get(path.suffix.lower(), "")
    if by_suffix and b"\0" in start:
        return by_suffix, ""
    head = next(read_pieces(path), "")
    if len(CONTROL.findall(head, 0, SNIFFED)) > max(min(len(head), SNIFFED) // 100, 3):
        raise InvalidModelError(f"{path.name} is binary, and no format that we read; {KNOWN}")
    if _text_format(head, suffix_of(path)) == ENTRIES:
        return ENTRIES, ""
    if not (text := read_text(path)) or text.isspace():
        raise InvalidModelError(f"{path.name} is empty")
    return _text_format(text, suffix_of(path)) or by_suffix, text


def _text_format(text: str, suffix: str) -> str:
    head = text[:HEAD]
    if re.match(r"\s*%+\s*matrixmarket", head, re.IGNORECASE):
        return "Matrix Market"
    if (
        re.search(r'(?:^|\*/)[ \t]*\*SPEF\s+"', head, re.IGNORECASE | re.MULTILINE)
        or suffix == ".spef"
    ):
        return "SPEF"
    is_dspf = re.search(r"^[ \t]*\*\|(DSPF|NET)\b", head, re.IGNORECASE | re.MULTILINE)
    # A test bench around extracted nets is a netlist like any other.
    if is_dspf and not (suffix in NETLIST_SUFFIXES and re.search(r"^[vi]\w*\s", text, re.I | re.M)):
        return "DSPF"
    if fem.is_harwell(head):
        return "Harwell-Boeing"
    if fem.is_text_op4(head):
        return "OP4"
    if suffix in NETLIST_SUFFIXES:
        return "SPICE"
    if is_literal(text):
        return LITERAL
    is_table = suffix in spreadsheet.SUFFIXES
    if fem.is_triplets(head, may_be_a_table=is_table):
        return ENTRIES
    if fem.is_dmig(text):
        return "DMIG"
    if re.search(r"^[ \t]*\.(end|subckt)\b", text, re.I | re.M):
        return "SPICE"
    is_table = is_table and (suffix == ".csv" or bool(re.search(r"(^|[,;\t])\W*\d", head, re.M)))
    return TABLE if is_table or spreadsheet.looks_like_a_table(head) else ""


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, IndexError, OverflowError, csv.Error) as error:
        form = f"as {kind}" if kind.startswith("a ") else kind
        raise InvalidModelError(f"{path.name} is not valid {form}: {error}") from error


def read_nastran(path: Path, kind: str, text: str, section: str | None) -> dict[str, fem.Entries]:
    """Return the matrices of an OP4 or DMIG file by their names."""
    if kind == "DMIG":
        return fem.read_dmig(text, path.name, section)
    return fem.read_text_op4(text) if kind == "OP4" else fem.read_binary_op4(path.read_bytes())


def read_single(
    path: Path, known: tuple[str, str] | None = None, role: str = ""
) -> tuple[Any, dict[str, Any]]:
    """Return a matrix, its ``Entries`` or its ``Table``, and what ``save_model`` noted beside it.

    If the file holds several matrices, one must have the name of the ``role``.
    """
    kind, text = known or identified(path)
    if kind in ARCHIVES:
        return _chosen(matrices_among(ARCHIVES[kind](path)), path, role), {}
    with reading(path, kind if kind in SINGLE + NASTRAN else SINGLE[0]):
        if kind in NASTRAN:
            return _chosen(read_nastran(path, kind, text, None), path, role), {}
        if kind == "Harwell-Boeing":
            return fem.read_harwell(text, path.name), {}
        if kind == "NumPy":
            return read_npy(path), {}
        if kind == "PETSc":
            return petsc.read_petsc(path.read_bytes(), path.name), {}
        if kind == LITERAL:
            return read_literal(text), {}
        if kind == TABLE:
            return spreadsheet.read_spreadsheet(text, path.name), {}
        if kind == ENTRIES:
            entries = fem.read_triplets(read_pieces(path), path.name)
            is_table = suffix_of(path) in spreadsheet.SUFFIXES
            return spreadsheet.as_listed(entries, path.name) if is_table else entries, {}
        return read_market(text, path.name)


def matrices_among(variables: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in variables.items() if is_numeric(value)}


def _chosen(matrices: dict[str, Any], path: Path, role: str) -> Any:
    if len(matrices) == 1 or role in matrices:
        return matrices.get(role, next(iter(matrices.values())))
    raise InvalidModelError(
        f"{path.name} should hold one matrix{f', or one called {role}' if role else ''}, but holds "
        f"{', '.join(list(matrices)[:20]) or 'none'}"
    )
