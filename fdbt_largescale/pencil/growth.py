"""How the response of a descriptor model grows with frequency."""

from dataclasses import dataclass

import numpy as np

from ..backends import lapack
from ..backends.floating import GENERIC, RANK_TOLERANCE
from ..errors import HighIndexError, SingularShiftError
from .base import SINGULAR, Pencil, Solve, singular_pencil
from .blocks import inner, norms

BEYOND_THE_POLES = 1e4
NEARER = 100
"""The factor by which a second shift is smaller, if rounding has spoilt the first."""
CLEAN = 1e-8
"""The relative error up to which a linear term is not read a second time."""
RANK_CUTOFF = 1e-7
"""The relative singular value of the linear term below which it is rounding."""
HIDING_CONDITION = 1e10
"""The condition at the far shift from which rounding can hide a chain of constraints."""
NOISE, DROP = RANK_TOLERANCE, 1e-2
"""The share of ‖C‖ ‖x‖ that is rounding, and the ratio of two terms that ends a polynomial."""


@dataclass(frozen=True)
class Growth:
    shift: float
    """A real shift beyond all finite poles; solves there reveal the algebraic constraints."""
    linear: np.ndarray | None
    """The coefficient of s, if the response is improper."""
    is_singular: bool = False
    """Whether Z(s) is singular for every s, in directions that the ports have no part in."""

    @property
    def rank(self) -> int:
        return (
            0 if self.linear is None else int(np.linalg.matrix_rank(self.linear, rtol=RANK_CUTOFF))
        )

    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return two factors of the coefficient of s, of this rank."""
        assert self.linear is not None
        U, sizes, Vh = lapack.svd(self.linear, full_matrices=False)
        roots = np.sqrt(sizes[: self.rank])
        return U[:, : self.rank] * roots, roots[:, None] * Vh[: self.rank]


def _far_shift(pencil: Pencil, scale: float) -> float:
    return BEYOND_THE_POLES * max(scale, pencil.fastest_rate)


def no_growth(pencil: Pencil, scale: float) -> Growth:
    """Return the growth of a response that is known to be bounded, whatever the rank of E."""
    return Growth(_far_shift(pencil, scale), None)


def find_growth(pencil: Pencil, scale: float) -> Growth:
    """Read the polynomial part off the Taylor terms tₖ = sᵏ G⁽ᵏ⁾(s)/k! at a large s.

    There the terms of a strictly proper part are all of one size, while a polynomial of
    degree d has none after the d-th.
    """
    shift = _far_shift(pencil, scale)
    terms, noise = _taylor_terms(pencil, shift, scale)
    has_idle_directions = is_singular(pencil, shift)
    degree, read_at = _degree(terms, noise), shift
    sizes = np.linalg.norm(terms, axis=(1, 2))
    is_noisy = (
        sizes[1] > noise and CLEAN * sizes[1] < np.linalg.norm(terms[2] + terms[3]) < sizes[1] / 2
    )
    if degree > 1 and pencil.is_dissipative:  # Its index is at most 2, so these terms are rounding.
        degree, is_noisy = 1, True
    may_hide_a_chain = (
        not degree and not pencil.is_dissipative and pencil.condition(shift) > HIDING_CONDITION
    )
    if degree > 1 or is_noisy or may_hide_a_chain:
        # Out here rounding spoils a linear term, and can swamp a chain of constraints or feign one.
        nearer, noise = _taylor_terms(pencil, shift / NEARER, scale)
        pencil.release([shift / NEARER])
        is_cleaner = np.linalg.norm(nearer[2] + nearer[3]) * NEARER < np.linalg.norm(
            terms[2] + terms[3]
        )
        nearer_degree = _degree(nearer, noise)
        if max(degree, nearer_degree) > 1 or nearer_degree and is_cleaner:
            degree, terms, read_at = nearer_degree, nearer, shift / NEARER
    if degree > 1:
        raise HighIndexError(
            f"the response grows like s^{degree}, so the model has index {degree + 1} or more; "
            "only index 1 and 2 can be reduced: lower the index, or choose other outputs"
        )
    # A strictly proper part adds -c/s to the first term and c/s to the second.
    return Growth(shift, (terms[1] + terms[2]) / read_at if degree else None, has_idle_directions)


def constant_term(pencil: Pencil, growth: Growth) -> tuple[np.ndarray, float]:
    """Return the limit of a bounded C (sE - A)⁻¹ B, and by how much it may be off.

    The first combination of the Taylor terms cancels the powers 1/s and 1/s², and the second 1/s³
    as well.
    """
    with pencil.briefly_factorised([growth.shift]):
        terms, noise = _taylor_terms(pencil, growth.shift, pencil.scale)
    rough, fine = np.tensordot([[1, 2, 1, 0], [1, 3, 3, 1]], terms[:4], 1)
    largest = np.linalg.norm(terms, axis=(1, 2)).max()
    return fine, float(np.linalg.norm(fine - rough) + RANK_CUTOFF * largest + noise)


def _taylor_terms(pencil: Pencil, shift: float, scale: float) -> tuple[list[np.ndarray], float]:
    """Return the first terms at the shift, and the size of the rounding in them."""
    rhs, terms, noise = pencil.B, [], 0.0
    for _ in range(6):
        try:
            [state] = pencil.solve([Solve(shift, rhs)])
        except SingularShiftError as error:
            raise pencil.diagnose(error, scale) from None
        terms.append(inner([pencil.C_adjoint], state))
        rhs = pencil.apply_E(state) * -shift
        noise = max(noise, NOISE * norms(pencil.C_adjoint).max() * norms(state).max())
    return terms, noise


def _degree(terms: list[np.ndarray], noise: float) -> int:
    sizes = np.linalg.norm(terms, axis=(1, 2))
    drops = [k for k in range(1, 5) if sizes[k] > noise and sizes[k + 1] < DROP * sizes[k]]
    return max(drops[:1], default=0)


def is_singular(pencil: Pencil, known: complex) -> bool:
    """Return whether Z(s) is singular to rounding for every s, and the ports do not notice.

    A magnetic vector potential without a gauge gives such a pencil. Its response is well defined if
    the inputs do not drive the undetermined directions and the outputs do not see them.
    Raises InvalidModelError if they do. The pencil has been factorised at the ``known`` shift.
    """
    if not SINGULAR < pencil.condition(known) < np.inf:
        return False
    # A regular pencil can be as ill-conditioned far above its poles, or far below, but not at both.
    for shift in GENERIC.real * pencil.scale, GENERIC.real * pencil.rate:
        with pencil.briefly_factorised([shift]):
            try:
                sides = pencil.solve([Solve(shift, pencil.ports(x), x) for x in (False, True)])
            except SingularShiftError:
                return False  # The first solve in the band will show whether the shift is to blame.
        if not pencil.condition(shift) > SINGULAR:
            return False
    # At the last of those shifts, huge states show that a port drives a null vector, or sees one.
    size = np.polyval(pencil.norms[::-1], shift)
    for states, ports in zip(sides, pencil.port_norms, strict=True):
        if (size * norms(states) > SINGULAR * ports).any():
            raise singular_pencil()
    return True
