"""One call that tries the methods and returns the smallest model that is good enough."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel

from .. import arguments
from ..errors import FDBTError, NotConvergedError, UnstableModelError
from ..measure import BandMeter
from ..methods import Interval, Limited, Method, ModifiedLimited, Perturbation, SingleFrequency
from ..solvers import Refinement, Solver, Workspace
from ..threads import serial_blas
from .base import COLUMNS_PER_STATE, as_lti, patience, report_additions
from .search import Find, OrderSearch
from .stage import Stage

BOUNDED = "interval", "standard", "spa", "modified-limited"
SF_WIDTHS = 1, 4, 16


@dataclass(frozen=True)
class Candidate:
    """A method's smallest stable model within the tolerance; None where it has none in reach."""

    method: str
    order: int | None = None
    error: float | None = None
    """Against the projection of the full model, which is accurate to a thousandth of tol."""
    bound: float | None = None
    note: str = ""
    rom: LTIModel | None = field(default=None, repr=False)


@dataclass(frozen=True)
class BandReduction:
    """The result of :func:`reduce_band`; printing it gives the table of candidates."""

    rom: LTIModel
    method: str
    error: float
    """The largest error in the band, measured on the full model."""
    relative_error: float
    bound: float | None
    tol: float
    """The absolute tolerance that was met."""
    candidates: tuple[Candidate, ...] = field(repr=False)

    def __str__(self) -> str:
        def figure(value: float | None, form: str) -> str:
            return "-" if value is None else format(value, form)

        lines = [f"  {'method':<18}{'order':>6}{'error':>11}{'bound':>11}"]
        for c in self.candidates:
            lines.append(
                f"{'*' if c.method == self.method else ' '} {c.method:<18}{figure(c.order, 'd'):>6}"
                f"{figure(c.error, '.2e'):>11}{figure(c.bound, '.2e'):>11}  {c.note}".rstrip()
            )
        return "\n".join(lines)


@serial_blas()
def reduce_band(
    fom: Any,
    band: tuple[float, float],
    tol: float | None = None,
    rtol: float | None = None,
    mu: Any = None,
    solver: Solver | None = None,
) -> BandReduction:
    """The smallest model, of all methods, whose measured in-band error meets the tolerance.

    It is stable if the full model is, and real if the full model is.

    Parameters
    ----------
    fom
        A continuous-time ``LTIModel``, ``PHLTIModel`` or ``SecondOrderModel``.
    band
        ``(w1, w2)`` in rad/s.
    tol, rtol
        The largest error allowed: absolute, or relative to the peak of the response in the
        band. With both, both are met.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver` that sets the limits, the back end and the memory.
    """
    low, high = arguments.frequency_band(band)
    if tol is None and rtol is None:
        raise FDBTError("reduce_band needs a tolerance: tol (absolute) or rtol (relative)")
    absolute = np.inf if tol is None else arguments.positive_number("tol", tol)
    relative = np.inf if rtol is None else arguments.positive_number("rtol", rtol)
    workspace = Workspace.of(fom, mu, max(-low, high), solver)
    if workspace.uses_adi:
        raise FDBTError("reduce_band shares one Krylov basis among the methods, so it takes no ADI")
    meter = BandMeter(workspace, low, high, workspace.pencil.is_real)
    while not meter.sharpen(1e-3 * (allowed := min(absolute, relative * meter.peak()))):
        pass
    contest = _Contest(workspace, OrderSearch(meter, allowed))
    for label, method in _methods(workspace, meter):
        contest.enter(label, method)

    for label, find in contest.ranking():
        measured = meter.measure(find.model)
        if measured.value <= allowed:
            report_additions(find.stage, find.order, find.model)
            candidates = contest.table(winner=label)
            [winner] = (candidate for candidate in candidates if candidate.method == label)
            figures = measured.value, measured.relative, winner.bound, allowed
            return BandReduction(winner.rom, label, *figures, candidates)
    raise NotConvergedError(
        f"no method reaches an in-band error of {allowed:.3g}; the best was about "
        f"{max(contest.search.closest, meter.noise):.3g}. Loosen the tolerance or narrow the band"
    )


