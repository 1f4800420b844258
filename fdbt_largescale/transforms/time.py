"""Discrete time as continuous time, by Tustin's map z = ±(x + s) / (x - s) with x = 2/T.

The map takes the unit circle to the axis and the disc to the left half plane. So it keeps
stability, passivity, Hankel singular values and the error at each frequency. z = ∓1 goes to ∞.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ..arguments import Edges, folded, overlaps
from ..backends import lapack
from ..backends.floating import EQUAL, HALF_PRECISION
from ..dense.band import ExcludedIntervals
from ..dense.system import System
from ..errors import InvalidModelError
from ..models.dense import small_model

MOST_GROWTH = 1 / HALF_PRECISION
"""Of C (E ± A)⁻¹ beside C. Beyond it, a pole lies at or near the point that goes to infinity."""
AT_INFINITY = 1e-9
"""The share of the largest singular value of E below which a reduced pole is at z = ∞."""
AT_NYQUIST = 1e-9
"""The relative distance within which a frequency is the Nyquist frequency."""
ACAUSAL = 1e-6
"""The share of the response from which a pole at z = ∞ is no rounding."""


class TimeBase:
    """The time base of a continuous-time model, for which nothing changes."""

    sampling_time = 0.0
    states_per_growth = 2
    """The states that a term linear in s takes, per rank."""

    def warped(self, w: Any) -> Any:
        """Return the frequencies on the axis of s for the model's own."""
        return w

    def unwarped(self, w: Any) -> Any:
        """Return the model's own frequencies for those on the axis of s."""
        return w

    def band(self, low: float, high: float) -> Edges:
        """Return the band on the axis of s for the model's own."""
        return low, high

    def own_band(self, low: float, high: float) -> Edges:
        """Return the model's own band for one on the axis of s."""
        return low, high

    def own_intervals(self, start: float, end: float) -> list[Edges]:
        """Return all of the model's own frequencies that go to an interval on the axis of s."""
        return [(start, end)]

    def own_excluded(
        self, excluded: ExcludedIntervals, is_real: bool, bands: Sequence[Edges]
    ) -> list[Edges]:
        """Return the parts of the model's own bands that these intervals on the axis of s cover."""
        pairs = [piece for x in excluded.as_edges(is_real) for piece in self.own_intervals(*x)]
        return overlaps(pairs, bands)

    def left_out(self, low: float, high: float) -> list[Edges]:
        """Return the parts of the model's own band that its warped band is too short for."""
        return []

    def own_points(self, s: np.ndarray) -> np.ndarray:
        """Return the values of the model's own variable, s or z."""
        return s

    def state_factors(self, s: np.ndarray) -> np.ndarray:
        """Return the model's own states for an input, divided by those of the function of s."""
        return np.ones(len(s))

    def to_continuous(self, model: System) -> System:
        """Return a small model as a function of s."""
        return model

    def from_continuous(self, model: System) -> System:
        """Return a function of s as a model in this time base."""
        return model

    def as_stored(self, model: System) -> System:
        """Return the model with the rounding of the matrices that the user gets."""
        return self.to_continuous(self.from_continuous(model))


