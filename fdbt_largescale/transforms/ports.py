"""A model with very many outputs, or inputs, as one with few: G ≈ Q Qᵀ G.

Over a band, the responses to a few inputs span few directions, however many outputs there are. A
one-sided basis shows them, and they become the orthonormal columns of Q. The model that is reduced
then has the outputs Qᵀ y, and a few more that measure what those leave out:

    τ Γᵀ (I - Q Qᵀ) y,    with a Gaussian Γ.

The remainder (I - Q Qᵀ) G does not depend on Γ. So at the frequency and for the input at which it
is largest, these probes show a χ² variable times its square. The factor τ makes it all but certain
that they show more than the remainder itself. Many inputs are the outputs of the transposed model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators.numpy import NumpyMatrixOperator
from scipy.special import chdtri

from ..backends import lapack
from ..errors import InvalidModelError
from ..models.assembly import (
    MAX_DENSE_PORTS,
    NotAMatrix,
    assemble,
    checked_parameters,
    port_columns,
    require_finite,
)
from ..models.ports import Origin, origin_of, ports_of, with_ports
from ..pencil.blocks import real_span

PROBES, CHANCE = 24, 1e-12
"""The number of probes, and the chance that they understate the remainder."""
PROBE_FACTOR = chdtri(PROBES, 1 - CHANCE) ** -0.5
"""τ."""
OVERSTATEMENT = PROBE_FACTOR * PROBES**0.5
"""What the probes show on average, in units of the remainder; about five."""
DIRECTIONS_PER_PORT = 16
"""About how many columns Q needs for each port of the other side, at most."""


@dataclass(frozen=True, eq=False)
class WidePorts:
    """The side of a model that has the many ports, as sparse rows."""

    fom: Any
    mu: Any
    are_outputs: bool
    rows: dict[str, sparse.csr_array]
    """By the name of the model's operator: C, or Cp and Cv, or else the transpose of B."""
    D: np.ndarray
    """With one row for each of these ports."""

    @classmethod
    def of(cls, fom: Any, mu: Any) -> "WidePorts | None":
        """Return them, if Q and the probes would be fewer and the model is made of matrices."""
        if type(fom) not in (LTIModel, SecondOrderModel):
            return None
        few, many = sorted([fom.dim_input, fom.dim_output])
        if many <= DIRECTIONS_PER_PORT * (few + 1) + 2 * PROBES:
            return None
        mu = checked_parameters(fom, mu)
        are_outputs, is_structure = fom.dim_output == many, isinstance(fom, SecondOrderModel)
        names = ["B"] if not are_outputs else ["Cp", "Cv"] if is_structure else ["C"]
        try:
            if not are_outputs:
                _transposed_terms(fom, mu)
            rows = {name: _entries(getattr(fom, name), mu) for name in names}
        except NotAMatrix:
            return None
        for name, matrix in rows.items():
            require_finite(name, matrix.data)
        D = port_columns(fom.D, mu)
        if are_outputs:
            return cls(fom, mu, True, rows, D)
        return cls(fom, mu, False, {"B": sparse.csr_array(rows["B"].T)}, D.T)

    def combined(self, weights: np.ndarray) -> Any:
        """Return the model whose ports on this side are the columns of ``weights``."""
        matrices = {name: (rows.T @ weights).T for name, rows in self.rows.items()}
        matrices["D"] = weights.T @ self.D
        oriented = {name: x if self.are_outputs else x.T for name, x in matrices.items()}
        return _with_matrices(self.fom, oriented)

    def with_few_outputs(self, weights: np.ndarray, rate: float) -> Any:
        """Return a model whose states give the responses on this side, with those combinations.

        For many inputs that is the transposed model. Velocities are among its inputs, times the
        frequency ``rate``.
        """
        model = self.combined(weights)
        if self.are_outputs:
            return model
        terms, C = _transposed_terms(self.fom, self.mu), model.B.matrix.T
        if isinstance(model, LTIModel):
            B = port_columns(model.C, self.mu).T
            return LTIModel.from_matrices(terms["A"], B, C, E=terms["E"], **_time_base(model))
        positions, velocities = (port_columns(x, self.mu).T for x in (model.Cp, model.Cv))
        B = np.hstack([positions, rate * velocities])
        M, D, K = (terms[name] for name in "MEK")
        return SecondOrderModel.from_matrices(M, D, K, B[:, B.any(axis=0)], C, **_time_base(model))

    def leading_directions(
        self,
        basis: np.ndarray,
        coordinates: np.ndarray,
        points: np.ndarray,
        limits: np.ndarray,
        exact_states: np.ndarray | None,
    ) -> np.ndarray:
        """Return a Q that leaves out no more of the response than the limit at each point.

        The states at the ``points`` are the ``basis`` times the ``coordinates``, which are an array
        [row, point, port]. Q holds all of D, and all outputs of the ``exact_states``.
        """
        images = np.hstack([rows @ basis for rows in self.rows.values()])
        samples = np.concatenate(
            [coordinates * points[:, None] ** k for k in range(len(self.rows))]
        )
        exact = self.D[:, self.D.any(axis=0)]
        if exact_states is not None:
            exact = np.hstack([exact, *(rows @ exact_states for rows in self.rows.values())])
        exact = real_span(exact)
        count = exact.shape[1]
        if np.iscomplexobj(images):
            images, samples = real_span(images), np.concatenate([samples, 1j * samples])
        frame, triangle = np.linalg.qr(np.hstack([exact, images]))
        rest = np.tensordot(triangle[count:, count:], samples, 1) / limits[:, None]
        axes = lapack.svd(real_span(rest.reshape(len(rest), -1)), full_matrices=False)[0]
        squares = (np.abs(np.tensordot(axes.T, rest, 1)) ** 2).sum(axis=2)
        tails = np.cumsum(squares[::-1], axis=0)[::-1].max(axis=1)
        return np.hstack(
            [frame[:, :count], frame[:, count:] @ axes[:, : 1 + np.sum(tails[1:] > 1)]]
        )

    def with_probes(self, Q: np.ndarray, seed: int) -> Any:
        """Return the model whose ports are the columns of Q, and then the probes."""
        probes = np.random.default_rng(seed).standard_normal((len(Q), PROBES))
        return self.combined(np.hstack([Q, PROBE_FACTOR * (probes - Q @ (Q.T @ probes))]))

    def restoration(self, Q: np.ndarray) -> Callable[[Any], Any]:
        """Return the way back for the reduced models of ``with_probes``. It holds no full model."""
        origin = origin_of(self.fom)._replace(keeps_ports=False)
        return partial(_restored, Q, self.are_outputs, ports_of(self.fom), origin)


