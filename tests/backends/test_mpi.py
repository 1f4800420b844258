"""MUMPS on two ranks of this machine."""

import json
import os
import shutil
import subprocess
import sys
from textwrap import dedent

import pytest

import fdbt_largescale as fdbt
from fdbt_largescale.backends.selection import is_installed

pytestmark = pytest.mark.skipif(
    not (is_installed("mumps") and shutil.which("mpirun")), reason="the extra [mumps] is missing"
)
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,tcp",
    "OMPI_MCA_btl_tcp_if_include": "lo",
    "OMPI_MCA_oob_tcp_if_include": "lo",
}


def on_two_ranks(folder, *arguments):
    command = ["mpirun", "-n", "2", sys.executable, *map(dedent, arguments)]
    # This process has started MPI for itself, by importing pyMOR.
    outer = {k: v for k, v in os.environ.items() if not k.startswith(("OMPI", "PMIX", "OPAL"))}
    environment = outer | OPEN_MPI | {"MUMPS_OOC_TMPDIR": str(folder)}
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=40
    )


def test_a_script_gets_the_same_responses_from_a_factor_that_is_spread(tmp_path):
    script = """
        import json, os, numpy as np, scipy.sparse as sparse, fdbt_largescale as fdbt
        from fdbt_largescale.backends.mumps import Mumps
        solvers = [fdbt.Solver(backend=x) for x in ("auto", "mumps", "mumps-out-of-core")]
        cube, w, errors = fdbt.gallery.heat_3d(8000), [0.0, 50.0], []
        for fom in cube, fdbt.gallery.convection_diffusion(900):
            roms = [fdbt.reduce_band(fom, (0, 100), order=6, solver=x).rom for x in solvers]
            ours, *others = (fdbt.frequency_response(rom, w) for rom in roms)
            errors += [abs(x - ours).max() / abs(ours).max() for x in others]
        files = len(os.listdir())
        print(json.dumps([errors, Mumps(sparse.csc_array(cube.E.matrix)).shares, files]))
    """
    done = on_two_ranks(tmp_path, "-c", script)
    assert done.returncode == 0, done.stderr
    errors, shares, files = json.loads(done.stdout)
    assert max(errors) < 1e-6 and len(shares) == 2 and min(shares) > 0.2 * sum(shares)
    assert files and not list(tmp_path.iterdir())


def test_the_command_line_answers_once(tmp_path):
    fdbt.save_model(fdbt.gallery.heat_2d(900), tmp_path / "heat.mat")
    line = "-m fdbt_largescale reduce heat.mat --band 0 100 -r 4 --backend mumps --json"
    facts = json.loads(on_two_ranks(tmp_path, *line.split()).stdout)
    assert facts["solver"]["backend"] == "Mumps" and facts["is_proved"]


@pytest.mark.parametrize("rank, message", [(1, "MPI rank 1 failed"), (0, "a fault of the script")])
def test_a_failure_ends_the_job(tmp_path, rank, message):
    script = f"""
        import mumps
        from mpi4py import MPI
        if MPI.COMM_WORLD.rank == {rank} == 1:
            del mumps.DMumpsContext
        import fdbt_largescale as fdbt
        solver = fdbt.Solver(backend="mumps")
        fdbt.frequency_response(fdbt.gallery.heat_2d(400), [0.0], solver=solver)
        raise RuntimeError("a fault of the script")
    """
    done = on_two_ranks(tmp_path, "-c", script)
    assert done.returncode and message in done.stderr
