"""Write a model so that this package, pyMOR, MATLAB and Octave can read it."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pymor.models.iosys import SecondOrderModel
from pymor.operators.constructions import IdentityOperator
from pymor.operators.numpy import NumpyMatrixOperator

from ..errors import FDBTError, InvalidModelError
from ..pencil import first_order
from ..pencil.assembly import NotAMatrix, assemble, port_columns, require_finite
from .atomic import write_atomically
from .loading import FORMAT_VERSION
from .market import find_set, member_path, set_writers
from .matlab import write_mat
from .npz import write_npz

WRITERS = {".mat": write_mat, ".npz": write_npz}


def save_model(
    model: Any, path: str | os.PathLike, *, mu: Any = None, notes: Mapping[str, Any] | None = None
) -> None:
    """Save a model atomically: an interrupt or a full disk leaves the old file whole.

    Parameters
    ----------
    path
        ``name.mat`` or ``name.npz``; for Matrix Market ``name.mtx`` (written as
        ``name_A.mtx``, ...), ``name`` (as ``name.A``, ...) or an existing folder (``A.mtx``, ...).
    mu
        The parameter values of a parametric model.
    notes
        Strings, numbers or lists of numbers, each stored as ``fdbt_<key>``.
    """
    path = Path(path)
    output_files(path)
    suffix = "" if path.is_dir() else path.suffix.lower()
    matrices = _matrices(model, mu, always_E=suffix not in WRITERS)
    # The list of matrices comes first, so that a file cut between two of them is noticed.
    header = {"fdbt_format": FORMAT_VERSION, "fdbt_matrices": " ".join(matrices)}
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


def output_files(path: Path) -> list[Path]:
    """The files that saving an LTIModel to this path writes; an error if it cannot."""
    if not path.parent.is_dir():
        raise FDBTError(f"cannot write {path}: the folder {path.parent} does not exist")
    if path.is_dir() or path.suffix.lower() in ("", ".mtx"):
        return [member_path(path, name) for name in "ABCDE"]
    if path.suffix.lower() not in WRITERS:
        raise FDBTError(f"cannot write {path}: the name must end in .mat, .npz or .mtx")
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
