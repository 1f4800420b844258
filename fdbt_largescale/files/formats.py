"""Tell a file's format by its content, and read the matrices of the formats that hold just one."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InvalidModelError
from . import fem
from .circuits import LIBRARY_SUFFIXES
from .limits import read_pieces, read_text
from .market import read_market

NETLIST_SUFFIXES = ".cir", ".sp", ".spi", ".spice", ".net", ".ckt", ".cdl", *LIBRARY_SUFFIXES
HEAD, SNIFFED = 2**16, 2**12
CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
"""Characters that no text holds, but for a stray one."""
KNOWN = (
    "expected .mat, .npz, Matrix Market (as name.A or name_A.mtx), Harwell-Boeing, an export of "
    "Abaqus, Ansys, CalculiX or Nastran, a SPICE netlist, SPEF or DSPF"
)
ENTRIES = "a list of entries"
SINGLE = "Matrix Market", "Harwell-Boeing", ENTRIES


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
    if fem.is_triplets(head):
        return ENTRIES
    if fem.is_dmig(text):
        return "DMIG"
    return "SPICE" if re.search(r"^[ \t]*\.(end|subckt)\b", text, re.I | re.M) else ""


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, IndexError, OverflowError) as error:
        raise InvalidModelError(f"{path.name} is not valid {kind}: {error}") from error


def read_single(path: Path, known: tuple[str, str] | None = None) -> tuple[Any, dict[str, Any]]:
    """A matrix or its ``Entries``, and what ``save_model`` noted beside it."""
    kind, text = known or identified(path)
    with reading(path, (kind if kind in SINGLE else SINGLE[0]).replace("a list", "as a list")):
        if kind == "Harwell-Boeing":
            return fem.read_harwell(text, path.name), {}
        if kind == ENTRIES:
            return fem.read_triplets(read_pieces(path), path.name), {}
        return read_market(text, path.name)
