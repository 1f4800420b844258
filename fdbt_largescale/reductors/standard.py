"""Standard balanced truncation and singular perturbation."""

from typing import Any

from .. import arguments
from ..errors import FDBTError
from ..files import as_model
from ..methods import Method, Perturbation
from ..surrogate import Solver, Workspace
from .base import Reductor


class StandardBTReductor(Reductor):
    """Standard balanced truncation: stable, with the bound 2Σσ for all frequencies.

    Takes ``fom``, ``mu`` and ``solver`` as :class:`IntervalFDBTReductor` does.
    """

    def __init__(self, fom: Any, mu: Any = None, solver: Solver | str | None = None) -> None:
        workspace = Workspace.of(as_model(fom), mu, None, solver, with_start=True)
        super().__init__(workspace, Method(workspace.whole_axis()))


class SPAReductor(Reductor):
    """Singular perturbation approximation: stable, with the bound 2Σσ for all frequencies.

    The reduced model is exact at s = ``rho``. The plain form has ``rho=0``; the generalised
    one tends to standard truncation as ``rho`` grows.
    """

    def __init__(
        self, fom: Any, rho: float = 0.0, mu: Any = None, solver: Solver | str | None = None
    ) -> None:
        self.rho = arguments.finite_number("rho", rho)
        if self.rho < 0:
            raise FDBTError(f"rho must not be negative, or stability is lost; it is {rho!r}")
        workspace = Workspace.of(as_model(fom), mu, None, solver, with_start=True)
        super().__init__(workspace, Perturbation(workspace.whole_axis(), self.rho))
