"""A Galerkin projection of G(s) = C (Σ fₖ(s) Aₖ)⁻¹ B + D, which keeps the functions fₖ.

It is grown greedily. Each round solves on the full model where the residual is largest, and takes
in the states with some of their derivatives. The projection then has the full model's value there,
so the change that a round makes is an estimate of the error which a solve has checked.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import issparse

from ..backends.floating import TINY
from ..dense.kernels import gains
from ..errors import NotConvergedError
from ..models.nonrational import FrequencyDependentModel
from ..pencil.base import Solve, plain
from ..pencil.blocks import real_parts
from ..pencil.functions import FunctionPencil
from ..pencil.preparation import require_room_for_ports
from ..surrogate.basis import Basis, GalerkinSpace
from ..surrogate.problem import Solver

Allowed = Callable[[np.ndarray], np.ndarray]
"""Takes the gains at some ascending frequencies to the errors that are allowed there."""
SOLVED_COLUMNS, MOST_MOMENTS = 16, 4
"""A factorisation serves for about this many columns, in at most this many steps."""
SKETCH_ROWS = 8
"""The random combinations of a residual's entries that stand for its norm."""
DIFFERENCE = 1e-3
"""The share of the way to another sample, over which a difference stands for a derivative."""
ENTRIES_HELD = 2**20
"""The projected matrices at this many entries and frequencies are held at once."""
SCALING_SAMPLES = 7


class FunctionProjection:
    """The basis for one model, and the small model on it."""

    def __init__(self, model: FrequencyDependentModel, w: np.ndarray, solver: Solver) -> None:
        """The states get units that suit the frequencies ``w``."""
        require_room_for_ports(model.order, model.dim_output, model.dim_input, solver)
        typical = np.quantile(w, np.linspace(0, 1, SCALING_SAMPLES), method="nearest")
        sizes = np.max([abs(model.coefficients(1j * x)) for x in typical], axis=0)
        B, C, D = (x.toarray() if issparse(x) else x for x in (model.B, model.C, model.D))
        self.pencil = FunctionPencil(
            model.coefficients, model.matrices, (B, C, D), sizes, solver.backend
        )
        self.space, self._solver = GalerkinSpace(self.pencil), solver
        self.frequencies: list[float] = []
        """Those at which the full model has been solved."""
        self._accepted = 0.0
        """The largest predicted error, over what is allowed, that solves have found harmless."""

    def states(self, w: np.ndarray, dual: bool = False) -> np.ndarray:
        """Return the coordinates of the states or dual states, as [row, frequency, port]."""
        terms, factors = np.array(self.space.terms), self._coefficients(w)
        ports = np.hsplit(self.space.ports, [self.pencil.B.shape[1]])[dual]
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
        """Return the small model's response, as an array [frequency, output, input]."""
        outputs = self.space.ports[:, self.pencil.B.shape[1] :].conj().T
        return np.tensordot(outputs, self.states(w), 1).swapaxes(0, 1) + self.pencil.D

    def converge(self, w: np.ndarray, allowed: Allowed) -> np.ndarray:
        """Grow the basis until the error is allowed at these frequencies; return the response."""
        if not self.frequencies:
            self._take_in(w, len(w) // 2)
        values, quiet_rounds = self.response(w), 0
        while self.space.size < self.pencil.order and not np.isin(w, self.frequencies).all():
            sizes = gains(values)
            excess = self._residuals(w) * sizes / (allowed(sizes) + TINY)
            # The residuals only predict the error, so a solve has to confirm them at least once.
            trusted = max(self._accepted, 1.0 if quiet_rounds else 0.0)
            if quiet_rounds == 2 or excess.max() <= trusted:
                self._accepted = max(self._accepted, excess.max(), 1.0)
                break
            self._take_in(w, int(np.where(np.isin(w, self.frequencies), -1, excess).argmax()))
            earlier, values = values, self.response(w)
            is_quiet = (gains(values - earlier) <= allowed(gains(values))).all()
            quiet_rounds = quiet_rounds + 1 if is_quiet else 0
        return values

    def _coefficients(self, w: np.ndarray) -> np.ndarray:
        return np.array([self.pencil.coefficients(1j * x) for x in w])

    def _residuals(self, w: np.ndarray) -> np.ndarray:
        """Estimate the product of the primal and the dual relative residual."""
        pencil, sizes = self.pencil, []
        sketch = np.random.default_rng(0).standard_normal((pencil.order, SKETCH_ROWS))
        for dual in self._sides:
            keys = [(k, not dual) for k in range(pencil.degree + 1)]
            rows = np.array(self.space.products(sketch, keys)).conj().mT
            factors = self._coefficients(w).conj() if dual else self._coefficients(w)
            images = np.tensordot(factors, rows, 1) @ self.states(w, dual).swapaxes(0, 1)
            ports = sketch.T @ pencil.ports(dual)
            sizes.append(np.linalg.norm(ports - images, axis=(1, 2)) / np.linalg.norm(ports))
        return sizes[0] * sizes[-1]

    @property
    def _sides(self) -> list[bool]:
        return [False] if self.pencil.is_self_dual else [False, True]

    def _take_in(self, w: np.ndarray, place: int) -> None:
        """Take some steps of block Arnoldi at one of the frequencies."""
        pencil, space, solver = self.pencil, self.space, self._solver
        if space.size >= solver.max_rank or len(self.frequencies) >= solver.max_steps:
            raise NotConvergedError(
                f"the projection has not converged with {space.size} columns; raise the solver's "
                "max_rank and max_steps, loosen the tolerance, or narrow the band"
            )
        self.frequencies.append(omega := w[place])
        beside = omega + DIFFERENCE * (w[place - 1 if place else 1] - omega)
        slopes = np.diff(self._coefficients(np.array([omega, beside])), axis=0)[0]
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
