"""Write a model so that this package, pyMOR, MATLAB and Octave can read it."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pymor.models.iosys import SecondOrderModel
from pymor.operators.constructions import IdentityOperator
from pymor.operators.numpy import NumpyMatrixOperator

from ..arguments import Edges, frequency_bands
from ..backends.calls import computation
from ..errors import FDBTError, InvalidModelError, warn
from ..exports import dmig_text, op4_text, scikit_rf, subcircuit_text, touchstone_text
from ..models.assembly import NotAMatrix, assemble, first_order, port_columns, require_finite
from ..models.dofs import OPTION, check_scalar_points, coordinate_table
from ..models.ports import LOST_DIRECTION, UNKNOWN, origin_of, ports_of
from .atomic import write_atomically
from .conversion import as_model
from .market import find_set, member_path, set_writers
from .matlab import write_mat
from .matrices import FORMAT_VERSION
from .npz import write_npz

WRITERS = {".mat": write_mat, ".npz": write_npz}
EXPORTS = {
    "SPICE": r"\.(cir|sp|spi|spice|net|ckt|sub|lib|mod|inc)",
    "Touchstone": r"\.s\d+p",
    "DMIG": r"\.(pch|dmig|bdf|nas)",
    "OP4": r"\.op4",
}
NASTRAN = "DMIG", "OP4"


def save_model(
    model: Any,
    path: str | os.PathLike,
    *,
    mu: Any = None,
    notes: Mapping[str, Any] | None = None,
    band: Edges | Sequence[Edges] | None = None,
    first_scalar_point: int | None = None,
) -> None:
    """Save a model atomically: an interrupt or a full disk leaves the old file whole.

    Parameters
    ----------
    model
        The model, in any form that :func:`as_model` takes.
    path
        ``name.mat`` or ``name.npz``; for Matrix Market ``name.mtx`` (written as
        ``name_A.mtx``, ...), ``name`` (as ``name.A``, ...) or an existing folder (``A.mtx``, ...).
        A reduced model also goes to SPICE (``name.cir``), Touchstone (``name.s2p`` for two ports)
        and Nastran (``name.pch`` for DMIG, or ``name.op4``).
    mu
        The parameter values of a parametric model.
    notes
        Strings, numbers or lists of numbers, each stored as ``fdbt_<key>``, or as a comment.
    band
        For Touchstone, the frequencies to cover, in rad/s; or a list of such bands. For SPICE,
        those that matter: poles far above them are left out.
    first_scalar_point
        For Nastran, the number from which the coordinates that are no grid points are counted; by
        default 9000001. Give each superelement of an assembly numbers of its own.

    Raises
    ------
    FDBTError
        If the name has no known suffix, or the file cannot be written; or if the scalar points
        would pass 99999999, or take the number of a port's node.
    InvalidModelError
        If the format cannot hold this model.

    Examples
    --------
    >>> fdbt.save_model(fdbt.gallery.ladder(11), "ladder.npz", notes={"source": "gallery"})
    >>> fdbt.load_model("ladder.npz").order
    11
    """
    model, path = as_model(model), Path(path)
    output_files(path)
    suffix = "" if path.is_dir() else path.suffix.lower()
    check_first_scalar_point(model, path, first_scalar_point)
    if kind := export_kind(path):
        text = _exported(kind, model, path, mu, notes or {}, band, first_scalar_point)
        write_atomically({path: lambda stream: stream.write(text.encode("ascii"))})
        return
    matrices = _matrices(model, mu, always_E=suffix not in WRITERS)
    # The list of matrices comes first, so that a file cut between two of them is noticed.
    header: dict[str, Any] = {"fdbt_format": FORMAT_VERSION, "fdbt_matrices": " ".join(matrices)}
    if ports := ports_of(model):
        header["fdbt_port_names"] = json.dumps(ports)
    if (origin := origin_of(model)) != UNKNOWN:
        header["fdbt_origin"] = json.dumps(origin.as_saved())
    if origin.keeps_ports and isinstance(model, SecondOrderModel):
        header["fdbt_coordinates"] = coordinate_table(model, mu).tolist()
    for key, value in (notes or {}).items():
        value = np.asarray(value)
        if not key.isidentifier() or f"fdbt_{key}" in header or value.dtype.kind not in "biufU":
            raise FDBTError(
                f"the note {key!r} needs a plain name, and text or real numbers as value"
            )
        header[f"fdbt_{key}"] = value.tolist()
    if suffix in WRITERS:
        write_atomically({path: partial(WRITERS[suffix], variables=header | matrices)})
        return
    writers = set_writers(path, matrices, header)
    if strays := set(find_set(path).values()) - set(writers):
        raise FDBTError(f"{min(strays)} would be read as part of this model; choose another name")
    write_atomically(writers)


def export_kind(path: Path) -> str | None:
    """The simulator's format that a name asks for, if any."""
    kinds = (kind for kind, suffix in EXPORTS.items() if re.fullmatch(suffix, path.suffix.lower()))
    return None if path.is_dir() else next(kinds, None)


