"""Seeded random systems of every kind that the reductors take."""

from functools import partial

import numpy as np
import scipy.linalg as la
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel, SecondOrderModel

KINDS = {
    "siso": {},
    "mimo": {"inputs": 3, "outputs": 2},
    "mass": {"inputs": 2, "mass": True},
    "feedthrough": {"outputs": 2, "feedthrough": True},
    "complex": {"inputs": 2, "outputs": 2, "is_complex": True, "mass": True, "feedthrough": True},
    "sparse": {"inputs": 2, "outputs": 2, "mass": True, "is_sparse": True},
    "symmetric": {"inputs": 2, "mass": True, "symmetric": True},
}


def random_system(
    seed,
    n=60,
    inputs=1,
    outputs=1,
    mass=False,
    feedthrough=False,
    is_complex=False,
    is_sparse=False,
    symmetric=False,
    margin=0.1,
):
    """The rightmost pole has the real part -margin; A + Aᴴ is indefinite unless symmetric."""
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)

    A = draw(n, n) * (rng.random((n, n)) < 4 / n) if is_sparse else draw(n, n) * 2 / np.sqrt(n)
    A = A - np.diag(rng.uniform(0, 3, n))
    E = np.eye(n) + 0.3 * draw(n, n) * (rng.random((n, n)) < 1 / n) if mass else np.eye(n)
    if symmetric:
        A, E = A + A.T, E @ E.T
    A = A - (la.eigvals(A, E).real.max() + margin) * E
    if is_sparse:
        A, E = sparse.csc_array(A), sparse.csr_array(E)
    D = draw(outputs, inputs) if feedthrough else None
    return LTIModel.from_matrices(A, draw(n, inputs), draw(outputs, n), D, E if mass else None)


def descriptor_system(seed, index, n=24, rotate=True):
    """(model, its proper part, its coefficient of s), with the structure hidden by rotations."""
    rng = np.random.default_rng(seed)
    proper = random_system(seed, n, inputs=2, outputs=2)
    A, B, C, _, _ = proper.to_abcde_matrices()
    chains = 3
    N = np.kron(np.eye(index, k=1), np.eye(chains))
    B_inf, C_inf = rng.standard_normal((len(N), 2)), rng.standard_normal((2, len(N)))
    size = n + len(N)
    P, Q = (la.qr(rng.standard_normal((size, size)))[0] if rotate else np.eye(size) for _ in "PQ")
    model = LTIModel.from_matrices(
        P @ la.block_diag(A, np.eye(len(N))) @ Q,
        P @ np.vstack([B, B_inf]),
        np.hstack([C, C_inf]) @ Q,
        E=P @ la.block_diag(np.eye(n), N) @ Q,
    )
    return model, LTIModel.from_matrices(A, B, C, -C_inf @ B_inf), -C_inf @ N @ B_inf


def with_extra_poles(model, block, seed=0):
    """The model in parallel with one whose state matrix is ``block``, in mixed coordinates."""
    rng = np.random.default_rng(seed)
    A, B, C, _, _ = model.to_abcde_matrices()
    block = np.atleast_2d(block)
    Q = la.qr(rng.standard_normal((len(A) + len(block),) * 2))[0]
    return LTIModel.from_matrices(
        Q.T @ la.block_diag(A, block) @ Q,
        Q.T @ np.vstack([B, rng.standard_normal((len(block), B.shape[1]))]),
        np.hstack([C, rng.standard_normal((len(C), len(block)))]) @ Q,
    )


def _network(rng, n, grounded=True):
    """The Laplacian of a chain with a few random shortcuts."""
    ends = np.vstack([np.c_[np.arange(n - 1), np.arange(1, n)], rng.integers(0, n, (3, 2))])
    incidence = np.eye(n)[ends[:, 0]] - np.eye(n)[ends[:, 1]]
    return incidence.T * rng.uniform(0.5, 2, len(ends)) @ incidence + grounded * np.diag(
        np.eye(n)[0]
    )


def _ports(rng, n):
    inputs, outputs = rng.integers(1, 4, 2)
    return rng.standard_normal((n, inputs)), rng.standard_normal((outputs, n))


def diffusion(seed, grounded=True, flow=0.0, n=150):
    rng = np.random.default_rng(seed)
    skew = flow * (np.eye(n, k=1) - np.eye(n, k=-1))
    A, E = -_network(rng, n, grounded) + skew, np.diag(rng.uniform(0.5, 2, n))
    return LTIModel.from_matrices(sparse.csc_array(A), *_ports(rng, n), E=sparse.csc_array(E))


def structure(seed, a=0.002, b=0.02, damper=0.0, loss=0.0, grounded=True, n=90, **oddities):
    """``patchy`` varies the damping from place to place; ``gyroscopic`` makes it unsymmetric."""
    rng = np.random.default_rng(seed)
    K = _network(rng, n, grounded)
    M = np.diag(rng.uniform(1, 2, n)) + 0.2 * (np.eye(n, k=1) + np.eye(n, k=-1))
    dashpot = np.eye(n)[n // 3] - np.eye(n)[n // 2]
    D = a * M + b * K + damper * np.outer(dashpot, dashpot)
    D += oddities.get("patchy", 0) * (np.diag(rng.random(n)) + 0.5 * M)
    D += oddities.get("gyroscopic", 0) * (np.eye(n, k=2) - np.eye(n, k=-2))
    B, C = _ports(rng, n)
    velocities = rng.standard_normal(C.shape) if oddities.get("velocities") else None
    matrices = map(sparse.csc_array, (M, D, K * (1 + 1j * loss) if loss else K))
    return SecondOrderModel.from_matrices(*matrices, B, C, velocities)


PROVED = {
    "heat": diffusion,
    "floating": partial(diffusion, grounded=False),
    "flow": partial(diffusion, flow=0.7, n=90),
    "rayleigh": structure,
    "stiffness damping": partial(structure, a=0.0),
    "mass damping": partial(structure, a=0.01, b=0.0),
    "damper": partial(structure, damper=3.0),
    "patchy": partial(structure, patchy=0.02),
    "velocities": partial(structure, velocities=True),
    "free-free": partial(structure, grounded=False),
    "loss factor": partial(structure, a=0.01, b=0.05, loss=1e-4),
}
UNPROVED = {
    "gyroscopic": partial(structure, gyroscopic=0.05),
    "general": partial(random_system, n=120, inputs=2, outputs=2),
}


def first_ports(fom, count):
    A, B, C, _, E = fom.to_abcde_matrices()
    B, C = (sparse.csc_array(x).toarray() for x in (B, C))
    return LTIModel.from_matrices(A, B[:, :count], C[:count], None, E)


def disturbed(fom):
    """The model, the same with its states permuted, and the same with A or K times 1 + 1e-13."""
    if isinstance(fom, SecondOrderModel):
        M, D, K, B, C = (getattr(fom, name).matrix for name in ("M", "E", "K", "B", "Cp"))

        def build(p, factor):
            squares = (sparse.csc_array(X[p][:, p]) for X in (M, D, K * factor))
            return SecondOrderModel.from_matrices(*squares, B[p], C[:, p])
    else:
        A, B, C, D, E = fom.to_abcde_matrices()

        def build(p, factor):
            A_p, E_p = (X if X is None else sparse.csc_array(X[p][:, p]) for X in (A * factor, E))
            return LTIModel.from_matrices(A_p, B[p], C[:, p], D, E_p)

    permutation = np.random.default_rng(0).permutation(fom.order)
    return fom, build(permutation, 1.0), build(np.arange(fom.order), 1 + 1e-13)
