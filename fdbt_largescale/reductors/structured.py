"""Passive networks and structures, reduced to their own kind."""

from typing import Any

import numpy as np
from pymor.models.iosys import SecondOrderModel

from ..certificate import Certificate
from ..errors import FDBTError, NoStructureError, NotConvergedError
from ..methods import Congruence, Samples
from ..pencil import Static
from ..ports import with_ports_of
from ..small import Focus, Structured
from ..surrogate import GalerkinSurrogate, Workspace, padded, structured_form
from .fitter import AMPLE, LATITUDE, SHARE, Tolerance, room_left
from .outcome import Candidate, Choice
from .results import Presenter

METHOD = "congruence"


class StructureKeeper:
    """The surrogate is a congruence of the full model, and the reduced model one of that."""

    def __init__(
        self, workspace: Workspace, band: Focus, order: int | None, static: Static | None
    ) -> None:
        self._workspace, self._run, pencil = workspace, workspace.krylov, workspace.pencil
        self._highest = order or pencil.order
        if isinstance(workspace.fom, SecondOrderModel) and pencil.degree == 1:
            raise NoStructureError(
                "it is in discrete time"
                if workspace.time.sampling_time
                else "M, D and K are not matrices"
            )
        self._run.survey(band)
        self._structured()
        self._static = static and (self._run.include(static.states), static.gain)
        self.certificate = Certificate(self._run, band)

    def _structured(self) -> Structured:
        """Any flaw of the full model that the surrogate lacks, the reduced model lacks too."""
        model = structured_form(self._run.space)
        pencil = self._workspace.pencil
        if flaw := model.without_inputs(pencil.hidden_inputs).flaw(pencil.norms):
            raise NoStructureError(flaw)
        return model

    def choose(self, tolerance: Tolerance) -> tuple[Choice, float | None]:
        """With the model comes the tolerance, in the certificate's unit."""
        certificate, allowed, find = self.certificate, None, None
        if tolerance.is_given:
            while not self._sharpen(tolerance.at(certificate.survey, exactly=False)) or (
                certificate.make_room(tolerance.absolute)
            ):
                pass
            allowed = tolerance.at(certificate.survey)
            find = self._congruence().smallest(room_left(certificate, allowed), self._highest)
        is_met, figure = find is not None, np.inf
        while not is_met:
            while not self._sharpen(figure):
                pass
            if (find := self._congruence().best(self._highest)) is None:
                raise NotConvergedError(f"no model of order {self._highest} was found; try another")
            survey = certificate.survey
            least = max(find[1].value, AMPLE * float(np.median(survey.gains)))
            figure = min(LATITUDE * least, float(survey.gains.max()))
            if self._sharpen(figure):
                break
        assert find is not None
        (model, matrices, form, _), distance = find
        if model.degree == 1:
            rom = Presenter(self._workspace.subject, certificate.survey).rom(matrices)
        else:
            rom = _as_second_order(model, self._workspace.fom)

        def table(bound: float) -> tuple[Candidate, ...]:
            return (Candidate(METHOD, rom.order, distance.value, bound, rom=rom),)

        return Choice(METHOD, rom, form, matrices, distance, is_met, lambda: None, table), allowed

    def _sharpen(self, figure: float) -> bool:
        is_sharp, progress = self.certificate.sharpen(figure, SHARE), self._run.options.progress
        if not is_sharp and progress is not None:
            progress(self._run.record(self.certificate.survey, 0))
        return is_sharp

    def _congruence(self) -> Congruence:
        survey, model = self.certificate.survey, self._structured()
        surrogate, focus, frequencies = survey.surrogate, survey.focus, survey.fine_samples()
        assert isinstance(surrogate, GalerkinSurrogate)
        points, (outputs, inputs) = 1j * frequencies, model.D.shape
        sides = [surrogate.states(focus, points, False, np.eye(inputs))]
        if model.degree == 2 and not surrogate.pencil.is_collocated:
            sides.append(surrogate.states(focus, points, True, np.eye(outputs)))
        samples = Samples(
            points, survey.form.response(points), survey.scales_at(frequencies), sides
        )
        static = self._static and (padded(self._static[0], model.order), self._static[1])
        congruence = Congruence(model, focus, samples, survey.distance, static)
        if self._highest < congruence.lowest:
            raise FDBTError(
                f"exact_dc alone takes order {congruence.lowest}, one for each input; ask for more"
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
