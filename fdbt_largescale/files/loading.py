"""Load a model from a file of any format."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import FDBTError, InvalidModelError, OutOfMemoryError
from . import circuits
from .fem import StructureOptions, matrix_file, stiffness_file
from .formats import identified, suffix_of
from .matrices import MatrixLoader
from .sets import find_set
from .variables import Names

APPLICABLE = {
    "SPICE": ("ports", "outputs", "subcircuit", "params", "devices"),
    "SPEF": ("ports", "outputs", "nets", "devices"),
    "DSPF": ("ports", "outputs", "nets", "devices"),
}
FOR_MATRICES = "names", "struct", "ports", "outputs", "rayleigh", "loss_factor", "symmetric"


class Loaded(NamedTuple):
    model: Any
    notes: dict[str, Any]
    """What ``save_model`` noted beside it."""
    files: list[Path]
    """All that were read."""


def load_model(
    path: str | os.PathLike,
    *,
    names: Names | None = None,
    struct: str | None = None,
    ports: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    subcircuit: str | None = None,
    params: Mapping[str, float | str] | None = None,
    nets: Sequence[str] | None = None,
    rayleigh: tuple[float, float] | None = None,
    loss_factor: float | None = None,
    symmetric: bool | None = None,
    devices: str | None = None,
) -> Any:
    """Read a model from matrices, an FEM export or a circuit.

    Parameters
    ----------
    path
        The file; of a set, any one. With one matrix to a file, also the folder or the stem.
    names
        The variables or files that play the parts, where they are called otherwise:
        ``{'E': 'mass'}``, ``{'M': 'mass.rsa'}``. None in place of a name ignores that part.
    struct
        The struct, or the number of the superelement, that holds the model, if there are several.
    ports, outputs
        What is driven, and what is observed (by default the same). In a circuit these are sources
        or nodes, with ``*`` and ``?`` as wildcards; by default all sources, or all pins. In a
        structure, ``'12.3'`` is node 12 in direction 3, and ``'5'`` is equation 5, from 1;
        ``'12.*'`` is all directions of that node, and the name of a file all nodes that it lists.
    subcircuit, params
        The part of a SPICE library, and values in place of those of its parameters.
    nets
        The nets of a SPEF or DSPF file, with wildcards; by default all.
    rayleigh, loss_factor
        ``(a, b)`` adds aM + bK to a structure's damping; η makes its stiffness (1 + jη) K.
    symmetric
        Whether a triangular K, M or D is half of a symmetric one. By default it is, with a warning.
    devices
        With ``"ports"``, a netlist's transistors, diodes and unknown subcircuits are left out, and
        their pins become ports.

    Returns
    -------
    model
        An ``LTIModel`` or a ``SecondOrderModel``. A netlist with lines or ``LAPLACE`` sources gives
        a :class:`FrequencyDependentModel`.

    Raises
    ------
    InvalidModelError
        If the file is missing, damaged or ambiguous. The message says where, and what to do.
    FDBTError
        If an option does not apply to this kind of file.

    Examples
    --------
    >>> fdbt.save_model(fdbt.gallery.heat_2d(400), "heat.mat")
    >>> fdbt.load_model("heat.mat").order
    400
    """
    circuit = {"subcircuit": subcircuit, "params": params, "nets": nets, "devices": devices}
    structure = {"rayleigh": rayleigh, "loss_factor": loss_factor, "symmetric": symmetric}
    common = {"names": names, "struct": struct, "ports": ports, "outputs": outputs}
    return load(Path(path), **common, **circuit, **structure).model


def load_with_notes(
    path: Path,
    names: Names | None = None,
    struct: str | None = None,
    ports: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
) -> tuple[Any, dict[str, Any]]:
    """The model, and what ``save_model`` noted beside it."""
    return load(path, names=names, struct=struct, ports=ports, outputs=outputs)[:2]


def load(path: Path, **options: Any) -> Loaded:
    """Takes the options of :func:`load_model`."""
    with reading_errors(path):
        return _load(path, {key: value for key, value in options.items() if value is not None})


@contextmanager
def reading_errors(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong while a file is read into an error that names it."""
    try:
        yield
    except InvalidModelError as error:
        error.args = (f"{path}: {error}",)
        raise
    except (FDBTError, Warning):  # The caller may have made warnings errors.
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InvalidModelError(f"cannot read {path}: {error.strerror}") from error
    except MemoryError as error:
        raise OutOfMemoryError(f"{path} does not fit in this machine's memory") from error
    except Exception as error:
        # The libraries' parsers raise all manner of types on damaged data.
        raise InvalidModelError(
            f"{path} is damaged, truncated or not what its name says ({error}); save it again"
        ) from error


def _load(path: Path, options: dict[str, Any]) -> Loaded:
    name = path.name.split(".")[0] or "model"
    if path.is_file() and suffix_of(path) in (".dof", ".mapping"):
        path = matrix_file(path) or path
    if not (path.is_file() or find_set(path)):
        path = stiffness_file(path) or path
    is_stem = path.is_dir() or (not path.exists() and (find_set(path) or not path.suffix))
    kind, text = ("", "") if is_stem else identified(path)
    for key in {"ports", "outputs", "nets"} & set(options):
        options[key] = (
            [options[key]]
            if isinstance(options[key], str | int | os.PathLike)
            else list(options[key])
        )
    allowed = APPLICABLE.get(kind, FOR_MATRICES)
    if stray := [
        key
        for key, value in options.items()
        if key not in allowed and (np.ndim(value) or value not in ({}, ""))
    ]:
        raise FDBTError(
            f"{stray[0]} does not apply to {path.name}, which takes {', '.join(allowed)}"
        )
    if kind not in APPLICABLE:
        names = {role: x and os.fspath(x) for role, x in options.pop("names", {}).items()}
        structure = StructureOptions(**{k: options.get(k) for k in FOR_MATRICES[2:]})
        loader = MatrixLoader(names, options.get("struct"), structure)
        return Loaded(loader.load(path, kind, text, name), loader.notes, [path, *loader.files])
    files, subcircuit = [path], options.get("subcircuit")
    if options.get("devices", "ports") != "ports":
        raise FDBTError(f"devices must be 'ports' or None, not {options['devices']!r}")
    if kind == "SPICE":
        netlist = circuits.parse(
            text, path, bool(subcircuit) or suffix_of(path) in circuits.LIBRARY_SUFFIXES
        )
        network = circuits.flattened(
            netlist, subcircuit, options.get("params"), "devices" in options
        )
        files += netlist.included
        del netlist
    else:
        network = (circuits.read_spef if kind == "SPEF" else circuits.read_dspf)(
            text, options.get("nets")
        )
    model = circuits.nodal_model(network, name, options.get("ports"), options.get("outputs"))
    return Loaded(model, {}, files)


def source_files(path: Path) -> list[Path]:
    """The files that this path names, before any is read."""
    return [path, *find_set(path).values()]
