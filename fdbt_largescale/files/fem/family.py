"""Which matrix a file or a variable holds, and where its siblings are, by their names.

H is structural damping, which enters as K + jH.
"""

import re
from collections.abc import Mapping
from pathlib import Path

from ...errors import InvalidModelError
from .entries import Entries

ALONE = r"(?<![a-z])", r"(?![a-z])"
# What stands before and after the word that differs, and that word for each role.
NAMINGS: list[tuple[str, str, dict[str, str]]] = [
    ("_", r"\d+\.", {"K": "stif", "M": "mass", "D": "dmpv", "H": "dmps"}),  # Abaqus
    (r"\.", r"(\.gz)?$", {"K": "sti", "M": "mas"}),  # CalculiX
    ("bcsst", r"\d", {"K": "k", "M": "m"}),  # The Harwell-Boeing collection
    ("", "", {"K": "stiffness", "M": "mass", "D": "damping"}),
    ("", "", {"K": "stiff", "M": "mass", "D": "damp"}),
    ("", "", {"K": "stif", "M": "mass", "D": "damp"}),
    (*ALONE, {"K": "k", "M": "m", "D": "d"}),
]
NASTRAN = {
    "K": r"K(?!4).*|.*STIF.*",
    "M": r"M(?!UG).*|.*MASS.*",
    "D": r"B.*|.*DAMP.*",
    "H": r"K4.*",
}
PORTS = {"B": "PAX", "Cp": "CPAX", "Cv": "CVAX"}


def _folder(path: Path) -> dict[str, Path]:
    return {file.name.lower(): file for file in sorted(path.parent.iterdir()) if file.is_file()}


def family(path: Path) -> dict[str, Path]:
    """The largest set that a naming gives, by role; empty if the name says nothing."""
    name, files, best = path.name.lower(), _folder(path), dict[str, Path]()
    for before, after, words in NAMINGS:
        for role, word in words.items():
            for match in re.finditer(f"{before}({word})(?={after})", name):
                start, end = name[: match.start(1)], name[match.end(1) :]
                found = {
                    r: files[start + w + end] for r, w in words.items() if start + w + end in files
                }
                best = max(best, found | {role: path}, key=len)
    return best


def stiffness_file(path: Path) -> Path | None:
    """Of the one export that a folder holds, or whose names begin with a job's."""
    folder, job = (path, "") if path.is_dir() else (path.parent, path.name)
    files = [x for x in folder.iterdir() if x.name.startswith(job)] if folder.is_dir() else []
    found = {x.get("K") for x in map(family, files[:100]) if len(x) > 1}
    return found.pop() if len(found) == 1 else None


def mapping_of(members: list[Path]) -> Path | None:
    """CalculiX's .dof or Ansys's .mapping."""
    files = _folder(members[0])
    stems = (Path(path.name.lower().removesuffix(".gz")).stem for path in members)
    names = (stem + suffix for stem in stems for suffix in (".dof", ".dof.gz", ".mapping"))
    return next((files[name] for name in names if name in files), None)


def roles_by_name(
    matrices: Mapping[str, Entries], names: Mapping[str, str | None]
) -> dict[str, Entries]:
    """For a Nastran file, which holds several."""
    named = {role: (name or "").upper() for role, name in names.items()}
    found = {role: matrices[name] for role, name in PORTS.items() if name in matrices}
    for role, pattern in NASTRAN.items():
        fitting = [
            name
            for name, x in matrices.items()
            if re.fullmatch(pattern, name)
            and len(set(x.shape or ())) < 2
            and name not in named.values()
        ]
        if role in named or (role == "D" and "E" in named):
            continue
        if len(fitting) > 1:
            raise InvalidModelError(
                f"each of {', '.join(fitting)} could be {role}; choose with "
                f"names={{'{role}': '{fitting[0]}'}} (--name {role}={fitting[0]})"
            )
        found |= {role: matrices[fitting[0]]} if fitting else {}
    return found | {role: matrices[name] for role, name in named.items() if name in matrices}
