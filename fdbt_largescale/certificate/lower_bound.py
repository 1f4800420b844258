"""A lower bound on the error of every model of a given order, stable or not.

Take frequencies ωₖ of the band, with weights uₖ > 0 and the norm's scales sₖ. Let the columns of Q
and of P be orthonormal bases of the vectors √uₖ q(jωₖ) and √uₖ sₖ q(jωₖ), for the polynomials q up
to some degree. Let them act on each port, and set

    H(G) = (I - P Pᴴ) diag(sₖ G(jωₖ)) Q.

Then ‖H(G - R)‖ is at most the largest scaled error of R at the samples. If R has the McMillan
degree r, then H(R) has at most the rank r. So R errs by at least the singular value σᵣ₊₁ of H(G).
That holds for all weights, so the iteration that improves them cannot make the bound wrong.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..backends import lapack
from ..backends.floating import EPS, RANK_TOLERANCE, TINY
from ..dense.band import INFINITE, PHASE_STEP
from ..dense.kernels import gains, triangular_factor
from ..surrogate.surrogate import Distance

FINE_STEP = PHASE_STEP / 2
"""The spacing of the samples for the model's poles. A coarser grid would hide part of an error."""
SPARE_DEGREES = 8
"""Beyond what the order needs. With several ports they raise the bound."""
MOST_STEPS, WORK = 60, 1e10
"""Limits on the iteration: on its steps, and on the operations of all of them."""
RECENT = 6
"""The steps over which progress is judged."""
SHARPNESS = 20
"""Larger singular values steer the weights too, by this power of their ratio to the one sought."""
LEAST_STEP, MOST_CHANGE = 0.02, 3.0
"""The step below which the iteration ends, and the limit on the change of a weight's logarithm."""


