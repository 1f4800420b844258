"""A lack of memory gives our own error, and rslab is not called, since it would abort."""

import itertools
import threading
import warnings

import pytest

import fdbt_largescale as fdbt
from fdbt_largescale.backends import ldlt, memory
from fdbt_largescale.backends.threads import WorkerThread
from fdbt_largescale.transforms.workspace import Workspace


def reduce():
    solver = fdbt.Solver(backend="ldlt")
    return fdbt.reduce_band(fdbt.gallery.heat_2d(1600), (0, 100), rtol=1e-3, solver=solver)


def test_the_system_refuses_more_than_any_address_space():
    with pytest.raises(MemoryError, match="a test needs"), memory.room_for(2**62, "a test"):
        pytest.fail("the work has begun")
    with memory.room_for(2**20, "a test"):
        pass


def test_calls_that_run_side_by_side_must_fit_together(monkeypatch):
    monkeypatch.setattr(memory, "_can_map", lambda size: size <= 100)
    with (
        memory.room_for(60, "one"),
        pytest.raises(MemoryError, match="another"),
        memory.room_for(60, "another"),
    ):
        pass


@pytest.mark.parametrize(
    "granted, purpose", list(enumerate(["the analysis", "a factorisation", "a solve"]))
)
def test_each_stage_is_refused_before_its_work(monkeypatch, granted, purpose):
    requests = itertools.count()
    monkeypatch.setattr(memory, "_can_map", lambda _: next(requests) < granted)
    monkeypatch.setattr("fdbt_largescale.pencil.factorisation.run_on_workers", in_turn)
    with pytest.raises(fdbt.NotConvergedError, match=f"out of memory.*{purpose}.*memory_gb"):
        reduce()


def in_turn(tasks):
    """With factorisations side by side, the order of the requests would be left to chance."""
    return [task() for task in tasks]


@pytest.mark.parametrize(
    "message, is_lack_of_memory",
    [("The global thread pool ...: ThreadPoolBuildError", True), ("index out of bounds", False)],
)
def test_only_a_panic_for_lack_of_memory_is_called_that(monkeypatch, message, is_lack_of_memory):
    class PanicException(BaseException):
        pass

    def panic(*_, **__):
        raise PanicException(message)

    monkeypatch.setattr(ldlt.rslab, "analyze", panic)
    with pytest.raises(MemoryError if is_lack_of_memory else PanicException):
        reduce()


def test_a_thread_that_cannot_start_is_a_lack_of_memory(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with pytest.raises(MemoryError, match="worker thread"):
        WorkerThread()


def test_a_factorisation_beyond_the_budget_is_announced_with_a_figure_that_holds():
    fom = fdbt.gallery.steel_block(8)
    band = fdbt.gallery.band_of_modes(fom)
    with pytest.warns(fdbt.FDBTWarning, match="will be exceeded") as caught:
        Workspace(fom, None, band[1], fdbt.Solver(memory_gb=1e-3))
    enough = float(str(caught[0].message).split()[-2])
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*will be exceeded")
        assert fdbt.reduce_band(
            fom, band, rtol=1e-4, solver=fdbt.Solver(memory_gb=enough)
        ).is_proved
