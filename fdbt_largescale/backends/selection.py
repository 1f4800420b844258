"""Choose the back ends and the state order that suit a pattern."""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array

from ..errors import FDBTError, warn
from .banded import BandedLU, TridiagonalLU
from .cholmod import Cholesky
from .factor import Factor
from .ordering import NARROW_BAND, banded_order, fill_reducing_order
from .pardiso import Pardiso, library, library_path
from .superlu import OrderedLU, PivotingLU

Backend = Callable[[csc_array], Factor]

# Each chain ends in the back end that takes any regular matrix.
CHAINS: dict[str, tuple[Backend, ...]] = {
    "banded": (TridiagonalLU, BandedLU, PivotingLU),
    "superlu": (OrderedLU, PivotingLU),
    "colamd": (PivotingLU,),
    "pardiso": (Pardiso, OrderedLU, PivotingLU),
    "cholmod": (Cholesky, OrderedLU, PivotingLU),
}


def is_installed(name: str) -> bool:
    if name == "pardiso":
        return library_path() is not None
    return name != "cholmod" or find_spec("sksparse") is not None


def _fault(name: str) -> str:
    """Why an installed extra cannot be loaded, if it cannot."""
    try:
        if name == "pardiso":
            library()
        elif name == "cholmod":
            import_module("sksparse.cholmod")
    except Exception as error:  # A binary built for another NumPy raises ValueError, for one.
        return f"the back end {name!r} is installed but broken ({error}); reinstall or remove it"
    return ""


def _is_usable(name: str) -> bool:
    if not is_installed(name):
        return False
    if fault := _fault(name):
        warn(f"{fault}. Another is used")
    return not fault


def check_backend(name: str) -> None:
    if name != "auto" and name not in CHAINS:
        raise FDBTError(f"unknown back end {name!r}; choose auto or one of {', '.join(CHAINS)}")
    if not is_installed(name):
        raise FDBTError(f"the back end {name!r} is not installed; install the extra [{name}]")
    if fault := _fault(name):
        raise FDBTError(fault)


def choose_backend(pattern: csr_array, symmetric: bool, name: str) -> tuple[str, np.ndarray]:
    """The name of a chain of back ends, and the order of the states that it needs."""
    graph = pattern if symmetric else pattern + pattern.T
    graph = csr_array(graph - diags_array(graph.diagonal()))
    if name in ("auto", "banded"):
        order = banded_order(graph, NARROW_BAND if name == "auto" else BandedLU.MAX_WIDTH)
        if order is not None:
            return "banded", order
        if name == "banded":
            raise FDBTError("no order makes this model a narrow band; use the back end 'auto'")
        name = _fastest(graph, symmetric)
    return name, np.arange(graph.shape[0]) if name == "colamd" else fill_reducing_order(graph)


def _fastest(graph: csr_array, symmetric: bool) -> str:
    """The extras pay where the factors have large dense blocks, as on a 3D mesh."""
    size = graph.shape[0]
    candidates = ("pardiso", "cholmod")[: 1 + symmetric] if size >= 5000 else ()
    if (extra := next(filter(_is_usable, candidates), None)) is None:
        return "superlu"
    if extra == "pardiso" and symmetric and size > 100_000:
        return "pardiso"
    is_flat = banded_order(graph, int(4 * np.sqrt(size))) is not None
    return "superlu" if is_flat else extra
