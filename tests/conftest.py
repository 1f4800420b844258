import gc
import os
import warnings
from functools import cache
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import settings
from pymor.core.logger import set_log_levels

from fdbt_largescale import FDBTWarning, load_model
from fdbt_largescale.backends import CheckedFactor
from fdbt_largescale.backends.blas import serial_blas
from fdbt_largescale.parametric import compression, greedy

matplotlib.use("Agg")
# Typesetting the ticks of logarithmic axes takes most of a plot's time.
matplotlib.rcParams["text.parse_math"] = False
set_log_levels({"pymor": "ERROR"})
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=7)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--nudge", type=int, default=0, help="a seed, to change all rounding")


def pytest_collection_finish():
    """The modules and the collected tests stay alive, so the garbage collector may skip them."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def other_rounding(request):
    """With a seed, each solve gets errors in its last places, as on another processor."""
    if not (seed := request.config.getoption("--nudge")):
        yield
        return
    solve = CheckedFactor.solve

    def nudged(self, rhs, adjoint=False):
        solution = solve(self, rhs, adjoint)
        ulps = np.random.default_rng(seed).integers(-2, 3, solution.shape)
        return solution * (1 + np.finfo(float).eps * ulps)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CheckedFactor, "solve", nudged)
        yield


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The dense references are small, and only slowed by threads."""
    with serial_blas():
        yield


@pytest.fixture
def hasty(monkeypatch):
    """Fewer random values, which on such small models take nearly all the time."""
    monkeypatch.setattr(greedy, "FRESH", 8)
    monkeypatch.setattr(compression, "FIRST", 8)
    monkeypatch.setattr(compression, "CHECKED", 40)


@pytest.fixture(scope="session")
def model_folder():
    folder = os.environ.get("FDBT_MODELS", "")
    if not Path(folder, "iss.mat").is_file():
        pytest.skip("FDBT_MODELS does not name the folder of the public benchmark models")
    return Path(folder)


@pytest.fixture(scope="session")
def public(model_folder):
    @cache
    def load(name):
        with warnings.catch_warnings(action="ignore", category=FDBTWarning):
            return load_model(model_folder / (name if name == "filter2D" else f"{name}.mat"))

    return load
