"""Make a small model stable, and fit it to a known response."""

import numpy as np
import scipy.linalg as la

from .statespace import StateSpace, gains


def mirrored(system: StateSpace) -> StateSpace:
    """The system with its unstable poles reflected; its C must be fitted anew."""
    if (system.poles.real < 0).all():
        return system
    T, U, count = la.schur(system.A, sort="lhp")
    stable, unstable = T[:count, :count], T[count:, count:]
    B = U.conj().T @ system.B
    if count:
        B[:count] -= la.solve_sylvester(stable, -unstable, -T[:count, count:]) @ B[count:]
    return StateSpace(la.block_diag(stable, -unstable.conj()), B, system.C, system.D)


def refitted(
    system: StateSpace, points: np.ndarray, values: np.ndarray, reweightings: int = 0
) -> StateSpace:
    """C and D by least squares; Lawson's reweighting moves on towards the least maximum error."""
    inputs = system.B.shape[1]
    states = np.vstack([system.states(points), np.tile(np.eye(inputs), len(points))])
    wanted, weights = np.hstack(list(values)), np.ones(len(points))
    sizes = np.maximum(np.linalg.norm(states, axis=1), 1e-300)
    best, least = system, np.inf
    for _ in range(reweightings + 1):
        roots = np.repeat(np.sqrt(weights), inputs)
        known, goal = (states * roots).T / sizes, (wanted * roots).T
        if system.is_real:
            known, goal = (np.vstack([x.real, x.imag]) for x in (known, goal))
        fit = la.lstsq(known, goal, cond=1e-12, lapack_driver="gelsy")[0].T / sizes
        errors = gains((fit @ states - wanted).reshape(len(fit), -1, inputs).swapaxes(0, 1))
        if errors.max() < least:
            best, least = system.with_ports(C=fit[:, :-inputs], D=fit[:, -inputs:]), errors.max()
        weights = weights * (errors / (errors.max() or 1.0) + 1e-3)
        weights /= weights.max()
    return best
