"""``fdbt compact``."""

import time

from ..compaction import compact_netlist
from .context import Context
from .report import Report


def compact(context: Context) -> Report:
    options, report, start = context.options, Report(), time.perf_counter()
    context.announce(f"compacting {options.source.name}")
    result = compact_netlist(
        options.source, options.output, context.bands, options.rtol, options.keep or ()
    )
    for label, name in ("nodes", "nodes"), ("R", "resistors"), ("C", "capacitors"):
        before, after = getattr(result, name)
        report.add(label, f"from {before} to {after}", **{name: [before, after]})
    text = f"{result.left_alone} resistors and capacitors, which are not plain or are referred to"
    report.add("untouched", text, left_alone=result.left_alone)
    top = context.shown(max(abs(edge) for band in context.bands for edge in band))
    text = f"{result.bound:.3e} of the admittance, for any voltages, up to {top}; proved"
    report.add("bound", text, bound=result.bound, is_proved=result.is_proved)
    seconds = time.perf_counter() - start
    text = f"{options.output}, after {seconds:.2g} s"
    report.add("saved", text, output=str(options.output), seconds=seconds)
    return report
