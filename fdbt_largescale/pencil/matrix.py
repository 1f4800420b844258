"""The pencil of a model whose operators are matrices."""

import os
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..backends import Plan, negative_eigenvalues
from ..backends.floating import EPS
from ..backends.patterns import moduli_of, weighted_sum
from ..backends.products import Image
from ..errors import SingularShiftError
from ..models.assembly import Matrix, vectors_of
from .base import OVERHEAD, Hermitian, Pencil, Shift, Solve, plain, powers
from .blocks import concatenate
from .cluster import DaskHost
from .equations import Equations
from .factorisation import FactorFacts, Host, Job, LocalHost, PencilMatrices, Resources
from .linearised import LinearisedPencil
from .scaling import equilibrate, pole_rates
from .splitting import SplitMatrix
from .structure import (
    ROUNDING,
    Damping,
    as_hermitian,
    is_complex_symmetric,
    is_dominant,
    is_plainly_regular,
)

MAX_CACHED_FACTORS = 12
COMPLEX_SIZE = 1.75
"""The memory of a complex factorisation over that of a real one; the indices are the same."""


class Source(NamedTuple):
    """What a pencil has to know of the model from which its terms have come."""

    stored_terms: Callable[[], list[Matrix]]
    """Returns the terms again, as they were before they were scaled or made exactly Hermitian."""
    space: Any
    """The pyMOR space of the states."""
    state_names: dict[int, str]
    """By their index in the model."""
    equations: Equations = Equations()
    has_all_duals: bool = True
    is_rounded: bool = False