def require_dense_ports(fom: Any, purpose: str) -> None:
    """Raise InvalidModelError if the ports are too many for a call that cannot compress them."""
    if (count := max(fom.dim_input, fom.dim_output)) > MAX_DENSE_PORTS:
        raise InvalidModelError(
            f"{purpose} takes up to {MAX_DENSE_PORTS} inputs or outputs, and the model has "
            f"{count}; choose fewer, or use reduce_band with a finite band, which takes any number"
        )


def _restored(Q: np.ndarray, are_outputs: bool, names: Any, origin: Origin, rom: Any) -> Any:
    outputs = ["Cp", "Cv"] if isinstance(rom, SecondOrderModel) else ["C"]
    matrices, count = {}, Q.shape[1]
    for name in [*(outputs if are_outputs else ["B"]), "D"]:
        matrix = port_columns(getattr(rom, name))
        matrices[name] = Q @ matrix[:count] if are_outputs else matrix[:, :count] @ Q.T
    rom = _with_matrices(rom, matrices)
    return rom if names is None else with_ports(rom, names[0], names[1], origin)


def _entries(operator: Any, mu: Any) -> sparse.csr_array:
    matrix = assemble(operator, mu)
    if matrix.rank:
        raise NotAMatrix
    return matrix.entries


def _transposed_terms(fom: Any, mu: Any) -> dict[str, sparse.csc_array]:
    names = "MEK" if isinstance(fom, SecondOrderModel) else "AE"
    return {name: _entries(getattr(fom, name), mu).T for name in names}


def _time_base(model: Any) -> dict[str, float]:
    return {"sampling_time": model.sampling_time}


def _with_matrices(model: Any, matrices: dict[str, np.ndarray]) -> Any:
    operators = {name: NumpyMatrixOperator(np.ascontiguousarray(x)) for name, x in matrices.items()}
    # What has been preset, such as a Gramian, belongs to the other ports.
    return model.with_(**operators, **({"presets": None} if isinstance(model, LTIModel) else {}))
