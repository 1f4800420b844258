"""Interrupts, forks and threads leave the reductor, and the process, as they should be."""

import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest
import reference as ref
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel

import fdbt_largescale as fdbt
from fdbt_largescale.backends.threads import run_on_workers, share_out, worker_threads
from fdbt_largescale.errors import collected_warnings, warn

PACKAGE = str(Path(fdbt.__file__).parent)
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and fork")


def python(code, **environment):
    clean = {k: v for k, v in os.environ.items() if not k.endswith("_THREADS")}
    command = [sys.executable, "-c", dedent(code)]
    return subprocess.run(
        command,
        env=clean | environment,
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )


def interrupted(call, after):
    """Press Ctrl-C at this line of the package's; return how many lines have run."""
    lines = 0

    def trace(frame, event, _):
        nonlocal lines
        name = frame.f_code.co_filename
        if not name.startswith(PACKAGE) or name.endswith(("blas.py", "calls.py")):
            return None
        lines += event == "line"
        if lines == after:
            raise KeyboardInterrupt
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        pass
    finally:
        sys.settrace(before)
    return lines


@pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
def test_a_retry_after_an_interrupt_anywhere_gives_the_same_model():
    poles, w = np.append(-np.geomspace(0.1, 1e4, 300), 900.0), np.linspace(0, 1, 9)
    fom = LTIModel.from_matrices(sparse.diags(poles).tocsc(), np.ones((301, 1)), np.ones((1, 301)))

    def work(reductor):
        return reductor.reduce(5), reductor.error_bound()

    first = fdbt.IntervalFDBTReductor(fom, (0, 1))
    total, expected = interrupted(lambda: work(first), -1), work(first)[0]
    for line in np.random.default_rng(0).integers(1, total, 12):
        reductor = fdbt.IntervalFDBTReductor(fom, (0, 1))
        assert interrupted(lambda r=reductor: work(r), line) == line
        rom, bound = work(reductor)
        assert reductor.kept_poles == pytest.approx([900.0])
        assert ref.response(rom, w) == pytest.approx(ref.response(expected, w), rel=1e-4)
        assert np.abs(ref.response(rom, w) - ref.response(fom, w)).max() <= bound


@posix
def test_ctrl_c_does_not_wait_for_a_factorisation():
    """The second factorisation never ends, while its thread holds the first."""
    done = python("""
        import os, signal, sys, threading
        from fdbt_largescale.backends import superlu
        from fdbt_largescale.cli import main
        plain, made = superlu.splu, []
        def endless(*args, **options):
            made.append(plain(*args, **options))
            if len(made) == 2:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
                threading.Event().wait()
            return made[-1]
        signal.signal(signal.SIGINT, signal.default_int_handler)
        superlu.splu = endless
        sys.argv = ["fdbt", "reduce", "data/heat.mat", *"--band 0 9 -r 4 --backend superlu".split()]
        sys.exit(main())
    """)
    assert (done.returncode, done.stderr) == (128 + signal.SIGINT, "fdbt: error: interrupted\n")


@posix
def test_a_fork_and_the_exit_with_factorisations_alive():
    done = python("""
        import os, warnings, fdbt_largescale as fdbt
        warnings.simplefilter("ignore", DeprecationWarning)
        fom, solver = fdbt.gallery.heat_2d(2500), fdbt.Solver(backend="superlu")
        reductors = [fdbt.IntervalFDBTReductor(fom, (0, 100), solver=x) for x in (solver, None)]
        [reductor.reduce(4) for reductor in reductors]
        if not (child := os.fork()):
            os._exit(min(reductor.reduce(12).order for reductor in reductors))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    """)
    assert (done.returncode, done.stdout, done.stderr) == (0, "12\n", "")


@posix
def test_a_forked_child_reduces_a_large_model_after_its_parent():
    done = python(
        """
        import os, signal, warnings, fdbt_largescale as fdbt
        warnings.simplefilter("ignore", DeprecationWarning)
        fom = fdbt.gallery.heat_2d(30_000)
        result = fdbt.reduce_band(fom, (0, 100), rtol=1e-2)
        reductor = fdbt.IntervalFDBTReductor(fom, (0, 100))
        reductor.reduce(2), reductor.error_bound()
        if not (child := os.fork()):
            signal.alarm(120)
            again = fdbt.reduce_band(fom, (0, 100), rtol=1e-2)
            reductor.reduce(12), reductor.error_bound()
            os._exit(again.rom.order - result.rom.order)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        """,
        FDBT_THREADS="2",
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "0\n", "")


def test_overlapping_calls_limit_blas_everywhere_and_restore_it():
    done = python(
        """
        import threading
        from threadpoolctl import threadpool_info, threadpool_limits
        from fdbt_largescale.backends import pardiso
        from fdbt_largescale.backends.blas import serial_blas
        from fdbt_largescale.backends.threads import worker_threads, run_on_workers
        def limits():
            return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}
        if pardiso.library_path():
            pardiso.library()
        threadpool_limits(2)
        before, entered, left = limits(), threading.Event(), threading.Event()
        def second():
            with serial_blas():
                entered.set()
                left.wait()
                print(limits(), run_on_workers([limits] * 3))
        with serial_blas():
            (thread := threading.Thread(target=second)).start()
            entered.wait()
        left.set()
        thread.join()
        print(limits() == before, 2 in before, len(worker_threads()))
        """,
        OMP_NUM_THREADS="3",
    )
    assert done.stdout == "{1} [{1}, {1}, {1}]\nTrue True 3\n", done.stderr


def test_the_warning_filters_are_never_touched(tmp_path):
    fdbt.save_model(fdbt.gallery.heat_2d(100), tmp_path)
    sources = [file.read_text(encoding="utf-8") for file in Path(PACKAGE).rglob("*.py")]
    assert not any("catch_warnings(" in text for text in sources)
    with warnings.catch_warnings(action="error"):
        (tmp_path / "D.mtx").write_text("%%MatrixMarket matrix coordinate real general\n2 2 0\n")
        assert not fdbt.load_model(tmp_path).D.matrix.any()
        with collected_warnings() as messages, pytest.raises(fdbt.FDBTWarning, match="another"):
            warn("this thread")
            run_on_workers([lambda: warn("another thread")])
    assert messages == ["this thread"]


def test_shared_tasks_keep_their_order_and_do_not_wait_for_a_busy_worker():
    release = threading.Event()
    blockers = [worker.submit(release.wait) for worker in worker_threads()]
    try:
        assert share_out(str, range(50)) == list(map(str, range(50)))
    finally:
        release.set()
    assert all(blocker.result() for blocker in blockers)


@pytest.mark.parametrize("failing", [0, 49])
def test_a_shared_task_that_fails_raises_in_the_caller(failing):
    with pytest.raises(ZeroDivisionError):
        share_out(lambda i: time.sleep(1e-4) or 1 / (i - failing), range(50))
