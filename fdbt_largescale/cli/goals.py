"""Call ``reduce_band`` with what the options ask for, and with what the output's format implies.

What is only implied gives way, with a warning, if the model does not allow it.
"""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from pymor.models.iosys import SecondOrderModel

from ..errors import FDBTError, NoStaticValueError, NoStructureError, NotConvergedError, warn
from ..exports.names import port_lists
from ..files import export_kind
from ..files.simulators import NASTRAN
from ..models.nonrational import FrequencyDependentModel
from ..models.ports import origin_of, ports_of, with_origin
from ..reductors import BandReduction, reduce_band
from ..transforms.infinity import reaches_infinity
from .context import Context

MANY_PINS = 200
"""With up to this many, a subcircuit is soon made, and a warning says if it is slow to simulate."""
Reduce = Callable[..., BandReduction]
Result = TypeVar("Result")


def reduced_for_the_output(context: Context, fom: Any, workspace: Any) -> BandReduction:
    """Return the result. The ``workspace`` is that of the model, which later checks will share."""
    options = context.options
    names = "tol", "rtol", "order", "pointwise", "exact_dc", "exact_feedthrough", "fields", "prove"
    goals = {name: getattr(options, name) for name in names}
    reduce = partial(reduce_band, band=context.bands, solver=context.solver, **goals)
    # A subcircuit has to be right where its gain is low as well.
    is_part = output_kind(options) == "SPICE" and options.tol is None
    if isinstance(fom, FrequencyDependentModel):
        flags: Any = {x: bool(getattr(options, x)) for x in ("keep_structure", "keep_ports")}
        return reduce(fom=fom, pointwise=options.pointwise or is_part, **flags)
    if options.keep_ports:
        return reduce(fom=fom, keep_ports=True)
    is_part = is_part and options.keep_ports is None and not isinstance(fom, SecondOrderModel)
    inputs, outputs = port_lists(fom) if is_part else ((), ())
    # A Foster or Cauer network has one port, for which accuracy at each frequency does as much.
    has_another_goal = options.keep_structure is False or options.fields or options.form
    has_another_goal = (
        has_another_goal or options.exact_feedthrough or reaches_infinity(context.bands)
    )
    if is_part and inputs == outputs and not has_another_goal:
        _require_few_pins(fom)
        try:
            return reduce(fom=fom, keep_ports=True)
        except (NoStructureError, NotConvergedError) as error:
            # No other way has room for more ports than the basis has columns.
            if fom.dim_input > context.solver.max_rank:
                raise
            warn(f"the ports cannot be kept, since {error.args[0]}")
    structured = partial(with_structure, options, fom, partial(reduce, fom=workspace))
    if is_part and (ports_of(fom) or options.form):
        return _as_a_part(structured, options.exact_dc)
    return structured()


def output_kind(options: Namespace) -> str | None:
    """A table of a network asks the same of a model as its subcircuit."""
    kind = None if options.output is None else export_kind(options.output)
    return "SPICE" if kind == "CSV" else kind


def _require_few_pins(fom: Any) -> None:
    """Refuse a netlist whose subcircuit would take long, and be far larger than the netlist."""
    pins, elements = fom.dim_input, origin_of(fom).elements
    if pins > MANY_PINS and pins**2 / 2 > elements > 0:
        raise FDBTError(
            f"the circuit has {pins} pins and only {elements} elements, and a reduced model would "
            "couple every pin with every other. Use fdbt compact, which keeps the netlist sparse; "
            "or reduce its nets one by one, with --nets; or insist with --keep-ports"
        )


def _as_a_part(reduce: Reduce, needs_dc: bool) -> BandReduction:
    """Return the nearest to keep_ports: accurate at each frequency, and if possible at DC."""
    try:
        try:
            result = reduce(pointwise=True, exact_dc=True)
        except NoStaticValueError:
            if needs_dc:
                raise
            result = reduce(pointwise=True)
    except NotConvergedError as error:
        warn(f"the tolerance refers to the peak gain, since at each frequency {error}")
        result = reduce()
    return replace(result, rom=as_a_whole_part(result.rom))


def as_a_whole_part(rom: Any) -> Any:
    """Give a subcircuit all pins of the part, with those that others are measured against."""
    return with_origin(rom, origin_of(rom)._replace(keeps_ports=True))


def with_structure(
    options: Namespace, fom: Any, reduce: Callable[..., Result], **goals: bool
) -> Result:
    """Reduce with ``keep_structure`` if it is asked for; or if it is implied, and the model can."""
    wanted = NASTRAN if isinstance(fom, SecondOrderModel) else ("SPICE",)
    is_implied = options.keep_structure is None and output_kind(options) in wanted
    try:
        return reduce(keep_structure=bool(options.keep_structure or is_implied), **goals)
    except NoStructureError as error:
        if not is_implied or output_kind(options) in NASTRAN:
            raise
        warn(f"the subcircuit is not passive by construction, since {error.args[0]}")
        return reduce(**goals)
