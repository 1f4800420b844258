"""Find the files of a model that has one for each matrix, as in name_A.mtx, B.npy or name.C."""

import re
from collections.abc import Sequence
from pathlib import Path

from ..errors import InvalidModelError
from . import spreadsheet

MARKET = "", ".mtx", ".mm"
"""The suffixes of Matrix Market, in which ``save_model`` writes its sets."""
OTHERS = (
    *spreadsheet.SUFFIXES,
    *(".mat", ".npz", ".npy", ".bin", ".petsc", ".rua", ".rsa", ".hb", ".rb", ".op4", ".pch"),
)
SUFFIX = "|".join(map(re.escape, filter(None, MARKET + OTHERS)))
MEMBER = re.compile(rf"(?:(.+)[._-])?([ABCDEMK]|Cp|Cv|(?-i:Ts|G|L))({SUFFIX})?(\.gz)?", re.I)
NAME_FIRST = re.compile(rf"([ABCDEMK]|Cp|Cv|Ts)[_-](.+?)({SUFFIX})(\.gz)?")
"""As in A_matrix.csv. Such a set needs an A and a B, to be told from an FEM export."""
ENDING = re.compile(rf"({SUFFIX})?(\.gz)?$", re.IGNORECASE)
MAIN = ""
"""The key of the file that has the stem alone, as the SuiteSparse collection names its A."""


def find_set(path: Path, suffixes: Sequence[str] = MARKET + OTHERS) -> dict[str, Path]:
    """Return the files of the set that a folder, a stem or one member names, by matrix name.

    Of a matrix that comes in several formats, that of the path counts, or else Matrix Market.
    """
    folder = path if path.is_dir() else path.parent
    files = [x for x in sorted(folder.iterdir()) if x.name[0] != "."] if folder.is_dir() else []
    files = [x for x in files if _suffix(x) in suffixes]
    sets: dict[str, dict[str, list[Path]]] = {}
    for file in files:
        if (match := MEMBER.fullmatch(file.name)) and file.is_file():
            sets.setdefault(match[1] or "", {}).setdefault(match[2], []).append(file)
    for members in sets.values():
        if "A" in members and "m" in members and members["m"][0].suffix == ".m":
            del members["m"]  # It is a script for MATLAB.
    if (found := _with_the_name_first(files, path)) and (
        path.is_file() or _only_stem(sets) is None
    ):
        return found
    if path.is_dir():
        stem = _only_stem(sets)
    elif path.is_file() and (match := MEMBER.fullmatch(path.name)):
        stem = match[1] or ""
    else:
        stem = _stem(path)
    members = sets.get(stem, {}) if stem is not None else {}
    if {"B", "b"} & set(members) and not {"A", "a", "K", "k", "G"} & set(members):
        main = [x for x in files if _stem(x) == stem and _suffix(x) and x.is_file()]
        members |= {MAIN: main} if main else {}
    return {name: _preferred(own, path) for name, own in members.items()}


def own_set(path: Path) -> dict[str, Path]:
    """Return those files of the set that ``save_model`` might have written."""
    return {x: file for x, file in find_set(path, MARKET).items() if x not in (MAIN, "G", "L")}


def _with_the_name_first(files: list[Path], path: Path) -> dict[str, Path]:
    sets: dict[str, dict[str, Path]] = {}
    for file in files:
        if match := NAME_FIRST.fullmatch(file.name):
            sets.setdefault(match[2], {})[match[1]] = file
    whole = [x for x in sets.values() if {"A", "B"} <= set(x)]
    own = [x for x in whole if path.is_dir() or path in x.values()]
    return own[0] if len(own) == 1 else {}


def _suffix(path: Path) -> str:
    return ENDING.findall(path.name)[0][0].lower()


def _stem(path: Path) -> str:
    return ENDING.sub("", path.name, count=1)


def _only_stem(sets: dict[str, dict[str, list[Path]]]) -> str | None:
    """Return the stem of the one model in a folder. A set in Matrix Market goes before others."""
    for suffixes in MARKET, MARKET + OTHERS:
        stems = [
            stem
            for stem, members in sets.items()
            if sum(_suffix(x) in suffixes for own in members.values() for x in own) > 1
        ]
        if len(stems) > 1:
            raise InvalidModelError(
                f"the folder holds several models ({', '.join(stems)}); name a file of one"
            )
        if stems:
            return stems[0]
    return next(iter(sets)) if len(sets) == 1 and {"B", "b"} & set(*sets.values()) else None


def _preferred(files: list[Path], path: Path) -> Path:
    is_market = _suffix(path) in MARKET or path.is_dir()
    alike = [x for x in files if _suffix(x) in (MARKET if is_market else [_suffix(path)])]
    if len(files := alike or files) > 1:
        names = ", ".join(file.name for file in files)
        raise InvalidModelError(f"some matrices come twice ({names}); move the extra files away")
    return files[0]
