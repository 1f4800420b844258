"""Gramians as results in their own right.

Singular values converge twice as fast as the Gramians, so asking for one takes more rounds.
"""

from collections.abc import Callable

import numpy as np

from ..pencil.blocks import Block
from .adi import ADIRun, Iteration, principal_columns
from .basis import padded
from .refinement import Iterate, Refinement
from .target import Target

AMBITION = 1e-8
PATIENCE = 400
"""Columns after which the solver's own tolerance is accepted in place of the ambition."""


def krylov_gramian(refinement: Refinement, dual: bool, tol: float | None = None) -> Block:
    def factor(iterate: Iterate) -> np.ndarray:
        balancing = iterate.balancing
        return balancing.observability if dual else balancing.reachability

    return _converged_factor(refinement, factor, dual, tol)


def adi_gramian(
    adi: ADIRun, target: Target, rhs: Block, dual: bool, tol: float | None = None
) -> Block:
    """The factor for this right-hand side, to a relative residual of ``tol``."""
    tol = tol or 1e-2 * min(adi.options.tol, AMBITION)
    precision = max(min(100 * tol, 1e-3), 1e-12)
    return adi.solve_to(target, Iteration(adi.pencil, target, rhs, dual, precision), tol)


def extended_port(refinement: Refinement, dual: bool) -> Block:
    """E f(A) B or its dual, evaluated on a Krylov projection."""

    def port(iterate: Iterate) -> np.ndarray:
        extended = iterate.balancing.system
        return extended.C.conj().T if dual else extended.B

    return refinement.run.pencil.apply_E(_converged_factor(refinement, port, dual, None), dual)


def _converged_factor(
    refinement: Refinement, small: Callable[[Iterate], np.ndarray], dual: bool, tol: float | None
) -> Block:
    """Refine until Z Zᴴ changes by less than ``tol`` in the Frobenius norm; return Z."""

    def coordinates() -> np.ndarray:
        surrogate = refinement.one_sided.surrogate
        return (surrogate.left if dual else surrogate.right) @ small(refinement.one_sided)

    run, new = refinement.run, coordinates()
    while not refinement.one_sided.projection.is_exact:
        refinement.advance()
        old, new = new, coordinates()
        old = padded(old, len(new))
        gramian = new @ new.conj().T
        change = np.linalg.norm(gramian - old @ old.conj().T) / np.linalg.norm(gramian)
        patient = refinement.columns < PATIENCE
        if change <= (tol or (min(run.options.tol, AMBITION) if patient else run.options.tol)):
            break
    return run.lift(principal_columns(new))
