"""``fdbt reduce --times``: the reduction for a step response."""

import time
from functools import partial
from typing import Any

import numpy as np

from ..backends.floating import HALF_PRECISION
from ..errors import FDBTError, warn
from ..files import export_kind
from ..reductors import reduce_transient
from ..transient.target import Unit
from .context import Context
from .goals import as_a_whole_part, output_kind, with_structure
from .pictures import save_step_picture
from .reduction import add_bound, add_sizes, save, save_basis
from .report import Report

FOR_A_BAND = (
    *("band", "order", "exact_dc", "exact_feedthrough", "keep_ports", "fields", "verify"),
    *("omega", "epsilon", "rho", "complex", "match_edges", "no_fallback"),
    *("input_weight", "output_weight", "relative", "prove"),
)
PLOT_SHARE = 0.01
"""Of the model's error, what the curve of the full model may be wrong by."""


def check_options(context: Context) -> None:
    """Refuse the options that have no meaning in time."""
    options = context.options
    for name in FOR_A_BAND:
        if (value := getattr(options, name)) is not None and value is not False:
            raise FDBTError(f"--{name.replace('_', '-')} does not go with --times; leave one out")
    if options.method not in (None, "auto"):
        raise FDBTError(f"the method {options.method} is for a band; leave out --method")
    if options.tol is None and options.rtol is None:
        raise FDBTError("say how far to reduce, with --tol or --rtol")
    if options.output is not None and export_kind(options.output) == "Touchstone":
        raise FDBTError("Touchstone holds frequencies, so it needs --band in place of --times")


def reduce_in_time(context: Context, fom: Any) -> Report:
    options, report, start = context.options, Report(), time.perf_counter()
    times, rise_time = options.times, options.rise_time or 0.0
    add_sizes(report, fom)
    context.announce("reducing")
    # As in a band, a subcircuit or a network has to be right where its response is low as well.
    is_part = output_kind(options) == "SPICE" and options.tol is None
    reduce = partial(
        reduce_transient,
        fom,
        times,
        options.tol,
        options.rtol,
        rise_time=rise_time,
        pointwise=options.pointwise or is_part,
        solver=context.solver,
    )
    result = with_structure(options, fom, reduce)
    rom, seconds = (
        as_a_whole_part(result.rom) if is_part else result.rom,
        time.perf_counter() - start,
    )
    signal = f"a ramp of {rise_time:.6g} s" if rise_time else "a step"
    text = f"{result.method}, {signal}, times {times[0]:.6g} .. {times[1]:.6g} s"
    report.add("method", text, method=result.method, times=times, rise_time=rise_time)
    report.add("reduced", f"order {rom.order} in {seconds:.2g} s", order=rom.order, seconds=seconds)
    add_bound(report, result.bound, result.is_proved, "at all these times")
    if result.why_estimated:
        report.add("no proof", result.why_estimated, why_estimated=result.why_estimated)
    unit = Unit.POINTWISE if result.is_pointwise else Unit.PEAK
    report.add(
        "error",
        f"{result.error:.3e} at {result.time:.3g} s, against the surrogate; "
        f"{result.relative_error:.2e} of {unit.value}",
        **{x: getattr(result, x) for x in ("error", "relative_error", "is_pointwise", "excluded")},
    )
    report.note(input_bound=result.input_bound)
    if result.input_bound is not None:
        report.add("any input", f"{result.input_bound:.3e} times the input's largest norm; proved")
    if options.form and times[1] < np.inf:
        warn("the network need not have the right steady state; for that, give inf as T2")
    save(context, rom, report, {"times": times, "rise_time": rise_time})
    if options.basis:
        save_basis(options.basis, result.V, report)
    if options.plot:
        rtol = PLOT_SHARE * max(result.relative_error, HALF_PRECISION**0.5)
        save_step_picture(context, options.plot, fom, rom, rtol, report)
    return report
