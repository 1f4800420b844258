"""Runs of ngspice, as an independent judge of circuits."""

import shutil
import subprocess

import numpy as np
import pytest

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


def ngspice(folder, deck, analysis, vectors):
    """The sweep's variable, and each of the vectors as a column."""
    named = "".join(f"let y{i} = {vector}\n" for i, vector in enumerate(vectors))
    columns = " ".join(f"y{i}" for i in range(len(vectors)))
    control = f".control\nset numdgt=16\n{analysis}\n{named}wrdata out.txt {columns}\n.endc\n"
    (folder / "out.txt").unlink(missing_ok=True)
    (folder / "bench.cir").write_text(f"bench\n{deck}\n{control}.end\n")
    subprocess.run(["ngspice", "-b", "bench.cir"], cwd=folder, capture_output=True, timeout=120)
    table = np.loadtxt(folder / "out.txt", ndmin=2)
    if analysis.startswith("ac"):
        return 2 * np.pi * table[:, 0], table[:, 1::3] + 1j * table[:, 2::3]
    return table[:, 0], table[:, 1::2]
