"""Where to solve next: at a new pole, or once more at an old one."""

import numpy as np

from ..pencil import Pencil, plain
from .target import Target

# Distances are pseudo-hyperbolic: the factor by which one step at a pole shrinks the error
# at another point.
CLOSE_ENOUGH = 0.45
TOO_FAR = 0.9
TOO_FAR_TO_EVICT = 0.98


class PolePlanner:
    """Greedy choice under a cost model.

    Steps on old poles earn credit, and a new pole needs as much credit as its factorisation
    costs, so neither kind of work can dwarf the other. Costs are operation counts, never
    timings: the same input gives the same poles.
    """

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self._credit = 0.0
        self._poles: list[complex] = []
        self._ideals = self._needs = np.zeros(0)
        self._first_pick = True

    def aim(
        self,
        target: Target,
        ideals: np.ndarray,
        needs: np.ndarray,
        favoured: np.ndarray | None = None,
    ) -> None:
        """Start a round: each ideal pole, in the p-plane, would remove the error in ``needs``.

        The second pole of each step goes to one of the ``favoured``, if there are any.
        """
        self._favoured = favoured if favoured is not None and favoured.any() else True
        if target.is_real:
            ideals = ideals.real + 1j * np.abs(ideals.imag)
            ideals = np.where(ideals.imag < 0.5 * ideals.real, np.abs(ideals), ideals)
        self._target, self._ideals, self._first_pick = target, ideals, True
        self._needs = np.nan_to_num(needs, posinf=0.0) + 1e-300

    def remember(self, poles: list[complex]) -> None:
        self._poles += [pole for pole in poles if pole not in self._poles]

    def retire(self, pole: complex) -> None:
        """Give up a pole that yields nothing new."""
        if pole in self._poles:
            self._poles.remove(pole)
        self._pencil.release([pole])
        self._credit = max(self._credit, self._factorisation_cost)

    def earn(self, columns: int, rank: int) -> None:
        pencil = self._pencil
        self._credit += columns * (pencil.factor_entries + 0.3 * pencil.order * rank + 30 * rank**2)

    @property
    def _factorisation_cost(self) -> float:
        entries = self._pencil.factor_entries
        return entries * (3 + 12 * np.sqrt(entries / self._pencil.order))

    def pick(self, count: int) -> list[complex]:
        """Up to ``count`` distinct poles, in the s-plane, for one step."""
        self._poles = [pole for pole in self._poles if self._pencil.is_factorised(pole)]
        picked: list[complex] = []
        for _ in range(count):
            needs = self._needs * (self._favoured if picked else True)
            pole = self._serve(self._ideals[needs.argmax()], picked)
            if pole in picked:
                break
            picked.append(pole)
            image = self._target.to_extended(pole)
            for copy in {
                complex(image),
                complex(np.conj(image) if self._target.is_real else image),
            }:
                self._needs = self._needs * (_distance(self._ideals, copy) ** 2 + 1e-6)
            self._needs /= self._needs.max()
        self.remember(picked)
        return picked

    def _serve(self, ideal: complex, taken: list[complex]) -> complex:
        old = [pole for pole in self._poles if pole not in taken]
        distances = _distance(self._target.to_extended(np.array(old, complex)), ideal)
        nearest = distances.min(initial=1.0)
        # A round that cannot reach its worst point would pass for convergence.
        too_far = TOO_FAR_TO_EVICT if self._pencil.is_cramped else TOO_FAR
        urgent = nearest >= 1 or (self._first_pick and nearest > too_far)
        self._first_pick = False
        affordable = self._credit >= self._factorisation_cost
        if not urgent and (nearest < CLOSE_ENOUGH or not affordable):
            return old[distances.argmin()]
        self._credit = max(self._credit - self._factorisation_cost, 0.0)
        return plain(complex(self._target.to_model(ideal)))


def _distance(points: np.ndarray, pole: complex) -> np.ndarray:
    return np.abs(points - pole) / np.maximum(np.abs(points + np.conj(pole)), 1e-300)
