"""What a small error against the peak does not tell: is the model fit for a simulation?"""

from collections.abc import Sequence
from typing import Any

from ..arguments import Edges
from ..errors import NotConvergedError
from ..measure import band_error, pointwise_error, static_error
from ..models.nonrational import FrequencyDependentModel
from ..passivity import check_passivity
from ..transforms.infinity import reaches_infinity
from ..transforms.workspace import Workspace
from .context import Context
from .report import Report

POINTWISE = "{:.2e} of the gain at the same frequency, at worst"


def add_fitness(
    context: Context,
    workspace: Any,
    rom: Any,
    bands: list[Edges],
    report: Report,
    pointwise: float | None,
) -> None:
    """Add the checks. The ``pointwise`` error may be known already.

    A model with functions of frequency, or with very many ports, stands in place of a workspace.
    """
    context.announce("checking the model")
    if isinstance(workspace, FrequencyDependentModel):
        _add_pointwise(context, workspace, rom, bands, report, pointwise)
    elif not isinstance(workspace, Workspace):
        text = "withheld: with so many ports it takes a second reduction; use --pointwise"
        text = text if pointwise is None else POINTWISE.format(pointwise)
        report.add("pointwise", text, pointwise_error=pointwise)
    elif bands:
        if pointwise is not None or not reaches_infinity(bands):
            _add_pointwise(context, workspace, rom, bands, report, pointwise)
        if any(low <= 0 <= high for low, high in bands) or context.options.exact_dc:
            _add_static(static_error(workspace, rom), report)
    is_structure = isinstance(workspace, Workspace) and workspace.pencil.degree == 2
    _add_passivity(context, rom, report, is_structure)


def _add_pointwise(
    context: Context,
    workspace: Workspace | FrequencyDependentModel,
    rom: Any,
    bands: list[Edges],
    report: Report,
    error: float | None,
) -> None:
    excluded: Sequence[Edges] = report.values.get("excluded", [])
    try:
        if error is None and isinstance(workspace, Workspace) and bands[0][0] < bands[0][1]:
            error, excluded = pointwise_error(workspace, rom, bands)
        elif error is None:
            measured = band_error(workspace, rom, bands, solver=context.solver)
            error, excluded = measured.pointwise, measured.excluded
        text = POINTWISE.format(error)
        if excluded:
            text += f", outside {context.shown_intervals(excluded)}"
    except NotConvergedError as failure:
        text = f"withheld: {failure}"
    report.add("pointwise", text, pointwise_error=error, pointwise_excluded=excluded)


def _add_static(found: tuple[float, float] | None, report: Report) -> None:
    if found is None:
        report.add("at DC", "none: there is a pole at zero", dc_error=None, dc_relative_error=None)
        return
    error, gain = found
    relative = error / gain if gain else None
    text = f"{error:.3e}; " + (f"{relative:.2e} of the gain there" if gain else "the gain is zero")
    report.add("at DC", text, dc_error=error, dc_relative_error=relative)


def _add_passivity(context: Context, rom: Any, report: Report, is_structure: bool) -> None:
    if hasattr(rom, "M"):
        report.add("passive", "yes: M, D and K are symmetric and semidefinite", is_passive=True)
    elif rom.dim_input != rom.dim_output:
        report.add("passive", "does not apply: the outputs are not the inputs", is_passive=None)
    elif verdict := check_passivity(rom):
        report.add("passive", "yes, at all frequencies", is_passive=True)
    else:
        where = context.shown(verdict.omega or 0.0)
        text = f"no: G + G^H has the eigenvalue {-verdict.violation:.3g} at {where}"
        text = text if verdict.violation < float("inf") else f"no, for a pole near {where}"
        text += ", which says little if the outputs are displacements" if is_structure else ""
        facts = {"violation": verdict.violation, "violation_omega": verdict.omega}
        report.add("passive", text, is_passive=False, **facts)