@dataclass(frozen=True)
class Tustin(TimeBase):
    """The time base of a discrete-time model."""

    sampling_time: float
    sign: int = 1
    """The z that goes to s = 0: 1 for DC, or -1 for the Nyquist frequency."""
    reach: float = np.inf
    """Where warped bands are cut off."""
    side: int = 1
    """The sign of the frequencies that are meant."""
    states_per_growth = 1

    @property
    def rate(self) -> float:
        return 2 / self.sampling_time

    def warped(self, w: Any) -> Any:
        half = np.asarray(w) / self.rate
        if self.sign < 0:
            half = half - np.where(half, np.sign(half), self.side) * np.pi / 2
        # Just beyond the end of the range, the tangent would have the wrong sign.
        half = np.where(
            np.abs(np.abs(half) - np.pi / 2) < AT_NYQUIST, np.sign(half) * np.pi / 2, half
        )
        return np.clip(self.rate * np.tan(half), -self.reach, self.reach)[()]

    def unwarped(self, w: Any) -> Any:
        half = np.arctan(np.asarray(w) / self.rate)
        if self.sign < 0:
            half = half - np.where(half, np.sign(half), -self.side) * np.pi / 2
        return (self.rate * half)[()]

    def band(self, low: float, high: float) -> Edges:
        if self.sign < 0 and low < 0 < high:
            return -self.reach, self.reach
        return float(self.warped(low)), float(self.warped(high))

    def own_band(self, low: float, high: float) -> Edges:
        if self.sign < 0:
            low, high = sorted(-self.side * w for w in folded(low, high))
        return float(self.unwarped(low)), float(self.unwarped(high))

    def own_intervals(self, start: float, end: float) -> list[Edges]:
        low, high = self.rate * np.arctan(np.array([start, end]) / self.rate)
        nyquist = self.rate * np.pi / 2
        return [(low + x, high + x) for x in ([0.0] if self.sign > 0 else [-nyquist, nyquist])]

    def left_out(self, low: float, high: float) -> list[Edges]:
        if self.reach == np.inf:
            return []
        edge = abs(float(self.unwarped(self.reach)))
        parts = [(-edge, edge)] if self.sign < 0 else [(-np.inf, -edge), (edge, np.inf)]
        return [(max(a, low), min(b, high)) for a, b in parts if max(a, low) < min(b, high)]

    def own_points(self, s: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.sign * (self.rate + s) / (self.rate - s)

    def to_continuous(self, model: System) -> System:
        """Return the model in s. Its own states come first, times a function of s."""
        x, root, A, C = self.rate, (2 * self.rate) ** 0.5, self.sign * model.A, self.sign * model.C
        mass, stiffness = (model.E + A) / root, (A - model.E) * (x / root)
        try:
            w = np.linalg.solve((model.E + A).T, C.T).T
        except np.linalg.LinAlgError:
            w = np.full(C.shape, np.inf)
        if np.abs(w).max() * np.abs(model.E + A).max() <= MOST_GROWTH * np.abs(C).max():
            return System(mass, stiffness, model.B, root * w @ model.E, model.D - w @ model.B)
        mass, stiffness, B, C = self.with_output_states(mass, stiffness, model.B, model.C)
        return System(mass.toarray(), stiffness.toarray(), B, C, model.D)

    def state_factors(self, s: np.ndarray) -> np.ndarray:
        return self.sign * (self.rate - s) / (2 * self.rate) ** 0.5

    def with_output_states(self, E: Any, A: Any, B: np.ndarray, C: np.ndarray) -> tuple:
        """Return (E, A, B, C) for the warped pencil and the model's own ports, without any inverse.

        The map leaves a factor x - s, so each output becomes a state that is a derivative.
        """
        count, rows = len(C), sparse.csr_array(C * (self.sign / (2 * self.rate) ** 0.5))
        eye = sparse.eye_array(count)
        return (
            sparse.block_array([[sparse.csr_array(E), None], [rows, 0 * eye]], format="csr"),
            sparse.block_array([[A, None], [self.rate * rows, -eye]], format="csr"),
            np.vstack([B, np.zeros((count, B.shape[1]))]),
            np.eye(count, len(B) + count, len(B)),
        )

    def from_continuous(self, model: System) -> System:
        """Return the model in z, with E = I.

        States without a derivative would become unseen poles at z = ∓1, and are dropped.
        """
        x, root = self.rate, (2 * self.rate) ** 0.5
        model = _causal(model, x)
        solved = np.linalg.solve(x * model.E - model.A, np.hstack([model.E, model.B]))
        mass, B = np.hsplit(solved, [len(model.A)])
        kept = model.E.any(axis=0) if model.E.any() else np.ones(len(mass), bool)
        A = (2 * x * mass - np.eye(len(mass)))[np.ix_(kept, kept)]
        C, D = root * (model.C @ mass)[:, kept], model.D + model.C @ B
        return System(np.eye(len(A)), self.sign * A, root * B[kept], self.sign * C, D)


def _causal(model: System, x: float) -> System:
    """Return the model without its poles at s = x, which stand for discrete algebraic states."""
    Z = x * model.E - model.A
    sizes = (x * np.abs(model.E) + np.abs(model.A)).max(axis=1, keepdims=True)
    U, values, Vh = lapack.svd(Z / sizes)
    if (regular := values > AT_INFINITY).all():
        return model
    null, left_null = Vh[~regular].conj().T, U[:, ~regular] / sizes
    seen, driven = model.C @ null, left_null.conj().T @ model.B
    residue = seen @ np.linalg.solve(left_null.conj().T @ model.E @ null, driven)
    if (
        np.abs(residue).max()
        > ACAUSAL * x * np.abs(model.solved_response(np.array([1.1j * x]))).max()
    ):
        raise InvalidModelError(
            "the model is not causal: its response grows with z; delay its outputs by a step"
        )
    right, left = (
        np.linalg.qr(image, mode="complete")[0][:, null.shape[1] :]
        for image in (model.E.conj().T @ left_null, model.E @ null)
    )
    left = left.conj().T
    E, A = (left @ X @ right for X in (model.E, model.A))
    return System(E, A, left @ model.B, model.C @ right, model.D)


def small_in_continuous_time(
    model: Any,
    time: TimeBase,
    mu: Any = None,
    name: str = "the reduced model",
    ports: tuple | None = None,
) -> System:
    """Return a small model's matrices on the axis of s that this time base maps to."""
    small = small_model(model, mu, name, ports)
    if abs(model.sampling_time - time.sampling_time) > EQUAL * time.sampling_time:
        raise InvalidModelError(
            f"the full model has the sampling time {time.sampling_time:g}, but {name} has "
            f"{model.sampling_time:g} (0 is continuous time); convert it with to_discrete() or "
            "to_continuous()"
        )
    return time.to_continuous(small)
