"""``fdbt sweep``: the response at many frequencies, as a table, arrays, Touchstone or a picture."""

import csv
import io
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .. import arguments
from ..errors import FDBTError
from ..exports.names import identifiers, port_lists
from ..exports.touchstone import paired_ports, sampled_touchstone
from ..files import check_fit, export_kind
from ..files.atomic import write_atomically
from ..files.npz import write_npz
from ..sweeps import sweep as swept
from .context import Context
from .pictures import save_gains
from .report import Report


def sweep(context: Context) -> Report:
    options, report, w = context.options, Report(), _frequencies(context)
    path, kind = options.output, options.output and export_kind(options.output)
    if path is not None and path.suffix.lower() not in (".csv", ".npz") and kind != "Touchstone":
        raise FDBTError(f"cannot write {path}: the name must end in .csv or .npz, or as in .s2p")
    context.check_outputs([options.model], None, options.plot, path)
    fom, _ = context.load()
    if kind == "Touchstone":
        check_fit(fom, path)
        paired_ports(fom, w[0])
    context.announce("sweeping")
    start, found = time.perf_counter(), swept(fom, w, None, context.solver, options.rtol or None)
    seconds, solved, bound = (
        time.perf_counter() - start,
        int(np.sum(found.errors == 0)),
        found.errors.max(),
    )
    text = f"{len(w)} frequencies in {seconds:.2g} s, {solved} of them by direct solves"
    report.add("swept", text, points=len(w), direct_solves=solved, seconds=seconds)
    status = "proved" if found.is_proved else "an estimate, checked by solves"
    text = f"{bound:.2e} of the gain at each frequency; {status}" if bound else "none is needed"
    report.add("bound", text, bound=bound, is_proved=found.is_proved)
    if path is not None:
        write_atomically({path: _writer(context, path, fom, w, found.values, report.facts)})
        report.add("saved", str(path), output=str(path))
    if options.plot:
        save_gains(context, options.plot, w, found.values, report)
    return report


def _frequencies(context: Context) -> np.ndarray:
    bands, count = arguments.frequency_bands(context.bands), context.options.points
    if context.options.log and bands[0][0] <= 0:
        raise FDBTError("--log needs a band that begins above zero")
    spaced: Callable = np.geomspace if context.options.log else np.linspace
    return np.concatenate(
        [spaced(*x, arguments.positive_integer("--points", count)) for x in bands]
    )


def _writer(
    context: Context, path: Path, fom: Any, w: np.ndarray, values: np.ndarray, facts: dict
) -> Callable[[BinaryIO], object]:
    notes = {key: facts[key] for key in ("bound", "is_proved")}
    if path.suffix.lower() == ".npz":
        return partial(write_npz, variables={"omega": w, "response": values, **notes})
    if export_kind(path) == "Touchstone":
        text = sampled_touchstone(fom, w, values, notes)
    else:
        inputs, outputs = (identifiers(port.name for port in side) for side in port_lists(fom))
        names = [f"{part}({y}/{u})" for y in outputs for u in inputs for part in ("re", "im")]
        rows = np.column_stack([w / context.rad(1), values.reshape(len(w), -1).view(float)])
        csv.writer(table := io.StringIO()).writerows(
            [["hertz" if context.options.hz else "omega", *names], *rows.tolist()]
        )
        text = table.getvalue()
    return lambda stream: stream.write(text.encode("ascii"))