def _methods(workspace: Workspace, meter: BandMeter) -> Iterator[tuple[str, Method]]:
    """The likeliest winner first, since the best order so far limits the work on the others."""
    pencil, low, high = workspace.pencil, meter.target.low, meter.target.high
    real = pencil.is_real
    interval = Interval.covering(low, high, real, widen=True)
    yield "limited", Limited.on(low, high, real)
    yield "interval", interval
    for width in SF_WIDTHS:
        yield "sf", SingleFrequency.at(interval.centre, width * interval.scale, real)
    yield "standard", Method.whole_axis(pencil)
    yield "spa", Perturbation.whole_axis(pencil)
    yield (
        "modified-limited",
        ModifiedLimited.whole_axis(pencil, band=(low, high), scale=max(-low, high)),
    )


class _Contest:
    def __init__(self, workspace: Workspace, search: OrderSearch) -> None:
        self._workspace, self.search = workspace, search
        self._finds: dict[str, Find] = {}
        self._notes: dict[str, str] = {}

    @property
    def _best(self) -> int:
        orders = (find.order for find in self._finds.values())
        return min(orders, default=self._workspace.pencil.order)

    def enter(self, label: str, method: Method) -> None:
        self._notes.setdefault(label, "")
        try:
            stage = self._develop(label, self._workspace.refinement(method), method)
        except UnstableModelError:
            if method.keeps_unstable_poles:
                self.search.stable = False  # Too many unstable poles: the SF type alone is left.
            self._notes[label] = "the model is too unstable for it"
            return
        except NotConvergedError:
            self._notes[label] = "did not converge"
            return
        if label in ("limited", "interval"):
            self._record(f"{label}+refit", next(self.search.finds(stage, self._best, True), None))

    def _develop(self, label: str, refinement: Refinement, method: Method) -> Stage:
        """Converge a method's Gramians, for as long as it has a chance of winning."""
        while True:
            stage = Stage(method, refinement.run, refinement.latest)
            find = next(self.search.finds(stage, 3 * self._best + 10), None)
            order = stage.rank if find is None else find.order
            # A rough surrogate flatters a method, so one that is far behind would stay so.
            hopeless = order > 1.25 * self._best + 2 and stage.surrogate.dropped < self.search.tol
            budget = max(
                patience(refinement.run.pencil.order), COLUMNS_PER_STATE * min(order, self._best)
            )
            if stage.highest >= order or hopeless or refinement.run.rank >= budget:
                self._record(label, find)
                return stage
            refinement.advance()
            while refinement.latest.settled < order - stage.kept and refinement.run.rank < budget:
                if refinement.latest.is_complete:
                    break
                refinement.advance()

    def _record(self, label: str, find: Find | None) -> None:
        self._notes.setdefault(label, "")
        if find is not None and (label not in self._finds or find.order < self._finds[label].order):
            self._finds[label] = find

    def ranking(self) -> list[tuple[str, Find]]:
        """The smallest first; among equals, one with a bound."""
        return sorted(
            self._finds.items(),
            key=lambda item: (item[1].order, not _has_bound(*item), item[1].error),
        )

    def table(self, winner: str) -> tuple[Candidate, ...]:
        rows = []
        for label, note in self._notes.items():
            if (find := self._finds.get(label)) is None:
                rows.append(Candidate(label, note=note or "no stable model in reach"))
                continue
            bound = None
            # Checking a bound takes solves, which only these two are worth.
            if label in (winner, "interval") and _has_bound(label, find):
                bound = find.stage.bound(find.order)
            note = f"epsilon = {find.stage.method.scale:g}" if label == "sf" else ""
            if find.stage.highest < find.order:
                note = ", ".join(filter(None, [note, "from unconverged Gramians"]))
            rom = as_lti(find.model, self._workspace.fom)
            rows.append(Candidate(label, rom.order, find.error, bound, note, rom))
        return tuple(rows)


def _has_bound(label: str, find: Find) -> bool:
    return label in BOUNDED and find.stage.highest >= find.order
