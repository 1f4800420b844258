"""A small model as a functional mock-up unit of FMI 2.0, for model exchange and co-simulation.

The code in fmu.c is the same for every model. It includes a header with the matrices, which holds
nothing but numbers and formulas. Names and notes stand only in the XML description.
"""

import io
import os
import subprocess
import sys
import sysconfig
import uuid
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import replace
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import SubElement

import numpy as np
import scipy.linalg as la

from ..backends.floating import as_unit
from ..dense.system import System
from ..errors import FDBTError, warn
from ..models.formulas import as_c
from .affine_ode import AffineODE
from .general import accurate_fractions, highest_frequency, sample_points
from .names import Ports, identifiers, note_lines, one_line

BUILD = "import sys, fmpy.build; fmpy.build.build_platform_binary(sys.argv[1])"
"""It runs in a process of its own, since CMake prints to the standard output."""


def fmu_validator() -> Any:
    """Return FMPy's function that lists the faults of a unit."""
    try:
        from fmpy.validation import validate_fmu
    except ImportError as error:
        raise FDBTError("an FMU needs FMPy; install the extra [fmu]") from error
    return validate_fmu


def fmu_bytes(
    model: System | AffineODE,
    ports: tuple[Ports, Ports] | None,
    name: str,
    notes: Mapping[str, Any],
) -> bytes:
    """Return the archive for a real model with E = I, or for a parametric one."""
    if isinstance(model, System):
        uncoupled, sizes = _uncoupled(model)
        model = AffineODE.of_constant(uncoupled)
    else:
        sizes = [len(model.pattern("A"))]
    header = _header(model, sizes)
    guid = str(uuid.uuid5(uuid.NAMESPACE_OID, header))
    description = _description(model, ports, name, notes, guid)
    with TemporaryDirectory() as temporary:
        folder = Path(temporary, "unit")
        (sources := folder / "sources").mkdir(parents=True)
        (folder / "modelDescription.xml").write_bytes(description)
        (sources / "model.h").write_text(f'#define MODEL_GUID "{guid}"\n{header}')
        (sources / "fmu.c").write_bytes(files(__package__).joinpath("fmu.c").read_bytes())
        _build(folder)
        (path := Path(temporary, "unit.fmu")).write_bytes(data := _zipped(folder))
        if problems := fmu_validator()(str(path)):
            raise FDBTError(f"FMPy finds the FMU invalid: {problems[0]}; save the model as .mat")
    return data


def _uncoupled(model: System) -> tuple[System, list[int]]:
    """Return the model with a block diagonal A, and the sizes of the blocks.

    Unit inputs give states of about the size 1, which suits a solver's absolute tolerance.
    """
    blocks = [model]
    if model.A.any():
        top = highest_frequency(model)
        fractions = accurate_fractions(model, top, sample_points(model, top))
        if fractions and fractions.blocks and not fractions.L.any():
            blocks, model = fractions.blocks, replace(model, D=fractions.D)
    if not model.order:
        return model, []
    units = [as_unit(abs(x.B).max()) / as_unit(abs(x.A).max()) for x in blocks]
    A = la.block_diag(*(x.A for x in blocks))
    B = np.vstack([x.B / unit for x, unit in zip(blocks, units, strict=True)])
    C = np.hstack([x.C * unit for x, unit in zip(blocks, units, strict=True)])
    return System.standard(A, B, C, model.D), [x.order for x in blocks]


def _header(model: AffineODE, sizes: list[int]) -> str:
    def array(declaration: str, values: Iterable[float]) -> str:
        # C has no empty arrays, so each ends in a zero.
        entries = "".join(f"    {value!r},\n" for value in values)
        return f"static const {declaration}[] = {{\n{entries}    0\n}};\n"

    def entries(name: str, part: np.ndarray) -> list[float]:
        pairs = pairwise(np.cumsum([0, *sizes]))
        blocks = [part[start:end, start:end] for start, end in pairs] if name == "A" else [part]
        return [x for block in blocks for x in block.ravel().tolist()]

    outputs, inputs = model.pattern("D").shape
    counts = {
        "INPUTS": inputs,
        "OUTPUTS": outputs,
        "STATES": sum(sizes),
        "BLOCKS": len(sizes),
        "ENTRIES": sum(size**2 for size in sizes),
        "PARAMETERS": len(model.parameters),
        **{f"{name}_TERMS": len(terms) for name, terms in model.terms.items()},
    }
    lines = [f"#define {name} {count}\n" for name, count in counts.items()]
    lines += [array("int SIZES", sizes), array("double START", model.parameters.values())]
    places = {component: k for k, component in enumerate(model.parameters)}
    for name, terms in model.terms.items():
        values = (x for _, part in terms for x in entries(name, part))
        formulas = "".join(f"{as_c(tree, places)}, " for tree, _ in terms)
        lines.append(array(f"double {name}_PARTS", values))
        lines.append(f"#define {name}_COEFFICIENTS {{{formulas}0}}\n")
    return "".join(lines)


