"""Which export a file's name asks for, whether a model suits it, and the export itself."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..arguments import frequency_bands
from ..backends.calls import computation
from ..dense.system import System
from ..errors import FDBTError, InvalidModelError, warn
from ..exports import dmig_text, op4_text, scikit_rf, subcircuit_text, thermal, touchstone_text
from ..exports.affine_ode import AffineODE
from ..exports.fmu import fmu_bytes, fmu_validator
from ..exports.names import port_lists
from ..models.affine import cause_of
from ..models.assembly import first_order
from ..models.dense import small_model
from ..models.dofs import OPTION, check_scalar_points
from ..models.ports import LOST_DIRECTION, origin_of, ports_of
from .conversion import without_E

EXPORTS = {
    "SPICE": r"\.(cir|sp|spi|spice|net|ckt|sub|lib|mod|inc)",
    "Touchstone": r"\.s\d+p",
    "DMIG": r"\.(pch|dmig|bdf|nas)",
    "OP4": r"\.op4",
    "FMU": r"\.fmu",
    "CSV": r"\.csv",
}
NASTRAN = "DMIG", "OP4"


def export_kind(path: Path) -> str | None:
    """The simulator's format that a name asks for, if any."""
    kinds = (kind for kind, suffix in EXPORTS.items() if re.fullmatch(suffix, path.suffix.lower()))
    return None if path.is_dir() else next(kinds, None)


def check_fit(model: Any, path: Path) -> None:
    """Refuse what can be known of a model before it is reduced."""
    if (kind := export_kind(path)) and model.sampling_time:
        raise FDBTError(
            f"{kind} is for continuous time, and the model is in discrete time; save it as .mat or "
            ".npz, or convert it with to_continuous()"
        )
    if kind == "FMU":
        fmu_validator()
    if kind == "Touchstone":
        scikit_rf()
        if path.suffix.lower() != (suffix := f".s{model.dim_input}p"):
            raise FDBTError(
                f"the model has {model.dim_input} ports, so the name must end in {suffix}"
            )


def check_first_scalar_point(model: Any, path: Path | None, first: int | None) -> None:
    """Refuse what can be known of that option before the count of scalar points is."""
    if first is None:
        return
    if path is None or export_kind(path) not in NASTRAN:
        raise FDBTError(f"{OPTION} is for Nastran; save the model as .pch or .op4, or leave it out")
    check_scalar_points(model, first, count=1)


def check_form(model: Any, path: Path | None, form: str | None) -> None:
    """Refuse what can be known of a Foster or Cauer network before the model is reduced."""
    kind = None if path is None else export_kind(path)
    if form is None:
        if kind == "CSV":
            raise FDBTError("a model as .csv needs form='foster' or 'cauer' (--form)")
        return
    if form not in thermal.FORMS:
        raise FDBTError(f"form must be 'foster' or 'cauer', not {form!r}")
    if kind not in ("SPICE", "CSV"):
        raise FDBTError("form= (--form) is for a network; save the model as .cir or .csv")
    inputs, outputs = port_lists(model)
    if inputs != outputs or [port.kind for port in inputs] != ["current"]:
        raise InvalidModelError(
            f"a {form.title()} network has one port, which takes a current or a heat flow and "
            "gives its own voltage or temperature; choose such a port, or leave out form= (--form)"
        )


@computation()
def exported(
    model: Any,
    path: Path,
    mu: Any,
    notes: Mapping,
    band: Any,
    first_scalar_point: int | None,
    form: str | None,
) -> bytes:
    """Return the content of the file."""
    (lti, mu), kind = first_order(model, mu), export_kind(path)
    check_fit(model, path)
    if origin_of(model).has_lost_a_direction:
        warn(LOST_DIRECTION)
    if kind == "FMU":
        # This also refuses a large model, before the terms of a parametric one are made dense.
        standard = _in_time(model, mu, "an FMU")[1]
        return fmu_bytes(_with_parameters(lti, mu) or standard, ports_of(model), path.stem, notes)
    if form is not None:
        stages = thermal.stages_of(*_in_time(model, mu, f"a {form.title()} network"), form)
        if kind == "CSV":
            text = thermal.table_text(stages, form)
        else:
            text = thermal.network_text(stages, form, path.stem, notes)
    elif kind == "SPICE":
        bands = [] if band is None else frequency_bands(band, allow_point=True, allow_infinity=True)
        text = subcircuit_text(model, mu, path.stem, notes, bands)
    elif kind == "DMIG":
        text = dmig_text(model, mu, notes, first_scalar_point)
    elif kind == "OP4":
        text = op4_text(model, mu, first_scalar_point)
    elif band is None:
        raise FDBTError("Touchstone holds samples, so it needs band=(w1, w2) (--band)")
    else:
        text = touchstone_text(model, mu, frequency_bands(band), notes)
    return text.encode("ascii")


def _with_parameters(lti: Any, mu: Any) -> AffineODE | None:
    """Return the form in which an FMU keeps a model's parameters, if it has any and can."""
    try:
        return AffineODE.of(lti, mu) if lti.parametric else None
    except InvalidModelError as error:
        warn(f"the FMU is fixed at mu and has no parameters, since {cause_of(error)}")
        return None


def _in_time(model: Any, mu: Any, export: str) -> tuple[System, System]:
    """Return the model's matrices, and those of an ordinary differential equation for it."""
    small, origin = small_model(model, mu, "the model"), origin_of(model)
    if not small.is_real:
        raise InvalidModelError(
            f"the model is complex, and {export} is real; reduce it with real=True and viscous "
            "damping, or save it as .mat"
        )
    try:
        standard = without_E(small)
    except InvalidModelError:
        raise InvalidModelError(
            f"the response grows with frequency, so {export} would need the derivatives of its "
            "inputs; save the model as SPICE without form= (--form), or as .mat"
        ) from None
    if lost := [*origin.omissions, *["the DC sources"] * bool(origin.bias or origin.drains)]:
        warn(f"{export} does not keep {'; '.join(lost)}")
    return small, standard
