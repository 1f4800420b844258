"""The proof in time, for heat flow and RC networks: Z(s) = sE + K with semidefinite E and K.

All poles lie on the negative real axis, so the Laplace contour for the time t can be bent into an
arc |s| = 1/t and two rays at the angles ±φ. With d = G - Ĝ, the step response errs by at most

    (1 / 2π) ∫ ‖d(s)‖ |exp(st)| |ds| / |s|.

On the contour, ‖d‖ has the bound of ``certificate.coercivity``, for each X = K + σE. The response
to a ramp is a mean of the step response, and its error a mean of this one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..certificate.coercivity import Coercivity
from ..certificate.residual_basis import Samples, residual_bases
from ..dense.kernels import gains
from ..pencil.base import Hermitian, Pencil, Solve
from ..pencil.blocks import inner
from ..surrogate.goal import AbsoluteNorm
from ..surrogate.surrogate import Surrogate

ANGLES = np.radians([0.0, 52.5, 105.0])
"""Those at which each arc is sampled; the last is φ. Nearer to the poles, the residuals grow."""
RATIO = 10 ** (1 / 8)
"""That of neighbouring radii."""
BETWEEN_RADII = 1.25
"""What the bound may exceed its samples by. It is smooth, since the poles are 75° away."""
FARTHEST = 150.0
"""The value of |s| t beyond which exp(st) is below rounding on the rays."""
ARC = 3.4
"""The integral of exp(|s| t cos θ) from 0 to φ does not exceed this for |s| t ≤ 1."""
SPACING = 30.0
"""The least ratio of two shifts σ. The bound loses at most its root by leaving the others out."""


class Contours(NamedTuple):
    """The contours for all times. That of a cell between two ``edges`` starts at the later one."""

    edges: np.ndarray
    radii: np.ndarray
    """They ascend from one over the last edge."""

    @classmethod
    def between(cls, first: float, last: float) -> "Contours":
        """Return them for the times from ``first`` or a little earlier, up to ``last``."""
        cells = int(np.log(last / first) / np.log(RATIO)) + 1
        radii = RATIO ** np.arange(cells + np.log(FARTHEST) / np.log(RATIO) + 1) / last
        return cls(1 / radii[cells::-1], radii)

    @property
    def points(self) -> np.ndarray:
        return np.outer(self.radii, np.exp(1j * ANGLES)).ravel()

    def terms(self, sizes: np.ndarray, power: int = 0) -> np.ndarray:
        """Return what each radius adds to the integral for each cell, as an array [cell, radius].

        ``sizes`` bounds ‖d‖ at the ``points``. With the ``power`` 1 it is that for an impulse.
        """
        sizes = BETWEEN_RADII * sizes.reshape(len(self.radii), -1) * self.radii[:, None] ** power
        on_the_rays = np.maximum(sizes[:, -1], np.append(sizes[1:, -1], 0.0))
        # Later cells have smaller arcs, so the two orders are opposite.
        arcs = np.arange(len(self.edges) - 2, -1, -1)
        decay = np.exp(np.outer(self.edges[:-1], self.radii) * np.cos(ANGLES[-1]))
        terms = np.log(RATIO) * decay * on_the_rays * (np.arange(len(self.radii)) >= arcs[:, None])
        terms[np.arange(len(arcs)), arcs] += ARC * sizes[arcs].max(axis=1)
        return terms / np.pi


@dataclass(frozen=True, eq=False)
class StepBound:
    """A bound on the error of a step response, and so of the response to a ramp."""

    edges: np.ndarray
    cells: np.ndarray
    """The bound between each two edges. The last one holds for all later times as well."""
    onset: float
    """Before the first edge, the bound is this times t over that edge; infinite if it has none."""
    rise_time: float

    def shares(self, times: np.ndarray) -> np.ndarray:
        """Return the weights of the onset and of each cell, as an array [time, 1 + cell]."""
        first, ends = self.edges[0], np.append(self.edges[:-1], np.inf)
        if not self.rise_time:
            inside = (ends[:-1] <= times[:, None]) & (times[:, None] < ends[1:])
            return np.column_stack([np.where(times < first, times / first, 0.0), inside])
        late = times[:, None]
        lengths = np.minimum(late, self.rise_time)
        # These are the parts of the window that lie after each edge.
        after = np.clip(late - ends, 0.0, lengths)
        before = (lengths - after[:, :1]) * np.minimum(late / first, 1)
        return np.hstack([before, -np.diff(after, axis=1)]) / self.rise_time

    def __call__(self, times: np.ndarray) -> np.ndarray:
        shares = self.shares(times)
        return shares[:, 1:] @ self.cells + np.where(shares[:, 0] > 0, self.onset, 0) * shares[:, 0]


def definite_shifts(pencil: Pencil) -> list[float]:
    """Return the σ of some factorisations that are being held, ascending and well apart."""
    held, chosen = sorted(x for x in pencil.held_shifts if isinstance(x, float)), list[float]()
    for sigma in held:
        is_apart = not chosen or sigma >= SPACING * chosen[-1] or sigma == held[-1]
        if sigma >= 0 and is_apart and pencil.is_definite(Hermitian(sigma)):
            chosen.append(sigma)
    return chosen


def alpha(points: np.ndarray, sigma: float) -> np.ndarray:
    """Return the distance of zero from the segment from 1 to s/σ, where xᴴ Z x / xᴴ X x lies."""
    sizes = np.abs(points)
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = [points.real >= sigma, sigma * points.real >= sizes**2], [1.0, sizes / sigma]
        return np.select(*ends, np.abs(points.imag) / np.abs(points - sigma))


def bounds_at(
    surrogate: Surrogate,
    points: np.ndarray,
    weights: np.ndarray,
    shifts: list[float],
    ports: Coercivity,
) -> np.ndarray:
    """Return the bound on ‖d‖ for each σ, as an array [σ, point].

    The ``weights`` say how much each point counts. ``ports`` keeps the sizes of B and C.
    """
    projection, pencil = surrogate.projection, surrogate.projection.pencil
    if projection.is_exact:
        return np.zeros((len(shifts), len(points)))
    samples, roots = Samples(projection, surrogate.band, np.abs(points), points), np.sqrt(weights)
    sides = [False] if pencil.is_self_dual else [False, True]
    sides = [dual for dual in sides if dual is not projection.left_out]
    *_, basis = residual_bases(samples, sides, roots, AbsoluteNorm())
    coordinates = [basis.mapped(samples, dual, np.eye(basis.rank)) for dual in sides]
    bounds = []
    for sigma in shifts:
        [solved] = pencil.solve([Solve(Hermitian(sigma), basis.vectors)])
        factor, remainder = basis.norm(inner([basis.vectors], solved))
        sizes = [
            gains(factor @ columns) + remainder * basis.units[dual] / roots
            for dual, columns in zip(sides, coordinates, strict=True)
        ]
        if projection.left_out is not None:
            sizes += ports.port_sizes(pencil, Hermitian(sigma), projection.left_out)
        bounds.append(sizes[0] * sizes[-1] / alpha(points, sigma))
    return np.array(bounds)