def _description(
    model: AffineODE,
    ports: tuple[Ports, Ports] | None,
    name: str,
    notes: Mapping[str, Any],
    guid: str,
) -> bytes:
    heading = f"A linear model with {len(model.pattern('A'))} states"
    root = ElementTree.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=one_line(name),
        guid=guid,
        description="; ".join([heading, *note_lines(notes)]),
        generationTool="fdbt_largescale",
        numberOfEventIndicators="0",
    )
    for kind, ability in (
        ("ModelExchange", "completedIntegratorStepNotNeeded"),
        ("CoSimulation", "canHandleVariableCommunicationStepSize"),
    ):
        abilities = ability, "canGetAndSetFMUstate", "canNotUseMemoryManagementFunctions"
        # The prefix keeps it from starting with a digit, or being a keyword of C or CMake.
        identifier = f"rom_{identifiers([name])[0]}"
        mode = SubElement(root, kind, dict.fromkeys(abilities, "true"), modelIdentifier=identifier)
        SubElement(SubElement(mode, "SourceFiles"), "File", name="fmu.c")
    _add_variables(root, model, ports)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)


def _add_variables(
    root: ElementTree.Element, model: AffineODE, ports: tuple[Ports, Ports] | None
) -> None:
    """Add the inputs, outputs, states, derivatives and parameters, in fmu.c's order."""
    feedthrough, order = model.pattern("D"), len(model.pattern("A"))
    variables = SubElement(root, "ModelVariables")

    def add(name: str, attributes: dict[str, str], **real: str) -> str:
        """Return the variable's index, which counts from 1."""
        reference = str(len(variables))
        variable = SubElement(variables, "ScalarVariable", name=name, valueReference=reference)
        variable.attrib.update(attributes)
        SubElement(variable, "Real", real)
        return str(len(variables))

    def side(causality: str, prefix: str, count: int, own: Ports | None, **real: str) -> list[str]:
        labels = [port.name for port in own] if own else [str(k + 1) for k in range(count)]
        return [
            add(
                f"{prefix}_{name}", {"causality": causality, "description": one_line(label)}, **real
            )
            for name, label in zip(identifiers(labels), labels, strict=True)
        ]

    inputs = side("input", "u", feedthrough.shape[1], ports[0] if ports else None, start="0")
    outputs = side("output", "y", len(feedthrough), ports[1] if ports else None)
    states = [add(f"x_{k + 1}", {"initial": "exact"}, start="0") for k in range(order)]
    rates = [add(f"der(x_{k + 1})", {}, derivative=index) for k, index in enumerate(states)]
    labels = [
        f"{name}_{k + 1}" if (name, 1) in model.parameters else name for name, k in model.parameters
    ]
    pairs = zip(identifiers(labels), labels, model.parameters.values(), strict=True)
    for name, label, start in pairs:
        kind = {"causality": "parameter", "variability": "tunable", "description": one_line(label)}
        add(f"p_{name}", kind, start=repr(start))
    # An output without feedthrough must say so, or a feedback loop around it would be algebraic.
    unknowns = {}
    for index, row in zip(outputs, feedthrough, strict=True):
        direct = [inputs[k] for k in np.flatnonzero(row)]
        unknowns[index] = {"index": index, "dependencies": " ".join(direct + states)}
    unknowns |= {index: {"index": index} for index in rates}
    structure = SubElement(root, "ModelStructure")
    for tag, indices in (
        ("Outputs", outputs),
        ("Derivatives", rates),
        ("InitialUnknowns", outputs + rates),
    ):
        if indices:
            # At the start, the outputs depend on the parameters as well.
            is_start = tag == "InitialUnknowns" and model.parameters
            SubElement(structure, tag).extend(
                ElementTree.Element("Unknown", {"index": x} if is_start else unknowns[x])
                for x in indices
            )


def _build(folder: Path) -> None:
    """Add the binary for this platform, or warn."""
    # FMPy brings CMake along, but an environment that is not activated is not on the path.
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    command, environment = [sys.executable, "-c", BUILD, str(folder)], os.environ | {"PATH": path}
    run = subprocess.run(command, capture_output=True, env=environment, cwd=folder.parent)
    if run.returncode:
        warn(
            "the FMU holds only its C source, since CMake could not build it here; on a machine "
            "with a C compiler, add the binary with fmpy compile"
        )


def _zipped(folder: Path) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(x for x in folder.rglob("*") if x.is_file()):
            archive.write(path, path.relative_to(folder))
    return stream.getvalue()
