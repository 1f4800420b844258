"""The call that reads a design, eliminates its quick nodes, and writes it again."""

import gzip
import os
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from pathlib import Path

import numpy as np

from .. import arguments
from ..arguments import Edges
from ..errors import FDBTError, InvalidModelError, warn
from ..files.atomic import write_atomically
from ..files.circuits.network import listed
from ..files.formats import identified
from ..files.limits import encoded_like
from ..files.loading import reading_errors
from .design import DIGITS, Design, matching
from .elimination import allowed_delay, eliminate, error_bound
from .references import inner_names
from .spef import SpefDesign
from .spice import SpiceDesign

ROUNDING = 10.0 ** (2 - DIGITS)
"""What the digits of the new values may add to the error. All sums have positive terms only."""


@dataclass(frozen=True)
class Compaction:
    """The result of :func:`.compact_netlist`.

    Each count is a pair, for the source and the target. It takes in the resistors and capacitors
    that could be replaced, and their nodes. A subcircuit counts once, however often it is used.
    """

    nodes: tuple[int, int]
    resistors: tuple[int, int]
    capacitors: tuple[int, int]
    left_alone: int
    """The other resistors and capacitors, such as those with parameters."""
    bound: float
    """What the relative error of the admittance does not exceed, for any voltages at the nodes
    that have stayed, from zero to the band's top."""
    is_proved: bool = True
    """This bound always is."""

    def __str__(self) -> str:
        names = "nodes", "resistors", "capacitors"
        counts = ", ".join("{} to {} {}".format(*getattr(self, name), name) for name in names)
        bound = _rounded_up(self.bound)
        return f"From {counts}; the relative error is proved to be at most {bound}."


def compact_netlist(
    source: str | os.PathLike,
    target: str | os.PathLike,
    band: Edges | Sequence[Edges],
    rtol: float,
    keep: Sequence[str] = (),
) -> Compaction:
    """Write the same design with fewer parasitic resistors and capacitors.

    Everything else passes through as it is, and every node stays that anything else refers to. All
    new elements are positive, and the behaviour at DC is exact.

    Parameters
    ----------
    source
        A SPICE netlist or library, DSPF or SPEF. Files that it includes are not changed.
    target
        The file to write, in the same format. If its name ends in ``.gz``, it is compressed.
    band
        ``(w1, w2)`` in rad/s. The bound holds from zero to ``w2``.
    rtol
        The largest relative error of the admittance, for any voltages at the nodes that stay.
    keep
        Further nodes that have to stay, such as those that another file probes. The wildcards are
        ``*`` and ``?``.

    Returns
    -------
    Compaction
        What has gone, and the bound.

    Raises
    ------
    FDBTError
        If an argument is not valid, the target is one of the inputs, or it cannot be written.
    InvalidModelError
        If the source is missing, damaged or no circuit.

    Examples
    --------
    >>> wire = [f"R{i} n{i} n{i + 1} 1\\nC{i} n{i + 1} 0 0.1f\\n" for i in range(100)]
    >>> with open("wire.sp", "w") as file:
    ...     _ = file.write(f".subckt wire n0 n100\\n{''.join(wire)}.ends\\n")
    >>> fdbt.compact_netlist("wire.sp", "short.sp", (0, 1e10), rtol=1e-2).resistors
    (100, 1)
    """
    source, target = Path(source), Path(target)
    top = max(map(abs, arguments.hull(arguments.frequency_bands(band))))
    if not 2 * ROUNDING <= arguments.positive_number("rtol", rtol) < 1:
        raise FDBTError(f"rtol must lie between {2 * ROUNDING:g} and 1, not {rtol!r}")
    _check_target(target, [source])
    with reading_errors(source):
        design = _read(source)
    _check_target(target, design.included)
    if design.included and target.resolve().parent != source.resolve().parent:
        warn(f"{target} is in another folder than its source; check the paths that it includes")

    is_free = design.is_free & ~_is_kept(design, [keep] if isinstance(keep, str) else keep)
    delay = allowed_delay(rtol - ROUNDING, top) * (1 - ROUNDING)
    network = eliminate(design.resistors, design.capacitors, is_free, delay)
    nodes = len(np.unique(np.concatenate([*design.resistors[:2], *design.capacitors[:2]])))
    result = Compaction(
        nodes=(nodes, nodes - int(network.is_gone.sum())),
        resistors=(len(design.resistors.values), len(network.resistors.values)),
        capacitors=(len(design.capacitors.values), len(network.capacitors.values)),
        left_alone=design.left_alone,
        bound=error_bound(network.delay, top) + ROUNDING,
    )
    heading = (
        "Compacted by fdbt_largescale, with a relative error of at most "
        f"{_rounded_up(result.bound)} up to {top / (2 * np.pi):.6g} Hz."
    )
    data = encoded_like(source, "".join(design.rewritten(network, heading)))
    data = gzip.compress(data, mtime=0) if target.suffix.lower() == ".gz" else data
    write_atomically({target: lambda stream: stream.write(data)})
    return result


def _rounded_up(bound: float) -> str:
    return f"{float(Context(prec=3, rounding=ROUND_CEILING).create_decimal(str(bound))):.3g}"


def _read(source: Path) -> Design:
    kind, text = identified(source)
    if kind == "SPEF":
        return SpefDesign(text)
    if kind not in ("SPICE", "DSPF"):
        raise InvalidModelError(
            "only a SPICE netlist, DSPF or SPEF can be compacted; reduce any other model with "
            "reduce_band (fdbt reduce)"
        )
    return SpiceDesign(text, source, is_dspf=kind == "DSPF")


def _check_target(target: Path, inputs: Sequence[Path]) -> None:
    if not target.parent.is_dir():
        raise FDBTError(f"cannot write {target}: the folder {target.parent} does not exist")
    if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
        raise FDBTError(f"the output {target} would overwrite the input; choose another name")


def _is_kept(design: Design, patterns: Sequence[str]) -> np.ndarray:
    """Return which nodes the patterns name. A path such as x1.out stands for its last part."""
    names, kept = [name.lower() for name in design.names], set[str]()
    known = [*names, *design.other_names]
    for pattern in patterns:
        for name in (lower := str(pattern).lower()), lower.replace("\\", ""), *inner_names(lower):
            if found := matching([name], known):
                break
        else:
            nodes = listed(filter(None, design.names))
            raise FDBTError(f"there is no node {pattern} to keep; there are {nodes}")
        kept |= found
    return np.array([name in kept for name in names], bool)
