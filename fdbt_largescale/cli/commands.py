"""One function per command."""

from pymor.models.iosys import SecondOrderModel

from .. import arguments, gallery
from ..errors import FDBTError
from ..files import check_fit, load_model
from ..pencil import first_order
from ..pencil.assembly import assemble
from ..surrogate import Workspace
from .choice import chosen_method
from .context import Context
from .pictures import save_picture
from .reduction import reduce_automatically, reduce_with
from .report import Report


def info(context: Context) -> Report:
    (model, notes), report = context.load(), Report()
    form = "second order" if isinstance(model, SecondOrderModel) else "first order"
    lti, _ = first_order(model)
    A, E = (assemble(operator).entries for operator in (lti.A, lti.E))
    parts = A, E, *(assemble(port).entries for port in (lti.B, lti.C, lti.D))
    real = all(part.dtype.kind != "c" for part in parts)
    report.add(
        "model", f"{model.name}: {form}, {'real' if real else 'complex'}", form=form, real=real
    )
    report.add("states", str(lti.order), states=lti.order)
    ports = {"inputs": lti.dim_input, "outputs": lti.dim_output}
    report.add("ports", "{inputs} inputs, {outputs} outputs".format(**ports), **ports)
    for name, matrix in ("A", A), ("E", E):
        facts = {
            "nonzeros": int(matrix.count_nonzero()),
            "symmetric": not (matrix != matrix.T).nnz,
            "zero_rows": int((abs(matrix).sum(axis=1) == 0).sum()),
        }
        text = f"{facts['nonzeros']} nonzeros" + ", symmetric" * facts["symmetric"]
        text += f", singular ({facts['zero_rows']} zero rows)" * bool(facts["zero_rows"])
        report.add(name, text, **{name: facts})
    if notes:
        text = ", ".join(
            f"{k} {v:.4g}" if isinstance(v, float) else f"{k} {v}" for k, v in notes.items()
        )
        report.add("notes", text, notes=notes)
    return report


def reduce(context: Context) -> Report:
    options, method = context.options, chosen_method(context)
    inputs = options.model, options.input_weight, options.output_weight
    context.check_outputs(inputs, options.output, options.plot)
    fom, _ = context.load()
    if options.output is not None:
        check_fit(fom, options.output)
    if method == "auto":
        return reduce_automatically(context, fom, show_all=False)
    return reduce_with(context, method, fom)


def compare(context: Context) -> Report:
    options = context.options
    if options.tol is None and options.rtol is None and options.order is None:
        raise FDBTError("say what the methods must meet, with --tol, --rtol or --order")
    context.check_outputs([options.model], options.output, options.plot)
    return reduce_automatically(context, context.load()[0], show_all=True)


def plot(context: Context) -> Report:
    options, report = context.options, Report()
    context.check_outputs([options.model, options.rom], None, options.output)
    band = arguments.frequency_band(context.band)
    workspace = Workspace.of(context.load()[0], None, band, context.solver)
    rom = None if options.rom is None else load_model(options.rom)
    save_picture(context, options.output, workspace, rom, band, report)
    return report


def demo(context: Context) -> Report:
    context.check_outputs([], context.options.output, context.options.plot)
    return reduce_with(context, "interval", gallery.heat_2d(10_000))


COMMANDS = {command.__name__: command for command in (info, reduce, compare, plot, demo)}