class MatrixPencil(Pencil):
    """Scales and orders the states once, and caches factorisations under a memory budget."""

    def __init__(
        self,
        terms: list[Matrix],
        ports: tuple[np.ndarray, np.ndarray, np.ndarray],
        source: Source,
        scale: float | None,
        resources: Resources,
        similarity: np.ndarray | None = None,
    ) -> None:
        """A ``similarity`` gives the units of the states; by default the entries do.

        The terms are made exactly Hermitian where they are so to rounding.
        """
        super().__init__()
        self.source, self.has_all_duals = source, source.has_all_duals
        self.has_accurate_products = not (source.is_rounded or any(term.rank for term in terms))
        B, C_adjoint, self.D = ports
        self.order, self.degree = len(B), len(terms) - 1
        arrays = [*ports, *(part for term in terms for part in term.parts)]
        self.is_real = not any(map(np.iscomplexobj, arrays))
        self.hermitian_terms = [False] * len(terms)
        # What is rounding beside the diagonal depends on the units.
        if similarity is None or (similarity == 1).all():
            terms = self._note_symmetry(terms)
        moduli = [moduli_of(term.entries) for term in terms]
        sizes = self._weighed(moduli, scale)
        plan = Plan(sizes, True, resources.backend) if self.is_symmetric else None
        self.is_dissipative = self.degree == 1 and self._looks_dissipative(*terms)
        rows, columns = equilibrate(sizes, self.is_symmetric, similarity)
        self.norms = [
            float(np.sqrt((rows * (x @ columns)).max() * (columns * (rows @ x)).max()))
            for x in moduli
        ]
        del moduli
        is_congruence = np.array_equal(rows, columns)
        if plan is None or not is_congruence:
            is_symmetric = is_congruence and all(map(is_complex_symmetric, terms))
            plan = Plan(sizes, is_symmetric, resources.backend)
        self.backend, order, analysis = plan.chain, plan.order, plan.analysis

        self.terms = [term.transformed(rows, columns, order) for term in terms]
        if not is_congruence:
            self.terms = self._note_symmetry(self.terms)
        self._order = order
        self.scales = columns[order], rows[order]
        """What takes states, and dual states, back to the model's units."""
        self._port_rows = np.flatnonzero(np.logical_or(B.any(axis=1), C_adjoint.any(axis=1))[order])
        self.B = self._transformed_ports(B, self.scales[1])
        self.C_adjoint = self._transformed_ports(C_adjoint, self.scales[0])

        self.matrices = matrices = PencilMatrices(
            tuple(self.terms), self.backend, self.is_symmetric, analysis, self._functions
        )
        self._host: Host = (
            LocalHost(matrices)
            if resources.client is None
            else DaskHost(matrices, resources.client)
        )
        own = sum(12 * term.entries.nnz for term in self.terms)
        self._budget = (resources.factor_bytes - own) * self._host.machines
        self._factors: dict[Shift, tuple[Any, FactorFacts]] = {}
        self._process = os.getpid()
        self._conditions: dict[Shift, float] = {}
        self._is_definite: dict[Hermitian, bool] = {}
        self._bytes_per_factor = plan.factor_bytes()
        if analysis is not None:
            resources.warn_if_exceeded(own + self._bytes_per_factor)
        self.has_costly_factorisations = analysis is not None and analysis.is_costly

    def _weighed(self, moduli: list[csr_array], scale: float | None) -> csr_array:
        """Return the moduli of Z's entries at a typical frequency, and note the rates."""
        self.rate, self.fastest_rate = pole_rates(moduli, self.is_symmetric)
        self.scale = scale if scale else self.rate
        first, *others = moduli
        return weighted_sum(first, *((self.scale**power, x) for power, x in enumerate(others, 1)))

    @property
    def _functions(self) -> Callable[[complex], Sequence[complex]]:
        """The ``coefficients`` as a function that does not refer to the pencil."""
        return partial(powers, self.degree)

    @cached_property
    def has_regular_E(self) -> bool:  # type: ignore[override]
        return not self.terms[-1].rank and is_plainly_regular(self.terms[-1].entries)

    def _transformed_ports(self, ports: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Return the ports in the pencil's order and units. Rows of zeros are never written."""
        block, rows = np.zeros(ports.shape, ports.dtype), self._port_rows
        block[rows] = ports[self._order[rows]] * scales[rows, None]
        return block

    def with_ports(self, B: np.ndarray, C_adjoint: np.ndarray, D: np.ndarray) -> "MatrixPencil":
        """Return the pencil with other ports, given in its own units. It shares the factors."""
        other = copy(self)
        for name in "compact_ports", "port_norms", "is_collocated":
            vars(other).pop(name, None)
        other.B, other.C_adjoint, other.D, other.responses = B, C_adjoint, D, {}
        other._port_rows = np.flatnonzero(B.any(axis=1) | C_adjoint.any(axis=1))
        return other

    def on_port_rows(self, block: np.ndarray) -> np.ndarray:
        return block[self._port_rows] if 2 * len(self._port_rows) < self.order else block

    def combined_ports(self, dual: bool, weights: np.ndarray) -> np.ndarray:
        if (ports := self.compact_ports[dual]) is self.ports(dual):
            return super().combined_ports(dual, weights)
        block = np.zeros((self.order, weights.shape[1]), np.result_type(ports, weights))
        block[self._port_rows] = ports @ weights
        return block

    def _note_symmetry(self, terms: list[Matrix]) -> list[Matrix]:
        exact = [as_hermitian(term) for term in terms]
        self.hermitian_terms = [term is not None for term in exact]
        return [new or old for new, old in zip(exact, terms, strict=True)]

    def _looks_dissipative(self, stiffness: Matrix, E: Matrix) -> bool:
        """Return whether Gershgorin's test shows A + Aᴴ ≤ 0, and E looks like a mass matrix."""
        if stiffness.rank or not self.hermitian_terms[1] or (E.diagonal.real < 0).any():
            return False
        part = stiffness.entries
        return is_dominant(part if self.hermitian_terms[0] else part + part.conj().T)

    @cached_property
    def damping(self) -> Damping | None:
        """How the damping of a symmetric structure is made up."""
        if self.degree == 1 or not all(self.hermitian_terms[1:]) or self.terms[0].rank:
            return None
        K, D, M = self.terms
        return Damping.of(K, D, M, is_hermitian=self.hermitian_terms[0])

    @cached_property
    def _adjoints(self) -> list[Matrix]:
        pairs = zip(self.terms, self.hermitian_terms, strict=True)
        return [term if is_hermitian else term.adjoint() for term, is_hermitian in pairs]

    def apply(self, power: int, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        term = (self._adjoints if adjoint else self.terms)[power]
        if term.entries.nnz * block.shape[1] < OVERHEAD:
            return term.apply(block)
        return concatenate([term.image(block)])

    @cached_property
    def _split_terms(self) -> list[SplitMatrix]:
        columns, rows = map(self.unordered, self.scales)
        terms = (
            term.transformed(rows, columns, self._order) for term in self.source.stored_terms()
        )
        return [SplitMatrix(term.entries) for term in terms]

    def apply_accurately(self, power: int, block: np.ndarray) -> np.ndarray:
        if self.terms[power].rank:
            return self.apply(power, block)
        product, factors = self._split_terms[power].apply(block), self.source.equations.factors
        return product if factors is None else product * self.ordered(factors)[:, None]

    def sensitivity(self, power: int, state: np.ndarray, dual: np.ndarray) -> np.ndarray:
        return EPS * (np.abs(dual) * (moduli_of(self.terms[power].entries) @ np.abs(state))).sum(
            axis=0
        )

    def total_sensitivity(self, power: int, states: np.ndarray, duals: np.ndarray) -> float:
        # By Cauchy-Schwarz, the norms of the rows serve for every pair of columns.
        x, y = (np.linalg.norm(block, axis=1, keepdims=True) for block in (states, duals))
        return float(self.sensitivity(power, x, y)[0])

    def image(self, power: int, block: np.ndarray, adjoint: bool = False) -> Any:
        image = (self._adjoints if adjoint else self.terms)[power].image(block)
        if power == 1 and isinstance(image, Image):
            image.summands = [(f, self.image(k, block)) for k, f in self._rayleigh_weights.items()]
        return image

    @cached_property
    def _rayleigh_weights(self) -> dict[int, float]:
        """The weight of each other term in D, if their sum may stand for D in a product."""
        if self.degree != 2 or not self.is_symmetric or (damping := self.damping) is None:
            return {}
        # Forming aM + bK rounds by up to ε, and it has been formed twice: for D, and for the test.
        if damping.damper_count or damping.departure > 2 * EPS * self.norms[1]:
            return {}
        return {0: damping.b, 2: damping.a}

    @property
    def is_hysteretic(self) -> bool:
        return (
            self.degree == 2
            and not self.hermitian_terms[0]
            and np.iscomplexobj(self.terms[0].entries)
        )

    @property
    def has_dampers(self) -> bool:
        return self.damping is not None and self.damping.damper_count > 0

    def linearised(self) -> Pencil:
        return self if self.degree == 1 else LinearisedPencil(self)

    @property
    def is_proportionally_damped(self) -> bool:
        return self.is_symmetric and self.damping is not None and not self.has_dampers

    def cheapest_shift(self, pole: complex) -> Shift:
        if self.damping is None or not self.damping.is_nearly_proportional:
            return plain(pole)
        return Hermitian(self.damping.real_shift(pole))

    def solve(self, requests: Sequence[Solve]) -> list[np.ndarray]:
        keys = [self._key(request.shift) for request in requests]
        pending = sorted(dict.fromkeys(keys), key=lambda key: key not in self._factors)
        solutions: dict[int, np.ndarray] = {}
        while pending:
            batch = self._load(pending)
            pending = pending[len(batch) :]
            jobs = {
                i: Job(self._factors[key][0], rhs, adjoint, self._is_mirrored(shift))
                for i, (key, (shift, rhs, adjoint)) in enumerate(zip(keys, requests, strict=True))
                if key in batch
            }
            solutions.update(zip(jobs, self._host.solve(list(jobs.values())), strict=True))
            del jobs
        self.solves += sum(request.rhs.shape[1] for request in requests)
        return [solutions[i] for i in range(len(requests))]

    def _is_mirrored(self, shift: Shift) -> bool:
        """Return whether the factorisation at the conjugate shift serves, as in a real pencil."""
        return self.is_real and not isinstance(shift, Hermitian) and shift.imag < 0

    def _key(self, shift: Shift) -> Shift:
        if not isinstance(shift, Hermitian):
            return plain(shift.conjugate() if self._is_mirrored(shift) else shift)
        return shift.sigma if self.is_diffusive else shift

    def _bytes(self, key: Shift) -> float:
        return self._bytes_per_factor * (COMPLEX_SIZE if isinstance(key, complex) else 1)

    def _load(self, keys: list[Shift]) -> list[Shift]:
        """Have factorisations for as many leading keys as fit in the budget, at least one."""
        if self._process != os.getpid():  # A factorisation's threads have not survived the fork.
            self._process, self._factors = os.getpid(), {}
        fitting = np.cumsum([self._bytes(key) for key in keys]) <= self._budget
        batch = keys[: max(int(fitting.sum()), 1)]
        missing = [key for key in batch if key not in self._factors]
        for key in [key for key in self._factors if key not in batch]:
            held = [*self._factors, *missing]
            too_many = len(held) > MAX_CACHED_FACTORS * self._host.machines
            if missing and (too_many or sum(map(self._bytes, held)) > self._budget):
                del self._factors[key]
        for key, (handle, facts) in zip(missing, self._host.factorise(missing), strict=True):
            self._conditions[key] = facts.condition
            self._factors[key] = handle, facts
            if self.matrices.analysis is None:
                self._bytes_per_factor = facts.nbytes / (
                    COMPLEX_SIZE if isinstance(key, complex) else 1
                )
            self.factor_entries, self.backend = facts.entries, facts.backend
            self.factorisations += 1
        for key in batch:
            self._factors[key] = self._factors.pop(key)  # The least recently used stay in front.
        return batch

    def is_factorised(self, shift: Shift) -> bool:
        return self._key(shift) in self._factors

    @property
    def held_shifts(self) -> list[Shift]:
        return list(self._factors)

    def release(self, shifts: Iterable[Shift] | None = None) -> None:
        for shift in list(self._factors) if shifts is None else shifts:
            self._factors.pop(self._key(shift), None)

    def gram(self, block: np.ndarray, dual: bool) -> np.ndarray:
        scales = self.scales[0][:, None]
        return super().gram(block / scales if dual else block * scales, dual)

    def is_definite(self, shift: Hermitian) -> bool:
        if shift not in self._is_definite:
            is_possible = not self._is_plainly_not_definite(shift)
            self._is_definite[shift] = is_possible and self._has_positive_pivots(shift)
        return self._is_definite[shift]

    def _is_plainly_not_definite(self, shift: Hermitian) -> bool:
        """Return whether the diagonal shows that, or a state that is the same everywhere.

        That state is a rigid motion of a free solid, and the null vector of an insulated body.
        """
        first, last = self.terms[0], self.terms[-1]
        diagonal = first.diagonal.real + shift.sigma * last.diagonal.real
        if not (diagonal > 0).all():
            return True
        if shift.sigma or self.terms[0].rank:
            return False
        state = 1 / self.scales[0]
        return bool((state @ (first.entries @ state)).real <= ROUNDING * diagonal @ state**2)

    def _has_positive_pivots(self, shift: Hermitian) -> bool:
        try:
            [key] = self._load([self._key(shift)])
        except SingularShiftError:
            return False
        return self._host.is_definite(self._factors[key][0])

    @property
    def least_definite_shift(self) -> float:
        """The least σ ≥ 0 for which ``is_definite`` has said yes; infinite if there is none."""
        known = [x.sigma for x, is_definite in self._is_definite.items() if is_definite]
        return min((sigma for sigma in known if sigma >= 0), default=np.inf)

    def has_no_pole_beyond(self, rate: float) -> bool:
        if self.is_dissipative or not self.is_symmetric:
            return self.is_dissipative
        if self.degree == 2 and (self.damping is None or self.damping.floor is None):
            return False
        sigma = rate**self.degree
        return self.least_definite_shift <= sigma or self.is_definite(Hermitian(sigma))

    def has_bounded_response(self, shift: Hermitian) -> bool:
        # With K + σM definite and D ≥ bK, Z(s) exceeds a multiple of (1 + bs)(K + σM) for large s.
        if self.damping is None or self.damping.floor is None:
            return False
        has_velocities = self.C_adjoint.shape[1] > len(self.D)
        return (self.damping.floor[1] > 0 or not has_velocities) and self.is_definite(shift)

    def condition(self, shift: complex) -> float:
        return self._conditions[self._key(shift)]

    @property
    def fits_one_factorisation(self) -> bool:
        return 2 * self._bytes_per_factor > self._budget

    @property
    def batch_size(self) -> int:
        return self._host.workers

    def ordered(self, block: np.ndarray) -> np.ndarray:
        """Return the model's rows in the pencil's order."""
        return block[self._order]

    def state_name(self, place: int) -> str:
        """Return the name of the state at this place in the pencil's order, or else its index."""
        index = int(self._order[place])
        return self.source.state_names.get(index, f"state {index}")

    def negative_eigenvalues(self, sigma: float) -> int | None:
        """Return that number for the real symmetric K + σM; None if rounding leaves it in doubt."""
        if self.fits_one_factorisation:
            self.release()
        K, M = self.terms[0].entries, self.terms[-1].entries
        matrix = self.matrices.at(Hermitian(sigma))[0]
        return negative_eigenvalues(
            matrix, lambda x: K @ x + sigma * (M @ x), self.matrices.analysis
        )

    def unordered(self, block: np.ndarray) -> np.ndarray:
        """Return the rows in the model's own order."""
        rows = np.empty_like(block)
        rows[self._order] = block
        return rows

    @property
    def in_model_units(self) -> Callable[[np.ndarray], np.ndarray]:
        return partial(unscaled, self._order, self.scales[0])

    def to_vectors(self, block: np.ndarray, dual: bool = False) -> Any:
        return vectors_of(
            self.source.space, self.in_model_order(block * self.scales[dual][:, None], dual)
        )

    def in_model_order(self, block: np.ndarray, dual: bool) -> np.ndarray:
        """Return the rows in the order of the model's states, or of its equations if ``dual``."""
        rows = self.unordered(block)
        return self.source.equations.own_duals(rows) if dual else rows


def unscaled(order: np.ndarray, scales: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Return states in the model's order and units, from those in a pencil's."""
    rows = np.empty_like(block)
    rows[order] = block * scales[:, None]
    return rows