def check_fit(model: Any, path: Path) -> None:
    """Refuse what can be known of a model before it is reduced."""
    if (kind := export_kind(path)) and model.sampling_time:
        raise FDBTError(
            f"{kind} is for continuous time, and the model is in discrete time; save it as .mat or "
            ".npz, or convert it with to_continuous()"
        )
    if kind == "Touchstone":
        scikit_rf()
        if path.suffix.lower() != (suffix := f".s{model.dim_input}p"):
            raise FDBTError(
                f"the model has {model.dim_input} ports, so the name must end in {suffix}"
            )


def check_first_scalar_point(model: Any, path: Path | None, first: int | None) -> None:
    """Refuse what can be known of that option before the count of scalar points is."""
    if first is None:
        return
    if path is None or export_kind(path) not in NASTRAN:
        raise FDBTError(f"{OPTION} is for Nastran; save the model as .pch or .op4, or leave it out")
    check_scalar_points(model, first, count=1)


@computation()
def _exported(
    kind: str,
    model: Any,
    path: Path,
    mu: Any,
    notes: Mapping,
    band: Any,
    first_scalar_point: int | None,
) -> str:
    mu = first_order(model, mu)[1]
    check_fit(model, path)
    if origin_of(model).has_lost_a_direction:
        warn(LOST_DIRECTION)
    if kind == "SPICE":
        bands = [] if band is None else frequency_bands(band, allow_point=True)
        return subcircuit_text(model, mu, path.stem, notes, bands)
    if kind == "DMIG":
        return dmig_text(model, mu, notes, first_scalar_point)
    if kind == "OP4":
        return op4_text(model, mu, first_scalar_point)
    if band is None:
        raise FDBTError("Touchstone holds samples, so it needs band=(w1, w2) (--band)")
    return touchstone_text(model, mu, frequency_bands(band), notes)


def output_files(path: Path) -> list[Path]:
    """The files that saving to this path may write; an error if it cannot."""
    if not path.parent.is_dir():
        raise FDBTError(f"cannot write {path}: the folder {path.parent} does not exist")
    if path.is_dir() or path.suffix.lower() in ("", ".mtx"):
        return [member_path(path, name) for name in [*"ABCDEMK", "Cp", "Cv", "Ts"]]
    if path.suffix.lower() not in WRITERS and not export_kind(path):
        raise FDBTError(
            f"cannot write {path}: the name must end in .mat, .npz or .mtx; or in .cir for SPICE, "
            ".s2p and so on for Touchstone, or .pch or .op4 for Nastran"
        )
    return [path]


def _matrices(model: Any, mu: Any, always_E: bool) -> dict[str, Any]:
    lti, mu = first_order(model, mu)
    if isinstance(model, SecondOrderModel):
        squares, outputs = "MEK", ["Cp", "Cv"]
    else:
        plain = isinstance(lti.E, IdentityOperator) and not always_E
        squares, outputs = "A" if plain else "AE", ["C"]
    matrices = {name: _square(name, getattr(model, name), mu) for name in squares}
    ports = {name: port_columns(getattr(model, name), mu) for name in "BD"}
    ports |= {name: port_columns(getattr(model, name).H, mu).conj().T for name in outputs}
    if model.sampling_time:
        ports["Ts"] = np.array([[model.sampling_time]])
    for name, port in ports.items():
        require_finite(name, port)
    return dict(sorted((matrices | ports).items()))


def _square(name: str, operator: Any, mu: Any) -> Any:
    """Sparse, unless it is held as a dense matrix."""
    try:
        matrix = assemble(operator, mu)
    except NotAMatrix:
        raise InvalidModelError(f"{name} is not a matrix; save the reduced model instead") from None
    if matrix.rank:
        raise InvalidModelError(f"{name} has a low-rank term and would be dense; save its parts")
    require_finite(name, matrix.entries.data)
    if isinstance(operator, NumpyMatrixOperator) and not operator.sparse:
        return operator.matrix.astype(matrix.entries.dtype)
    return matrix.entries.tocsc()
