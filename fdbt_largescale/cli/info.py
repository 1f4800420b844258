"""``fdbt info``."""

from typing import Any

from pymor.models.iosys import SecondOrderModel

from ..files import MissingPortsError
from ..models.assembly import assemble, first_order
from ..models.nonrational import FrequencyDependentModel
from ..models.ports import ports_of
from .context import Context
from .report import Report

LISTED = 20


def info(context: Context) -> Report:
    report = Report()
    try:
        model, notes = context.load()
    except MissingPortsError as error:
        size = next(iter(error.matrices.values())).shape[0]
        text = f"matrices with {size} free degrees of freedom"
        report.add("model", text, form="second order", degrees_of_freedom=size)
        _add_matrices(report, error.matrices)
        report.add("missing", str(error), missing=str(error))
        return report
    if isinstance(model, FrequencyDependentModel):
        form = f"with {len(model.functions) - 2} delays or other functions of frequency"
        report.add("model", f"{model.name}: {form}", form="frequency-dependent")
        _add_sizes(report, model, model.order)
        return report
    form = "second order" if isinstance(model, SecondOrderModel) else "first order"
    lti, _ = first_order(model)
    A, E = (assemble(operator).entries for operator in (lti.A, lti.E))
    parts = A, E, *(assemble(port).entries for port in (lti.B, lti.C, lti.D))
    real = all(part.dtype.kind != "c" for part in parts)
    report.add(
        "model", f"{model.name}: {form}, {'real' if real else 'complex'}", form=form, real=real
    )
    if step := model.sampling_time:
        report.add("time", f"discrete, in steps of {step:g}", sampling_time=step)
    _add_sizes(report, model, lti.order)
    _add_matrices(report, {"A": A, "E": E})
    if isinstance(model, SecondOrderModel):
        operators = {"K": model.K, "M": model.M, "D": model.E}
        _add_matrices(report, {name: assemble(x).entries for name, x in operators.items()})
    if notes:
        text = ", ".join(
            f"{k} {v:.4g}" if isinstance(v, float) else f"{k} {v}" for k, v in notes.items()
        )
        report.add("notes", text, notes=notes)
    return report


def _add_sizes(report: Report, model: Any, order: int) -> None:
    report.add("states", str(order), states=order)
    ports = {"inputs": model.dim_input, "outputs": model.dim_output}
    report.add("ports", "{inputs} inputs, {outputs} outputs".format(**ports), **ports)
    for side, listed in zip(("input", "output"), ports_of(model) or (), strict=False):
        names = [port.name for port in listed]
        more = f" and {len(names) - LISTED} more" if len(names) > LISTED else ""
        report.add(f"{side}s", ", ".join(names[:LISTED]) + more, **{f"{side}_names": names})


def _add_matrices(report: Report, matrices: Any) -> None:
    for name, matrix in matrices.items():
        facts = {
            "nonzeros": int(matrix.count_nonzero()),
            "symmetric": not (matrix != matrix.T).nnz,
            "zero_rows": int((abs(matrix).sum(axis=1) == 0).sum()),
        }
        text = f"{facts['nonzeros']} nonzeros" + ", symmetric" * facts["symmetric"]
        text += f", singular ({facts['zero_rows']} zero rows)" * bool(facts["zero_rows"])
        report.add(name, text, **{name: facts})
