"""The error of a field in the energy norm, in relation to the field at the same frequency.

Let K be the Hermitian part of the first term of Z(s), and M the last term. A structure has the
strain energy xᴴKx, on which its stresses depend, and so has heat flow for its fluxes. That says
nothing of a rigid motion or a uniform temperature, so the total energy counts as well, which is
xᴴKx + ω² xᴴMx, or with |ω| in first order. The larger of the two relative errors is the size.

In an RLC circuit either energy can vanish, so it has the total at the band's top alone. A model
without semidefinite terms has no energy, and takes the Euclidean norm of its own states.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..backends import lapack
from ..backends.floating import NULL, TINY
from ..dense.spectral import SpectralForm
from ..dense.structured import PRINTED, hermitian_part
from ..pencil.base import Pencil
from ..pencil.blocks import Block, combine, inner, norms
from .basis import GalerkinSpace, padded
from .goal import RelativeNorm
from .projection import Projection
from .surrogate import Surrogate

LEAST_STRAIN = 1e-10
"""A field counts as having at least this share of its energy in strain, since a rigid motion has
none but for rounding."""


class Lift:
    """Takes coordinates to the first rows of the model's states. It does not hold the pencil."""

    def __init__(self, space: GalerkinSpace, rows: int, W: np.ndarray | None = None) -> None:
        """The coordinates are those in the basis, or in the basis times ``W``."""
        self._panels, self._size, self._rows, self._W = list(space.panels), space.size, rows, W
        self._in_model_units = space.pencil.in_model_units

    def __call__(self, coordinates: np.ndarray) -> np.ndarray:
        coordinates = coordinates if self._W is None else self._W @ coordinates
        block = combine(self._panels, padded(coordinates, self._size))
        return self._in_model_units(block)[: self._rows]


@dataclass(frozen=True, eq=False)
class Energy:
    """The energies on a basis, in coordinates in which they are diagonal."""

    root: np.ndarray
    """Takes the projection's coordinates to those, in which the total at the band's top is I."""
    strain: np.ndarray | None = None
    """The diagonal of K there; None if only that total counts."""
    top: float = 0.0
    degree: int = 0
    """That of Z(s); zero for the Euclidean norm."""

    @classmethod
    def euclidean(cls, lift: Lift, size: int) -> "Energy":
        """Return the Euclidean norm of the states that have this many coordinates."""
        return cls(np.asarray(np.linalg.qr(lift(np.eye(size)), mode="r")))

    def lengths(self, fields: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Return the norms of an array [frequency, coordinate, input], for each energy in turn."""
        squares = fields.real**2 + fields.imag**2
        if self.strain is None:
            return np.sqrt(squares.sum(axis=1))[None]
        strain, mass = (np.tensordot(x, squares, (0, 1)) for x in (self.strain, 1 - self.strain))
        kinetic = np.abs(frequencies / self.top)[:, None] ** self.degree * mass
        return np.sqrt([strain + LEAST_STRAIN * kinetic, strain + kinetic])

    def full_lengths(self, pencil: Pencil, states: Block, frequency: float) -> np.ndarray:
        """Return the same for the full model's states at one frequency."""
        if not self.degree:
            return norms(pencil.in_model_units(states))[None]
        products = (inner([states], pencil.apply(k, states)) for k in (0, self.degree))
        strain, mass = (np.abs(product.diagonal().real) for product in products)
        if self.strain is None:
            return np.sqrt([strain + self.top**self.degree * mass])
        return np.sqrt([strain, strain + abs(frequency) ** self.degree * mass])


def deferred_energy(projection: Projection, top: float) -> Callable[[], Energy]:
    """Return a function that gives the energies, and holds no pencil. Few users ask for them."""
    pencil, terms = projection.pencil, projection.structure.terms
    lift = Lift(projection.space, pencil.order, projection.W)
    euclidean = partial(Energy.euclidean, lift, projection.size)
    if not (pencil.hermitian_terms[-1] and projection.problem.has_own_terms):
        return euclidean
    K, M = (terms[k].real if projection.space.is_real else terms[k] for k in (0, -1))
    is_reciprocal = pencil.degree == 2 or pencil.hermitian_terms[0]
    return partial(_energy, K, M, projection.norms, top, is_reciprocal, euclidean)


def _energy(
    K: np.ndarray,
    M: np.ndarray,
    sizes: list[float],
    top: float,
    is_reciprocal: bool,
    otherwise: Callable[[], Energy],
) -> Energy:
    K, M, degree = hermitian_part(K), hermitian_part(M), len(sizes) - 1
    if any(np.linalg.eigvalsh(x)[0] < -PRINTED * sizes[k] for k, x in ((0, K), (-1, M))):
        return otherwise()
    totals, axes = lapack.eigh(K + top**degree * M)
    roots = np.sqrt(np.maximum(totals, NULL * totals[-1]))  # The current of a source has no energy.
    strain, turn = lapack.eigh((axes / roots).conj().T @ K @ (axes / roots))
    strain = np.where(strain > NULL, np.minimum(strain, 1.0), 0.0)
    root = turn.conj().T @ (axes * roots).conj().T
    return Energy(root, strain if is_reciprocal or strain.all() else None, top, degree)


class EnergyNorm(RelativeNorm):
    """The largest relative error of the field for any one input, in the energy's coordinates."""

    weighs_directions = True

    def __init__(self, surrogate: Surrogate) -> None:
        self.energy = deferred_energy(surrogate.projection, surrogate.band.top)()
        self.field = with_outputs(surrogate.form, self.energy.root)
        """The surrogate, with those coordinates as its outputs."""
        self._known: tuple[np.ndarray, np.ndarray] = np.zeros(0), np.zeros(0)

    def lengths(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the norms of the surrogate's fields, as an array [energy, frequency, input]."""
        if not np.array_equal(frequencies, self._known[0]):
            lengths = self.energy.lengths(self.field.response(1j * frequencies), frequencies)
            self._known = frequencies, lengths + TINY**0.25
        return self._known[1]

    def scales(self, frequencies: np.ndarray) -> np.ndarray:
        return 1 / self.lengths(frequencies)[0].min(axis=1)

    @np.errstate(invalid="ignore", over="ignore")
    def sizes(self, errors: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        shares = self.energy.lengths(errors, frequencies) / self.lengths(frequencies)
        return np.nan_to_num(shares, nan=np.inf).max(axis=(0, 2))

    def weighted(self, columns: np.ndarray, frequencies: np.ndarray, dual: bool) -> np.ndarray:
        return columns / self.lengths(frequencies)[0][:, None]


def with_outputs(form: SpectralForm, rows: np.ndarray) -> SpectralForm:
    """Return the form whose outputs are these combinations of its first states."""
    model = form.model
    C = np.pad(rows, ((0, 0), (0, len(model.A) - rows.shape[1])))
    return replace(form, model=replace(model, C=C, D=np.zeros((len(C), model.B.shape[1]))))
