"""All methods on one surrogate, for the smallest model whatever its form."""

from functools import partial

from pymor.models.iosys import LTIModel

from ..errors import FDBTError
from ..methods import Approximation, Contest
from ..pencil import Static
from ..small import WeightedBand
from ..surrogate import Workspace
from .fitter import BandFitter
from .outcome import Candidate, Choice
from .results import Presenter, report_additions, warn_if_active, warn_of_lost_poles
from .tolerance import Tolerance, room_left


class Rivalry:
    def __init__(
        self, workspace: Workspace, band: WeightedBand, order: int | None, static: Static | None
    ) -> None:
        self._workspace, self._highest = workspace, _finite_poles_within(order, workspace)
        self._fitter = BandFitter(workspace, band, None if static is None else static.gain)
        self.certificate = self._fitter.certificate

    def choose(self, tolerance: Tolerance) -> tuple[Choice, float | None]:
        """With the model comes the tolerance, in the certificate's unit."""
        fitter, workspace = self._fitter, self._workspace
        allowed = fitter.prepare(tolerance) if tolerance.is_given else None
        contest, is_met = self._decided(tolerance, allowed)
        (method, find), scale = contest.winner, fitter.band.scale
        matrices = find.model.descriptor(scale)
        presenter = Presenter(workspace.continuous, self.certificate.sampled)
        rom, space = presenter.rom(matrices), self.certificate.sampled.surrogate.space

        def report() -> None:
            report_additions(find.model, find.model.added_states > 0, workspace.time)
            if fitter.is_sparing:
                warn_of_lost_poles()
            warn_if_active(matrices, workspace.continuous, space)

        table = partial(_table, contest, self.certificate.gap, presenter, scale, rom)
        choice = Choice(method, rom, find.model, matrices, find.distance, is_met, report, table)
        return choice, allowed

    def _decided(self, tolerance: Tolerance, allowed: float | None) -> tuple[Contest, bool]:
        """The contest for the smallest model, and True; if none will do, that for the best."""
        fitter, highest = self._fitter, self._highest
        if allowed is not None:
            leader, contest = fitter.within(tolerance, highest), fitter.contest()
            if contest.find_smallest(leader, room_left(self.certificate, allowed), highest):
                return contest, True
        leader, contest = fitter.of_order(highest), fitter.contest()
        contest.find_best(leader, highest)
        return contest, False


def _finite_poles_within(order: int | None, workspace: Workspace) -> int:
    """What is left of an order after the states that stand for growth at high frequency."""
    if order is None:
        return workspace.pencil.order * workspace.pencil.degree
    added = workspace.time.states_per_growth * (workspace.growth.rank if workspace.growth else 0)
    if order <= added:
        raise FDBTError(
            f"the response grows with frequency, and that alone takes {added} states; ask for an "
            f"order of at least {added + 1}"
        )
    return order - added


def _table(
    contest: Contest, gap: float, presenter: Presenter, scale: float, rom: LTIModel, bound: float
) -> tuple[Candidate, ...]:
    def row(method: str, find: Approximation | None, note: str) -> Candidate:
        if find is None:
            return Candidate(method, note=note)
        if find is contest.winner[1]:
            return Candidate(method, rom.order, find.distance.value, bound, note, rom)
        own = presenter.rom(find.model.descriptor(scale))
        return Candidate(
            method, own.order, find.distance.value, find.distance.ceiling + gap, note, own
        )

    return tuple(row(*entry) for entry in contest.results())
