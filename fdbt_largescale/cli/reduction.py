"""The reduction behind ``fdbt reduce``, ``compare`` and ``demo``."""

import math
import time
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import reductors
from ..arguments import Edges, hull, merged
from ..components.wide import MANY_PORTS
from ..errors import NotConvergedError
from ..files import load_model, save_model
from ..files.atomic import write_atomically
from ..files.saving import WRITERS
from ..measure import band_error
from ..models.assembly import first_order
from ..models.nonrational import FrequencyDependentModel
from ..transforms.infinity import in_own_time, reaches_infinity
from ..transforms.ports import WidePorts
from ..transforms.workspace import Workspace
from .context import Context
from .fitness import add_fitness
from .goals import reduced_for_the_output
from .pictures import save_picture
from .report import Report

PEAK = "the peak gain"
BANDED = {
    "limited": reductors.FrequencyLimitedBTReductor,
    "modified-limited": reductors.ModifiedFrequencyLimitedBTReductor,
}


def _reductor(context: Context, method: str, workspace: Workspace) -> reductors.Reductor:
    options, band = context.options, context.band
    if method == "sf":
        epsilon = None if options.epsilon is None else context.rad(options.epsilon)
        return reductors.SFFDBTReductor(workspace, context.rad(options.omega or 0.0), epsilon)
    if method == "standard":
        return reductors.StandardBTReductor(workspace)
    if method == "spa":
        return reductors.SPAReductor(workspace, context.rad(options.rho or 0.0))
    if method == "weighted":
        files = options.input_weight, options.output_weight
        before, after = (None if file is None else load_model(file) for file in files)
        return reductors.FrequencyWeightedBTReductor(workspace, before, after)
    assert band is not None
    if method == "interval":
        return reductors.IntervalFDBTReductor(
            workspace,
            band,
            real=not options.complex,
            match_edges=options.match_edges,
            fallback=not options.no_fallback,
        )
    return BANDED[method](workspace, band, real=not options.complex)


def prepared(context: Context, fom: Any) -> Any:
    """Return a workspace that several calls share; a model that has no pencil stays as it is."""
    if isinstance(fom, FrequencyDependentModel) or reaches_infinity(context.bands):
        return fom
    return Workspace.of(fom, None, context.band, context.solver)


def add_sizes(report: Report, fom: Any) -> None:
    order = fom.order if isinstance(fom, FrequencyDependentModel) else first_order(fom)[0].order
    sizes = f"{order} states, {fom.dim_input} inputs, {fom.dim_output} outputs"
    report.add("model", f"{fom.name}: {sizes}", states=order)


def _workspace(context: Context, method: str, fom: Any, report: Report) -> Any:
    options, is_nonrational = context.options, isinstance(fom, FrequencyDependentModel)
    if is_nonrational and method != "auto":
        first_order(fom)  # This raises the error that names the way out.
    add_sizes(report, fom)
    context.announce("reducing")
    # A workspace would hold a dense column for each port.
    if is_nonrational or (method == "auto" and WidePorts.of(fom, None)):
        return fom
    if fom.sampling_time:
        omega = context.rad(getattr(options, "omega", None) or 0.0)
        band = (omega, omega) if method == "sf" else context.band
        band = band and hull(in_own_time(fom, None, [band]))
        return Workspace.of(fom, None, band, context.solver)
    given = [context.rad(getattr(options, name, None) or 0.0) for name in ("omega", "epsilon")]
    scale = max(map(abs, [*given, *(context.band or ())]))
    if not 0 < scale < float("inf"):
        return Workspace(fom, None, None, context.solver)
    band = context.band if method == "auto" else None
    return Workspace(fom, None, scale, context.solver, band)


def reduce_with(context: Context, method: str, fom: Any) -> Report:
    options, report, start = context.options, Report(), time.perf_counter()
    workspace = _workspace(context, method, fom, report)
    reductor = _reductor(context, method, workspace)
    rom = reductor.reduce(options.order, options.tol)
    record, seconds = reductor.record, time.perf_counter() - start
    assert record is not None
    band, scope = context.band, "at all frequencies"
    if isinstance(reductor, reductors.SFFDBTReductor):
        omega, epsilon = reductor.omega, reductor.epsilon
        scope, where = f"at {context.shown(omega)}", band or (omega, omega)
        setting = f"sf {scope}, epsilon = {context.shown(epsilon)}"
        report.add("method", setting, method=method, omega=omega, epsilon=epsilon)
        top = math.pi / fom.sampling_time if fom.sampling_time else math.inf
        band = band or (max(omega - epsilon, -top), min(omega + epsilon, top))
    else:
        scope, where = "in the band" if method == "interval" else scope, band or (0.0, 0.0)
        setting = record.method if band is None else f"{record.method}, band {context.shown(*band)}"
        report.add("method", setting, method=record.method, band=band)
    work = f"{record.solver}, {record.rank} columns, {record.factorisations} factorisations"
    report.add(
        "reduced",
        f"order {rom.order} in {seconds:.2g} s ({work})",
        order=rom.order,
        seconds=seconds,
        solver=asdict(record),
    )
    if options.method is None and method == "interval":
        report.add("hint", "--method auto often needs far fewer states for the same error")
    context.announce("checking the bound")
    excluded: list[Edges] = []
    try:
        if reductor.has_bound:
            add_bound(report, reductor.error_bound(), reductor.is_proved, scope)
            excluded = reductor.excluded
        else:
            report.add("bound", "none: this method has no bound", bound=None, is_proved=None)
    except NotConvergedError as error:
        report.add("bound", f"withheld: {error}", bound=None, is_proved=None)
    known, report.facts["excluded"] = None, excluded
    try:
        if options.verify:
            context.announce("measuring the error")
            measured = band_error(workspace, rom, where)
            text = f"{measured.value:.3e} at {context.shown(measured.omega)}"
            _add_error(report, text, measured.value, measured.relative)
            known, excluded = measured.pointwise, merged([*excluded, *measured.excluded])
        _add_excluded(context, report, excluded)
        add_fitness(context, workspace, rom, [where] if band else [], report, known)
    finally:
        save(context, rom, report)
    if options.basis:
        save_basis(options.basis, reductor.V.to_numpy()[: fom.order], report)
    if options.plot and band is not None:
        save_picture(context, options.plot, workspace, rom, [band], report, reductor)
    return report


