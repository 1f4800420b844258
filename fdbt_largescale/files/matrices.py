"""Gather a model's matrices from one file or several, and build it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FDBTError, InvalidModelError
from ..models.dofs import PORT
from ..models.ports import with_ports
from . import fem
from .conventions import as_in_suitesparse, with_our_names, with_problem_gathered
from .formats import ARCHIVES, KNOWN, SINGLE, matrices_among, read_nastran, read_single, reading
from .limits import read_text
from .market import STAMP
from .notes import Header
from .parametric import parametric_model
from .sets import MAIN, find_set, own_set
from .shapes import as_matrices, with_lumped
from .unused import warn_of_files, warn_of_variables
from .variables import ROLES, Names, build_model, numeric, scope_of, second_order_model


class MatrixLoader:
    """A file of named variables, or a set of them, has its own B; an FEM export needs ports."""

    def __init__(self, names: Names, struct: str | None, options: fem.StructureOptions) -> None:
        self._names, self._struct, self._options = dict(names), struct, options
        self.files: list[Path] = []
        self.notes: dict[str, Any] = {}
        self._own_matrix: Any = None
        """The only one in the given file, if that has been read to find out what it holds."""
        if unknown := set(names) - {*ROLES, "H", "mapping"}:
            raise FDBTError(
                f"names may assign {', '.join(ROLES)}, H and mapping; not {min(unknown)}"
            )

    def load(self, path: Path, kind: str, text: str, name: str) -> Any:
        self._path, self._name = path, name
        ports, outputs = map(self._with_listed_nodes, (self._options.ports, self._options.outputs))
        self._options = replace(self._options, ports=ports, outputs=outputs)
        if kind in ARCHIVES:
            variables = ARCHIVES[kind](path)
            if len(matrices := matrices_among(variables)) != 1 or not self._has_siblings(*matrices):
                return self._from_variables(variables)
            [self._own_matrix] = matrices.values()
        if kind in ("", *SINGLE, *ARCHIVES):
            return self._from_files(kind, text)
        mapping = None
        with reading(path, kind):
            if kind == "full":
                found, mapping = fem.read_full(path)
            else:
                found = read_nastran(path, kind, text, self._struct)
        if len(found) == 1 and _is_whole(members := find_set(path)) and path in members.values():
            [self._own_matrix] = found.values()
            return self._from_files(kind, text)
        if (table := found.get("DOFS")) is not None and table.shape and table.shape[1] == 2:
            mapping = fem.labels(*table.matrix().toarray().T)
        roles = fem.roles_by_name(found, self._names)
        self._names = {r: x for r, x in self._names.items() if not x or x.upper() not in found}
        return self._from_export(roles, mapping, f"; the file holds {', '.join(found)}")

    def _has_siblings(self, variable: str) -> bool:
        """Return whether a file with this one matrix leaves the others to files beside it."""
        if variable in self._names.values():
            return False
        is_named = any(name and self._file(name) for name in self._names.values())
        is_in_a_set = len(find_set(self._path)) > 1 or len(fem.family(self._path)) > 1
        return is_in_a_set or (is_named and variable.upper() not in ("A", "K"))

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

    def _read(
        self, path: Path, role: str, known: tuple[str, str] | None = None
    ) -> tuple[Any, dict]:
        self.files.append(path)
        if path == self._path and self._own_matrix is not None:
            return self._own_matrix, {}
        return read_single(path, known if path == self._path else None, role)

    def _from_files(self, kind: str, text: str) -> Any:
        path, names, members = self._path, self._names, find_set(self._path)
        is_member = not path.is_file() or path in members.values()
        members = members if is_member else {}
        is_whole = _is_whole(members) and (len(members) > 1 or not self._options.ports)
        is_chosen = len(members) > 1 and any(x in members for x in names.values())
        if members and (is_whole or is_chosen or not kind):
            return self._from_variables(self._read_set(members, (kind, text)))
        if not kind and path.is_dir() and any(names.values()):
            return self._from_variables({})
        if not kind:
            raise InvalidModelError(
                f"{'unknown format' if path.exists() else 'no such file'}; {KNOWN}"
            )
        files = {role.capitalize(): file for role, file in members.items()}
        files = files if len(files) > 1 else fem.family(path)
        is_first_order = "A" in names or (not files and not set("KMDE") & set(names))
        if is_first_order and names.get("B") and not self._options.ports:
            given = {} if "A" in names else {"A": self._read(path, "A", (kind, text))[0]}
            return self._from_variables(given)
        files = files or {"M" if "K" in names else "K": path}
        warn_of_files(files, names)
        if "mapping" not in names and (mapping := fem.mapping_of(list(files.values()))):
            names["mapping"] = str(mapping)
        wanted = {role: file for role, file in files.items() if role not in names}
        return self._from_export({r: self._read(x, r, (kind, text))[0] for r, x in wanted.items()})

    def _read_set(self, members: dict[str, Path], known: tuple[str, str]) -> dict[str, Any]:
        """Return the matrices and the entries of a set. One that we have saved takes no others."""
        named, own = set(self._names.values()), own_set(self._path)
        read = {x: self._read(file, x, known) for x, file in own.items() if members[x] == file}
        stamps = [note for _, note in read.values() if note]
        if any(note != stamps[0] for note in stamps):
            raise InvalidModelError("the files come from different saves; save the model again")
        if not stamps:
            warn_of_files(members, self._names)
        files = {self._file(name) for name in named if name}
        is_square_known = {"A", "a", MAIN, "K", "k"} & set(members)
        for role, file in members.items():
            # G and L play a part only in the convention of a circuit, or in that of COMSOL.
            is_idle = role in ("G", "L") and is_square_known and {"B", "b"} & set(members)
            is_taken = role in self._names or file in files
            is_needed = role in named or not (stamps or is_idle or is_taken)
            if is_needed and role not in read:
                read[role] = self._read(file, role or "A", known)
        variables = {role or "A": matrix for role, (matrix, _) in read.items()}
        if MAIN in read:
            variables = as_in_suitesparse(as_matrices(variables, self._options), self._names)
        return variables | {
            key: x for note in stamps[:1] for key, x in note.items() if key != STAMP
        }

    def _from_variables(self, variables: dict[str, Any]) -> Any:
        header = Header.taken_from(variables)
        self.notes, names, options = header.notes, dict(self._names), self._options
        if header.formulas is not None:
            if names or self._struct or options != fem.StructureOptions():
                raise FDBTError(f"{self._path} holds a parametric model, which takes no options")
            return header.labelled(parametric_model(variables, header.formulas, self._name))
        scope = scope_of(with_problem_gathered(variables, names), names, self._struct)
        for role, name in names.items():
            if name and role != "mapping" and name not in scope and (file := self._file(name)):
                scope[name] = self._read(file, role)[0]
        if {"G", "L", "Lc"} & set(scope):
            scope = with_our_names(as_matrices(scope, options), names, bool(options.ports))
        present = {key.capitalize(): key for key in scope} | {k: k for k in scope} | names
        has_no_mass = not present.get("M") and (present.get("D") or present.get("E"))
        needs_ports = options.ports or options.outputs or not present.get("B")
        is_like_an_export = needs_ports or has_no_mass or names.get("H")
        if present.get("K") and not present.get("A") and is_like_an_export:
            return self._as_export(scope, present, header)
        if options.ports or options.outputs:
            raise FDBTError("ports and outputs apply to circuits and to structures (M, K) only")
        if header.is_ours and options.symmetric is None:  # What we saved is whole.
            options = replace(options, symmetric=False)
        scope = as_matrices(scope, options, names)
        warn_of_variables(scope, names)
        # An E with one column may be a second input, unless the user has named it.
        scope = with_lumped(scope, [names.get("E"), None if present.get("A") else present.get("M")])
        names = {role: x for role, x in names.items() if x or role != "H"}
        return header.labelled(build_model(scope, self._name, names, options))

    def _as_export(self, scope: dict[str, Any], present: Names, header: Header) -> Any:
        """Build a structure from the variables, of which ``present`` has the key for each role."""
        warn_of_variables(scope, self._names)
        roles = ["K", "M", "D", "E", "B", "C", "Cp", "Cv"] + ["H"] * ("H" in self._names)
        found = {role: scope[key] for role in roles if (key := present.get(role)) in scope}
        self._names = {
            role: name
            for role, name in self._names.items()
            if role == "mapping" or (name not in scope if name else role == "M")
        }
        table = header.coordinates
        mapping = None if table is None else fem.labels(*np.reshape(table, (-1, 2)).T)
        return self._from_export(found, mapping)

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
                found[role] = self._read(file, role)[0]
        entries = {role: _as_entries(role, x) for role, x in with_lumped(found, ["M"]).items()}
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


def _is_whole(members: dict[str, Path]) -> bool:
    """Return whether a set has what an FEM export lacks: an A, or inputs."""
    return bool({"a", "b", "l"} & {role.lower() for role in members})
