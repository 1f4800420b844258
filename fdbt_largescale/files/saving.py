"""Write a model so that this package, pyMOR, MATLAB and Octave can read it."""

import json
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pymor.models.iosys import SecondOrderModel
from pymor.operators.constructions import IdentityOperator
from pymor.operators.numpy import NumpyMatrixOperator

from ..arguments import Edges
from ..errors import FDBTError, InvalidModelError
from ..models.assembly import NotAMatrix, assemble, first_order, port_columns, require_finite
from ..models.dofs import coordinate_table
from ..models.ports import UNKNOWN, origin_of, ports_of
from .atomic import write_atomically
from .conversion import as_model
from .market import member_path, set_writers
from .matlab import write_mat
from .notes import FORMAT_VERSION, PARAMETRIC_VERSION, entries_for
from .npz import write_npz
from .parametric import parametric_variables
from .sets import own_set
from .simulators import check_first_scalar_point, check_form, export_kind, exported

WRITERS = {".mat": write_mat, ".npz": write_npz}


def save_model(
    model: Any,
    path: str | os.PathLike,
    *,
    mu: Any = None,
    notes: Mapping[str, Any] | None = None,
    band: Edges | Sequence[Edges] | None = None,
    first_scalar_point: int | None = None,
    form: str | None = None,
) -> None:
    """Save a model atomically: an interrupt or a full disk leaves the old file whole.

    Parameters
    ----------
    model
        The model, in any form that :func:`as_model` takes.
    path
        ``name.mat`` or ``name.npz``; for Matrix Market ``name.mtx`` (written as
        ``name_A.mtx``, ...), ``name`` (as ``name.A``, ...) or an existing folder (``A.mtx``, ...).
        A reduced model also goes to SPICE (``name.cir``), Touchstone (``name.s2p`` for two ports),
        Nastran (``name.pch`` for DMIG, or ``name.op4``) and system simulators (``name.fmu``).
    mu
        The values at which a parametric model is saved. Without them, ``.mat`` and ``.npz`` keep
        its parameters. An FMU keeps them too, and has these as their start values.
    notes
        Strings, numbers or lists of them, under any keys. A simulator's file has them as comments.
    band
        For Touchstone, the frequencies to cover, in rad/s; or a list of such bands. For SPICE,
        those that matter: poles far above them are left out.
    first_scalar_point
        For Nastran, the number from which the coordinates that are no grid points are counted; by
        default 9000001. Give each superelement of an assembly numbers of its own.
    form
        ``"foster"`` or ``"cauer"``, for a thermal or RC model with one port. It is then written as
        that network of positive elements: for SPICE, or as a table in ``name.csv``.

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
    check_form(model, path, form)
    if export_kind(path):
        data = exported(model, path, mu, notes or {}, band, first_scalar_point, form)
        write_atomically({path: lambda stream: stream.write(data)})
        return
    if model.parametric and mu is None and suffix in WRITERS:
        (matrices, formulas), version = parametric_variables(model), PARAMETRIC_VERSION
    else:
        matrices, formulas = _matrices(model, mu, always_E=suffix not in WRITERS), None
        version = FORMAT_VERSION
    # The list of matrices comes first, so that a file cut between two of them is noticed.
    header: dict[str, Any] = {"fdbt_format": version, "fdbt_matrices": " ".join(matrices)}
    if formulas is not None:
        header["fdbt_formulas"] = formulas
    if ports := ports_of(model):
        header["fdbt_port_names"] = json.dumps(ports)
    if (origin := origin_of(model)) != UNKNOWN:
        header["fdbt_origin"] = json.dumps(origin.as_saved())
    if origin.keeps_ports and isinstance(model, SecondOrderModel):
        header["fdbt_coordinates"] = coordinate_table(model, mu).tolist()
    header |= entries_for(notes or {})
    if suffix in WRITERS:
        write_atomically({path: partial(WRITERS[suffix], variables=header | matrices)})
        return
    writers = set_writers(path, matrices, header)
    if strays := set(own_set(path).values()) - set(writers):
        raise FDBTError(f"{min(strays)} would be read as part of this model; choose another name")
    write_atomically(writers)


def output_files(path: Path) -> list[Path]:
    """The files that saving to this path may write; an error if it cannot."""
    if not path.parent.is_dir():
        raise FDBTError(f"cannot write {path}: the folder {path.parent} does not exist")
    if path.is_dir() or path.suffix.lower() in ("", ".mtx"):
        return [member_path(path, name) for name in [*"ABCDEMK", "Cp", "Cv", "Ts"]]
    if path.suffix.lower() not in WRITERS and not export_kind(path):
        raise FDBTError(
            f"cannot write {path}: the name must end in .mat, .npz or .mtx; or in .cir for SPICE, "
            ".s2p and so on for Touchstone, .pch or .op4 for Nastran, .fmu for an FMU, or .csv for "
            "a Foster or Cauer table"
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
