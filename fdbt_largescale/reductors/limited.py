"""Frequency-limited balanced truncation, plain and modified."""

from dataclasses import replace
from typing import Any

from .. import arguments
from ..errors import FDBTError
from ..files import as_model
from ..methods import Limited, ModifiedLimited
from ..small import WIDE, WeightedBand
from ..surrogate import Solver, Workspace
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

    Often the most accurate in the band, but promises neither stability nor a bound. Takes the
    parameters of :class:`IntervalFDBTReductor`; here ``real`` adds the band's mirror image
    and does not widen it.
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
        super().__init__(
            workspace, Limited(replace(WeightedBand.between(*edges, real), clearance=WIDE))
        )

    def _lyapunov_rhs(self, workspace: Workspace, dual: bool) -> None:
        """Return None, since the right-hand side is indefinite."""


class ModifiedFrequencyLimitedBTReductor(Reductor):
    """Gugercin and Antoulas's variant, the paper's FGBT: stable, with a bound for all frequencies.

    Takes the parameters of :class:`FrequencyLimitedBTReductor`, but not the ADI solver.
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
        axis = WeightedBand(scale=max(map(abs, edges)), is_real=real)
        super().__init__(workspace.with_duals(), ModifiedLimited(axis, edges))
