"""One call that tries the methods and returns the smallest model that is good enough."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel

from .. import arguments
from ..calls import computation
from ..errors import FDBTError, NotConvergedError
from ..methods import Contest, Find
from ..surrogate import Solver, Workspace
from .bounds import SHARE
from .fitter import BandFitter, Tolerance
from .results import (
    as_lti,
    report_additions,
    warn_of_initial_data,
    warn_of_lost_poles,
    warn_of_miss,
)


@dataclass(frozen=True)
class Candidate:
    """A method's smallest stable model within the tolerance, or its best one of the order asked.

    The figures are None where it has none.
    """

    method: str
    order: int | None = None
    error: float | None = None
    """Against the surrogate."""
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
    """In relation to the peak gain; or, if ``is_pointwise``, to the gain at each frequency."""
    bound: float
    """What the error exceeds nowhere in the band."""
    tol: float | None
    """The absolute tolerance that was asked for."""
    is_proved: bool
    """False if ``bound`` rests on an estimate, checked by solves."""
    is_pointwise: bool
    """Whether ``rtol`` and ``relative_error`` refer to the gain at each frequency."""
    _table: Callable[[], tuple[Candidate, ...]] = field(repr=False, compare=False)

    @cached_property
    def candidates(self) -> tuple[Candidate, ...]:
        """Every method's best. The losers' are worked out only now, on the small surrogate."""
        with computation():
            return self._table()

    def __str__(self) -> str:
        def figure(value: float | None, form: str) -> str:
            return "-" if value is None else format(value, form)

        kind = "bound" if self.is_proved else "estimate"
        lines = [f"  {'method':<18}{'order':>6}{'error':>11}{kind:>11}"]
        for c in self.candidates:
            lines.append(
                f"{'*' if c.method == self.method else ' '} {c.method:<18}{figure(c.order, 'd'):>6}"
                f"{figure(c.error, '.2e'):>11}{figure(c.bound, '.2e'):>11}  {c.note}".rstrip()
            )
        return "\n".join(lines)


@computation()
def reduce_band(
    fom: Any,
    band: tuple[float, float],
    tol: float | None = None,
    rtol: float | None = None,
    mu: Any = None,
    solver: Solver | None = None,
    *,
    order: int | None = None,
) -> BandReduction:
    """The smallest model, of all methods, whose in-band error is certified to meet the tolerance.

    It is stable if the full model is, and real if the full model is.

    Parameters
    ----------
    fom
        A continuous-time ``LTIModel``, ``PHLTIModel`` or ``SecondOrderModel``.
    band
        ``(w1, w2)`` in rad/s.
    tol, rtol
        The largest error allowed: absolute, or relative to the peak of the response in the
        band. With both, both are met. Where a pole on the axis makes the gain unbounded, ``rtol``
        refers to the gain at each frequency.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver` that sets the limits, the back end and the memory.
    order
        The most states that the model may have. Alone, it asks for the most accurate such model.
        So it does, with a warning, beside a tolerance that needs more.
    """
    low, high = arguments.frequency_band(band)
    if tol is None and rtol is None and order is None:
        raise FDBTError(
            "reduce_band needs a tolerance, tol (absolute) or rtol (relative), or an order"
        )
    absolute = np.inf if tol is None else arguments.positive_number("tol", tol)
    relative = np.inf if rtol is None else arguments.positive_number("rtol", rtol)
    order = None if order is None else arguments.positive_integer("order", order)
    workspace = Workspace.of(fom, mu, (low, high), solver)
    if workspace.uses_adi:
        raise FDBTError("reduce_band shares one Krylov basis among the methods, so it takes no ADI")
    tolerance, highest = Tolerance(absolute, relative), _finite_poles_within(order, workspace)
    fitter = BandFitter(workspace, tolerance.focus(low, high, workspace.pencil.is_real))
    certificate, scale = fitter.certificate, fitter.band.scale
    while True:
        allowed = fitter.prepare(tolerance) if min(tolerance) < np.inf else None
        contest, is_met = _decided(fitter, tolerance, allowed, highest)
        (method, find), survey, gap = contest.winner, certificate.survey, certificate.gap
        matrices = find.model.descriptor(scale)
        error = certificate.certify(find.model, matrices, SHARE, measure=True, known=find.distance)
        # If the last check has exposed the surrogate, the better one gets a contest of its own.
        if error.bound <= (allowed or np.inf) or not is_met or certificate.survey is survey:
            break
    if allowed is not None and error.bound > allowed:
        if order is None or is_met:
            raise NotConvergedError(
                f"no method reaches an in-band error of {allowed:.3g}; the best was "
                f"{error.bound:.3g}, at order {len(matrices.A)}. {certificate.advice(allowed)}"
            )
        warn_of_miss(order, error.bound, allowed)
    report_additions(find.model, find.model.added_states > 0)
    warn_of_initial_data(workspace.fom, workspace.mu)
    if fitter.is_sparing:
        warn_of_lost_poles()
    rom, is_pointwise = as_lti(matrices, workspace.fom), survey.gauge is not None
    table = partial(_table, contest, gap, workspace.fom, scale, rom, error.bound)
    relative = error.relative
    certificate.warn_of_holes()
    if is_pointwise:
        relative, allowed = error.value, tol
        error = certificate.in_absolute_terms(find.model, matrices, error)
    figures = error.value, relative, error.bound, allowed, error.is_proved, is_pointwise
    return BandReduction(rom, method, *figures, table)


def _decided(
    fitter: BandFitter, tolerance: Tolerance, allowed: float | None, highest: int
) -> tuple[Contest, bool]:
    """The contest for the smallest model, and True; if none is good enough, that for the best."""
    if allowed is not None:
        leader, contest = fitter.within(tolerance, highest), fitter.contest()
        if contest.find_smallest(leader, fitter.room(allowed), highest):
            return contest, True
    leader, contest = fitter.of_order(highest), fitter.contest()
    contest.find_best(leader, highest)
    return contest, False


def _finite_poles_within(order: int | None, workspace: Workspace) -> int:
    """What is left of an order after the states that stand for growth at high frequency."""
    if order is None:
        return workspace.pencil.order * workspace.pencil.degree
    linear = None if workspace.growth is None else workspace.growth.linear
    added = 0 if linear is None else 2 * int(np.linalg.matrix_rank(linear, rtol=1e-7))
    if order <= added:
        raise FDBTError(
            f"the response grows with frequency, and that alone takes {added} states; ask for an "
            f"order of at least {added + 1}"
        )
    return order - added


def _table(
    contest: Contest, gap: float, fom: Any, scale: float, rom: LTIModel, bound: float
) -> tuple[Candidate, ...]:
    def row(method: str, find: Find | None, note: str) -> Candidate:
        if find is None:
            return Candidate(method, note=note)
        if find is contest.winner[1]:
            return Candidate(method, rom.order, find.distance.value, bound, note, rom)
        own = as_lti(find.model.descriptor(scale), fom)
        return Candidate(
            method, own.order, find.distance.value, find.distance.ceiling + gap, note, own
        )

    return tuple(row(*entry) for entry in contest.results())
