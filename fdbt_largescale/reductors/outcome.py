"""What ``reduce_band`` returns."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pymor.models.iosys import SecondOrderModel

from ..arguments import Edges, finite_number
from ..backends.calls import computation
from ..backends.floating import as_unit
from ..certificate.certifier import OPERATORS, BandError
from ..certificate.fields import NO_BOUND
from ..certificate.general import OF_FUNCTIONS
from ..certificate.lower_bound import LowerBound
from ..certificate.tail import NO_PROOF
from ..dense.band import Response
from ..dense.spectral import INFINITE_POLE
from ..errors import FDBTError
from ..messages import described
from ..paper.candidates import best_of_each
from ..reduction.algorithm import Outcome
from ..reduction.refit import Refit
from ..reduction.search import silently
from ..surrogate.goal import Tolerance
from ..surrogate.rounding import SAFETY
from ..surrogate.surrogate import Distance, Surrogate
from ..transforms.workspace import Restoration
from .fields import ComponentFields, DeferredFields, Fields

BEYOND_RANDOM_LOADS = NO_BOUND, NO_PROOF, OF_FUNCTIONS, OPERATORS
"""The reasons for an estimate against which ``prove=True`` is no help."""


@dataclass(frozen=True)
class Candidate:
    """A method's smallest stable model within the tolerance, or its best one of the order asked.

    Its error and its bound are absolute, as the result's are. They are None where it has no model.
    """

    method: str
    order: int | None = None
    error: float | None = None
    """Against the surrogate."""
    bound: float | None = None
    note: str = ""
    rom: Any = field(default=None, repr=False)
    relative_error: float | None = None
    """The figure that ``rtol`` limits, as in the result."""


@dataclass(frozen=True, eq=False)
class Table:
    """All that the other methods need of a surrogate: small matrices, and no factorisation."""

    refit: Refit
    tol: float | None
    """The distance from the surrogate that a model may have, in the norm of the tolerance."""
    highest: int
    unit: float
    """What a relative error refers to, in that norm."""
    distance: Distance
    """The absolute one."""
    gap: float
    """What the surrogate's own error adds to an absolute bound."""
    restore: Restoration

    @classmethod
    def of(
        cls,
        outcome: Outcome,
        refit: Refit,
        highest: int,
        error: BandError,
        plain: Surrogate,
        restore: Restoration,
    ) -> "Table":
        """Return the table for an outcome with this absolute error on the ``plain`` surrogate."""
        refit.target.announce = silently  # The user's function may not survive pickling.
        gap = error.bound - plain.distance(outcome.model.response).ceiling
        tol = refit.latest_tol if outcome.is_for_the_tolerance else None
        return cls(refit, tol, highest, outcome.error.peak, plain.distance, max(gap, 0.0), restore)

    def __call__(self) -> Iterator[Candidate]:
        for rival, fit in best_of_each(self.refit, self.tol, self.highest):
            if fit is None:
                yield Candidate(rival.label, note="no stable model in reach")
                continue
            matrices = fit.model.descriptor(self.refit.parts.band.scale)
            distance, rom = self.distance(fit.model), self.restore(matrices)
            rounding = self.distance.rounding_of(fit.model, self.restore.time.as_stored(matrices))
            bound = distance.ceiling + self.gap + SAFETY * rounding
            relative = fit.error / self.unit if self.unit else np.inf
            yield Candidate(
                rival.label, rom.order, distance.value, bound, rival.note, rom, relative
            )


class Optimum(NamedTuple):
    """What a result needs to say how far it can be from the best model."""

    bound: LowerBound
    allowed: float
    """The tolerance, in the bound's norm; infinite if there is none."""
    unit: float
    """What a relative error refers to, in that norm."""
    states: int | None
    """The most that the user has allowed."""
    states_per_order: int
    """It is 2 for a structure, whose order counts its degrees of freedom."""
    model: Response
    """The reduced model, on the surrogate's axis."""

    @classmethod
    def of(cls, outcome: Outcome, tolerance: Tolerance, order: int | None) -> "Optimum":
        """Return it for the outcome of a call with this tolerance and this order."""
        model, error, surrogate = outcome.model, outcome.error, outcome.certifier.surrogate
        gap = max(error.bound - surrogate.distance(model.response).ceiling, 0.0)
        # The full model's gain, to which rtol refers, may be larger than the surrogate's.
        allowed = surrogate.allowed(tolerance)
        if tolerance.relative < np.inf:
            allowed += tolerance.relative * gap
        poles = model.response.poles
        poles = np.append(poles, np.full(len(model.matrices.A) - len(poles), INFINITE_POLE))
        bound = LowerBound(
            surrogate.distance, surrogate.projection.problem.gain_weights > 0, gap, poles
        )
        degree = 1 if model.structure is None else model.structure.degree
        states = None if order is None else degree * order
        return cls(bound, allowed, error.peak + gap, states, degree, model.response)


