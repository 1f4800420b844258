"""What all commands need: the model, the solver, units and a progress display."""

import math
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.status import Status

from ..arguments import hull, merged
from ..errors import FDBTError
from ..files import load, output_files, source_files
from ..messages import described
from ..surrogate.options import SOLVERS, Solver, SolverRecord


@dataclass
class Context:
    options: Namespace
    status: Status | None
    client: Any
    phase: str = ""
    _outputs: Sequence[Path] = ()

    def announce(self, phase: str) -> None:
        self.phase = phase
        if self.status is not None:
            self.status.update(phase)

    def _show(self, record: SolverRecord) -> None:
        if self.status is not None:
            state = f"converged to order {record.converged_order}"
            if record.trial_order:
                state = f"trying {record.method} at order {record.trial_order}"
            self.status.update(f"{self.phase}: step {record.steps}, {record.rank} columns, {state}")

    @property
    def solver(self) -> Solver:
        options = self.options
        given = {
            "tol": options.solver_tol,
            "memory_gb": options.memory,
            "max_rank": options.max_rank,
            "max_steps": options.max_steps,
        }
        return SOLVERS[options.solver](
            backend=options.backend,
            client=self.client,
            progress=self._show,
            **{name: value for name, value in given.items() if value is not None},
        )

    def rad(self, frequency: float) -> float:
        return frequency * (2 * math.pi if self.options.hz else 1)

    @property
    def bands(self) -> list[tuple[float, float]]:
        """Each ``--band``, in rad/s and in ascending order."""
        return sorted((self.rad(low), self.rad(high)) for low, high in self.options.band or [])

    @property
    def band(self) -> tuple[float, float] | None:
        """From the lowest edge to the highest."""
        return hull(merged(bands)) if (bands := self.bands) else None

    def shown(self, *frequencies: float) -> str:
        """Frequencies in the user's unit."""
        unit = "Hz" if self.options.hz else "rad/s"
        return f"{' .. '.join(f'{w / self.rad(1):.6g}' for w in frequencies)} {unit}"

    def shown_intervals(self, intervals: Sequence[tuple[float, float]]) -> str:
        """The first of some intervals, in the user's unit."""
        return f"{described(intervals, self.rad(1))} {'Hz' if self.options.hz else 'rad/s'}"

    def load(self) -> tuple[Any, dict[str, Any]]:
        options = self.options
        self.announce(f"reading {options.model.name}")
        same = (
            "struct",
            "ports",
            "outputs",
            "subcircuit",
            "nets",
            "loss_factor",
            "symmetric",
            "devices",
        )
        loaded = load(
            options.model,
            names=dict(options.name or []),
            params={name: value or "" for name, value in options.params or []},
            rayleigh=self._rayleigh(),
            **{name: getattr(options, name) for name in same},
        )
        self._protect(loaded.files)
        return loaded.model, loaded.notes

    def _rayleigh(self) -> tuple[float, float] | None:
        if self.options.damping_ratio is None:
            return self.options.rayleigh
        ratio, *frequencies = self.options.damping_ratio
        low, high = map(self.rad, frequencies)
        if self.options.rayleigh or not (0 <= ratio < 1 and min(low, high) > 0):
            raise FDBTError(
                "--damping-ratio takes a ratio below 1, as 0.02, and two positive frequencies; it "
                "stands in place of --rayleigh"
            )
        return 2 * ratio * low * high / (low + high), 2 * ratio / (low + high)

    def check_outputs(
        self,
        inputs: Sequence[Path | None],
        model: Path | None,
        picture: Path | None,
        arrays: Path | None = None,
    ) -> None:
        """Refuse before any work is done, rather than after it."""
        outputs = [] if model is None else output_files(model)
        if arrays is not None:
            if arrays.resolve() in map(Path.resolve, outputs) or not arrays.parent.is_dir():
                raise FDBTError(
                    f"cannot write {arrays}: give it a name of its own, in a folder that exists"
                )
            outputs.append(arrays)
        if picture is not None:
            if (
                picture.suffix.lower() not in (".png", ".pdf", ".svg")
                or not picture.parent.is_dir()
            ):
                raise FDBTError(
                    f"cannot write {picture}: use .png, .pdf or .svg, in a folder that exists"
                )
            outputs.append(picture)
        self._outputs = outputs
        self._protect([file for path in inputs if path is not None for file in source_files(path)])

    def _protect(self, sources: Sequence[Path]) -> None:
        for output in self._outputs:
            if output.exists() and any(s.exists() and output.samefile(s) for s in sources):
                raise FDBTError(
                    f"the output {output} would overwrite the input; choose another name"
                )


@contextmanager
def open_context(options: Namespace) -> Iterator[Context]:
    with ExitStack() as stack:
        client = status = None
        if address := getattr(options, "scheduler", None):
            client = stack.enter_context(_connect(address))
        if sys.stderr.isatty() and not options.quiet:
            status = stack.enter_context(Console(stderr=True, markup=False).status("starting"))
        yield Context(options, status, client)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise FDBTError("--scheduler needs Dask; install the extra [dask]") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FDBTError(f"cannot reach a Dask scheduler at {address}: {error}") from error
