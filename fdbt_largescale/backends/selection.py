"""Choose the back ends and the state order that suit a pattern."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array

from ..errors import FDBTError
from .banded import BandedLU, TridiagonalLU
from .cholmod import Cholesky
from .factor import Factor
from .ordering import NARROW_BAND, banded_order, dissection_order
from .superlu import OrderedLU, PivotingLU

Backend = Callable[[csc_array], Factor]

# Each chain ends in the back end that takes any regular matrix.
CHAINS: dict[str, tuple[Backend, ...]] = {
    "banded": (TridiagonalLU, BandedLU, PivotingLU),
    "superlu": (OrderedLU, PivotingLU),
    "colamd": (PivotingLU,),
    "cholmod": (Cholesky, OrderedLU, PivotingLU),
}
EXTRA_MODULES = {"cholmod": "sksparse"}


def is_installed(name: str) -> bool:
    return name not in EXTRA_MODULES or find_spec(EXTRA_MODULES[name]) is not None


def check_backend(name: str) -> None:
    if name != "auto" and name not in CHAINS:
        raise FDBTError(f"unknown back end {name!r}; choose auto or one of {', '.join(CHAINS)}")
    if not is_installed(name):
        raise FDBTError(f"the back end {name!r} is not installed; install the extra [{name}]")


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
        name = (
            "cholmod" if symmetric and _is_bulky(graph) and is_installed("cholmod") else "superlu"
        )
    return name, np.arange(graph.shape[0]) if name == "colamd" else dissection_order(graph)


def _is_bulky(graph: csr_array) -> bool:
    """Whether the factors have large dense blocks, as on a 3D mesh.

    Only there does CHOLMOD, which holds the GIL, beat SuperLU on two threads.
    """
    size = graph.shape[0]
    return size > 5000 and banded_order(graph, int(4 * np.sqrt(size))) is None
