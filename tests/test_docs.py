"""The code in the README and the manual runs, and what they quote from the package is true."""

import ast
import re
import shlex
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

import fdbt_largescale as fdbt
from fdbt_largescale.cli import main

ROOT = Path(__file__).parents[1]
PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text(encoding="utf-8")
    for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
}
BLOCK = re.compile(r"```(python|sh)\n(.*?)```", re.DOTALL)


@pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
@pytest.mark.parametrize("name", [name for name, text in PAGES.items() if BLOCK.search(text)])
def test_the_code_runs(name, tmp_path, monkeypatch):
    # The tutorial and the guides have to work in an empty folder.
    if not name.startswith(("docs/tutorial", "docs/how-to")):
        shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in BLOCK.findall(PAGES[name]):
        if "distributed" in code and not find_spec("distributed"):
            pytest.skip("the extra [dask] is not installed")
        if '"ngspice"' in code and not shutil.which("ngspice"):
            pytest.skip("ngspice is not installed")
        if '"ccx"' in code and not (shutil.which("ccx") and find_spec("meshio")):
            pytest.skip("CalculiX or meshio is not installed")
        if ".fmu" in code and not find_spec("fmpy"):
            continue
        if language == "python":
            exec(code, namespace)
        else:
            assert all(main(shlex.split(line)[1:]) == 0 for line in code.splitlines())


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    targets = re.findall(r"\]\((?!http)([^)#]+)", PAGES[name])
    assert [t for t in targets if not ((ROOT / name).parent / t).exists()] == []


@pytest.mark.parametrize("name", PAGES)
def test_no_benchmark_has_left_its_figures_out(name):
    assert re.findall(r"<!-- ([\w-]+) -->\s*<!-- \1 -->", PAGES[name]) == []


def test_the_reference_lists_every_public_name():
    names = {*fdbt.__all__, *(f"gallery.{name}" for name in fdbt.gallery.__all__)} - {"gallery"}
    assert names <= set(PAGES["docs/reference/api.md"].split())


def test_the_guide_to_errors_quotes_real_messages():
    texts = [
        node.value
        for source in Path(fdbt.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(source.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    quoted = re.findall(r"^\| `([^`]+)` \|", PAGES["docs/how-to/errors.md"], re.MULTILINE)
    assert quoted and [x for x in quoted if not any(x in text for text in texts)] == []
