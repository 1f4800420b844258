"""Picture files of the command line."""

from pathlib import Path
from typing import Any

import numpy as np

from ..dense.kernels import gains
from ..files.atomic import write_atomically
from ..models.ports import ports_of
from ..plots import plot_error, plot_own_impedances, plot_response
from ..reductors import Reductor
from ..step_plots import plot_step_response
from .context import Context
from .report import Report

FEW_PORTS = 8
"""Up to this many, a picture has room for each port's own impedance."""


def save_picture(
    context: Context,
    path: Path,
    fom: Any,
    rom: Any,
    bands: list[tuple[float, float]],
    report: Report,
    reductor: Reductor | None = None,
) -> None:
    """Draw the response, the error of any reduced model, and the impedances of a few ports."""
    from matplotlib.figure import Figure

    context.announce("plotting")
    inputs, outputs = ports_of(getattr(fom, "fom", fom)) or ((), ())
    is_circuit = inputs == outputs and all(port.kind != "force" for port in inputs)
    # With one port of current, the gain is that impedance already.
    is_gain = len(inputs) == 1 and inputs[0].kind == "current"
    has_impedances = is_circuit and 0 < len(inputs) <= FEW_PORTS and not is_gain
    panels, hz = 1 + (rom is not None) + has_impedances, context.options.hz
    figure = Figure(figsize=(5.2 * panels, 3.8), layout="constrained")
    [axes] = figure.subplots(1, panels, squeeze=False)
    plot_response(fom, rom, bands, ax=axes[0], solver=context.solver, hz=hz)
    if rom is not None:
        relative = context.options.relative or getattr(context.options, "pointwise", False)
        options = {"solver": context.solver, "hz": hz, "relative": relative}
        plot_error(fom, rom, bands, reductor, ax=axes[1], **options)
    if has_impedances:
        plot_own_impedances(fom, rom, bands, axes[-1], context.solver, hz)
    _save(figure, path, report)


def save_step_picture(
    context: Context, path: Path, fom: Any, rom: Any, rtol: float, report: Report
) -> None:
    """Draw the step response and the error. The full model's curves are accurate to ``rtol``."""
    from matplotlib.figure import Figure

    context.announce("plotting")
    figure, options = Figure(figsize=(6.4, 6.4), layout="constrained"), context.options
    given: Any = {"rise_time": options.rise_time or 0.0, "solver": context.solver}
    plot_step_response(fom, rom, options.times, rtol, axes=figure.subplots(2, sharex=True), **given)
    _save(figure, path, report)


def save_gains(
    context: Context, path: Path, w: np.ndarray, values: np.ndarray, report: Report
) -> None:
    """The gain at the frequencies of a sweep."""
    from matplotlib.figure import Figure

    figure, options = Figure(figsize=(6.4, 3.8), layout="constrained"), context.options
    ax = figure.subplots()
    for part in np.split(np.arange(len(w)), len(w) // options.points):
        ax.semilogy(w[part] / context.rad(1), gains(values[part]), "k")
    ax.set(xlabel=f"frequency ({'Hz' if options.hz else 'rad/s'})", ylabel="gain ‖G(jω)‖")
    ax.set_xscale("log" if options.log else "linear")
    ax.grid(alpha=0.3)
    _save(figure, path, report)


def _save(figure: Any, path: Path, report: Report) -> None:
    write_atomically({path: lambda stream: figure.savefig(stream, format=path.suffix[1:], dpi=110)})
    report.add("plot", str(path), plot=str(path))