@dataclass(frozen=True, eq=False)
class LowerBound:
    """What no model achieves on the full model, as a surrogate with a known error shows it.

    It holds small matrices only. All errors are sizes in the norm of the ``distance``.
    """

    distance: Distance
    inputs: np.ndarray
    """Which of the surrogate's inputs count."""
    gap: float
    """What the surrogate's own error does not exceed."""
    poles: np.ndarray
    """Those of a good reduced model, which suggest the samples and their weights."""

    def least_states(self, allowed: float) -> int | None:
        """Return the number of states below which every model errs by more than is allowed.

        The result is None if finding that would take too much work.
        """
        errors = self._errors(lambda found: int(np.sum(found > allowed)), len(self.poles), allowed)
        return None if errors is None else int(np.sum(errors > allowed))

    def least_error(self, states: int) -> float | None:
        """Return what every model with this many states errs by; None for too much work."""
        errors = self._errors(lambda _: states, states + 1, 0.0)
        if errors is None:
            return None
        return max(float(errors[states]), 0.0) if states < len(errors) else 0.0

    def _errors(
        self, sought: Callable[[np.ndarray], int], stop: int, needed: float
    ) -> np.ndarray | None:
        """Return a bound for each number of states, with weights that suit the ``sought`` one.

        It ends when that number reaches ``stop``, or when its bound stalls below ``needed``.
        """
        band, w = self.distance.band, self._frequencies()
        scales = self.distance.norm.scales(w)
        values = self.distance.form.response(1j * w)[:, :, self.inputs] * scales[:, None, None]
        values = values.mT if values.shape[1] < values.shape[2] else values
        _, rows, ports = values.shape
        degree = min(stop, 2 * stop // ports) + SPARE_DEGREES
        steps = min(int(WORK / (8 * len(w) * rows * (ports * (degree + 1)) ** 2)), MOST_STEPS)
        if not steps or len(w) <= degree + 1:
            return None
        margin = self.gap + RANK_TOLERANCE * gains(values).max()
        # Real polynomials are those in jω; complex ones may have any centre.
        x = 1j * (w / band.top if band.is_real else (w - band.centre) / band.scale)
        logs, accepted, length = self._first_weights(w, degree), None, 1.0
        best, history = np.zeros(ports * (degree + 1)), []
        for step in range(steps):
            right = left = _polynomials(x, logs, degree, band.is_real)
            if (scales != 1).any():
                left = _polynomials(x, logs + 2 * np.log(scales), degree, band.is_real)
            H = _projected(values, left, right, band.is_real)
            _, sizes, axes = lapack.svd(triangular_factor(np.array(H, order="F")))
            best[: len(sizes)] = np.maximum(best[: len(sizes)], sizes)
            index = sought(best - margin)
            if index >= min(stop, len(sizes)) or not sizes[index] > 0:
                break
            history.append(best.copy())
            if _has_stalled([x[index] for x in history], needed + margin, steps - step):
                break
            if accepted is None or sizes[index] > accepted[1][index]:
                change = _better_weights(H, right, sizes[: index + 1], axes[: index + 1], rows)
                accepted, length = (logs, sizes, change), min(1.3 * length, 1.0)
            elif (length := length / 2) < LEAST_STEP:
                break
            logs = accepted[0] + length * accepted[2]
        return best - margin

    def _frequencies(self) -> np.ndarray:
        distance = self.distance
        samples = partial(distance.band.samples, excluded=distance.excluded)
        own = np.concatenate(
            [self._finite_poles, distance.norm.poles, self._spare_poles(SPARE_DEGREES)]
        )
        return np.union1d(samples(own, FINE_STEP), samples(distance.form.poles, 2 * PHASE_STEP))

    @property
    def _finite_poles(self) -> np.ndarray:
        return self.poles[np.abs(self.poles) < INFINITE * self.distance.band.top]

    def _spare_poles(self, count: int) -> np.ndarray:
        band = self.distance.band
        return np.full(count, band.origin - band.scale)

    def _first_weights(self, w: np.ndarray, degree: int) -> np.ndarray:
        """Return log u that turns the polynomials into rational functions with the poles."""
        poles = self._finite_poles
        if len(poles) > degree:
            poles = poles[np.linspace(0, len(poles) - 1, degree).round().astype(int)]
        poles = np.append(poles, self._spare_poles(degree - len(poles)))
        distances = np.abs(1j * w[:, None] - poles) + TINY
        return np.log(self.distance.band.spacings(w) + TINY) - 2 * np.log(distances).sum(axis=1)


def _polynomials(x: np.ndarray, logs: np.ndarray, degree: int, is_real: bool) -> np.ndarray:
    """Return an orthonormal basis of the weighted polynomials, by Arnoldi's method.

    For real ones, the inner product is the real part of the usual one.
    """
    basis = np.empty((degree + 1, len(x)), complex)
    rows = basis.view(float) if is_real else basis
    basis[0] = np.exp((logs - logs.max()) / 2)
    for k in range(degree + 1):
        if k:
            basis[k] = x * basis[k - 1]
        for _ in range(2):
            rows[k] -= (rows[:k] @ rows[k].conj()).conj() @ rows[:k]
        rows[k] /= np.linalg.norm(rows[k])
    return basis.T


def _projected(
    values: np.ndarray, left: np.ndarray, right: np.ndarray, is_real: bool
) -> np.ndarray:
    """Return H, with a row for each sample and output, and a column for each degree and input."""
    H = (values[:, :, None] * right[:, None, :, None]).reshape(len(values), -1)
    if is_real:
        H, left = np.vstack([H.real, H.imag]), np.vstack([left.real, left.imag])
    for _ in range(2):
        H -= left @ (left.conj().T @ H)
    return H.reshape(len(H) * values.shape[1], -1)


def _better_weights(
    H: np.ndarray, right: np.ndarray, sizes: np.ndarray, axes: np.ndarray, outputs: int
) -> np.ndarray:
    """Return the change of log u that raises the last of these singular values.

    Its derivative by log uₖ is half the singular value, times the energy at ωₖ of the left singular
    vector less that of the right one.
    """
    count, shares = len(right), (sizes[-1] / sizes) ** SHARPNESS
    shares, sizes, axes = (x[shares > EPS] for x in (shares, sizes, axes))
    images = np.abs(H @ axes.conj().T / sizes) ** 2 @ shares
    vectors = right @ axes.conj().T.reshape(right.shape[1], -1)
    on_the_left = images.reshape(-1, count, outputs).sum(axis=(0, 2))
    on_the_right = (np.abs(vectors.reshape(count, -1, len(sizes))) ** 2 @ shares).sum(axis=1)
    return np.clip(
        np.log((on_the_left + EPS**2) / (on_the_right + EPS**2)), -MOST_CHANGE, MOST_CHANGE
    )


def _has_stalled(history: list[float], needed: float, steps_left: int) -> bool:
    """Return whether the progress of the last steps, if it were kept up, would be of no use."""
    if len(history) <= RECENT:
        return False
    latest = history[-1]
    rise = (latest - history[-1 - RECENT]) / RECENT * steps_left
    return latest + rise < needed if latest < needed else rise < LEAST_STEP * latest
