"""The seam between the solvers and a model: products with A and E, solves with sE - A."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InvalidModelError, SingularShiftError
from .blocks import Block, inner


class Solve(NamedTuple):
    """The request for (shift E - A)⁻¹ rhs, or for the same with the adjoint."""

    shift: complex
    rhs: Block
    adjoint: bool = False


def plain(number: complex) -> complex:
    """A Python float if the number is real, so that real data stay real."""
    number = complex(number)
    return number if number.imag else number.real


class Pencil(ABC):
    """E x' = A x + B u, y = C x + D u, in coordinates of the pencil's own choosing."""

    order: int
    B: Block
    C_adjoint: Block
    D: np.ndarray
    is_real: bool
    is_symmetric = False
    """A and E are real and symmetric."""
    has_symmetric_E = False
    has_regular_E = False
    """True only if that is known."""
    rate: float
    """A typical magnitude of the poles, in rad/s."""
    fastest_rate: float
    backend: str

    def __init__(self) -> None:
        self.factorisations = 0
        self.solves = 0
        self.factor_entries = 0
        self.responses: dict[complex, np.ndarray] = {}
        """Every value of the transfer function that has been solved for."""

    @abstractmethod
    def apply_A(self, block: Block, adjoint: bool = False) -> Block: ...

    @abstractmethod
    def apply_E(self, block: Block, adjoint: bool = False) -> Block: ...

    @abstractmethod
    def solve(self, requests: Sequence[Solve]) -> list[Block]:
        """Answer independent requests, side by side where possible."""

    @abstractmethod
    def is_factorised(self, shift: complex) -> bool: ...

    @abstractmethod
    def release(self, shifts: Iterable[complex] | None = None) -> None:
        """Free the factorisations at these shifts, or all."""

    @abstractmethod
    def random(self, columns: int) -> Block:
        """Real Gaussian columns; the same ones on every call."""

    @abstractmethod
    def to_vectors(self, block: Block, dual: bool = False) -> Any:
        """The VectorArray of these states (or dual states) in the model's coordinates."""

    @abstractmethod
    def from_vectors(self, vectors: Any, dual: bool = False) -> Block:
        """The block for a right-hand side of the model's equation (or of its adjoint)."""

    def gram(self, block: Block, dual: bool) -> np.ndarray:
        """Inner products, in the model's coordinates, of states or of adjoint right-hand sides."""
        return inner([block], block)

    def has_no_pole_beyond(self, shift: complex) -> bool:
        """True only if a cheap test shows that no pole lies to the right of the shift."""
        return False

    def condition(self, shift: complex) -> float:
        """An estimate of the condition of sE - A after a solve there; infinite if unknown."""
        return np.inf

    @property
    def is_cramped(self) -> bool:
        """Whether the memory budget holds just one factorisation."""
        return False

    @property
    def batch_size(self) -> int:
        """How many shifts are worth asking for at once."""
        return 1

    def transfer(self, points: Sequence[complex] | np.ndarray) -> np.ndarray:
        """G at the points, by solves; leaves no new factorisation behind."""
        wanted = [plain(point) for point in points]
        missing = [point for point in dict.fromkeys(wanted) if point not in self.responses]
        dual = self.C_adjoint.shape[1] < self.B.shape[1] and self.is_symmetric
        while missing:
            size = self.batch_size
            batch, missing = missing[:size], missing[size:]
            passing = [point for point in batch if not self.is_factorised(point)]
            rhs = self.C_adjoint if dual else self.B
            states = self.solve([Solve(point, rhs, dual) for point in batch])
            for point, state in zip(batch, states, strict=True):
                gain = inner([state], self.B) if dual else inner([self.C_adjoint], state)
                self.responses[point] = gain + self.D
            self.release(passing)
        return np.array([self.responses[point] for point in wanted])

    def diagnose(self, error: SingularShiftError, near: complex) -> InvalidModelError:
        """Tell a pole from a pencil that is singular everywhere, by a solve off the pole."""
        generic = (abs(near) or self.rate) * (0.8147 + 0.1270j)
        try:
            self.transfer([generic])
        except SingularShiftError:
            return InvalidModelError(
                "the pencil sE - A is singular for every s, so the model has no transfer "
                "function; look for a state that is in no equation, a floating subcircuit, "
                "or a loop of voltage sources"
            )
        return error


def singular_shift(shift: complex) -> SingularShiftError:
    return SingularShiftError(
        f"sE - A is singular at s = {shift:.6g}: the shift lies on a pole of the model; "
        "move the frequency, the band or epsilon a little"
    )
