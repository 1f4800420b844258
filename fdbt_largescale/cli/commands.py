"""One function per command."""

from .. import arguments, gallery
from ..errors import FDBTError
from ..files import check_fit, load_model
from ..files.saving import WRITERS
from ..files.simulators import check_first_scalar_point, check_form
from ..models.nonrational import FrequencyDependentModel
from .choice import chosen_method
from .compact import compact
from .context import Context
from .info import info
from .pictures import save_picture
from .reduction import prepared, reduce_automatically, reduce_with
from .report import Report
from .sweep import sweep
from .transient import check_options, reduce_in_time


def reduce(context: Context) -> Report:
    options = context.options
    if options.times is not None:
        check_options(context)
    method = "auto" if options.times is not None else chosen_method(context)
    inputs = options.model, options.input_weight, options.output_weight
    if options.basis is not None and options.basis.suffix.lower() not in WRITERS:
        raise FDBTError(f"cannot write {options.basis}: the name must end in .mat or .npz")
    context.check_outputs(inputs, options.output, options.plot, options.basis)
    fom, _ = context.load()
    if options.output is not None:
        check_fit(fom, options.output)
    check_first_scalar_point(fom, options.output, options.first_scalar_point)
    check_form(fom, options.output, options.form)
    if options.times is not None:
        return reduce_in_time(context, fom)
    is_default = method == "interval" and options.method is None
    if method == "auto" or (is_default and isinstance(fom, FrequencyDependentModel)):
        return reduce_automatically(context, fom, show_all=False)
    return reduce_with(context, method, fom)


def compare(context: Context) -> Report:
    options = context.options
    if options.tol is None and options.rtol is None and options.order is None:
        raise FDBTError("say what the methods must meet, with --tol, --rtol or --order")
    context.check_outputs([options.model], options.output, options.plot)
    fom, _ = context.load()
    if options.output is not None:
        check_fit(fom, options.output)
    check_first_scalar_point(fom, options.output, options.first_scalar_point)
    check_form(fom, options.output, options.form)
    return reduce_automatically(context, fom, show_all=True)


def plot(context: Context) -> Report:
    options, report = context.options, Report()
    context.check_outputs([options.model, options.rom], None, options.output)
    bands = arguments.frequency_bands(context.bands, allow_infinity=True)
    fom, _ = context.load()
    rom = None if options.rom is None else load_model(options.rom)
    save_picture(context, options.output, prepared(context, fom), rom, bands, report)
    return report


def demo(context: Context) -> Report:
    context.check_outputs([], context.options.output, context.options.plot)
    return reduce_with(context, "interval", gallery.heat_2d(10_000))


COMMANDS = {x.__name__: x for x in (info, reduce, compare, compact, plot, sweep, demo)}
