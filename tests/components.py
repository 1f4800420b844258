"""The error of a component by its definition, with sparse solves on the full matrices."""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu


def terms_of(model):
    if hasattr(model, "M"):
        return [sparse.csc_array(x.matrix) for x in (model.K, model.E, model.M)]
    A, _, _, _, E = model.to_abcde_matrices()
    return [-sparse.csc_array(A), sparse.csc_array(sparse.eye(model.order) if E is None else E)]


def admittance(model, w, ports=None):
    """The Schur complement on the given states; by default on those that the inputs drive."""
    terms = terms_of(model)
    ports = abs(model.B.matrix).argmax(axis=0) if ports is None else ports
    rest, values = np.setdiff1d(np.arange(model.order), ports), []
    for s in 1j * np.asarray(w):
        Z = sum(term * s**k for k, term in enumerate(terms))
        Y = Z[ports][:, ports].toarray()
        if len(rest):
            Y -= Z[ports][:, rest] @ splu(Z[rest][:, rest]).solve(Z[rest][:, ports].toarray())
        values.append(Y)
    return np.array(values)


def directional_errors(full, reduced):
    U, values, Vh = np.linalg.svd(full)
    roots = values[:, None] ** -0.5
    scaled = (U * roots).conj().mT @ (full - reduced) @ (Vh.conj().mT * roots)
    return np.linalg.norm(scaled, 2, axis=(1, 2))
