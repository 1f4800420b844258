"""Tell a file's format, and load it."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FDBTError, InvalidModelError, OutOfMemoryError
from ..ports import Port, with_ports
from .limits import read_text
from .market import find_set, read_set
from .matlab import read_mat
from .netlist import parse
from .nodal import nodal_model
from .npz import read_npz
from .variables import Names, build_model

FORMAT_VERSION = 1
NETLIST_SUFFIXES = ".cir", ".sp", ".spi", ".spice", ".net", ".ckt", ".cdl"
READERS = {".mat": read_mat, ".npz": read_npz}


def load_model(
    path: str | os.PathLike,
    *,
    names: Names | None = None,
    struct: str | None = None,
    ports: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
) -> Any:
    """An ``LTIModel`` or ``SecondOrderModel`` from .mat, .npz, Matrix Market or a SPICE netlist.

    Parameters
    ----------
    path
        The file. For Matrix Market: the folder, the common stem, or any one file of the set.
    names
        The variables that play the parts, where the file calls them otherwise:
        ``{'E': 'mass'}``. None in place of a name ignores that part.
    struct
        The struct that holds the model, if there are several.
    ports, outputs
        For a netlist, the sources or nodes that are driven (by default all sources) and those
        that are observed (by default the same).
    """
    return load_with_notes(Path(path), names, struct, ports, outputs)[0]


def load_with_notes(
    path: Path,
    names: Names | None = None,
    struct: str | None = None,
    ports: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
) -> tuple[Any, dict[str, Any]]:
    """The model, and what ``save_model`` noted beside it."""
    name = path.name.split(".")[0] or "model"
    try:
        if _is_netlist(path):
            if names or struct:
                raise FDBTError("names and struct do not apply to a netlist; use ports and outputs")
            ports, outputs = ([x] if isinstance(x, str) else x for x in (ports, outputs))
            return nodal_model(parse(read_text(path)), name, ports, outputs), {}
        if ports or outputs:
            raise FDBTError("ports and outputs apply to netlists only")
        variables = _read_variables(path)
        notes = _take_notes(variables)
        model = build_model(variables, name, names or {}, struct)
        if labels := notes.pop("port_names", None):
            sides = ([Port(*map(str, port)) for port in side] for side in json.loads(labels))
            model = with_ports(model, *sides)
        return model, notes
    except InvalidModelError as error:
        raise InvalidModelError(f"{path}: {error}") from error.__cause__
    except FDBTError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InvalidModelError(f"cannot read {path}: {error.strerror}") from error
    except MemoryError as error:
        raise OutOfMemoryError(f"{path} does not fit in this machine's memory") from error
    except Warning:
        raise  # The caller has made warnings errors.
    except Exception as error:
        # The libraries' parsers raise all manner of types on damaged data.
        raise InvalidModelError(
            f"{path} is damaged, truncated or not what its name says ({error}); save it again"
        ) from error


def source_files(path: Path) -> list[Path]:
    """Every file that loading this path reads."""
    single = _is_netlist(path) or path.suffix.lower() in READERS
    return [path] if single else list(find_set(path).values())


def _is_netlist(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(NETLIST_SUFFIXES)


def _read_variables(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in READERS:
        return READERS[path.suffix.lower()](path)
    if files := find_set(path):
        return read_set(files)
    raise InvalidModelError(
        f"{'unknown format' if path.exists() else 'no such file'}; expected .mat, .npz, a netlist "
        f"({', '.join(NETLIST_SUFFIXES)}), or Matrix Market files such as name.A or name_A.mtx"
    )


def _take_notes(variables: dict[str, Any]) -> dict[str, Any]:
    keys = [key for key in variables if key.startswith("fdbt_")]
    notes = {key.removeprefix("fdbt_"): np.squeeze(variables.pop(key)).tolist() for key in keys}
    if notes.get("format", 1) > FORMAT_VERSION:
        raise InvalidModelError(
            f"it has format version {notes['format']:g}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade fdbt_largescale"
        )
    listed = notes.pop("matrices", "").split()
    if missing := [name for name in listed if name not in variables]:
        raise InvalidModelError(f"it is incomplete: it was saved with {', '.join(missing)}")
    notes.pop("stamp", None)
    return notes
