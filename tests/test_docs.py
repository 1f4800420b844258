"""The code in the README and the docs runs, and the reference is complete."""

import re
import shlex
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

from fdbt_largescale.cli import main

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
BLOCK = re.compile(r"```(python|sh)\n(.*?)```", re.DOTALL)


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
@pytest.mark.parametrize("name", [name for name in PAGES if BLOCK.search(text_of(name))])
def test_the_code_runs(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in BLOCK.findall(text_of(name)):
        if "distributed" in code and not find_spec("distributed"):
            pytest.skip("the extra [dask] is not installed")
        if '"ngspice"' in code and not shutil.which("ngspice"):
            pytest.skip("ngspice is not installed")
        if language == "python":
            exec(code, namespace)
        else:
            assert all(main(shlex.split(line)[1:]) == 0 for line in code.splitlines())


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    targets = re.findall(r"\]\((?!http)([^)#]+)", text_of(name))
    assert [t for t in targets if not (PAGES[name].parent / t).exists()] == []