def reduce_automatically(context: Context, fom: Any, show_all: bool) -> Report:
    options, report, start, bands = context.options, Report(), time.perf_counter(), context.bands
    workspace, bands = _workspace(context, "auto", fom, report), in_own_time(fom, None, bands)
    result = reduced_for_the_output(context, fom, workspace)
    seconds, order = time.perf_counter() - start, result.rom.order
    shown = " and ".join(context.shown(*band) for band in bands)
    saved = bands if len(bands) > 1 else bands[0]
    report.add("method", f"{result.method}, band {shown}", method=result.method, band=saved)
    report.add("reduced", f"order {order} in {seconds:.2g} s", order=order, seconds=seconds)
    scope, unit = "in the band", "the gain at each frequency" if result.is_pointwise else PEAK
    if result.keeps_ports:
        scope, unit = "in the band, relative in every direction", "the response in any direction"
    status = result.status.replace("prove=True", "--prove")
    report.add(
        "bound",
        f"{result.bound:.3e} {scope}; {status}",
        bound=result.bound,
        is_proved=result.is_proved,
    )
    if result.why_estimated:
        report.note(why_estimated=result.why_estimated)
    if result.chance_of_failure:
        report.note(chance_of_failure=result.chance_of_failure)
    flags = {"is_pointwise": result.is_pointwise, "is_measured": result.is_measured}
    _add_error(report, f"{result.error:.3e}", result.error, result.relative_error, unit, **flags)
    if (field_bound := result.field_bound) is not None:
        text = f"{field_bound:.3e} of the field at the same frequency, in the energy norm"
        report.add("fields", text, field_bound=field_bound)
    _add_excluded(context, report, result.excluded)
    report.facts["keeps_ports"] = result.keeps_ports
    least = {name: getattr(result, name) for name in ("least_order", "least_relative_error")}
    report.facts |= least
    for text in result.remarks:
        report.add("optimum", text)
    text = f"a sensitivity of {result.sensitivity:.1e} to the last digit of the model's entries"
    report.add("rounding", text, sensitivity=result.sensitivity)
    try:
        known = result.relative_error if result.is_pointwise and not result.keeps_ports else None
        if result.keeps_ports and fom.dim_input > MANY_PORTS:
            # Both checks would take far longer than the reduction, and the bound covers them.
            report.add("passive", "yes, by construction", is_passive=True)
            report.facts["pointwise_error"] = None
        else:
            add_fitness(context, workspace, result.rom, bands, report, known)
    finally:
        save(context, result.rom, report)
    if getattr(options, "basis", None):
        save_basis(options.basis, result.V, report)
    if options.plot:
        roms = show_all and {c.method: c.rom for c in result.candidates if c.rom is not None}
        save_picture(context, options.plot, workspace, roms or result.rom, bands, report)
    if show_all:
        rows = [{k: v for k, v in vars(c).items() if k != "rom"} for c in result.candidates]
        report.add("", f"\n{result.table()}", candidates=rows)
    return report


def add_bound(report: Report, bound: float, is_proved: bool, scope: str) -> None:
    kind = "proved" if is_proved else "an estimate, checked by solves"
    report.add("bound", f"{bound:.3e} {scope}; {kind}", bound=bound, is_proved=is_proved)


def _add_excluded(context: Context, report: Report, excluded: list[Edges]) -> None:
    report.note(excluded=[list(interval) for interval in excluded])
    if excluded:
        where = context.shown_intervals(excluded)
        report.add("excluded", f"{where}: no figure holds there, since rounding decides")


def _add_error(
    report: Report,
    text: str,
    error: float,
    relative: float,
    unit: str = PEAK,
    is_pointwise: bool = False,
    is_measured: bool = True,
) -> None:
    source = "measured" if is_measured else "against the surrogate"
    flags = {"is_pointwise": is_pointwise, "is_measured": is_measured}
    text = f"{text}, {source}; {relative:.2e} of {unit}"
    report.add("error", text, error=error, relative_error=relative, **flags)


def save_basis(path: Path, V: np.ndarray, report: Report) -> None:
    write_atomically({path: partial(WRITERS[path.suffix.lower()], variables={"V": V})})
    report.add("basis", f"{path}, with V of shape {V.shape}", basis=str(path))


def save(context: Context, rom: Any, report: Report, more: dict[str, Any] | None = None) -> None:
    """Write the output file, with the report's main facts and any ``more`` as its notes."""
    if (path := context.options.output) is None:
        return
    keys = ["method", "band", "omega", "epsilon", "error"]
    keys += ["bound", "input_bound", "is_proved", "chance_of_failure"]
    notes = {k: report.values[k] for k in keys if report.values.get(k) is not None}
    if report.values.get("excluded"):
        notes["excluded"] = report.values["excluded"]
    notes |= more or {}
    given = {name: getattr(context.options, name) for name in ("first_scalar_point", "form")}
    save_model(rom, path, notes=notes, band=context.bands or None, **given)
    report.add("saved", str(path), output=str(path))
