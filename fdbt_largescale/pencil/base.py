"""The seam between the solvers and a model: products with the terms of Z(s), solves with it.

The response is G(s) = C(s) Z(s)⁻¹ B + D, with Z(s) = Σ fₖ(s) Aₖ. The fₖ are the ``coefficients``,
and the matrices Aₖ the terms. With fₖ(s) = sᵏ, the terms (-A, E) give sE - A for a model of first
order, and (K, D, M) give K + sD + s²M for one of second order.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..backends.floating import EPS, GENERIC, NULL, TINY
from ..errors import InvalidModelError, NotConvergedError, SingularShiftError
from .blocks import Block, VectorBlock, combine, inner, norms

OVERHEAD = 2e6
"""The operations that could be done in the time that the interpreter spends on one call."""
SINGULAR = 1 / NULL
"""The condition beyond which a solve is taken to have hit a pole that the ports do not see."""
STABLE, USELESS = 100, 1e7
"""Residuals, in units of rounding: what a direct solve leaves, and what no result may rest on."""
INACCURATE_SOLVE = 1e-7
"""The relative rounding of a solve from which it is refined with accurate residuals."""
MOST_REFINEMENTS = 30


@dataclass(frozen=True)
class Hermitian:
    """In place of a shift: the matrix He(K) + σM, or He(-A) + σE."""

    sigma: float


Shift: TypeAlias = complex | Hermitian


class Solve(NamedTuple):
    """The request for Z(shift)⁻¹ rhs, or for the same with the adjoint."""

    shift: Shift
    rhs: Block
    adjoint: bool = False


def plain(number: complex) -> complex:
    """Return a Python float if the number is real, so that real data stay real."""
    number = complex(number)
    return number if number.imag else number.real


def powers(degree: int, s: Any) -> list[Any]:
    """Return 1, s, ... up to this degree."""
    return [s**k for k in range(degree + 1)]


class Pencil(ABC):
    """G(s) = C(s) Z(s)⁻¹ B + D, in coordinates of the pencil's own choosing."""

    order: int
    """The size of Z."""
    degree = 1
    norms: list[float]
    """The size of each term of Z, which sets the level of rounding."""
    B: Block
    C_adjoint: Block
    """With velocities among the outputs, C(s) = C₀ + sC₁, and this is [C₀ᴴ C₁ᴴ]."""
    D: np.ndarray
    is_real: bool
    hermitian_terms: list[bool]
    has_regular_E = False
    """True only if the last term is known to be regular."""
    is_dissipative = False
    """True only if A + Aᴴ ≤ 0 and E ≥ 0 are evident, as in heat flow and nodal analysis."""
    has_all_duals = True
    """False if the columns of states that are held at zero have been cleared."""
    has_accurate_products = False
    """True if ``apply_accurately`` does better than ``apply``."""
    has_costly_factorisations = False
    """True if one factorisation keeps all cores busy for longer than a basis's solves do."""
    rate: float
    """A typical magnitude of the poles, in rad/s."""
    fastest_rate: float
    scale: float
    """The frequency at which the terms of Z have been weighed."""
    backend: str

    def __init__(self) -> None:
        self.factorisations = 0
        self.solves = 0
        self.factor_entries = 0
        self.responses: dict[complex, np.ndarray] = {}
        """Every value of the transfer function that has been solved for."""

    @property
    def is_symmetric(self) -> bool:
        return self.is_real and all(self.hermitian_terms)

    @property
    def is_diffusive(self) -> bool:
        """Symmetric and of first order: all poles are real, and nothing resonates."""
        return self.is_symmetric and self.degree == 1

    @cached_property
    def is_collocated(self) -> bool:
        """Whether the outputs are the inputs again, but for the sign."""
        B, C_adjoint = self.compact_ports
        if B.shape != C_adjoint.shape or B.shape[1] != len(self.D):
            return False
        return not (norms(B - C_adjoint).any() and norms(B + C_adjoint).any())

    @property
    def is_self_dual(self) -> bool:
        """The dual states are the conjugates of the states."""
        return self.is_symmetric and self.is_collocated

    def coefficients(self, s: Any) -> list[Any]:
        """Return the fₖ(s), at a point or at an array of points."""
        return powers(self.degree, s)

    def derivatives(self, s: complex) -> list[complex]:
        """Return the fₖ'(s)."""
        return [0, 1, 2 * s][: self.degree + 1]

    def linearised(self) -> "Pencil":
        """Return the pencil in first-order form; itself, if it is in that form."""
        return self

    def apply_sum(self, weights: Sequence[complex], block: Block, adjoint: bool = False) -> Block:
        """Return Σ weights[k] Aₖ, or Σ weights[k] Aₖᴴ, times the block."""
        images = ((self.apply(k, block, adjoint), f) for k, f in enumerate(weights) if f)
        return reduce(add, (image if f == 1 else image * f for image, f in images))

    @abstractmethod
    def apply(self, power: int, block: Block, adjoint: bool = False) -> Block:
        """Return the product with the term Aₖ, where k is the ``power``."""

    def apply_accurately(self, power: int, block: Block) -> Block:
        """Return the product with that term as the model stores it, without cancellation."""
        return self.apply(power, block)

    def sensitivity(self, power: int, state: Block, dual: Block) -> np.ndarray:
        """Return how much one unit in the last place of each entry of Aₖ can change yᴴ Aₖ x.

        There is one figure for each pair of columns. Without access to the entries, norms stand in
        for them.
        """
        return EPS * self.norms[power] * norms(state) * norms(dual)

    def total_sensitivity(self, power: int, states: Block, duals: Block) -> float:
        """Return a bound of that kind on the norm of Yᴴ Aₖ X, for all columns together."""
        return (
            EPS
            * self.norms[power]
            * float(np.prod([np.linalg.norm(norms(x)) for x in (states, duals)]))
        )

    def image(self, power: int, block: Block, adjoint: bool = False) -> Block:
        """Return the product with Aₖ for ``inner`` and ``concatenate``, which need not hold it
        whole.
        """
        return self.apply(power, block, adjoint)

    def apply_A(self, block: Block, adjoint: bool = False) -> Block:
        """Return the product with A, which is minus the first term."""
        return self.apply(0, block, adjoint) * -1.0

    def apply_E(self, block: Block, adjoint: bool = False) -> Block:
        """Return the product with the last term, E or M."""
        return self.apply(self.degree, block, adjoint)

    def ports(self, dual: bool) -> Block:
        """Return B, or on the dual side Cᴴ."""
        return self.C_adjoint if dual else self.B

    def on_port_rows(self, block: Block) -> Block:
        """Return a block without rows in which B and Cᴴ are zero, as most are in a circuit."""
        return block

    @cached_property
    def compact_ports(self) -> list[Block]:
        """B and Cᴴ on those rows."""
        return [self.on_port_rows(self.ports(dual)) for dual in (False, True)]

    def combined_ports(self, dual: bool, weights: np.ndarray) -> Block:
        """Return B, or Cᴴ, times the weights."""
        return combine([self.ports(dual)], weights)

    def port_products(self, panels: Sequence[Block]) -> list[np.ndarray]:
        """Return Vᴴ B and Vᴴ Cᴴ, where V is the panels side by side."""
        products = inner([self.on_port_rows(panel) for panel in panels], *self.compact_ports)
        return np.hsplit(products, [self.B.shape[1]])

    @cached_property
    def port_norms(self) -> list[np.ndarray]:
        return [norms(ports) for ports in self.compact_ports]

    def output_weights(self, points: np.ndarray) -> np.ndarray:
        """Return at each point the matrix that takes ``C_adjoint`` to C(s)ᴴ."""
        outputs = len(self.D)
        powers = np.vander(points.conj(), self.C_adjoint.shape[1] // outputs, increasing=True)
        return np.kron(powers[:, :, None], np.eye(outputs))

    def rounding(self, rates: np.ndarray) -> np.ndarray:
        """Return the size of an error of one unit in the last place of Z(s), where |s| is this
        rate.
        """
        return EPS * np.polyval(self.norms[::-1], rates)

    @property
    def is_hysteretic(self) -> bool:
        """A complex stiffness damps one sign of ω. The poles at the other are unstable, and mean
        nothing."""
        return False

    @property
    def has_dampers(self) -> bool:
        """Whether a real shift in place of a complex one ignores some of the damping."""
        return False

    @property
    def is_proportionally_damped(self) -> bool:
        """Whether M, D and K are real and symmetric, with D = aM + bK."""
        return False

    def cheapest_shift(self, pole: complex) -> Shift:
        """Return the cheapest shift that gives the same Krylov space as this pole."""
        return plain(pole)

    @abstractmethod
    def solve(self, requests: Sequence[Solve]) -> list[Block]:
        """Answer independent requests, side by side where possible."""

    def refined(
        self, request: Solve, solution: Block, solve: Callable[[Solve], Block] | None = None
    ) -> Block:
        """Return the solution, refined until its residual is rounding."""
        shift, rhs, adjoint = request
        assert not isinstance(shift, Hermitian)
        point, excess = shift.conjugate() if adjoint else shift, np.inf
        for _ in range(MOST_REFINEMENTS):
            residual = rhs - self.apply_sum(self.coefficients(point), solution, adjoint)
            rounding = self.rounding(np.abs(point)) * norms(solution) + EPS * norms(rhs) + TINY
            earlier, excess = excess, (norms(residual) / rounding).max()
            if not STABLE < excess < earlier / 2:
                break
            rest = request._replace(rhs=residual)
            solution = solution + (solve(rest) if solve else self.solve([rest])[0])
        if excess > USELESS:
            raise NotConvergedError(
                f"solves at s = {shift:.6g} keep a backward error of {EPS * excess:.1g}, so no "
                "result can be trusted; give the model a more accurate solver"
            )
        is_ill_conditioned = rounding.max() > INACCURATE_SOLVE * norms(rhs).max()
        if self.has_accurate_products and is_ill_conditioned and not adjoint:
            return self.refined_accurately(shift, rhs, solution)
        return solution

    def accurate_residual(self, shift: complex, rhs: Block, solution: Block) -> Block:
        """Return rhs - Z(shift) solution, by accurate products."""
        for k, f in enumerate(self.coefficients(shift)):
            rhs = rhs - self.apply_accurately(k, solution) * f
        return rhs

    def refined_accurately(self, shift: complex, rhs: Block, solution: Block) -> Block:
        """Return the solution, refined with accurate residuals until its error is small too."""
        last = np.inf
        for _ in range(MOST_REFINEMENTS):
            [step] = self.solve([Solve(shift, self.accurate_residual(shift, rhs, solution))])
            size = norms(step).max()
            if not size < last / 2:
                break
            solution, last = solution + step, size
            if size <= STABLE * EPS * norms(solution).max():
                break
        return solution

    @abstractmethod
    def is_factorised(self, shift: Shift) -> bool:
        """Return whether a factorisation at this shift is being held."""

    @property
    def held_shifts(self) -> list[Shift]:
        """The shifts whose factorisations are being held, as far as they are known."""
        return []

    @abstractmethod
    def release(self, shifts: Iterable[Shift] | None = None) -> None:
        """Free the factorisations at these shifts, or all."""

    @contextmanager
    def briefly_factorised(self, shifts: Sequence[Shift]) -> Iterator[None]:
        """Free, after the block, those factorisations at these shifts that it has made."""
        passing = [shift for shift in shifts if not self.is_factorised(shift)]
        yield
        self.release(passing)

    @abstractmethod
    def to_vectors(self, block: Block, dual: bool = False) -> Any:
        """Return the VectorArray of these states (or dual states) in the model's coordinates."""

    @property
    def in_model_units(self) -> Callable[[Block], np.ndarray]:
        """A function that gives states as an array in the model's coordinates.

        It does not refer to the pencil, so whoever keeps it keeps no factorisation alive.
        """
        return VectorBlock.to_numpy

    def gram(self, block: Block, dual: bool) -> np.ndarray:
        """Return inner products of states, or of dual right-hand sides, in the model's units."""
        return inner([block], block)

    def is_definite(self, shift: Hermitian) -> bool:
        """Return True only if this matrix is positive definite; the last term is Hermitian."""
        return False

    def has_no_pole_beyond(self, rate: float) -> bool:
        """Return True only if a cheap test shows no pole to the right of this real point."""
        return False

    def has_bounded_response(self, shift: Hermitian) -> bool:
        """Return True only if a factorisation at this shift shows that G does not grow with s."""
        return False

    def condition(self, shift: complex) -> float:
        """Estimate the condition of sE - A after a solve there; infinite if it is unknown."""
        return np.inf

    @property
    def fits_one_factorisation(self) -> bool:
        """Whether the memory budget holds just one factorisation."""
        return False

    @property
    def batch_size(self) -> int:
        """How many shifts are worth asking for at once."""
        return 1

    def response(self, point: complex, seen: np.ndarray) -> np.ndarray:
        """Return G at a point, from the product of ``C_adjoint`` with the states there."""
        [weights] = self.output_weights(np.array([point]))
        return weights.conj().T @ seen + self.D

    def transfer(self, points: Sequence[complex] | np.ndarray) -> np.ndarray:
        """Return G at the points, by solves that leave no new factorisation behind."""
        wanted = [plain(point) for point in points]
        missing = [point for point in dict.fromkeys(wanted) if point not in self.responses]
        while missing:
            size = self.batch_size
            batch, missing = missing[:size], missing[size:]
            requests = [Solve(point, self.B) for point in batch]
            with self.briefly_factorised(batch):
                for point, request, x in zip(batch, requests, self.solve(requests), strict=True):
                    seen = inner([self.C_adjoint], self.refined(request, x))
                    self.responses[point] = self.response(point, seen)
        return np.array([self.responses[point] for point in wanted])

    def diagnose(self, error: SingularShiftError, near: complex) -> InvalidModelError:
        """Return the error for a singular shift: it is a pole, or the pencil is singular
        everywhere.
        """
        generic = (abs(near) if near else self.rate) * GENERIC
        try:
            self.transfer([generic])
        except SingularShiftError:
            return singular_pencil()
        return error


def singular_pencil() -> InvalidModelError:
    """Return the error for a model without a transfer function."""
    return InvalidModelError(
        "the pencil sE - A is singular for every s, so the model has no transfer function; look "
        "for a state that is in no equation, a floating subcircuit, or a loop of voltage sources"
    )


def singular_shift(shift: Shift) -> SingularShiftError:
    """Return the error for a shift at which Z cannot be factorised."""
    if isinstance(shift, Hermitian):
        return SingularShiftError(f"the model's Hermitian part is singular at {shift.sigma:.6g}")
    error = SingularShiftError(
        f"sE - A is singular at s = {shift:.6g}: the shift lies on a pole of the model; "
        "move the frequency, the band or epsilon a little"
    )
    error.shift = shift
    return error
