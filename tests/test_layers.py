"""Each package imports only from those below it, as the page on the architecture says."""

import ast
from pathlib import Path

import pytest

import fdbt_largescale as fdbt

ROOT = Path(fdbt.__file__).parent
LAYERS = [
    {"errors", "arguments"},
    {"backends"},
    {"dense"},
    {"files", "exports", "models"},
    {"pencil", "compaction"},
    {"surrogate"},
    {"certificate"},
    {"components", "nonrational"},
    {"reduction"},
    {"paper", "transient"},
    {"transforms"},
    {"reductors", "parametric", "measure", "messages", "passivity", "solvers", "steps", "sweeps"},
]
SOLVER = {"pencil", "surrogate", "certificate", "reduction", "paper", "transforms", "reductors"}


def imported_by(package):
    found = set()
    for path in [*ROOT.glob(f"{package}.py"), *(ROOT / package).rglob("*.py")]:
        depth = len(path.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                found |= (
                    {node.module.split(".")[0]} if node.module else {x.name for x in node.names}
                )
    return found


@pytest.mark.parametrize("level", range(1, len(LAYERS)))
def test_no_package_imports_from_above(level):
    allowed = set().union(*LAYERS[: level + 1])
    for package in LAYERS[level]:
        assert imported_by(package) <= allowed, package


@pytest.mark.parametrize("package", ["files", "exports", "models", "compaction"])
def test_reading_and_writing_need_no_solver(package):
    assert imported_by(package) and not imported_by(package) & SOLVER
