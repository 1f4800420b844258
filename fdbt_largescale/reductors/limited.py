"""Frequency-limited balanced truncation, plain and modified."""

from dataclasses import replace
from typing import Any

from .. import arguments
from ..dense.band import WIDE, Band
from ..errors import FDBTError
from ..files import as_model
from ..methods.limited import Limited, ModifiedLimited
from ..surrogate.options import Solver
from ..surrogate.workspace import Workspace
from .base import Reductor


def _prepare(
    fom: Any, band: Any, mu: Any, real: bool, solver: Solver | str | None
) -> tuple[Workspace, tuple[float, float], bool]:
    band = arguments.frequency_band(band)
    workspace = Workspace.of(as_model(fom), mu, band, solver, with_start=True)
    low, high = workspace.time.band(*band)
    real = workspace.pencil.is_real and (real or low == -high)
    return workspace, arguments.folded(low, high) if real else (low, high), real


class FrequencyLimitedBTReductor(Reductor):
    """Frequency-limited balanced truncation (Gawronski and Juang).

    It is often the most accurate method in the band, but promises neither stability nor a bound.

    Parameters
    ----------
    fom
        The full model, in any form that :func:`as_model` takes.
    band
        ``(w1, w2)`` in rad/s.
    mu
        The parameter values of a parametric model.
    real
        Give a real model a real reduced model, by adding the band's mirror image.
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
    >>> fdbt.FrequencyLimitedBTReductor(fom, (0, 100)).reduce(4).order
    4
    """

    preserves_stability = False
    has_bound = False

    def __init__(
        self,
        fom: Any,
        band: tuple[float, float],
        mu: Any = None,
        real: bool = True,
        solver: Solver | str | None = None,
    ) -> None:
        workspace, edges, real = _prepare(fom, band, mu, real, solver)
        self.band = workspace.time.own_band(*edges)
        super().__init__(workspace, Limited(replace(Band.between(*edges, real), clearance=WIDE)))

    def _lyapunov_rhs(self, workspace: Workspace, dual: bool) -> None:
        """Return None, since the right-hand side is indefinite."""


class ModifiedFrequencyLimitedBTReductor(Reductor):
    """Gugercin and Antoulas's variant of frequency-limited truncation, the paper's FGBT.

    It keeps stability, and has a bound for all frequencies.

    Parameters
    ----------
    fom
        The full model, in any form that :func:`as_model` takes.
    band
        ``(w1, w2)`` in rad/s.
    mu
        The parameter values of a parametric model.
    real
        Give a real model a real reduced model, by adding the band's mirror image.
    solver
        A :class:`Solver` or ``'krylov'``.

    Raises
    ------
    FDBTError
        If an argument is not valid, or the solver is ADI.
    InvalidModelError
        If the model cannot be used.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> fdbt.ModifiedFrequencyLimitedBTReductor(fom, (0, 100)).reduce(4).order
    4
    """

    _needs_states = True

    def __init__(
        self,
        fom: Any,
        band: tuple[float, float],
        mu: Any = None,
        real: bool = True,
        solver: Solver | str | None = None,
    ) -> None:
        workspace, edges, real = _prepare(fom, band, mu, real, solver)
        self.band = workspace.time.own_band(*edges)
        if workspace.uses_adi:
            raise FDBTError(
                "this method needs the states that no output sees, which ADI's projection "
                "drops; use the default solver"
            )
        axis = Band(scale=max(map(abs, edges)), is_real=real)
        super().__init__(workspace.with_duals(), ModifiedLimited(axis, edges))
