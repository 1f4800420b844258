"""The reductor for one frequency."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import arguments
from ..backends.calls import computation
from ..errors import ForbiddenPoles, collected_warnings
from ..paper.epsilon import default_epsilon, limit_within, nearest_pole_distance
from ..paper.gramians import Gramians, entire_frequency_estimate
from ..paper.single_frequency import SingleFrequency
from ..surrogate.options import Solver
from ..transforms.workspace import Workspace, as_model_or_workspace
from .base import Reductor, interruptible
from .bounds import AtAPoint, PointTheorem

TRADEOFF_FACTORS = np.geomspace(1e-2, 1e2, 17)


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

    References
    ----------
    X. Du and P. Benner, *Balanced Truncation of Linear Time-Invariant Systems over Finite-frequency
    Ranges*. It introduces this method as SF-type FDBT.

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
            as_model_or_workspace(fom),
            mu,
            (self.omega, self.omega),
            solver,
            span=lambda w, _: (0.0, max(abs(w), 0.0 if epsilon is None else epsilon)),
            weighted=True,
            with_start=True,
        )
        self._omega = omega = float(workspace.time.warped(self.omega))
        if epsilon is None:
            with computation():
                epsilon = default_epsilon(workspace.builder, omega)
        self.epsilon = epsilon
        super().__init__(workspace, SingleFrequency.at(omega, epsilon, workspace.pencil.is_real))
        self._scope = AtAPoint(workspace, omega)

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
        theorem, parts = self._last().theorem, self._last().parts
        gap = entire_frequency_estimate(self._workspace.builder, theorem.truncation, parts)
        return gap + theorem.allowance.value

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
        epsilon = min(self.epsilon, nearest_pole_distance(workspace.builder, self._omega))
        last = 100 * max(workspace.pencil.fastest_rate, self.epsilon)
        while (
            limit := limit_within(workspace.builder, self._omega, epsilon)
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
                row[:] = sibling._last().listed_bound, sibling.entire_frequency_estimate()
        return EpsilonTradeoff(r, epsilons, *figures.T)

    def _theorem_for(self, gramians: Gramians) -> PointTheorem:
        return PointTheorem(gramians, self._scope)
