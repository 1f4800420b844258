"""Seeded random systems of every kind that the reductors take."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel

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
