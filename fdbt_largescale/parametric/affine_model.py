"""A parametric model, large or small, whose matrices are affine in functions of the parameters."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel, SecondOrderModel

from ..dense.structured import Structured, hermitian_part
from ..models.affine import Affine, decompose, stacked
from ..models.assembly import Matrix
from ..models.dense import simulated_like
from ..models.ports import with_ports_of
from ..pencil.equations import Equations, symmetrised, with_factors
from ..pencil.matching import order_of_equations
from ..pencil.preparation import held_states
from ..pencil.scaling import equilibrate


@dataclass(frozen=True)
class AffineModel:
    """The model C(s, μ) Z(s, μ)⁻¹ B(μ) + D(μ). All matrices of a large one are sparse."""

    terms: list[Affine]
    B: Affine
    C: Affine
    D: Affine
    start: Affine | None = None
    """The initial state. If there is one, the last input stands for it."""

    @classmethod
    def of(cls, fom: Any) -> "AffineModel":
        """Return a pyMOR model in this form, without its initial state."""
        names = "KEM" if isinstance(fom, SecondOrderModel) else "AE"
        *terms, B, D = (decompose(name, getattr(fom, name)) for name in names + "BD")
        if len(terms) == 2:
            return cls([terms[0] * -1.0, terms[1]], B, decompose("C", fom.C), D)
        positions, velocities = decompose("Cp", fom.Cp), decompose("Cv", fom.Cv)
        is_moving = any(part.count_nonzero() for part in velocities.parts)
        return cls(terms, B, stacked([[positions], [velocities]]) if is_moving else positions, D)

    def in_symmetric_form(self, mu: Any) -> "AffineModel":
        """Return the model with the equations that show its symmetry at these values, if any do."""
        terms, model = [Matrix.of(term.at(mu)) for term in self.terms], self
        if (order := order_of_equations(terms, None)) is not None:
            *ordered, B = (x.map(lambda part: part[order]) for x in (*self.terms, self.B))
            model, terms = replace(self, terms=ordered, B=B), Equations(order).in_order(terms)
        C_adjoint = sparse.csr_array(self.C.at(mu).conj().T)
        if (found := symmetrised(terms, model.B.at(mu), C_adjoint)) is None:
            return model
        factors, _, B = found
        scaled = [term.map(partial(with_factors, factors)) for term in model.terms]
        if len(model.B.parts) == 1 and model.B.coefficients == [1]:
            return replace(model, terms=scaled, B=Affine([1.0], [B]))  # It may now be exactly Cᴴ.
        return replace(model, terms=scaled, B=model.B.map(sparse.diags_array(factors).dot))

    def with_start(self, start: Affine, weight: float) -> "AffineModel":
        """Return the model with one more input, whose step response is the free response."""
        drift, first = self.terms[0] @ start * -weight, self.C @ start * weight
        B, D = stacked([[self.B, drift]]), stacked([[self.D, first]])
        return replace(self, B=B, D=D, start=start)

    @property
    def order(self) -> int:
        return int(self.B.parts[0].shape[0])

    def is_real_at(self, mu: Any) -> bool:
        """Return whether all matrices are real at these parameter values."""
        pieces = *self.terms, self.B, self.C, self.D
        return not any(np.iscomplexobj(x) for a in pieces for x in (a.values(mu), *a.parts))

    def projected(self, basis: Any, inverse: Any = None) -> "AffineModel":
        """Return the congruence with this basis.

        The basis spans the initial state. ``inverse`` gives its coordinates, and is by default the
        adjoint of the basis.
        """
        left = basis.conj().T

        def square(part: Any) -> Any:
            image = left @ part @ basis
            is_hermitian = not sparse.issparse(part) and np.array_equal(part, part.conj().T)
            return hermitian_part(image) if is_hermitian else image

        B, C = self.B.map(lambda x: left @ x), self.C.map(lambda x: x @ basis)
        start = self.start and self.start.map(lambda x: (left if inverse is None else inverse) @ x)
        return AffineModel([term.map(square) for term in self.terms], B, C, self.D, start)

    def coordinates(self, mu: Any, rate: float) -> sparse.csr_array:
        """Return a diagonal scaling for these values, without the states that are held at zero."""
        sources = self.B.parts + (self.start.parts if self.start else [])
        is_driven = np.any([x.count_nonzero(axis=1) for x in sources], axis=0)
        held = held_states([part for term in self.terms for part in term.parts], is_driven)
        sizes = reduce(add, (abs(term.at(mu)) * rate**i for i, term in enumerate(self.terms)))
        units, _ = equilibrate(sparse.csr_array(sizes), False, similarity=np.ones(self.order))
        # They are powers of two, which leave symmetric matrices exactly so.
        return sparse.diags_array(units, format="csr")[:, ~held]

    def at(self, mu: Any) -> Structured:
        """Return the dense matrices of a small model at these parameter values."""
        terms = [term.at(mu) for term in self.terms]
        return Structured(terms, self.B.at(mu), self.C.at(mu), self.D.at(mu))

    def model_at(self, mu: Any) -> Any:
        """Return a large model at these values as a pyMOR model, with the initial state as an
        input.
        """
        terms = [term.at(mu) for term in self.terms]
        B, C, D = (piece.at(mu).toarray() for piece in (self.B, self.C, self.D))
        if len(terms) == 2:
            return LTIModel.from_matrices(-terms[0], B, C, D, terms[1])
        positions, velocities = Structured(terms, B, C, D).outputs
        return SecondOrderModel.from_matrices(*terms[::-1], B, positions, velocities, D)

    def rom(self, fom: Any) -> Any:
        """Return a small model as a parametric pyMOR model of the same kind as ``fom``."""
        B, D = (x.map(lambda part: part[:, : fom.dim_input]).operator() for x in (self.B, self.D))
        if len(self.terms) == 2:
            A, E = (self.terms[0] * -1.0).operator(), self.terms[1].operator()
            start = self.start and self.start.operator()
            rom = LTIModel(A, B, self.C.operator(), D, E, initial_data=start, **simulated_like(fom))
        else:
            count = fom.dim_output
            Cp, Cv = self.C.map(lambda x: x[:count]), self.C.map(lambda x: x[count:])
            outputs = Cp.operator(), Cv.operator() if Cv.parts[0].size else None
            terms = (term.operator() for term in self.terms[::-1])
            rom = SecondOrderModel(*terms, B, *outputs, D, name=f"{fom.name}_reduced")
        return with_ports_of(fom, rom)
