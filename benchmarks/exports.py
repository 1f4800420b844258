"""Exports of CalculiX beside a Krylov script and CalculiX's eigensolver: ``make bench-exports``.

Each case runs in a process of its own, on one thread. The exports are kept in ``out/exports``.
"""

import re
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

import fdbt_largescale as fdbt
from fdbt_largescale.certificate.certifier import Certifier
from fdbt_largescale.dense.band import Band
from fdbt_largescale.dense.spectral import SpectralForm
from fdbt_largescale.models.dense import small_model
from fdbt_largescale.surrogate.goal import Goal
from fdbt_largescale.transforms.workspace import Workspace

from . import decks, rivals
from .common import run_in_processes, table, timed

FOLDER = Path(__file__).parents[1] / "out" / "exports"
RTOL = 1e-3
REPEATS = 3
"""We and the script each get the best of this many runs, and take turns."""
HERTZ = 3000
BAND = 0, 2 * np.pi * HERTZ
RAYLEIGH = 0.002 * BAND[1] / 1.1, 0.02 / (1.1 * BAND[1])
"""The damping ratio is 1% at the top of the band, and at a tenth of that."""
PORTS = ((160, 0, 100), 3), ((160, 60, 100), 2), ((80, 60, 100), 3)
"""Places on the shelf, each with the direction of its force and of its displacement."""
MOST_MODES = 30
"""More than any case has in the band."""

CASES: dict[str, Callable[[], decks.Mesh]] = {
    "bricks": partial(decks.bracket_in_bricks, 10 / 3),
    "tetrahedra": partial(decks.bracket_in_tetrahedra, 2),
    "shells": partial(decks.bracket_in_shells, 2.5),
}
QUICK: dict[str, Callable[[], decks.Mesh]] = {"coarse": partial(decks.bracket_in_bricks, 10)}


def loaded(path: Path, mesh: decks.Mesh) -> Any:
    ports = [f"{mesh.node_near(place)}.{direction}" for place, direction in PORTS]
    return fdbt.load_model(path, ports=ports, rayleigh=RAYLEIGH)


def _ours(fom: Any) -> dict[str, Any]:
    records: list[fdbt.SolverRecord] = []
    solver = fdbt.Solver(progress=records.append)
    result, seconds = timed(lambda: fdbt.reduce_band(fom, BAND, rtol=RTOL, solver=solver))
    return {
        "seconds": seconds,
        "order": result.rom.order,
        "factorisations": records[-1].factorisations,
        "is_proved": result.is_proved,
        "tol": result.tol,
    }


def _steps_of_script(fom: Any, tol: float) -> int:
    """Return the number of steps after which the script's true error first meets the tolerance."""
    builder = Workspace(fom, None, BAND[1], None).builder
    judge = Certifier(builder, Goal(Band.between(*BAND, True))).within(tol, share=0.01).surrogate
    forms = (
        SpectralForm.of(small_model(rom), judge.band.expansion_point)
        for rom, _ in rivals.krylov_at_rest(fom)
    )
    return next(steps for steps, form in enumerate(forms, 1) if judge.distance(form).value <= tol)


def _script(fom: Any, steps: int) -> dict[str, Any]:
    rom, seconds = next(islice(rivals.krylov_at_rest(fom), steps - 1, None))
    return {"seconds": seconds, "order": 2 * rom.order}


def _eigensolver(name: str, mesh: decks.Mesh) -> dict[str, Any]:
    """Count the modes in the band in one run of CalculiX, and time another that asks for those."""
    job = FOLDER / f"{name}_modes"

    def solve(count: int) -> float:
        return decks.run_calculix(job, decks.deck(mesh, step=f"*FREQUENCY\n{count}\n"))

    solve(MOST_MODES)
    # A row of the first table has the mode's number, its eigenvalue, rad/s, Hz and a zero.
    rows = re.findall(r"^ *\d+(?: +\S+E\S+){4} *$", job.with_suffix(".dat").read_text(), re.M)
    modes = sum(float(row.split()[3]) <= HERTZ for row in rows)
    if not 0 < modes < MOST_MODES:
        raise RuntimeError(f"CalculiX lists {modes} of {MOST_MODES} modes as being in the band")
    return {"seconds": solve(modes), "modes": modes}


def run(name: str) -> dict[str, Any]:
    mesh = (CASES | QUICK)[name]()
    path = decks.exported(FOLDER / name, mesh)
    fom, loading = timed(partial(loaded, path, mesh), REPEATS)
    steps = _steps_of_script(fom, _ours(fom)["tol"])
    turns = [(_ours(fom), _script(fom, steps)) for _ in range(REPEATS)]
    ours, script = (min(runs, key=lambda x: x["seconds"]) for runs in zip(*turns, strict=True))
    return {
        "degrees of freedom": fom.order,
        "nonzeros": fom.K.matrix.nnz,
        "loading": loading,
        "ours": ours,
        "script": script,
        "CalculiX": _eigensolver(name, mesh),
    }


def results_table(cases: dict[str, dict[str, Any]]) -> str:
    def row(name: str, results: dict[str, Any]) -> list[object]:
        ours, script, calculix = (results[key] for key in ("ours", "script", "CalculiX"))

        def beside(peer: dict[str, Any], size: str) -> str:
            return f"{peer['seconds']:.1f} s, {peer['seconds'] / ours['seconds']:.2f}×, {size}"

        return [
            name,
            f"{results['degrees of freedom']:,}",
            f"{results['nonzeros'] / 1e6:.1f} million",
            f"{results['loading']:.1f}",
            f"{ours['seconds']:.1f}",
            ours["order"],
            ours["factorisations"],
            "proved" if ours["is_proved"] else "estimate",
            beside(script, f"{script['order']} states"),
            beside(calculix, f"{calculix['modes']} modes"),
        ]

    model = "elements", "degrees of freedom", "nonzeros in K", "load (s)"
    ours = "our CPU (s)", "states", "factorisations", "bound"
    rows = [row(*case) for case in cases.items()]
    return table((*model, *ours, "Krylov script", "CalculiX"), rows)


if __name__ == "__main__":
    run_in_processes("exports", __doc__, CASES, QUICK, run, results_table)
