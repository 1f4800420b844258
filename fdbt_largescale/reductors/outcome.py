"""What ``reduce_band`` returns, and the model that it has before it is certified."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arguments import Edges, finite_number
from ..backends.calls import computation
from ..certificate.messages import described
from ..dense.band import Response
from ..dense.descriptor import Descriptor
from ..errors import FDBTError
from .fields import ComponentFields, Fields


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
    rom: Any = field(default=None, repr=False)


@dataclass(frozen=True)
class BandReduction:
    """The result of :func:`.reduce_band`.

    ``rom`` is the reduced model, ``error`` its largest error in the band, and ``bound`` a figure
    that the error does not exceed. Both are in the units of the response, except with
    ``keep_ports``. ``is_proved`` covers the bound, and also that the tolerance is met.

    Its ``repr`` gives the main figures, and printing it gives the table of all methods. It keeps
    the basis of the surrogate for ``V`` and ``full_states``, so keep only ``rom`` if memory is
    short.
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
    surrogate if that solve would be costly; the two differ by at most 5% of the error."""
    sensitivity: float
    """What one unit in the last place of the model's entries can do to the response. It is
    absolute, like ``error``, and no part of ``bound``."""
    _table: Callable[[], tuple[Candidate, ...]] = field(repr=False, compare=False)
    keeps_ports: bool = False
    """If so, ``error``, ``bound``, ``tol`` and ``sensitivity`` are relative in every direction."""
    why_estimated: str = ""
    """The condition of the proof that does not hold; empty if ``is_proved``."""

    _fields: Fields | ComponentFields | None = field(default=None, repr=False, compare=False)
    _bands: Sequence[Edges] = field(default=(), repr=False, compare=False)
    excluded: list[Edges] = field(default_factory=list)
    """The intervals ``(low, high)`` of the band, in rad/s, in which no figure holds. They lie
    around poles and zeros that are on the imaginary axis to rounding. Mostly there are none."""

    @property
    def V(self) -> np.ndarray:
        """The matrix with full states ≈ V @ reduced states; displacements, for a structure.

        It is fitted over the band. What the outputs do not see, the reduced states lack, so it is
        less accurate than the outputs and than :meth:`full_states`.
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
        """Every method's best. The others' are worked out only now, on the small surrogate."""
        with computation():
            return self._table()

    def __repr__(self) -> str:
        unit = "the gain at each frequency" if self.is_pointwise else "the peak gain"
        error = f"{self.error:.3g}, and {self.relative_error:.3g} of {unit}"
        if self.keeps_ports:
            error = f"{self.error:.3g}, relative in every direction"
        status = "proved" if self.is_proved else f"an estimate, since {self.why_estimated}"
        text = (
            f"BandReduction by {self.method}\n  order  {self.rom.order}\n  error  {error}\n"
            f"  bound  {self.bound:.3g}, {status}"
        )
        if self.excluded:
            text += f"\n  excluded (rad/s)  {described(self.excluded)}"
        return text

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
        if self.why_estimated:
            lines.append(f"The figure is an estimate, since {self.why_estimated}.")
        else:
            lines.append("The bound is proved.")
        if self.excluded:
            lines.append(f"These intervals are excluded (rad/s): {described(self.excluded)}.")
        return "\n".join(lines)


class Reduction(NamedTuple):
    """A small model that is still to be certified."""

    method: str
    rom: Any
    response: Response
    matrices: Descriptor
    note: str = ""
    has_lost_poles: bool = False
    """Whether the full model has unstable poles that this one lacks."""
    others: Callable[[], Iterable[Candidate]] = tuple
    """Works out the other methods' models."""

    def candidates(self, error: float, bound: float) -> tuple[Candidate, ...]:
        """Return the table of all methods, given this one's figures."""
        own = Candidate(self.method, self.rom.order, error, bound, self.note, self.rom)
        return own, *self.others()
