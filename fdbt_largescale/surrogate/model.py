"""The surrogate: a projection of the full model that is accurate in a band.

Rational Krylov gives the Galerkin projection Vᴴ Z(s) V, which keeps symmetry, definiteness and the
order of the equation. ADI gives a two-sided projection. Both are held in first-order form.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..dense.band import Band
from ..dense.descriptor import Descriptor
from ..dense.modal import proportional_form
from ..dense.spectral import SpectralForm
from ..dense.structured import Structured
from ..pencil.base import Pencil
from ..pencil.blocks import Block
from ..pencil.growth import Growth
from .accurate import Projection
from .basis import GalerkinSpace
from .directions import mixture


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A small model in first-order form, with the basis that it was projected on."""

    model: Descriptor
    space: GalerkinSpace
    growth: Growth | None
    right: np.ndarray | None = None
    """The right basis in the coordinates of ``space``; None if they are the same."""
    is_final: bool = False
    """True if the last round found nothing to add."""
    lyapunov_residual: float = 0.0
    """For ADI, the relative residual of the Lyapunov equations."""
    projection: Projection | None = None
    """For a Galerkin projection, the model in the form of the full one."""
    has_duals: bool = True
    """Whether the basis has been grown for the outputs as well."""
    allows_accurate_products: bool = False
    measured_above: float = np.inf
    """The share of the gain above which an estimate of rounding gives way to a measurement."""
    has_modes: bool = False
    """Whether an eigensolver has added modes to the basis, which the ports need not see."""
    memo: dict[Any, Any] = field(default_factory=dict, repr=False)
    """Costly results that the certificate has derived from this surrogate, for any grid."""
    _forms: dict[tuple[bool, bool], SpectralForm] = field(default_factory=dict, repr=False)

    @classmethod
    def galerkin(
        cls, projection: Projection, space: GalerkinSpace, growth: Growth | None, **fields: Any
    ) -> "Surrogate":
        """Return the surrogate for a Galerkin projection."""
        scale = space.pencil.scale * projection.rate_share
        model = projection.model.descriptor(scale, _mass_unit(scale, projection.norms))
        return cls(model, space, growth, projection.W, projection=projection, **fields)

    @property
    def pencil(self) -> Pencil:
        return self.space.pencil

    @property
    def size(self) -> int:
        """The order in the form of the full model."""
        return len(self.model.A) // self.pencil.degree

    @property
    def columns(self) -> int:
        """The number of columns of ``space`` that this surrogate has been made from."""
        return self.size if self.right is None else len(self.right)

    @property
    def norms(self) -> list[float]:
        """The sizes of the terms, which set the level of rounding."""
        return self.pencil.norms if self.projection is None else self.projection.norms

    @property
    def _rate_share(self) -> float:
        return 1.0 if self.projection is None else self.projection.rate_share

    @property
    def scale(self) -> float:
        """The frequency by which a structure's velocities are divided."""
        return self.pencil.scale * self._rate_share

    def shift(self, band: Band) -> complex:
        """Return a generic point near which the coordinates are well scaled."""
        return band.expansion_point * self._rate_share

    @property
    def mass_unit(self) -> float:
        return _mass_unit(self.scale, self.norms)

    @property
    def is_accurate(self) -> bool:
        """Whether it has been projected with accurate products."""
        return self.projection is not None and self.projection.W is not None

    @property
    def is_exact(self) -> bool:
        """Whether the basis spans the whole state space."""
        return self.projection is not None and self.columns >= self.pencil.order

    @property
    def is_complete(self) -> bool:
        """Whether no further round could improve it."""
        return self.is_exact or self.is_final

    def form(self, band: Band, dual: bool = False) -> SpectralForm:
        """Return the spectral form, or that of the adjoint system."""
        key = band.is_real, dual
        if key not in self._forms and dual:
            self._forms[key] = self.form(band).adjoint()
        elif key not in self._forms:
            self._forms[key] = self._decomposed(band)
        return self._forms[key]

    def _decomposed(self, band: Band) -> SpectralForm:
        pencil, projection = self.pencil, self.projection
        if band.is_real and pencil.is_proportionally_damped and projection is not None:
            form = proportional_form(projection.model, self.model, self.scale, self.mass_unit)
            if form is not None:
                return form
        is_symmetric = pencil.is_diffusive and self.right is None
        return SpectralForm.of(self.model, self.shift(band), is_symmetric)

    def in_basis(self, states: np.ndarray) -> np.ndarray:
        """Return the coordinates in ``space`` of the surrogate's states or displacements."""
        return states if self.right is None else np.tensordot(self.right, states, 1)

    def lift(self, states: np.ndarray) -> Block:
        """Return the full states, in first-order form, for these small ones."""
        halves = [self.space.lift(self.in_basis(x)) for x in np.vsplit(states, self.pencil.degree)]
        return np.vstack([halves[0], halves[1] * self._rate_share]) if halves[1:] else halves[0]

    def lift_duals(self, duals: np.ndarray) -> Block | None:
        """Return the same for dual states; None unless the basis tests the equations as well."""
        if self.projection is None:
            return None
        if self.pencil.degree == 2:
            units = self.pencil.scale, 1 / (self.mass_unit * self._rate_share)
            duals = duals * np.repeat(units, self.size)[:, None]
        return self.lift(duals)

    def gram(self, states: np.ndarray, dual: bool) -> np.ndarray:
        """Return inner products in the model's own coordinates; a dual state y enters as Eᴴy."""
        pencil, block = self.pencil, self.lift(states)
        gram = pencil.gram(pencil.apply_E(block, adjoint=True) if dual else block, dual)
        return gram if np.iscomplexobj(states) or not pencil.is_real else gram.real

    def states(
        self, band: Band, points: np.ndarray, dual: bool, mix: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the coordinates of Z(s)⁻¹ B or Z(s)⁻ᴴ C(s)ᴴ, as an array [row, point, port].

        The columns of ``mix`` are combinations of the ports, which take their place.
        """
        return structured_states(
            self.form(band, dual), points, dual, self.size, self.mass_unit, mix
        )

    def summed_states(
        self, band: Band, points: np.ndarray, dual: bool, mixes: np.ndarray
    ) -> list[np.ndarray]:
        """Return the coordinates of Σ fₖ(s) x(s) g(s) over the points, for each term k.

        Here x stands for the ``states``, and g is an array [point, port, column].
        """
        points = points.conj() if dual else points
        factors = np.array(self.pencil.coefficients(points))
        sums = np.hstack(list(self.form(band, dual).summed_states(points, mixes, factors)))
        sums = sums[-self.size :] / self.mass_unit if dual else sums[: self.size]
        return np.hsplit(self.in_basis(sums), len(factors))

    def resolvent(self, band: Band, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return P Ẑ(s)⁻¹ Pᴴ for these rows P, as an array [point, row, column]."""
        assert self.projection is not None
        zero = np.zeros((len(rows), len(rows)))
        probed = Structured(self.projection.model.terms, rows.conj().T, rows, zero)
        model = probed.descriptor(self.scale, self.mass_unit)
        return replace(self.form(band), model=model).response(points)

    def full_states(self, band: Band, point: complex, dual: bool) -> Block:
        """Return the approximation of Z(s)⁻¹ B, or of Z(s)⁻ᴴ C(s)ᴴ."""
        return self.space.lift(self.in_basis(self.states(band, np.array([point]), dual)[:, 0]))

    def observed(
        self, band: Band, points: np.ndarray, dual: bool, rows: np.ndarray, mixed: bool
    ) -> np.ndarray:
        """Return ``rows`` times the ``states``, as an array [point, row, port].

        If ``mixed``, a few combinations of the ports stand for all.
        """
        form = self.form(band, dual)
        mix = mixture(form.model.B.shape[1]) if mixed else np.eye(form.model.B.shape[1])
        if dual and self.pencil.degree == 2:
            rows = np.hstack([0 * rows, rows / self.mass_unit])
        return form.transfer(points.conj() if dual else points, mix, rows)


def structured_states(
    form: SpectralForm,
    points: np.ndarray,
    dual: bool,
    size: int,
    mass_unit: float,
    mix: np.ndarray | None = None,
) -> np.ndarray:
    """Return Z(s)⁻¹ B from the first-order form of Z, or Z(s)⁻ᴴ C(s)ᴴ from its adjoint's."""
    mix = np.eye(form.model.B.shape[1]) if mix is None else mix
    states = np.nan_to_num(form.states(points.conj() if dual else points, mix), posinf=0, neginf=0)
    return states[-size:] / mass_unit if dual else states[:size]


def structured_form(space: GalerkinSpace) -> Structured:
    """Return the model on this basis, in the form of the full one."""
    B, C_adjoint = np.hsplit(space.ports, [space.pencil.B.shape[1]])
    # One complex term makes all products complex in type.
    B, C, *terms = (x if x.imag.any() else x.real for x in (B, C_adjoint.conj().T, *space.terms))
    return Structured(terms, B, C, space.pencil.D)


def _mass_unit(scale: float, norms: list[float]) -> float:
    """Return what the equation of motion is divided by, so that the small E is near I."""
    return scale * norms[2] if len(norms) == 3 and norms[2] else 1.0