@dataclass(frozen=True)
class BandReduction:
    """The result of :func:`.reduce_band`.

    ``rom`` is the reduced model, ``error`` its largest error in the band, and ``bound`` a figure
    that the error does not exceed. Both are in the units of the response, except with
    ``keep_ports``. ``is_proved`` covers the bound, and also that the tolerance is met.

    Its ``repr`` and its text give the main figures, and :meth:`table` compares all methods. It
    survives ``pickle``. It keeps the basis of the surrogate for ``V`` and ``full_states``, so keep
    only ``rom`` if memory is short.
    """

    rom: Any
    """An ``LTIModel``; with ``keep_structure``, a ``SecondOrderModel`` for one."""
    method: str
    """The name of the method that has made it."""
    error: float
    """The largest error in the band."""
    relative_error: float
    """In relation to the peak gain; or, if ``is_pointwise``, to the gain at each frequency."""
    bound: float
    """An upper bound on the error in the band, outside the ``excluded`` intervals."""
    tol: float | None
    """The absolute tolerance that applies, which is ``tol``, or ``rtol`` times the peak gain."""
    is_proved: bool
    """False if ``bound`` rests on an estimate, checked by solves."""
    is_pointwise: bool
    """Whether ``rtol`` and ``relative_error`` refer to the gain at each frequency."""
    is_measured: bool
    """Whether the errors come from a solve on the full model. With a proof, they come from the
    surrogate if that solve would be costly; the two differ by at most 5% of the error. They do so
    too where hundreds of ports have been compressed, and may then differ by some 20%."""
    sensitivity: float
    """What one unit in the last place of the model's entries can do to the response. It is
    absolute, like ``error``, and no part of ``bound``."""
    _table: Callable[[], Iterable[Candidate]] | None = field(repr=False, compare=False)
    keeps_ports: bool = False
    """If so, ``error``, ``bound``, ``tol`` and ``sensitivity`` are relative in every direction."""
    why_estimated: str = ""
    """The condition of the proof that does not hold; empty if ``is_proved``."""

    _fields: Fields | ComponentFields | DeferredFields | None = field(
        default=None, repr=False, compare=False
    )
    _bands: Sequence[Edges] = field(default=(), repr=False, compare=False)
    excluded: list[Edges] = field(default_factory=list)
    """The intervals ``(low, high)`` of the band, in rad/s, in which no figure holds. They lie
    around poles and zeros that are on the imaginary axis to rounding. Mostly there are none."""
    _optimum: Optimum | None = field(default=None, repr=False, compare=False)
    field_bound: float | None = None
    """With ``fields=True``, a bound on the error of ``V`` times the reduced states. It is in the
    energy norm, and relative to the field for the same input at the same frequency."""
    chance_of_failure: float | None = None
    """If the proof rests on random loads, as with ``prove=True``, the chance that it is wrong."""

    @cached_property
    def least_order(self) -> int | None:
        """No model of a lower order meets the tolerance in the band; None where that is not known.

        It holds for every model, stable or not, and for a real full model for every real one. It
        is proved if ``is_proved``. It is not known without a tolerance, with ``keep_ports``, or
        where orders and ports are so many that it would take long.
        """
        if (optimum := self._optimum) is None or optimum.allowed == np.inf:
            return None
        with computation():
            states = optimum.bound.least_states(optimum.allowed)
        return None if states is None else -(-states // optimum.states_per_order)

    @cached_property
    def least_relative_error(self) -> float | None:
        """No model of the ``order`` that was given has a lower ``relative_error``.

        It is None without an ``order``, and otherwise is known where :attr:`least_order` would be.
        """
        if (optimum := self._optimum) is None or optimum.states is None:
            return None
        with computation():
            error = optimum.bound.least_error(optimum.states)
        return None if error is None else error / as_unit(optimum.unit)

    @property
    def status(self) -> str:
        """Whether ``bound`` is proved or an estimate, in words."""
        if self.chance_of_failure is not None:
            return f"proved, but for a chance of {self.chance_of_failure:.0e}"
        if self.is_proved:
            return "proved"
        if self.why_estimated in BEYOND_RANDOM_LOADS:
            return f"an estimate, since {self.why_estimated}"
        return "an estimate, checked by solves; prove=True asks for a proof, which takes longer"

    @property
    def remarks(self) -> list[str]:
        """What :attr:`least_order` and :attr:`least_relative_error` say, in words."""
        return [text for text in (self._on_the_order, self._on_the_error) if text]

    @property
    def _on_the_order(self) -> str:
        """What ``least_order`` says, in words; an empty text if it says nothing."""
        if not (least := self.least_order):
            return ""
        if least == self.rom.order and self.relative_error <= self._allowed_share:
            return "the model is minimal"
        unit = "degrees of freedom" if isinstance(self.rom, SecondOrderModel) else "states"
        return f"no model with fewer than {least} {unit} meets this tolerance"

    @property
    def _allowed_share(self) -> float:
        assert self._optimum is not None
        return self._optimum.allowed / as_unit(self._optimum.unit - self._optimum.bound.gap)

    @property
    def _on_the_error(self) -> str:
        """What ``least_relative_error`` says, in words; an empty text if it says nothing."""
        if not (least := self.least_relative_error):
            return ""
        return f"no model of the order asked for has a relative error below {least:.3g}"

    @property
    def V(self) -> np.ndarray:
        """The matrix with full states ≈ V @ reduced states; displacements, for a structure.

        With ``fields=True``, its error is at most :attr:`field_bound`. Otherwise the reduced states
        lack what the outputs do not see, and V is only the best fit over the band. It is then less
        accurate than the outputs and than :meth:`full_states`, and may warn.
        """
        assert self._fields is not None
        with computation():
            return self._fields.V

    def full_states(self, omega: float) -> np.ndarray:
        """Return the full model's states at a frequency of the band, as an array [state, input].

        For a second-order model they are the displacements. No bound covers them; their relative
        error is typically below the square root of ``rtol``.

        Parameters
        ----------
        omega
            The frequency, in rad/s.

        Returns
        -------
        numpy.ndarray
            One column of states for each input.

        Raises
        ------
        FDBTError
            If the frequency is not in the band.

        Examples
        --------
        >>> fom = fdbt.gallery.heat_2d(400)
        >>> fdbt.reduce_band(fom, (0, 100), rtol=1e-3).full_states(50.0).shape
        (400, 2)
        """
        assert self._fields is not None
        omega = finite_number("omega", omega)
        if not any(low <= omega <= high for low, high in self._bands):
            raise FDBTError(f"{omega:g} rad/s is not in the band, and no states are known there")
        with computation():
            return self._fields.states(omega)

    @cached_property
    def candidates(self) -> tuple[Candidate, ...]:
        """This model, and then each other method's best, which may even be better.

        The others are worked out only now, on the small surrogate.
        """
        with computation():
            return self._own, *(() if self._table is None else self._table())

    @property
    def _own(self) -> Candidate:
        return Candidate(
            self.method, self.rom.order, self.error, self.bound, "", self.rom, self.relative_error
        )

    def table(self) -> str:
        """Return the :attr:`candidates` as a table, with a star on this model's row.

        Returns
        -------
        str
            The text. Its errors and bounds are in the units of ``error``.

        Examples
        --------
        >>> result = fdbt.reduce_band(fdbt.gallery.heat_2d(400), (0, 100), rtol=1e-3)
        >>> "interval" in result.table()
        True
        """
        return self._as_text(self.candidates)

    def __repr__(self) -> str:
        unit = "the gain at each frequency" if self.is_pointwise else "the peak gain"
        error = f"{self.error:.3g}, and {self.relative_error:.3g} of {unit}"
        if self.keeps_ports:
            error = f"{self.error:.3g}, relative in every direction"
        order = "; ".join(filter(None, [str(self.rom.order), self._on_the_order]))
        error = "; ".join(filter(None, [error, self._on_the_error]))
        text = (
            f"BandReduction by {self.method}\n  order  {order}\n  error  {error}\n"
            f"  bound  {self.bound:.3g}, {self.status}"
        )
        if self.field_bound is not None:
            text += f"\n  fields  {self.field_bound:.3g}, relative in the energy norm"
        if self.excluded:
            text += f"\n  excluded (rad/s)  {described(self.excluded)}"
        return text

    def __str__(self) -> str:
        return self._as_text([self._own])

    def _as_text(self, rows: Sequence[Candidate]) -> str:
        def figure(value: float | None, form: str = ".2e") -> str:
            return "-" if value is None else format(value, form)

        kind = "bound" if self.is_proved else "estimate"
        relative = "pointwise" if self.is_pointwise else "relative"
        lines = [f"  {'method':<18}{'order':>6}{'error':>11}{kind:>11}{relative:>11}"]
        for c in rows:
            lines.append(
                f"{'*' if c.method == self.method else ' '} {c.method:<18}{figure(c.order, 'd'):>6}"
                f"{figure(c.error):>11}{figure(c.bound):>11}{figure(c.relative_error):>11}"
                f"  {c.note}".rstrip()
            )
        lines += [f"{text.capitalize()}." for text in self.remarks]
        if self.field_bound is not None:
            lines.append(f"In the energy norm, the fields err by at most {self.field_bound:.2e}.")
        if self.keeps_ports:
            lines.append("All figures are relative, in every direction.")
        lines.append(f"The {'bound' if self.is_proved else 'figure'} is {self.status}.")
        if self.excluded:
            lines.append(f"These intervals are excluded (rad/s): {described(self.excluded)}.")
        return "\n".join(lines)
