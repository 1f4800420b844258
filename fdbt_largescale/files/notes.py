"""What a saved file holds beside its matrices: our own entries, and the user's notes.

A note with a plain, free name is the variable ``fdbt_<key>``, where other programs find it too. Any
other goes into one JSON text, whose name no note can have.
"""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import FDBTError, InvalidModelError
from ..models.ports import Origin, Port, with_origin, with_ports

FORMAT_VERSION, PARAMETRIC_VERSION = 1, 2
"""A parametric model has its own version, so that a release which cannot read it says so."""
PREFIX, OTHER_NOTES = "fdbt_", "fdbtNotes"
OWN = "format", "matrices", "formulas", "port_names", "origin", "coordinates", "stamp"
PLAIN = re.compile(r"\w{1,58}(?<!_indptr)(?<!^indptr)", re.ASCII)
"""MATLAB takes these keys after our prefix, and no .npz reader takes them for a sparse matrix."""
ALWAYS_IN_AN_ORIGIN = set(Origin._fields[:5])


def entries_for(notes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the variables that hold the user's notes."""
    entries, others = {}, {}
    for key, value in notes.items():
        array = np.asarray(value)
        if not isinstance(key, str) or array.dtype.kind not in "biufU":
            raise FDBTError(f"the note {key!r} needs text as its key, and text or real numbers")
        is_plain = PLAIN.fullmatch(key) and key not in OWN
        if is_plain:
            entries[PREFIX + key] = array.tolist()
        # MATLAB pads the texts of a list to one length, and has no empty text that is not a list.
        if not is_plain or array.dtype.kind == "U" and (array.ndim or not value):
            others[key] = array.tolist()
    return entries | ({OTHER_NOTES: json.dumps(others)} if others else {})


class Header(NamedTuple):
    """The entries of a file."""

    notes: dict[str, Any]
    """The user's, and the format's version unless a note has its key."""
    is_ours: bool
    formulas: str | None
    ports: list[list[Port]] | None
    origin: Origin | None
    coordinates: Any

    @classmethod
    def taken_from(cls, variables: dict[str, Any]) -> "Header":
        """Remove the entries from the variables, and check that the matrices are all there.

        In some files of version 1, a note stands in the place of an optional entry of ours. So an
        entry counts as ours only if it has the form in which we write it.
        """
        keys = [key for key in variables if key.startswith(PREFIX)]
        notes = {x.removeprefix(PREFIX): np.squeeze(variables.pop(x)).tolist() for x in keys}
        if (version := notes.get("format", 0)) > PARAMETRIC_VERSION:
            raise InvalidModelError(
                f"it has format version {version:g}, and this release reads up to "
                f"{PARAMETRIC_VERSION}; upgrade fdbt_largescale"
            )
        if missing := [x for x in notes.pop("matrices", "").split() if x not in variables]:
            raise InvalidModelError(f"it is incomplete: it was saved with {', '.join(missing)}")
        formulas = notes.pop("formulas") if version == PARAMETRIC_VERSION else None
        if ports := _ports(_parsed(notes.get("port_names"))):
            del notes["port_names"]
        if origin := _origin(_parsed(notes.get("origin"))):
            del notes["origin"]
        is_superelement = origin and origin.keeps_ports and "M" in variables
        coordinates = notes.pop("coordinates", None) if is_superelement else None
        if OTHER_NOTES in variables:
            notes |= json.loads(np.asarray(variables.pop(OTHER_NOTES)).item())
        return cls(notes, bool(version), formulas, ports, origin, coordinates)

    def labelled(self, model: Any) -> Any:
        """Return the model with the names of its ports, and with its origin."""
        model = with_ports(model, self.ports[0], self.ports[1]) if self.ports else model
        return with_origin(model, self.origin) if self.origin else model


def _parsed(text: Any) -> Any:
    try:
        return json.loads(text)
    except (TypeError, ValueError, RecursionError):
        return None


def _ports(entry: Any) -> list[list[Port]] | None:
    match entry:
        case [[[_, _], *_], [[_, _], *_]]:
            return [[Port(*map(str, port)) for port in side] for side in entry]
    return None


def _origin(entry: Any) -> Origin | None:
    is_ours = isinstance(entry, dict) and ALWAYS_IN_AN_ORIGIN <= set(entry) <= set(Origin._fields)
    return Origin(**entry) if is_ours else None
