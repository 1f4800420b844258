"""Which matrix a file or a variable holds, and where its siblings are, by their names.

H is structural damping, which enters as K + jH.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ...errors import InvalidModelError, warn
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
    ("", "", {"K": "conductivity", "D": "capacity"}),
    (*ALONE, {"K": "k", "M": "m", "D": "d"}),
]
NASTRAN = {
    "K": r"K(?!4).*|.*STIF.*",
    "M": r"M.*|.*MASS.*",
    "D": r"B.*|.*DAMP.*",
    "H": r"K4.*",
}
RECOVERY = re.compile(r"M(UG|ES|EE|EF|GPF|QG|QMG).*|G[PD]XX|RVAX|VAX?|TUG\d*|DOFS")
"""A superelement's matrices for recovering its stresses and forces, and its tables."""
PORTS = {"B": "PAX", "Cp": "CPAX", "Cv": "CVAX"}
LOADS = re.compile(r"P[AXG]\d*")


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
    return _with_other_steps(best, path, files)


def _with_other_steps(
    found: dict[str, Path], path: Path, files: dict[str, Path]
) -> dict[str, Path]:
    """Add the matrices that an Abaqus job has written in other steps, where the choice is clear."""
    words = NAMINGS[0][2]
    if not (
        match := re.fullmatch(rf"(.*_)(?:{'|'.join(words.values())})\d+(\..*)", path.name.lower())
    ):
        return found
    steps: dict[str, dict[str, Path]] = {}
    for role, word in words.items():
        pattern = re.compile(rf"{re.escape(match[1])}{word}(\d+){re.escape(match[2])}")
        for other in filter(None, map(pattern.fullmatch, files)):
            steps.setdefault(other[1], {})[role] = files[other[0]]
    # A step with a matrix that has been found already belongs to another model.
    others = [step for step in steps.values() if not step.keys() & found.keys()]
    choices = {role: [step[role] for step in others if role in step] for role in words}
    return found | {role: paths[0] for role, paths in choices.items() if len(paths) == 1}


def stiffness_file(path: Path) -> Path | None:
    """Of the one export that a folder holds, or whose names begin with a job's."""
    folder, job = (path, "") if path.is_dir() else (path.parent, path.name)
    files = [x for x in folder.iterdir() if x.name.startswith(job)] if folder.is_dir() else []
    files = [file for file in files if file.suffix.lower() != ".mapping"]
    found = {x.get("K") for x in map(family, files[:100]) if len(x) > 1}
    return found.pop() if len(found) == 1 else None


def mapping_of(members: list[Path]) -> Path | None:
    """CalculiX's .dof or Ansys's .mapping."""
    files = _folder(members[0])
    stems = (Path(path.name.lower().removesuffix(".gz")).stem for path in members)
    names = (stem + suffix for stem in stems for suffix in (".dof", ".dof.gz", ".mapping"))
    return next((files[name] for name in names if name in files), None)


def matrix_file(table: Path) -> Path | None:
    """Return a file of the export that this table of nodes belongs to."""
    stem = Path(table.name.lower().removesuffix(".gz")).stem
    files = (x for name, x in _folder(table).items() if name.split(".")[0] == stem.split(".")[0])
    return next((x for x in files if x != table and len(family(x)) > 1), None)


def roles_by_name(
    matrices: Mapping[str, Entries], names: Mapping[str, str | None]
) -> dict[str, Entries]:
    """Return the matrices of a Nastran file by their roles."""
    named = {role: (name or "").upper() for role, name in names.items()}
    # Nastran writes an empty 1×1 matrix in the place of one that the model lacks.
    is_scalar = all(x.shape == (1, 1) for x in matrices.values())
    present = {
        name: x
        for name, x in matrices.items()
        if x.shape != (1, 1) or (len(x.values) if is_scalar else x.values.any())
    }
    free = [x for x in present if x not in named.values() and not RECOVERY.fullmatch(x)]
    squares = [name for name in free if len(set(present[name].shape or ())) < 2]
    chosen = {role: name for role, name in PORTS.items() if name in present}
    for role, pattern in NASTRAN.items():
        fitting = [name for name in squares if re.fullmatch(pattern, name)]
        squares = [name for name in squares if name not in fitting]
        if role in named or (role == "D" and "E" in named):
            continue
        if len(fitting) > 1:
            raise InvalidModelError(
                f"each of {', '.join(fitting)} could be {role}; choose with "
                f"names={{'{role}': '{fitting[0]}'}} (--name {role}={fitting[0]})"
            )
        chosen |= {role: fitting[0]} if fitting else {}
    loads = [name for name in free if LOADS.fullmatch(name) and present[name].values.any()]
    chosen |= {role: name for role, name in named.items() if name in matrices}
    if unused := [name for name in squares if name not in [*chosen.values(), *loads]]:
        warn(f"the matrix {', '.join(unused)} is not used; give it a role with names= (--name)")
    found = {role: matrices[name] for role, name in chosen.items()}
    if loads and "K" in found:
        found["K"] = replace(found["K"], loads=present[loads[0]])
    return found
