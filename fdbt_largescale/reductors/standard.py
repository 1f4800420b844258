"""Standard balanced truncation and singular perturbation."""

from typing import Any

from .. import arguments
from ..errors import FDBTError
from ..files import as_model
from ..methods.base import Method
from ..methods.perturbation import Perturbation
from ..surrogate.options import Solver
from ..surrogate.workspace import Workspace
from .base import Reductor


class StandardBTReductor(Reductor):
    """Standard balanced truncation: stable, with the bound 2Σσ for all frequencies.

    Parameters
    ----------
    fom
        The full model, in any form that :func:`as_model` takes.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver`, ``'krylov'`` or ``'adi'``.

    Raises
    ------
    InvalidModelError
        If the model cannot be used.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> fdbt.StandardBTReductor(fom).reduce(4).order
    4
    """

    def __init__(self, fom: Any, mu: Any = None, solver: Solver | str | None = None) -> None:
        workspace = Workspace.of(as_model(fom), mu, None, solver, with_start=True)
        super().__init__(workspace, Method(workspace.whole_axis()))


class SPAReductor(Reductor):
    """Singular perturbation approximation: stable, with the bound 2Σσ for all frequencies.

    Parameters
    ----------
    fom
        The full model, in any form that :func:`as_model` takes.
    rho
        The point s ≥ 0 at which the reduced model is exact. As it grows, the method tends to
        standard truncation.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver`, ``'krylov'`` or ``'adi'``.

    Raises
    ------
    FDBTError
        If an argument is not valid.
    InvalidModelError
        If the model cannot be used.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> fdbt.SPAReductor(fom).reduce(4).order
    4
    """

    def __init__(
        self, fom: Any, rho: float = 0.0, mu: Any = None, solver: Solver | str | None = None
    ) -> None:
        self.rho = arguments.finite_number("rho", rho)
        if self.rho < 0:
            raise FDBTError(f"rho must not be negative, or stability is lost; it is {rho!r}")
        workspace = Workspace.of(as_model(fom), mu, None, solver, with_start=True)
        super().__init__(workspace, Perturbation(workspace.whole_axis(), self.rho))
