"""Choose the back ends and the state order that suit a pattern."""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array

from ..errors import FDBTError, warn
from . import ranks
from .banded import BandedLU, TridiagonalLU
from .cholmod import Cholesky
from .factor import Factor, Unsuitable
from .ldlt import Analysis, SymmetricLDL
from .mumps import Mumps, OutOfCoreMumps, free
from .ordering import NARROW_BAND, banded_order, fill_reducing_order
from .pardiso import Pardiso, library, library_path
from .superlu import OrderedLU, PivotingLU, ReorderedLU, has_cholesky_factor
from .threads import worker_threads

Backend = Callable[[csc_array], Factor]

# Each chain ends in a back end that takes any regular matrix.
CHAINS: dict[str, tuple[Backend, ...]] = {
    "banded": (TridiagonalLU, BandedLU, PivotingLU),
    "ldlt": (SymmetricLDL, ReorderedLU, PivotingLU),
    "superlu": (OrderedLU, PivotingLU),
    "colamd": (PivotingLU,),
    "pardiso": (Pardiso, OrderedLU, PivotingLU),
    "cholmod": (Cholesky, OrderedLU, PivotingLU),
    "mumps": (Mumps,),
    "mumps-out-of-core": (OutOfCoreMumps,),
}


def is_installed(name: str) -> bool:
    if name == "pardiso":
        return library_path() is not None
    if name.startswith("mumps"):
        return all(map(find_spec, ("mumps", "mpi4py")))
    return name != "cholmod" or find_spec("sksparse") is not None


def _fault(name: str) -> str:
    """Why an installed extra cannot be loaded, if it cannot."""
    try:
        if name == "pardiso":
            library()
        elif name == "cholmod":
            import_module("sksparse.cholmod")
        elif name.startswith("mumps"):
            import_module("mpi4py.MPI"), import_module("mumps._zmumps")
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
        raise FDBTError(
            f"the back end {name!r} is not installed; install the extra [{name.split('-')[0]}]"
        )
    if fault := _fault(name):
        raise FDBTError(fault)
    if name.startswith("mumps"):
        ranks.join(free)


def choose_backend(pattern: csr_array, symmetric: bool, name: str) -> tuple[str, np.ndarray]:
    """The name of a chain of back ends, and the order of the states that it needs."""
    size, graph = pattern.shape[0], pattern if symmetric else pattern + pattern.T
    if name in ("auto", "banded"):
        widest = NARROW_BAND if name == "auto" else BandedLU.MAX_WIDTH
        if (order := banded_order(graph, widest)) is not None:
            return "banded", order
        if name == "banded":
            raise FDBTError("no order makes this model a narrow band; use the back end 'auto'")
    if name in ("auto", "ldlt") and symmetric:
        return "ldlt", np.arange(size)
    if name == "colamd":
        return name, np.arange(size)
    graph = csr_array(graph - diags_array(graph.diagonal()))
    if name in ("auto", "ldlt"):
        name = "pardiso" if name == "auto" and _pardiso_pays(graph) else "superlu"
    return name, fill_reducing_order(graph)


class Plan:
    """How a pattern will be factorised. An analysis runs on a worker while the caller goes on."""

    def __init__(self, pattern: csr_array, symmetric: bool, name: str) -> None:
        self.chain, self.order = choose_backend(pattern, symmetric, name)
        self.analysis = analysis = Analysis(pattern) if self.chain == "ldlt" else None
        self._planned = analysis and worker_threads()[-1].submit(lambda: analysis.factor_bytes)
        self._entries = pattern.nnz

    def factor_bytes(self) -> float:
        """Without an analysis, a guess from the fill of a band or of a 2D mesh."""
        fill = 1 if self.chain == "banded" else 0.7 * np.log2(len(self.order))
        return self._planned.result() if self._planned else 11.0 * fill * self._entries


def _pardiso_pays(graph: csr_array) -> bool:
    """It does where the factors have large dense blocks, as on a 3D mesh."""
    size = graph.shape[0]
    return (
        size >= 5000
        and _is_usable("pardiso")
        and banded_order(graph, int(4 * np.sqrt(size))) is None
    )


def is_positive_definite(hermitian: csc_array) -> bool:
    if not (hermitian.diagonal().real > 0).all():
        return False
    if np.iscomplexobj(hermitian):
        return has_cholesky_factor(hermitian)
    try:
        return SymmetricLDL(hermitian).is_definite()
    except Unsuitable:
        return False
