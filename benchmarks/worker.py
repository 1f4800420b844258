"""One measurement of the speed benchmark, in a process of its own; prints JSON."""

import json
import resource
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pymor.reductors.bt import BTReductor
from pymor.reductors.h2 import IRKAReductor
from pymor.solvers.matrix_equations.default import MatrixEquationSolvers

import fdbt_largescale as fdbt
from fdbt_largescale.backends import selection
from fdbt_largescale.models.assembly import first_order
from fdbt_largescale.solvers import Workspace

from . import peers
from .cases import BY_NAME, Case


def contend(case: Case, fom: Any, name: str, tol: float, client: Any) -> tuple[Any, Any]:
    """(reduced model, reductor); the whole call is timed."""
    band, (method, _, variant) = (0, case.edge), name.partition(", ")
    if method == "interval":
        solver = fdbt.Solver(
            backend=variant if variant in selection.CHAINS else "auto", client=client
        )
        reductor = fdbt.IntervalFDBTReductor(fom, band, solver=solver)
    elif method == "sf":
        reductor = fdbt.SFFDBTReductor(fom, 0, 4 * case.edge)
    elif method == "reduce_band":
        return fdbt.reduce_band(fom, band, rtol=1e-4).rom, None
    elif method == "one evaluation":
        fdbt.frequency_response(fom, [case.edge])
        return None, None
    elif method == "pyMOR IRKA":
        return IRKAReductor(fom).reduce(case.order), None
    elif variant == "tuned":
        return peers.tuned_truncation(fom, case.order, tol, case.diffusive), None
    elif variant == "our ADI":
        solvers = MatrixEquationSolvers(lyapunov_lr=fdbt.ADILyapunovSolver())
        reductor = BTReductor(fom.with_(matrix_equation_solvers=solvers))
    else:
        reductor = BTReductor(fom)
    return reductor.reduce(case.order), reductor


def run(case: Case, name: str, tol: float, output: Path) -> dict[str, Any]:
    fom = first_order(case.make())[0] if name.startswith("pyMOR") else case.make()
    if name.partition(", ")[2] not in selection.CHAINS:  # As in a default install.
        selection.is_installed = lambda backend: backend not in ("cholmod", "pardiso")
    peers.count_pymors_work()
    with ExitStack() as stack:
        client = None
        if name.endswith("Dask"):
            from distributed import Client

            client = stack.enter_context(
                Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
            )
            client.run(lambda: fdbt.__version__)  # Importing is not timed for anyone.
        print("start", flush=True)
        wall, cpu = time.perf_counter(), time.process_time()
        rom, reductor = contend(case, fom, name, tol, client)
        facts = {"seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        facts |= {
            "gigabytes": peak * (1 if sys.platform == "darwin" else 1024) / 1e9,
            **peers.counts,
        }
    if isinstance(reductor, BTReductor):
        facts["hsv"] = reductor.fom.hsv()[: case.order].tolist()
    elif reductor is not None:
        record = reductor.record
        facts |= {"factorisations": record.factorisations, "solves": record.solves}
        if name == "interval" and fom.order < 200_000:
            wall = time.perf_counter()
            reductor.error_bounds()
            facts["bound_seconds"] = time.perf_counter() - wall
    if rom is not None:
        fdbt.save_model(rom, output)
        facts["order"] = rom.order
    return facts


def measure(case: Case, files: list[str]) -> dict[str, float]:
    """Relative in-band errors on the full model, from one shared basis."""
    print("start", flush=True)
    workspace = Workspace(case.make(), None, case.edge, fdbt.Solver(memory_gb=12))
    return {
        f: fdbt.band_error(workspace, fdbt.load_model(f), (0, case.edge)).relative for f in files
    }


if __name__ == "__main__":
    case_name, task, *rest = sys.argv[1:]
    if task == "measure":
        print(json.dumps(measure(BY_NAME[case_name], rest)))
    else:
        print(json.dumps(run(BY_NAME[case_name], task, float(rest[0]), Path(rest[1]))))
