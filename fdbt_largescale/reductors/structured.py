"""Passive networks and structures, reduced to their own kind."""

from functools import partial
from typing import Any

import numpy as np
from pymor.models.iosys import SecondOrderModel

from ..certificate import Certificate
from ..errors import FDBTError, NoStructureError, NotConvergedError
from ..methods import Congruence, Projection, Samples, driven
from ..models.ports import with_ports_of
from ..pencil import Static
from ..small import Peak, Structured, WeightedBand
from ..surrogate import SLOW, GalerkinSurrogate, Workspace, padded, structured_form
from .fitter import AMPLE, LATITUDE
from .outcome import Candidate, Choice
from .results import Presenter
from .tolerance import SHARE, Tolerance, room_left

METHOD = "congruence"


class StructureKeeper:
    """The surrogate is a congruence of the full model, and the reduced model one of that."""

    def __init__(
        self, workspace: Workspace, band: WeightedBand, order: int | None, static: Static | None
    ) -> None:
        self._workspace, self._run, pencil = workspace, workspace.krylov, workspace.pencil
        self._highest = order or pencil.order
        if isinstance(workspace.fom, SecondOrderModel) and pencil.degree == 1:
            raise NoStructureError(
                "it is in discrete time"
                if workspace.time.sampling_time
                else "M, D and K are not matrices"
            )
        self._run.sampled(band)
        self._require_structure()
        self._static = static and (self._run.include(static.states), static.gain)
        self.certificate = Certificate(self._run, band)

    def _require_structure(self) -> None:
        """Any flaw of the full model that the surrogate lacks, the reduced model lacks too."""
        model = structured_form(self._run.space)
        pencil = self._workspace.pencil
        if flaw := model.without_inputs(pencil.hidden_inputs).flaw(pencil.norms):
            raise NoStructureError(flaw)

    def choose(self, tolerance: Tolerance) -> tuple[Choice, float | None]:
        """With the model comes the tolerance, in the certificate's unit."""
        certificate, allowed, find = self.certificate, None, None
        if tolerance.is_given:
            figure = partial(tolerance.at, exactly=False)
            certificate.converge(figure, SHARE)
            if certificate.make_room(tolerance.absolute):
                certificate.converge(figure, SHARE)
            allowed = tolerance.at(certificate.sampled)
            find = self._congruence().smallest(room_left(certificate, allowed), self._highest)
        is_met = find is not None
        (model, matrices, form, _), distance = find or self._best()
        if model.degree == 1:
            rom = Presenter(self._workspace.continuous, certificate.sampled).rom(matrices)
        else:
            rom = _as_second_order(model, self._workspace.fom)

        def table(bound: float) -> tuple[Candidate, ...]:
            return (Candidate(METHOD, rom.order, distance.value, bound, rom=rom),)

        return Choice(METHOD, rom, form, matrices, distance, is_met, lambda: None, table), allowed

    def _best(self) -> tuple[Projection, Peak]:
        """The most accurate model, on a surrogate that is accurate beside its error."""
        certificate, figure = self.certificate, np.inf
        for _ in self._run.rounds():
            certificate.converge(figure, SHARE)
            if (find := self._congruence().best(self._highest)) is None:
                raise NotConvergedError("no model was found; try another order or tolerance")
            gains = certificate.sampled.gains
            figure = min(LATITUDE * max(find[1].value, AMPLE * np.median(gains)), gains.max())
            if certificate.sharpen(figure, SHARE):
                break
        assert find is not None
        return find

    def _congruence(self) -> Congruence:
        self._require_structure()
        sampled = self.certificate.sampled
        surrogate, band, frequencies = sampled.surrogate, sampled.band, sampled.fine_samples()
        assert isinstance(surrogate, GalerkinSurrogate) and surrogate.projection is not None
        projection, model = surrogate.projection, surrogate.projection.model
        points, (outputs, inputs) = 1j * frequencies, model.D.shape
        sides = [surrogate.states(band, points, False, np.eye(inputs))]
        if model.degree == 2 and not surrogate.pencil.is_collocated:
            sides.append(surrogate.states(band, points, True, np.eye(outputs)))
        samples = Samples(
            points, sampled.form.response(points), sampled.scales_at(frequencies), sides
        )
        static = None
        if self._static is not None:
            states = padded(self._static[0], surrogate.columns)
            states = states if projection.W is None else np.linalg.lstsq(projection.W, states)[0]
            static = states, self._static[1]
        # Beside a pole at zero that the response does not show, the states may be rounding.
        is_unseen = band.low <= 0 and not sampled.is_unbounded
        states = sides[0][:, np.abs(frequencies) >= SLOW * band.scale * is_unseen]
        ends = 0, projection.null_states, projection.slow_states
        slow = driven(states, *ends[:2]), driven(states, *ends[1:])
        announce = partial(self._run.announcer(sampled), METHOD)
        congruence = Congruence(model, band, samples, sampled.distance, static, slow, announce)
        if self._highest < congruence.lowest:
            raise FDBTError(
                f"the poles at zero and exact_dc need an order of at least {congruence.lowest}"
            )
        return congruence


def _as_second_order(model: Structured, fom: Any) -> SecondOrderModel:
    """In modal coordinates, with unit masses where there is mass."""
    masses = model.terms[2].diagonal()
    model = model.projected(
        np.diag(np.where(masses > 1e-14 * masses.max(), masses, masses.max() or 1.0) ** -0.5)
    )
    K, D, M = ((term + term.T) / 2 for term in model.terms)
    positions, velocities = (np.array(part) for part in model.outputs)
    rom = SecondOrderModel.from_matrices(
        M, D, K, model.B, positions, velocities, np.array(model.D), name=f"{fom.name}_reduced"
    )
    return with_ports_of(fom, rom)
