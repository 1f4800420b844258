"""Rational fits from other libraries: AAA, vector fitting and the Loewner method.

None of them aims at the largest error, and only vector fitting is stable. So each only gives a
start, whose unstable poles are mirrored, and whose B, C and D are then refitted as ours are.
"""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import skrf
from pymor.models.iosys import LTIModel
from pymor.reductors.loewner import LoewnerReductor
from scipy.interpolate import AAA
from skrf.vectorFitting import VectorFitting

from fdbt_largescale.dense.band import Band
from fdbt_largescale.dense.fitting import mirrored, refitted
from fdbt_largescale.dense.poles import Modes
from fdbt_largescale.dense.system import Parts, System
from fdbt_largescale.reduction.refit import perturbation_point, snapshot_truncation
from fdbt_largescale.reduction.search import BETWEEN_SAMPLES

LOEWNER_SIZE = 600
"""The most rows of the Loewner matrix, before the conjugates are added."""
SPARE_POLES = 0, 2, 4
"""A fit with several ports is truncated from this many poles more than it needs, in turn."""


class Fitters:
    """The three methods on the same samples. Frequencies are in units of the band's top."""

    def __init__(
        self, w: np.ndarray, values: np.ndarray, tol: float, passes: Callable[[Any], bool]
    ) -> None:
        """``passes`` says whether a pyMOR model meets the tolerance between the samples too."""
        self._top, self._unit = w.max(), np.linalg.norm(values, 2, axis=(1, 2)).max()
        self._w, self._values = w / self._top, values / self._unit
        self._goal, self._passes = BETWEEN_SAMPLES * tol / self._unit, passes

    def orders(self, guess: int) -> dict[str, int | None]:
        """Return the least order that each method needs, from half to three times the guess."""
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return {
                "AAA": self._with_common_poles(self._aaa, guess),
                "vector fitting": self._with_common_poles(self._vector_fitting, guess),
                "Loewner": self._least(self._loewner(), guess // 2, 3 * guess + 4),
            }

    def _aaa(self, count: int) -> np.ndarray:
        """SciPy's AAA takes one function, so it gets a random combination of the entries."""
        mixture = np.random.default_rng(0).standard_normal(self._values.shape[1:])
        values, positive = (self._values * mixture).sum(axis=(1, 2)), self._w > 0
        points = 1j * np.append(self._w, -self._w[positive])
        values = np.append(values, values[positive].conj())
        poles = AAA(points, values, rtol=0, max_terms=count + 1, clean_up=False).poles()
        # Its support points need not come in pairs, and so its poles are conjugate only roughly.
        poles = poles[np.argsort(-poles.imag)]
        pairs = min(np.sum(poles.imag > np.abs(poles.real) / 10), len(poles) // 2)
        return np.append(poles[:pairs], poles[pairs : len(poles) - pairs].real)

    def _vector_fitting(self, count: int) -> np.ndarray:
        count_w, outputs, inputs = self._values.shape
        square = np.zeros((count_w, max(outputs, inputs), max(outputs, inputs)), complex)
        square[:, :outputs, :inputs] = self._values
        frequency = skrf.Frequency.from_f(self._w / (2 * np.pi), unit="Hz")
        fit = VectorFitting(skrf.Network(frequency=frequency, s=square))
        fit.max_iterations = 30
        fit.vector_fit(n_poles_real=count % 2, n_poles_cmplx=count // 2, enforce_dc=False)
        return fit.poles

    def _loewner(self) -> Callable[[int], System]:
        count = min(len(self._w), 2 * LOEWNER_SIZE // max(self._values.shape[1:]))
        chosen = np.linspace(0, len(self._w) - 1, count).astype(int)
        reductor = LoewnerReductor(1j * self._w[chosen], self._values[chosen])

        def start(order: int) -> System:
            A, B, C, D, E = reductor.reduce(r=order, tol=0).to_abcde_matrices(format="dense")
            D = np.zeros(self._values.shape[1:])
            return System.standard(
                np.linalg.solve(E, A).real, np.linalg.solve(E, B).real, C.real, D
            )

        return start

    def _with_common_poles(self, poles_of: Callable[[int], np.ndarray], guess: int) -> int | None:
        """Return the least order of a fit whose entries share their poles.

        With several inputs and outputs a pole takes several states. Two ways to fewer are tried:
        each residue is cut to rank one, or the first fit that is accurate enough is truncated.
        """
        fit_of = cache(lambda count: self._with_residues(poles_of(count)))
        highest, ports = 3 * guess + 4, min(self._values.shape[1:])
        found = None
        if ports > 1:
            counts = range(max(guess // ports, 1), highest)
            needed = next((k for k in counts if self._error(fit_of(k)) <= self._goal), None)
            for spare in SPARE_POLES if needed else ():
                start_of = self._truncations(fit_of(needed + spare))
                if order := self._least(start_of, guess // 2, highest):
                    found, highest = order, order - 1
        return self._least(lambda k: _of_rank_one(fit_of(k)), guess // 2, highest) or found

    def _with_residues(self, poles: np.ndarray) -> System:
        """Return the least-squares fit with these poles, mirrored, and their conjugates."""
        outputs, inputs = self._values.shape[1:]
        poles, ports = 1j * poles.imag - np.abs(poles.real), min(outputs, inputs)
        upper, real = (np.repeat(x, ports) for x in (poles[poles.imag > 0], poles[poles.imag == 0]))
        rows = [np.tile(np.eye(ports), (len(x) // ports, 1)) for x in (upper, real)]
        poles = np.append(np.c_[upper, upper.conj()], real)
        B = np.vstack([np.repeat(rows[0], 2, axis=0), rows[1]])
        values = self._values if inputs == ports else self._values.mT
        modes = Modes(
            poles, B, np.ones((values.shape[1], len(B))), np.zeros(values.shape[1:]), True
        )
        system = modes.system()
        states = np.linalg.solve(1j * self._w[:, None, None] * np.eye(len(B)) - system.A, system.B)
        known = np.hstack(np.concatenate([states, np.tile(np.eye(ports), (len(states), 1, 1))], 1))
        known, wanted = (np.hstack([x.real, x.imag]).T for x in (known, np.hstack(values)))
        units = np.linalg.norm(known, axis=0)
        X = (np.linalg.lstsq(known / units, wanted, rcond=1e-13)[0] / units[:, None]).T
        system = System.standard(system.A, system.B, X[:, : len(B)], X[:, len(B) :])
        return system if inputs == ports else system.adjoint()

    def _truncations(self, system: System) -> Callable[[int], System]:
        band = Band.between(self._w[0], 1.0, True)
        empty, rho = system.truncated(0), perturbation_point(band)
        empty = empty.with_ports(D=0 * system.D)
        parts = Parts(system.form.reciprocal(rho), empty, (empty.C, empty.B), empty.D)
        truncation = snapshot_truncation(parts, band, self._w, 1.0, 0.0)
        return lambda order: truncation.model(min(order, truncation.rank)).dynamic

    def _error(self, system: System) -> float:
        errors = system.response(1j * self._w) - self._values
        return float(np.linalg.norm(errors, 2, axis=(1, 2)).max())

    def _least(self, start_of: Callable[[int], System], lowest: int, highest: int) -> int | None:
        """Try every order in turn, since the error of these methods is far from monotone."""

        def attempt(order: int) -> int | None:
            try:
                start, scales = mirrored(start_of(order)), np.ones(len(self._w))
                x, error = refitted(
                    start, 1j * self._w, self._values, self._goal, scales, precisely=True
                )
            except np.linalg.LinAlgError:
                return None
            if not error <= self._goal / BETWEEN_SAMPLES:
                return None
            assert x.is_real, "a complex model has to fit half as much"
            top, unit = self._top, self._unit
            rom = LTIModel.from_matrices(x.A * top, x.B * top, x.C * unit, x.D * unit)
            return x.order if self._passes(rom) else None

        return next(filter(None, map(attempt, range(max(lowest, 1), highest + 1))), None)


def _of_rank_one(system: System) -> System:
    """Return the system with one state for each multiple pole, along its strongest direction."""
    modes = Modes.of(system, True)
    _, first = np.unique(modes.poles.round(10), return_index=True)
    poles, B, C = modes.poles[np.sort(first)], [], []
    for pole in poles:
        own = modes.poles.round(10) == pole.round(10)
        residue = modes.C[:, own] @ modes.B[own]
        U, sizes, Vh = np.linalg.svd(residue if pole.imag else residue.real)
        B.append(B[-1].conj() if pole.imag < 0 else Vh[0])
        C.append(C[-1].conj() if pole.imag < 0 else U[:, 0] * sizes[0])
    return Modes(poles, np.array(B), np.array(C).T, system.D, True).system()
