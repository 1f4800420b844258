"""Picture files of the command line."""

from pathlib import Path
from typing import Any

from ..files.atomic import write_atomically
from ..plots import plot_error, plot_response
from ..reductors import Reductor
from ..surrogate import Workspace
from .context import Context
from .report import Report


def save_picture(
    context: Context,
    path: Path,
    workspace: Workspace,
    rom: Any,
    bands: list[tuple[float, float]],
    report: Report,
    reductor: Reductor | None = None,
) -> None:
    """The response, and beside it the error if there is a reduced model."""
    from matplotlib.figure import Figure

    context.announce("plotting")
    panels, hz = 1 + (rom is not None), context.options.hz
    figure = Figure(figsize=(5.2 * panels, 3.8), layout="constrained")
    [axes] = figure.subplots(1, panels, squeeze=False)
    plot_response(workspace, rom, bands, ax=axes[0], hz=hz)
    if rom is not None:
        relative = context.options.relative or getattr(context.options, "pointwise", False)
        plot_error(workspace, rom, bands, reductor, ax=axes[1], hz=hz, relative=relative)
    write_atomically({path: lambda stream: figure.savefig(stream, format=path.suffix[1:], dpi=110)})
    report.add("plot", str(path), plot=str(path))
