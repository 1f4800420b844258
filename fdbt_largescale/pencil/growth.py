"""How the response of a descriptor model grows with frequency."""

from dataclasses import dataclass

import numpy as np

from ..errors import HighIndexError, SingularShiftError
from .base import Pencil, Solve
from .blocks import inner, norms

BEYOND_THE_POLES = 1e4


@dataclass(frozen=True)
class Growth:
    shift: float
    """A real shift beyond all finite poles; solves there reveal the algebraic constraints."""
    linear: np.ndarray | None
    """The coefficient of s, if the response is improper."""

    @property
    def rank(self) -> int:
        return 0 if self.linear is None else int(np.linalg.matrix_rank(self.linear, rtol=1e-7))

    def factors(self, linear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return two factors, of this rank, of the coefficient or of a better value for it."""
        U, sizes, Vh = np.linalg.svd(linear, full_matrices=False)
        roots = np.sqrt(sizes[: self.rank])
        return U[:, : self.rank] * roots, roots[:, None] * Vh[: self.rank]


def find_growth(pencil: Pencil, scale: float) -> Growth | None:
    """Read the polynomial part off the Taylor terms tₖ = sᵏ G⁽ᵏ⁾(s)/k! at a large s.

    There the terms of a strictly proper part are all of one size, while a polynomial of
    degree d has none after the d-th. Returns None if E is known to be regular.
    """
    if pencil.has_regular_E:
        return None
    shift = BEYOND_THE_POLES * max(scale, pencil.fastest_rate)
    degree, terms = _degree(pencil, shift, scale)
    while degree > 1 and pencil.is_dissipative and shift > 100 * scale:
        # No such model has an index above 2, so this is rounding, which is less further in.
        pencil.release([shift])
        degree, terms = _degree(pencil, shift := shift / 10, scale)
    read_at = shift
    if not pencil.is_dissipative and (degree == 1 or not degree and pencil.condition(shift) > 1e10):
        # Out here rounding blurs the linear term, and can swamp a chain of three constraints.
        nearer_degree, nearer_terms = _degree(pencil, shift / 100, scale)
        pencil.release([shift / 100])
        if nearer_degree > 1 or nearer_degree == degree:
            degree, terms, read_at = nearer_degree, nearer_terms, shift / 100
    if degree > 1:
        raise HighIndexError(
            f"the response grows like s^{degree}, so the model has index {degree + 1} or more; "
            "only index 1 and 2 can be reduced: lower the index, or choose other outputs"
        )
    # A strictly proper part adds -c/s to the first term and c/s to the second.
    return Growth(shift, (terms[1] + terms[2]) / read_at if degree else None)


def _degree(pencil: Pencil, shift: float, scale: float) -> tuple[int, list[np.ndarray]]:
    rhs, terms, noise = pencil.B, [], 0.0
    for _ in range(6):
        try:
            [state] = pencil.solve([Solve(shift, rhs)])
        except SingularShiftError as error:
            raise pencil.diagnose(error, scale) from None
        terms.append(inner([pencil.C_adjoint], state))
        rhs = pencil.apply_E(state) * -shift
        noise = max(noise, 1e-13 * norms(pencil.C_adjoint).max() * norms(state).max())
    sizes = np.linalg.norm(terms, axis=(1, 2))
    drops = [k for k in range(1, 5) if sizes[k] > noise and sizes[k + 1] < 1e-2 * sizes[k]]
    return max(drops[:1], default=0), terms
