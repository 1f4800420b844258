"""A Galerkin projection of G(s) = C (Σ fₖ(s) Aₖ)⁻¹ B + D, which keeps the functions fₖ.

It is grown greedily. Each round solves on the full model where the residual is largest, and takes
in the states with some of their derivatives. The projection then has the full model's value there,
so the change that a round makes is an estimate of the error which a solve has checked.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from pymor.core.pickle import dumps, loads
from scipy.sparse import issparse

from ..backends.floating import TINY
from ..dense.kernels import gains
from ..errors import NotConvergedError, SingularShiftError
from ..models.nonrational import FrequencyDependentModel, coefficients
from ..pencil.base import SINGULAR, Solve, plain
from ..pencil.blocks import real_parts
from ..pencil.functions import FunctionPencil
from ..pencil.preparation import require_room_for_ports
from ..surrogate.basis import Basis, GalerkinSpace
from ..surrogate.builder import Refinement, grow
from ..surrogate.options import Solver

Allowed = Callable[[np.ndarray], np.ndarray]
"""Takes the gains at some ascending frequencies to the errors that are allowed there."""
SOLVED_COLUMNS, MOST_MOMENTS = 16, 4
"""A factorisation serves for about this many columns, in at most this many steps."""
DIFFERENCE = 1e-3
"""The share of the way to another sample, over which a difference stands for a derivative."""
ENTRIES_HELD = 2**20
"""The projected matrices at this many entries and frequencies are held at once."""
SCALING_SAMPLES = 7


@dataclass(frozen=True, eq=False)
class SmallModel:
    """The projected terms and ports, with the full model's functions."""

    functions: Callable[[complex], np.ndarray]
    terms: np.ndarray
    B: np.ndarray
    C_adjoint: np.ndarray
    D: np.ndarray

    def coefficients(self, w: np.ndarray) -> np.ndarray:
        """Return the fₖ(jω), as an array [frequency, k]."""
        return np.array([self.functions(1j * x) for x in w])

    def states(self, w: np.ndarray, dual: bool = False) -> np.ndarray:
        """Return the coordinates of the states or dual states, as [row, frequency, port]."""
        terms, factors = self.terms, self.coefficients(w)
        ports = self.C_adjoint if dual else self.B
        states = []
        for part in np.array_split(factors, 1 + len(w) * terms[0].size // ENTRIES_HELD):
            matrices = np.tensordot(part, terms, 1)
            matrices = matrices.conj().mT if dual else matrices
            try:
                states.append(np.linalg.solve(matrices, ports[None]))
            except np.linalg.LinAlgError:  # A projection can have directions in no equation.
                states.append(np.linalg.pinv(matrices) @ ports)
        return np.concatenate(states).swapaxes(0, 1)

    def response(self, w: np.ndarray) -> np.ndarray:
        """Return the response, as an array [frequency, output, input]."""
        return np.tensordot(self.C_adjoint.conj().T, self.states(w), 1).swapaxes(0, 1) + self.D

    def __reduce__(self) -> tuple:
        # pyMOR's pickle takes the lambdas that the functions mostly are.
        return _unpickled, (dumps(self.functions), self.terms, self.B, self.C_adjoint, self.D)


def _unpickled(functions: bytes, *matrices: np.ndarray) -> SmallModel:
    return SmallModel(loads(functions), *matrices)


class Samples(NamedTuple):
    """The small model's response at some ascending frequencies, now and a round earlier."""

    w: np.ndarray
    values: np.ndarray
    earlier: np.ndarray | None = None


class FunctionBuilder:
    """The basis for one model, and the ``small`` model on it. It serves the one growth loop."""

    def __init__(self, model: FrequencyDependentModel, w: np.ndarray, solver: Solver) -> None:
        """The states get units that suit the frequencies ``w``."""
        require_room_for_ports(model.order, model.dim_output, model.dim_input, solver)
        typical = np.quantile(w, np.linspace(0, 1, SCALING_SAMPLES), method="nearest")
        sizes = np.max([abs(model.coefficients(1j * x)) for x in typical], axis=0)
        B, C, D = (x.toarray() if issparse(x) else x for x in (model.B, model.C, model.D))
        self._functions = partial(coefficients, model.functions)
        self.pencil = FunctionPencil(
            self._functions, model.matrices, (B, C.conj().T, D), sizes, solver
        )
        self.space, self.options = GalerkinSpace(self.pencil), solver
        self.frequencies: list[float] = []
        """Those at which the full model has been solved."""
        self._accepted = 0.0
        """The largest predicted error, over what is allowed, that solves have found harmless."""

    @property
    def small(self) -> SmallModel:
        B, C_adjoint = np.hsplit(self.space.ports, [self.pencil.B.shape[1]])
        return SmallModel(self._functions, np.array(self.space.terms), B, C_adjoint, self.pencil.D)

    def is_regular_at_zero(self) -> bool:
        """Return whether the full model can be solved at zero frequency."""
        try:
            self.pencil.transfer([0.0])
        except (SingularShiftError, NotConvergedError):
            return False
        return self.pencil.condition(0.0) < SINGULAR

    def converge(self, w: np.ndarray, allowed: Allowed) -> np.ndarray:
        """Grow the basis until the error is allowed at these frequencies; return the response."""
        quiet_rounds = 0

        def error_function(samples: Samples) -> Refinement | np.ndarray:
            nonlocal quiet_rounds
            values, sizes = samples.values, gains(samples.values)
            if self.space.size >= self.pencil.order or np.isin(w, self.frequencies).all():
                return values
            if samples.earlier is not None:
                is_quiet = (gains(values - samples.earlier) <= allowed(sizes)).all()
                quiet_rounds = quiet_rounds + 1 if is_quiet else 0
            excess = self._residuals(w) * sizes / (allowed(sizes) + TINY)
            # The residuals only predict the error, so a solve has to confirm them at least once.
            trusted = max(self._accepted, 1.0 if quiet_rounds else 0.0)
            if quiet_rounds == 2 or excess.max() <= trusted:
                self._accepted = max(self._accepted, excess.max(), 1.0)
                return values
            return Refinement(excess=excess)

        if not self.frequencies:
            self._take_in(w, len(w) // 2)
        return grow(self, Samples(w, self.small.response(w)), error_function)

    def refined(self, surrogate: Samples, request: Refinement) -> Samples:
        """Solve at the new frequency with the largest error."""
        w = surrogate.w
        assert request.excess is not None
        self._take_in(w, int(np.where(np.isin(w, self.frequencies), -1, request.excess).argmax()))
        return Samples(w, self.small.response(w), earlier=surrogate.values)

    def _residuals(self, w: np.ndarray) -> np.ndarray:
        """Estimate the product of the primal and the dual relative residual."""
        small, sizes = self.small, []
        factors = small.coefficients(w)
        for dual in self._sides:
            ports, *rows = self.space.sketched(dual)
            terms = np.tensordot(factors.conj() if dual else factors, rows, 1)
            residuals = ports - terms @ small.states(w, dual).swapaxes(0, 1)
            sizes.append(np.linalg.norm(residuals, axis=(1, 2)) / np.linalg.norm(ports))
        return sizes[0] * sizes[-1]

    @property
    def _sides(self) -> list[bool]:
        return [False] if self.pencil.is_self_dual else [False, True]

    def _take_in(self, w: np.ndarray, place: int) -> None:
        """Take some steps of block Arnoldi at one of the frequencies."""
        pencil, space, solver = self.pencil, self.space, self.options
        if space.size >= solver.max_rank or len(self.frequencies) >= solver.max_steps:
            raise NotConvergedError(
                f"the projection has not converged with {space.size} columns; raise the solver's "
                "max_rank and max_steps, loosen the tolerance, or narrow the band"
            )
        self.frequencies.append(omega := w[place])
        beside = omega + DIFFERENCE * (w[place - 1 if place else 1] - omega)
        slopes = self._functions(1j * beside) - self._functions(1j * omega)
        steps = np.clip(
            SOLVED_COLUMNS // sum(pencil.D.shape), 1, MOST_MOMENTS if slopes.any() else 1
        )
        for dual in self._sides:
            own, rhs = Basis(), pencil.ports(dual)
            for _ in range(steps):
                new, _ = own.extend(*pencil.solve([Solve(plain(1j * omega), rhs, dual)]))
                if new is None:
                    break
                space.extend(*(real_parts(new) if pencil.is_real else [new]))
                rhs = pencil.apply_sum(slopes.conj() if dual else slopes, new, dual)
        pencil.release()  # No later round solves at this frequency.
