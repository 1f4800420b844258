"""The reductor for one frequency, and the choice of its ε."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import arguments
from ..arguments import Edges
from ..backends.calls import computation
from ..certificate.point import PointCertificate
from ..dense.descriptor import Descriptor
from ..dense.norms import gains
from ..dense.spectral import GAP, NULL, below_a_gap
from ..errors import ForbiddenPoles, collected_warnings
from ..files import as_model
from ..methods.base import Truncation
from ..methods.single_frequency import SingleFrequency, epsilon_limit
from ..pencil.base import SINGULAR
from ..surrogate.krylov import KrylovRun
from ..surrogate.options import Solver
from ..surrogate.rounding import SAFETY
from ..surrogate.workspace import Workspace
from .base import Reductor
from .bounds import Bound, Reduced
from .entire import entire_frequency_estimate
from .gramians import Gramians, converge
from .interrupts import interruptible

DISTANCES_TO_NEAREST_POLE = 10
TRADEOFF_FACTORS = np.geomspace(1e-2, 1e2, 17)
ON_THE_POLE = 1e-7
"""An admissible limit below this share of ε means that jϖ itself is a pole."""
JUST_INSIDE = 0.99
"""The share of a limit at which the search for a nearer pole goes on."""
RIM_ACCURACY = 1e-6
"""A response that is this accurate on the rim of the disc is taken to show all poles inside."""


@dataclass(frozen=True)
class EpsilonTradeoff:
    """For each ε, the bound at ϖ and the estimate for all frequencies; NaN if inadmissible."""

    order: int
    """The order of the reduced models."""
    epsilons: np.ndarray
    """The values of ε."""
    bounds: np.ndarray
    """The bound on the error at ϖ."""
    entire_frequency_estimates: np.ndarray
    """The estimate of the largest error at any frequency."""


class SFFDBTReductor(Reductor):
    """Single-frequency (SF) balanced truncation.

    Balances G(jϖ + εq / (ε + q)), q = s - jϖ. A small ε buys accuracy near ϖ, a large one
    approaches standard truncation. The model may be unstable, as long as no pole lies in the
    disc with diameter [jϖ, jϖ + ε]. The reduced model may be unstable too, and is real only
    for ϖ = 0.

    Parameters
    ----------
    fom
        The full model, in any form that :func:`as_model` takes.
    omega
        The frequency ϖ, in rad/s.
    epsilon
        The parameter ε > 0. None takes ten times the distance from jϖ to the nearest pole, or
        half the admissible limit if that is less.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver`, ``'krylov'`` or ``'adi'``.

    Raises
    ------
    FDBTError
        If an argument is not valid.
    UnstableModelError
        If a pole lies in the disc. With a given ``epsilon``, that shows in ``reduce``.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> fdbt.SFFDBTReductor(fom, omega=50.0).reduce(4).order
    4
    """

    preserves_stability = False
    _method: SingleFrequency

    def __init__(
        self,
        fom: Any,
        omega: float = 0.0,
        epsilon: float | None = None,
        mu: Any = None,
        solver: Solver | str | None = None,
    ) -> None:
        self.omega = arguments.finite_number("omega", omega)
        if epsilon is not None:
            epsilon = arguments.positive_number("epsilon", epsilon)
        workspace = Workspace.of(
            as_model(fom),
            mu,
            (self.omega, self.omega),
            solver,
            span=lambda w, _: (0.0, max(abs(w), epsilon or 0.0)),
            weighted=True,
            with_start=True,
        )
        self._omega = omega = float(workspace.time.warped(self.omega))
        if epsilon is None:
            with computation():
                epsilon = _default_epsilon(workspace, omega)
        self.epsilon = epsilon
        super().__init__(workspace, SingleFrequency.at(omega, epsilon, workspace.pencil.is_real))

    @interruptible
    def entire_frequency_estimate(self) -> float:
        """Return the paper's bound on the last reduced model's error over all frequencies.

        It is an estimate, because it needs the H∞ norm of a large system.

        Returns
        -------
        float
            The absolute figure.

        Raises
        ------
        FDBTError
            If no model has been reduced yet.

        Examples
        --------
        >>> reductor = fdbt.SFFDBTReductor(fdbt.gallery.example_1(), omega=0, epsilon=1)
        >>> rom = reductor.reduce(3)
        >>> print(f"{reductor.entire_frequency_estimate():.1f}")
        3.7
        """
        reduced = self._last()
        assert reduced.truncation is not None
        gap = entire_frequency_estimate(self._workspace, reduced.truncation, reduced.model)
        return gap + self._allowance(reduced.truncation).value

    @interruptible
    def epsilon_range(self) -> tuple[float, float]:
        """Return the open interval of admissible ε.

        Returns
        -------
        tuple
            Zero and the limit, which is infinite if no unstable pole is found.

        Raises
        ------
        UnstableModelError
            If jϖ itself is a pole.

        Examples
        --------
        >>> reductor = fdbt.SFFDBTReductor(fdbt.gallery.example_1(), omega=0, epsilon=1)
        >>> reductor.epsilon_range()
        (0.0, inf)
        """
        workspace = self._workspace
        epsilon = min(self.epsilon, _nearest_pole_distance(workspace, self._omega))
        last = 100 * max(workspace.pencil.fastest_rate, self.epsilon)
        while (
            limit := _limit_within(workspace, self._omega, epsilon)
        ) == np.inf and epsilon < last:
            epsilon *= 10
        return 0.0, limit

    @interruptible
    def epsilon_tradeoff(self, r: int, epsilons: Any = None) -> EpsilonTradeoff:
        """Return both bounds of one order against ε, from one shared basis.

        Parameters
        ----------
        r
            The order.
        epsilons
            The values of ε. By default they run from a hundredth of this reductor's to a hundred
            times it.

        Returns
        -------
        EpsilonTradeoff
            The bounds at ϖ, and the estimates for all frequencies.

        Raises
        ------
        FDBTError
            If an argument is not valid.

        Examples
        --------
        >>> reductor = fdbt.SFFDBTReductor(fdbt.gallery.example_1(), omega=0, epsilon=1)
        >>> reductor.epsilon_tradeoff(3, [1, 4]).bounds.round(3)
        array([0.013, 0.143])
        """
        if epsilons is None:
            epsilons = self.epsilon * TRADEOFF_FACTORS
        epsilons = np.array([arguments.positive_number("epsilon", e) for e in np.ravel(epsilons)])
        figures = np.full((len(epsilons), 2), np.nan)
        with collected_warnings():
            for row, epsilon in zip(figures, epsilons, strict=True):
                sibling = SFFDBTReductor(self._workspace, self.omega, epsilon)
                try:
                    sibling.reduce(r)
                except ForbiddenPoles:
                    continue
                row[:] = sibling._listed_bound(sibling._last()), sibling.entire_frequency_estimate()
        return EpsilonTradeoff(r, epsilons, *figures.T)

    @cached_property
    def _certificate(self) -> PointCertificate:
        return PointCertificate(self._workspace.pencil, self._omega)

    def _certified(self, reduced: Reduced) -> Bound:
        return Bound(self._certificate.bound(self._stored(reduced)), self._certificate.is_proved)

    def _surrogate_error(self, truncation: Truncation, reference: float) -> Bound:
        point = self._certificate
        [distance] = gains(point.values - truncation.parts.response(point.points))
        return Bound(point.rounding + SAFETY * float(distance), point.is_proved)

    def _spot_check(self, rom: Descriptor) -> float:
        return self._certificate.error(rom)

    def _excluded(self, reduced: Reduced) -> list[Edges]:
        return []

    def _advice(self, tol: float) -> str:
        rounding = self._certificate.rounding
        return f"Rounding alone may change the response by {rounding:.2g}. Loosen the tolerance"

    def _may_meet(self, gramians: Gramians, order: int, tol: float) -> bool:
        return self._certificate.bound(self._stored(self._offer(order))) <= tol

    def _converge(self, is_done: Callable[[Gramians], bool], rounding: float = np.inf) -> Gramians:
        try:
            return super()._converge(is_done, rounding)
        except ForbiddenPoles as found:
            raise _explained(found.poles, self._omega, self.epsilon) from None


def _explained(poles: np.ndarray, omega: float, epsilon: float) -> ForbiddenPoles:
    limit = epsilon_limit(poles, omega)
    if not ON_THE_POLE * epsilon < limit < np.inf:
        return ForbiddenPoles(
            f"the model has a pole at jϖ = {1j * omega:g}: the shift lies on a pole; move omega, "
            "or use the interval type, which keeps such poles",
            poles,
        )
    return ForbiddenPoles(
        f"the model is unstable, with a pole at {poles[poles.real.argmax()]:.6g}, so epsilon "
        f"must be below {limit:.6g}; it is {epsilon:g}. Pass epsilon=None to have it chosen",
        poles,
    )


def _nearest_pole_distance(workspace: Workspace, omega: float) -> float:
    """Return the distance from jϖ to the nearest pole, by a few steps of Arnoldi's method."""
    pencil = workspace.pencil
    pilot = SingleFrequency.at(omega, workspace.whole_axis().scale, pencil.is_real).band
    pencil.transfer([pilot.origin])  # Names the cause if jϖ is a pole.
    run = KrylovRun(pencil, workspace.growth, workspace.solver)
    poles = run.start(pilot, [pilot.origin]).form(pilot).poles
    distances = np.abs(poles - pilot.origin)
    distance = float(distances.min())
    # Rounding moves a pole at jϖ a little. That leaves Z(jϖ) singular, and the other poles far off.
    is_apart = below_a_gap(distances, np.median(distances), GAP**2) > 0
    is_singular = SINGULAR < pencil.condition(pilot.origin) < np.inf
    if distance < NULL * pencil.rate or (is_singular and is_apart):
        raise _explained(np.array([pilot.origin]), omega, pencil.rate)
    return min(distance, pencil.fastest_rate + abs(omega))


def _limit_within(workspace: Workspace, omega: float, epsilon: float) -> float:
    """Return the admissible limit if it is below ``epsilon``; else infinity."""
    try:
        method = SingleFrequency.at(omega, epsilon, workspace.pencil.is_real)
        converge(workspace, workspace.krylov, method, lambda x: x.is_accurate(RIM_ACCURACY))
    except ForbiddenPoles as found:
        limit = epsilon_limit(found.poles, omega)
        if not ON_THE_POLE * epsilon < limit < np.inf:
            raise _explained(found.poles, omega, epsilon) from None
        return min(limit, _limit_within(workspace, omega, JUST_INSIDE * limit))
    return np.inf


def _default_epsilon(workspace: Workspace, omega: float) -> float:
    epsilon = DISTANCES_TO_NEAREST_POLE * _nearest_pole_distance(workspace, omega)
    return min(epsilon, _limit_within(workspace, omega, 2 * epsilon) / 2)
