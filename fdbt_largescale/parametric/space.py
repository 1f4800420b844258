"""One basis for all parameter values: the model projected on it, and the size of its residuals."""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from ..backends import lapack
from ..dense.structured import hermitian_part
from ..errors import NotConvergedError
from ..models.affine import Affine
from ..models.assembly import Matrix
from ..pencil.base import Solve
from ..pencil.blocks import inner, real_span
from ..pencil.matrix import MatrixPencil
from ..pencil.preparation import make_pencil
from ..pencil.structure import as_hermitian
from ..surrogate.basis import Projector
from ..surrogate.options import Solver
from .affine_model import AffineModel
from .at_value import ModelAtValue, SharedGoal

PROBES = 6
"""Random vectors, whose products with a residual give its norm to some tens of percent."""
CHEAP_SIZE, FEWEST_SHARE = 100, 0.1
"""A basis with more columns is tried at fewer values, down to this share of them."""


class SharedSpace:
    """The basis, and the parametric ``surrogate`` that is the projection on it."""

    def __init__(
        self, affine_model: AffineModel, goal: SharedGoal, mu: Any, options: Solver
    ) -> None:
        """Residuals are measured in the norm that belongs to this parameter value."""
        self._family, self._goal, self._options = affine_model, goal, options
        parts = [Matrix.of(part) for term in affine_model.terms for part in term.parts]
        self._hermitian = [as_hermitian(part) is not None for part in parts]
        pairs = zip(parts, self._hermitian, strict=True)
        sides = parts, [part if is_hermitian else part.adjoint() for part, is_hermitian in pairs]
        self._image = lambda i, block, adjoint: sides[adjoint][i].image(block)
        self.basis = Projector(self._image, self._hermitian)
        self._probes = _probes(affine_model.model_at(mu), goal, options)
        self._seen = [[np.zeros((2 * PROBES, 0))] * len(parts) for _ in sides]
        """The probes times ZᵢV, and times ZᵢᴴV, for each part."""
        self._ports = [
            x.map(sparse.csr_array.toarray) for x in (affine_model.B, affine_model.C.adjoint())
        ]
        self._seen_ports = [x.map(lambda part: inner([self._probes], part)) for x in self._ports]
        self._start = None
        if affine_model.start is not None:
            self._start = affine_model.start.map(sparse.csr_array.toarray)
            self.extend(real_span(*self._start.parts))

    def extend(self, directions: np.ndarray, size: float | None = None) -> bool:
        """Add what is not tiny beside ``size`` in these directions; return whether any was."""
        count, limits = self.basis.size + directions.shape[1], self._options
        if count > limits.max_rank or count * directions[:, 0].nbytes > limits.basis_bytes:
            raise NotConvergedError(
                f"the parameter range needs a basis of more than {self.basis.size} columns; split "
                "the range, loosen the tolerance, or raise the solver's max_rank and memory_gb"
            )
        sizes = None if size is None else np.full(directions.shape[1], size)
        new, _ = self.basis.extend(directions, sizes=sizes)
        if new is None:
            return False
        for adjoint, rows in enumerate(self._seen):
            images = (self._image(i, new, bool(adjoint)) for i in range(len(rows)))
            rows[:] = [
                np.hstack([x, inner([self._probes], y)]) for x, y in zip(rows, images, strict=True)
            ]
        self.surrogate = self._projected()
        return True

    def outside_the_basis(self, directions: np.ndarray, mu: Any) -> np.ndarray:
        """Return the part of these directions outside the basis, on its principal axes.

        In diffusion, the outputs err by the energy of the states' error, so that norm is taken.
        """
        basis, metric = self.basis, sparse.eye_array(len(directions))
        if self._goal.is_diffusive:
            metric = self._energy(self._family, mu)
        if basis.size and self._goal.is_diffusive:
            products = inner(basis.panels, metric @ directions)
            shares = np.linalg.solve(self._energy(self.surrogate, mu), products)
            directions = directions - basis.lift(shares)
        elif basis.size:
            shares = basis.coordinates_for(inner(basis.panels, directions))
            directions = directions - basis.lift(shares)
        return directions @ lapack.eigh(inner([directions], metric @ directions))[1][:, ::-1]

    def _energy(self, model: AffineModel, mu: Any) -> Any:
        K, E = (term.at(mu) for term in model.terms)
        return K + self._goal.energy_rate * E

    def _regrouped(self, parts: list[np.ndarray]) -> list[Affine]:
        rest = iter(parts)
        return [term.map(lambda _: next(rest)) for term in self._family.terms]

    def _projected(self) -> AffineModel:
        basis = self.basis
        pairs = zip(basis.terms, self._hermitian, strict=True)
        parts = [hermitian_part(x) if is_hermitian else x for x, is_hermitian in pairs]
        terms = self._regrouped([x if x.imag.any() else x.real for x in parts])
        B, C_adjoint = (x.map(lambda part: inner(basis.panels, part)) for x in self._ports)
        C = Affine(self._family.C.coefficients, [part.conj().T for part in C_adjoint.parts])
        start = self._start and self._start.map(
            lambda part: basis.coordinates_for(inner(basis.panels, part))
        )
        return AffineModel(terms, B, C, self._family.D.map(sparse.csr_array.toarray), start)

    def affordable(self, most: int) -> int:
        """Return at how many values to try the surrogate, each of which costs its eigenvalues."""
        return int(most * np.clip((CHEAP_SIZE / self.basis.size) ** 3, FEWEST_SHARE, 1))

    def at_value(self, mu: Any) -> ModelAtValue:
        """Return the surrogate at these parameter values."""
        return ModelAtValue(self.surrogate.at(mu), mu, self._goal)

    def residual_estimate(self, mu: Any) -> float:
        """Estimate the largest ‖X^(-1/2) R_c‖ ‖X^(-1/2) R_b‖ in the band, over the tolerance.

        That is the residual bound without its constant. It only chooses the next snapshot.
        """
        instance = self.at_value(mu)
        points, product = 1j * instance.frequencies, 1.0
        for dual, (rows, ports) in enumerate(zip(self._seen, self._seen_ports, strict=True)):
            states, shifts = instance.states(points, bool(dual)), points.conj() if dual else points
            terms = [
                (x.adjoint().map(_adjoint) if dual else x).at(mu) for x in self._regrouped(rows)
            ]
            forces = np.hsplit(ports.at(mu), ports.parts[0].shape[1] // states.shape[2])
            residuals = _polynomial([x[:, None] for x in forces], shifts) - _polynomial(
                [np.tensordot(term, states, 1) for term in terms], shifts
            )
            # Rᴴ X⁻¹ R ≤ ‖R‖ ‖X⁻¹ R‖
            rough, smooth = (np.linalg.norm(x, axis=(0, 2)) for x in np.split(residuals, 2))
            product = product * np.sqrt(rough * smooth)
        return float(np.max(product / instance.allowed_at(instance.frequencies)))


def _adjoint(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().T


def _polynomial(coefficients: list[np.ndarray], points: np.ndarray) -> Any:
    return sum(x * points[:, None] ** power for power, x in enumerate(coefficients))


def _probes(model: Any, goal: SharedGoal, options: Solver) -> np.ndarray:
    """Return random vectors, and beside them their solutions at a point near the band."""
    pencil = make_pencil(model, None, goal.rate, options, np.ones(model.order), with_duals=True)
    assert isinstance(pencil, MatrixPencil)
    random = np.random.default_rng(0).standard_normal((pencil.order, PROBES))
    [solved] = pencil.solve([Solve(goal.band.expansion_point, random, True)])
    return np.ascontiguousarray(pencil.to_vectors(np.hstack([random, solved]), True).to_numpy())
