"""Large 3D models: ``python -m benchmarks.large solid``, and ``mpirun -n 2 ... large ranks``."""

import sys
import time

import numpy as np
import scipy.sparse as sparse

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.backends import choose_backend
from fdbt_largescale.backends.mumps import Mumps

from .common import peak_gigabytes, publish, reset_peak_memory

MODES = 1, 20


def solid() -> str:
    """``band_of_modes`` is ``eigsh`` for one mode more than the band holds, on our LDLᵀ."""
    fom = gallery.steel_block(138, MODES)
    reset_peak_memory()
    start, band = time.perf_counter(), gallery.band_of_modes(fom, MODES)
    modes, start = time.perf_counter() - start, time.perf_counter()
    result = fdbt.reduce_band(fom, band, rtol=1e-3)
    seconds = time.perf_counter() - start
    peak = peak_gigabytes()
    return (
        f"- A steel block with {fom.order:,} degrees of freedom and 20 modes in the band reduces "
        f"to 1e-3 in {seconds:.0f} s and {peak:.1f} GB, with {result.rom.order} states and "
        f"{'a proved' if result.is_proved else 'an estimated'} bound. On the same back end, "
        f"`eigsh` takes {modes:.0f} s for those modes."
    )


def ranks() -> str:
    fom, responses, seconds = gallery.heat_3d(103_823), [], []
    for backend in "auto", "mumps":
        start, solver = time.perf_counter(), fdbt.Solver(backend=backend)
        rom = fdbt.IntervalFDBTReductor(fom, (0, 100), solver=solver).reduce(12)
        seconds.append(time.perf_counter() - start)
        responses.append(fdbt.frequency_response(rom, np.linspace(0, 100, 21)))
    difference = np.abs(responses[1] - responses[0]).max() / np.abs(responses[0]).max()
    matrix = sparse.csr_array(fom.E.matrix)
    order = choose_backend(matrix, True, "mumps")[1]
    shares = Mumps(sparse.csc_array(matrix[order][:, order])).shares
    return (
        f"- On {len(shares)} MPI ranks, 3D heat with {fom.order:,} states takes {seconds[1]:.0f} s"
        f". The default back end, on one core, takes {seconds[0]:.0f} s. The responses agree "
        f"to {difference:.0e}. The factor has {sum(shares):.2g} entries, and the fullest "
        f"rank holds {max(shares) / sum(shares):.2f} of them."
    )


if __name__ == "__main__":
    print(text := {"solid": solid, "ranks": ranks}[sys.argv[1]]())
    publish(sys.argv[1], text)
