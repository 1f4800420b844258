"""Warn of a variable or a file that looks like a part of the model, but is not taken as one.

Its name is not proof enough to use it: an H may as well be a measured response.
"""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ..errors import warn
from .sets import MAIN, MEMBER, SUFFIX
from .variables import Names, is_numeric

USUAL_NAMES = {"mass": "E", "capacity": "E", "m": "E", "dt": "Ts", "h": "H"}


def warn_of_variables(scope: Mapping[str, Any], names: Names) -> None:
    """Name those that have the usual name and the size of a part that the model lacks."""
    filled = {key: x for key, x in scope.items() if _is_filled(x)}
    given = {key.capitalize(): x for key, x in filled.items()} | filled
    given |= {role: filled[key] for role, key in names.items() if key in filled}
    order = max(np.shape(given.get("A", given.get("K", 0))), default=1)
    lacking = _lacking(set(given) - {"H"}, names)
    # A square M beside A is an error, so only a lumped one is left to name.
    sizes = {"dt": [1], "h": [order**2], "m": [order]}
    for key in sorted(set(filled) - set(names.values())):
        role, size = USUAL_NAMES.get(key.lower(), ""), np.prod(filled[key].shape)
        fits = size in sizes.get(key.lower(), [order, order**2]) and (order > 1 or role == "Ts")
        if role in lacking and fits:
            _warn(key, role)


def warn_of_files(members: Mapping[str, Path], names: Names) -> None:
    """Name those beside a set that have its stem, and the usual name of a part that it lacks."""
    lacking = _lacking({role.capitalize() or "A" for role in members}, names)
    member = next(file for role, file in members.items() if role != MAIN)
    stem = (match := MEMBER.fullmatch(member.name)) and match[1]
    start = rf"(?:{re.escape(stem)}[._-])?" if stem else ""
    pattern = re.compile(rf"{start}(mass|capacity|dt|h)(?:{SUFFIX})(?:\.gz)?", re.IGNORECASE)
    used = {Path(name).name for name in names.values() if name}
    for file in sorted(member.parent.iterdir()):
        role = USUAL_NAMES[match[1].lower()] if (match := pattern.fullmatch(file.name)) else ""
        if role in lacking and file.name not in used:
            _warn(file.name, role)


def _is_filled(value: Any) -> bool:
    if sparse.issparse(value):
        return bool(value.data.any())
    return isinstance(value, np.ndarray) and is_numeric(value) and bool(value.any())


def _lacking(given: Collection[str], names: Names) -> set[str]:
    """Return the parts that this kind of model may have, and that nothing has settled."""
    is_first_order = "A" in given or names.get("A")
    return ({"E", "Ts"} if is_first_order else {"H"}) - {*given, *names}


def _warn(name: str, role: str) -> None:
    part = "structural damping H" if role == "H" else role
    warn(
        f"{name} is not used; if it is the model's {part}, pass names={{'{role}': '{name}'}} "
        f"(--name {role}={name}), and if not, names={{'{role}': None}}"
    )
