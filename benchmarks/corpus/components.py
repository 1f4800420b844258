"""Components: their error by its definition, and the gallery's bracket cut in two."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sparse
import skfem
from pymor.models.iosys import SecondOrderModel
from scipy.sparse.linalg import eigsh, splu

from fdbt_largescale.gallery import structures as steel

from . import truth

CUT = 0.2
"""The height at which the bracket is cut. The upper half is free."""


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
    return truth.directional_errors(full, full - reduced)


class CutBracket(NamedTuple):
    """The first ports of both halves are the cut. The upper one has two more, at the forces."""

    whole: Any
    halves: list[Any]
    cut: int
    frequencies: np.ndarray
    """The natural frequencies in the band, and the next one."""


def cut_bracket(cells: int, modes: int = 5) -> CutBracket:
    side = np.linspace(0, 0.4, cells + 1)
    mesh = skfem.MeshQuad.init_tensor(side, side)
    mesh = mesh.remove_elements(mesh.elements_satisfying(lambda p: (p[0] > 0.22) & (p[1] < 0.18)))
    element = skfem.ElementVector(skfem.ElementQuad1())
    dofs, (x, y) = skfem.Basis(mesh, element).nodal_dofs, mesh.p
    cut = dofs[:, np.isclose(y, CUT)].T.ravel()
    forces = [dofs[d, np.hypot(x - at, y - 0.4).argmin()] for at, d in ((0.4, 1), (0.1, 0))]

    def matrices(is_inside: Any, ports: Any) -> tuple[Any, Any, np.ndarray]:
        basis = skfem.Basis(mesh, element, elements=mesh.elements_satisfying(is_inside))
        M, K = steel._matrices(basis, steel.YOUNG * steel.POISSON / (1 - steel.POISSON**2), 0.005)
        free = np.setdiff1d(basis.element_dofs, dofs[:, y == 0])
        return *(sparse.csc_array(X[free][:, free]) for X in (M, K)), 1.0 * (free[:, None] == ports)

    parts = [
        matrices(lambda p: p[1] > 0, forces),
        matrices(lambda p: p[1] < CUT, cut),
        matrices(lambda p: p[1] > CUT, np.append(cut, forces)),
    ]
    M, K, _ = parts[0]
    w = np.sqrt(np.sort(eigsh(K, modes + 1, M, sigma=0, v0=np.ones(K.shape[0]))[0]))
    low, high = w[0], w[modes - 1]
    whole, *halves = (
        SecondOrderModel.from_matrices(M, 0.02 / (low + high) * (low * high * M + K), K, B, B.T)
        for M, K, B in parts
    )
    return CutBracket(whole, halves, len(cut), w)


def joined(lower: list[np.ndarray], upper: list[np.ndarray], cut: int) -> list[np.ndarray]:
    """Return K, D and M of two halves that share their first coordinates; the upper comes first."""
    size = len(upper[0]) + len(lower[0]) - cut
    places = np.r_[:cut, len(upper[0]) : size]
    terms = [np.pad(term, (0, size - len(term))) for term in upper]
    for term, added in zip(terms, lower, strict=True):
        term[np.ix_(places, places)] += added
    return terms


def assembly_errors(
    bracket: CutBracket, halves: list[list[np.ndarray]], w: np.ndarray, exact: np.ndarray
) -> tuple[float, float]:
    """Return the largest relative errors of the natural frequencies, and of the response at w."""
    K, D, M = joined(*halves, bracket.cut)
    wanted, units = bracket.frequencies[:-1], np.outer(*[K.diagonal() ** -0.5] * 2)
    found = la.eigh(M * units, K * units, eigvals_only=True)[::-1][: len(wanted)] ** -0.5
    B = np.eye(len(K))[:, bracket.cut : bracket.cut + 2]
    response = np.array([B.T @ np.linalg.solve(K + 1j * x * D - x**2 * M, B) for x in w])
    errors, gains = (la.norm(X, 2, axis=(1, 2)) for X in (response - exact, exact))
    return float(abs(found / wanted - 1).max()), float((errors / gains).max())
