"""Gather a model's matrices from one file or several, and build it."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FDBTError, InvalidModelError
from ..models.dofs import PORT
from ..models.ports import Origin, Port, with_origin, with_ports
from . import fem
from .formats import KNOWN, SINGLE, read_single, reading
from .limits import read_text
from .market import find_set
from .matlab import read_mat
from .npz import read_npz
from .parametric import PARAMETRIC_VERSION, parametric_model
from .variables import (
    ROLES,
    Names,
    build_model,
    numeric,
    scope_of,
    second_order_model,
    with_problem_gathered,
)

FORMAT_VERSION = 1
ARCHIVES = {"mat": read_mat, "npz": read_npz}


class MatrixLoader:
    """A file of named variables, or a set of them, has its own B; an FEM export needs ports."""

    def __init__(self, names: Names, struct: str | None, options: fem.StructureOptions) -> None:
        self._names, self._struct, self._options = dict(names), struct, options
        self.files: list[Path] = []
        self.notes: dict[str, Any] = {}
        if unknown := set(names) - {*ROLES, "H", "mapping"}:
            raise FDBTError(
                f"names may assign {', '.join(ROLES)}, H and mapping; not {min(unknown)}"
            )

    def load(self, path: Path, kind: str, text: str, name: str) -> Any:
        self._path, self._name = path, name
        ports, outputs = map(self._with_listed_nodes, (self._options.ports, self._options.outputs))
        self._options = replace(self._options, ports=ports, outputs=outputs)
        if kind in ARCHIVES:
            return self._from_variables(ARCHIVES[kind](path))
        if kind in ("", *SINGLE):
            return self._from_files(kind, text)
        mapping = None
        with reading(path, kind):
            if kind == "full":
                found, mapping = fem.read_full(path)
            elif kind == "binary OP4":
                found = fem.read_binary_op4(path.read_bytes())
            else:
                found = (
                    fem.read_text_op4(text)
                    if kind == "OP4"
                    else fem.read_dmig(text, path.name, self._struct)
                )
        if (table := found.get("DOFS")) is not None and table.shape and table.shape[1] == 2:
            mapping = fem.labels(*table.matrix().toarray().T)
        roles = fem.roles_by_name(found, self._names)
        self._names = {r: x for r, x in self._names.items() if not x or x.upper() not in found}
        return self._from_export(roles, mapping, f"; the file holds {', '.join(found)}")

    def _file(self, name: str) -> Path | None:
        """As it is typed, or beside the model."""
        folder = self._path if self._path.is_dir() else self._path.parent
        return next((x for x in (Path(name), folder / name) if x.is_file()), None)

    def _with_listed_nodes(self, ports: Sequence[Any] | None) -> list[Any] | None:
        """Return the ports, with the nodes that a file lists in place of that file's name."""
        found = []
        for port in ports or ():
            if PORT.fullmatch(str(port)) or not (file := self._file(str(port).removeprefix("@"))):
                found.append(port)
            else:
                self.files.append(file)
                found += fem.read_nodes(read_text(file), file.name)
        return found or None

    def _read(self, path: Path, known: tuple[str, str] | None = None) -> tuple[Any, dict]:
        self.files.append(path)
        return read_single(path, known if path == self._path else None)

    def _from_files(self, kind: str, text: str) -> Any:
        path, members = self._path, find_set(self._path)
        is_member = not path.is_file() or path in members.values()
        is_whole = {"a", "b"} & {x.lower() for x in members} and (
            len(members) > 1 or not self._options.ports
        )
        if members and is_member and (not kind or is_whole):
            read = {role: self._read(file, (kind, text)) for role, file in members.items()}
            stamps = [note for _, note in read.values() if note]
            if any(note != stamps[0] for note in stamps):
                raise InvalidModelError("the files come from different saves; save the model again")
            variables = {role: matrix for role, (matrix, _) in read.items()}
            return self._from_variables(variables | (stamps[0] if stamps else {}))
        if not kind:
            raise InvalidModelError(
                f"{'unknown format' if path.exists() else 'no such file'}; {KNOWN}"
            )
        if is_member and len(members) > 1 and any(x in members for x in self._names.values()):
            return self._from_files("", text)
        files = {role.capitalize(): file for role, file in members.items() if is_member}
        files = files if len(files) > 1 else fem.family(path)
        files = files or {"M" if "K" in self._names else "K": path}
        if "mapping" not in self._names and (mapping := fem.mapping_of(list(files.values()))):
            self._names["mapping"] = str(mapping)
        wanted = {role: file for role, file in files.items() if role not in self._names}
        return self._from_export({r: self._read(x, (kind, text))[0] for r, x in wanted.items()})

    def _from_variables(self, variables: dict[str, Any]) -> Any:
        self.notes = _take_notes(variables)
        if self.notes.get("format") == PARAMETRIC_VERSION:
            if self._names or self._struct or self._options != fem.StructureOptions():
                raise FDBTError(f"{self._path} holds a parametric model, which takes no options")
            formulas = self.notes.pop("formulas")
            return self._labelled(parametric_model(variables, formulas, self._name))
        table = self.notes.pop("coordinates", None)
        names, options = dict(self._names), self._options
        scope = scope_of(with_problem_gathered(variables, names), names, self._struct)
        for name in filter(None, names.values()):
            if name not in scope and (file := self._file(name)):
                scope[name] = self._read(file)[0]
        present = {key.capitalize(): key for key in scope} | {k: k for k in scope} | names
        if (
            present.get("K")
            and not present.get("A")
            and (options.ports or options.outputs or not present.get("B"))
        ):
            roles = "K", "M", "D", "E", "B", "C", "Cp", "Cv"
            keys = {role: key for role in roles if (key := present.get(role)) in scope}
            self._names = {
                role: x for role, x in names.items() if role == "mapping" or (role == "M" and not x)
            }
            mapping = None if table is None else fem.labels(*np.reshape(table, (-1, 2)).T)
            return self._from_export({role: scope[key] for role, key in keys.items()}, mapping)
        if options.ports or options.outputs:
            raise FDBTError("ports and outputs apply to circuits and to structures (M, K) only")
        if "format" in self.notes and options.symmetric is None:  # What we saved is whole.
            options = replace(options, symmetric=False)
        scope = {key: _as_matrix(value, options) for key, value in scope.items()}
        return self._labelled(build_model(scope, self._name, names, options))

    def _labelled(self, model: Any) -> Any:
        """Return the model with what the notes say of its ports and its origin."""
        if labels := self.notes.pop("port_names", None):
            inputs, outputs = ([Port(*map(str, x)) for x in side] for side in json.loads(labels))
            model = with_ports(model, inputs, outputs)
        if origin := self.notes.pop("origin", None):
            model = with_origin(model, Origin(**json.loads(origin)))
        return model

    def _from_export(self, found: dict[str, Any], mapping: Any = None, holds: str = "") -> Any:
        for role, name in self._names.items():
            found.pop(role, None)
            if name and not (file := self._file(name)):
                raise InvalidModelError(f"there is no file or matrix {name!r}{holds}")
            if name and file and role == "mapping":
                with reading(file, "as a table of nodes"):
                    mapping = fem.read_mapping(read_text(file))
                self.files.append(file)
            elif name and file:
                found[role] = self._read(file)[0]
        entries = {role: _as_entries(role, value) for role, value in found.items()}
        _settle_the_damping(entries)
        try:
            matrices, ports = fem.structure_matrices(
                entries, mapping, self._options, has_no_mass=not self._names.get("M", "M")
            )
        except fem.MissingPortsError as error:
            raise fem.MissingPortsError(f"{error}{holds}", error.matrices) from None
        options = replace(self._options, symmetric=False)
        is_meant = {"D", "E"} & set(self._names)
        if "M" in matrices:
            model = second_order_model(matrices, options, bool(is_meant), name=self._name)
        else:
            matrices["A"] = -matrices.pop("K")
            model = build_model(matrices, self._name, {}, options)
        return with_ports(model, ports[0], ports[-1]) if ports else model


