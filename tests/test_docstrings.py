"""Every public name is documented in full, and its example runs."""

import doctest
import inspect
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest

import fdbt_largescale as fdbt
from fdbt_largescale.reductors import BandReduction

PUBLIC = [getattr(fdbt, name) for name in fdbt.__all__ if name != "gallery"]
PUBLIC += [getattr(fdbt.gallery, name) for name in fdbt.gallery.__all__]
for owner in fdbt.IntervalFDBTReductor, fdbt.SFFDBTReductor, BandReduction:
    methods = inspect.getmembers(owner, inspect.isfunction)
    PUBLIC += [method for name, method in methods if name[0] != "_" and method not in PUBLIC]


@pytest.mark.parametrize("member", PUBLIC, ids=lambda member: member.__qualname__)
def test_the_example_runs(member, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "fdbt": fdbt}
    test = doctest.DocTestParser().get_doctest(member.__doc__, names, member.__name__, None, 0)
    with warnings.catch_warnings(action="ignore", category=fdbt.FDBTWarning):
        failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    plt.close("all")
    assert attempted and not failed


@pytest.mark.parametrize(
    "member",
    [x for x in PUBLIC if inspect.isfunction(x) or x.__name__.endswith(("Reductor", "Model"))],
    ids=lambda member: member.__qualname__,
)
def test_each_parameter_and_the_result_are_described(member):
    text, signature = inspect.getdoc(member), inspect.signature(member)
    section = text.partition("Parameters\n---")[2].partition("\n\n")[0]
    described = [x for line in section.splitlines()[1:] if line[0] != " " for x in line.split(", ")]
    assert described == [name for name in signature.parameters if name != "self"]
    assert ("Returns\n---" in text) == (signature.return_annotation is not None)
