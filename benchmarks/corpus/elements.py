"""Finite element helpers that the models of the corpus share. All units are SI."""

import numpy as np
import scipy.sparse as sparse
import skfem as fem
from pymor.models.iosys import SecondOrderModel
from skfem.helpers import dot, grad

HZ = 2 * np.pi
laplacian = fem.BilinearForm(lambda u, v, _: dot(grad(u), grad(v)))
scalar_mass = fem.BilinearForm(lambda u, v, _: u * v)
vector_mass = fem.BilinearForm(lambda u, v, _: dot(u, v))

BEAM_STIFFNESS = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
BEAM_MASS = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
BEAM_ROTATION = np.array([[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]])


def second_order(M, D, K, B, positions, velocities=None, feedthrough=None):
    """Return a pyMOR model with sparse matrices; D may be None."""
    M, D, K = (sparse.csc_matrix(M.shape if X is None else X) for X in (M, D, K))
    return SecondOrderModel.from_matrices(M, D, K, B, positions, velocities, feedthrough)


def unit_columns(size, indices):
    columns = np.zeros((size, len(indices)))
    columns[list(indices), range(len(indices))] = 1
    return columns


def incidence(size, starts, ends):
    """Return the matrix that takes values at the nodes to their differences along the edges."""
    nodes = sparse.eye(size, format="csr")
    return nodes[starts] - nodes[ends]


def graph_laplacian(size, starts, ends, weights):
    edges = incidence(size, starts, ends)
    return edges.T @ sparse.diags(weights * np.ones(len(starts))) @ edges


def nearest_node(mesh, *point):
    return int(np.argmin(((mesh.p.T - np.array(point)) ** 2).sum(axis=1)))


def rayleigh(M, K, ratio, low, high):
    """Return the damping aM + bK that has this ratio at both frequencies."""
    return 2 * ratio / (low + high) * (low * high * M + K)


def restricted(kept, *matrices):
    return [sparse.csr_matrix(matrix)[kept][:, kept] for matrix in matrices]


def beam_matrix(element, lengths, factors=1.0):
    """Assemble cubic beam elements, with a deflection and a slope at each node."""
    units = np.stack([np.ones_like(lengths), lengths] * 2, axis=1)
    entries = np.reshape(factors, (-1, 1, 1)) * (units[:, :, None] * units[:, None]) * element
    dofs = 2 * np.arange(len(lengths))[:, None] + np.arange(4)
    rows, columns = np.repeat(dofs, 4, axis=1), np.tile(dofs, 4)
    return sparse.csc_matrix((entries.ravel(), (rows.ravel(), columns.ravel())))


def with_ten_digits(matrix):
    """Return a symmetric matrix as a text export holds it."""
    matrix = (sparse.triu(matrix) + sparse.triu(matrix, 1).T).tocsc()
    matrix.data = np.array([float(f"{entry:.9e}") for entry in matrix.data])
    return matrix