def _settle_the_damping(entries: dict[str, fem.Entries]) -> None:
    """It may be called E, or C where that is square; D may then be a feedthrough."""
    size = entries["K"].shape if "K" in entries else None
    if "E" in entries:
        other = entries.pop("D", None)
        if other is not None and other.values.any():
            raise InvalidModelError(
                "there is a D beside the damping E; drop one, as with --name D="
            )
        entries["D"] = entries.pop("E")
    elif "D" not in entries and "C" in entries and entries["C"].shape == size:
        entries["D"] = entries.pop("C")


def _as_entries(role: str, value: Any) -> fem.Entries:
    if isinstance(value, fem.Entries):
        return value
    return fem.Entries.of(value if getattr(value, "format", "") == "coo" else numeric(role, value))


def _as_matrix(value: Any, options: fem.StructureOptions) -> Any:
    if not isinstance(value, fem.Entries):
        return value
    return options.completed("", value.matrix(), True) if value.is_half else value.matrix()


def _take_notes(variables: dict[str, Any]) -> dict[str, Any]:
    keys = [key for key in variables if key.startswith("fdbt_")]
    notes = {key.removeprefix("fdbt_"): np.squeeze(variables.pop(key)).tolist() for key in keys}
    if notes.get("format", 1) > PARAMETRIC_VERSION:
        raise InvalidModelError(
            f"it has format version {notes['format']:g}, and this release reads up to "
            f"{PARAMETRIC_VERSION}; upgrade fdbt_largescale"
        )
    listed = notes.pop("matrices", "").split()
    if missing := [name for name in listed if name not in variables]:
        raise InvalidModelError(f"it is incomplete: it was saved with {', '.join(missing)}")
    notes.pop("stamp", None)
    return notes
