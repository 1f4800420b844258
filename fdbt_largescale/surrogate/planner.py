"""Where to solve next: at a new pole, or once more at an old one."""

import numpy as np

from ..pencil import Hermitian, Pencil, Shift, plain
from ..pencil.base import OVERHEAD
from ..small import WeightedBand

# Distances are pseudo-hyperbolic: the factor by which one step at a pole shrinks the error
# at another point.
CLOSE_ENOUGH = 0.45
TOO_FAR = 0.9
TOO_FAR_TO_EVICT = 0.98


def opening_poles(band: WeightedBand, pencil: Pencil) -> list[complex]:
    """Two poles that span the band; or one, if two factorisations would not fit, or if the second
    would cost more than the steps that it spares a model without resonances.

    Their digits are generic, so that no pole of a model sits on them by design.
    """
    may_rest = band.weight is None and not band.centre and not band.curvature
    first = 0.0 if may_rest and _is_supported(pencil) else 0.0503
    if (
        pencil.fits_one_factorisation
        or first
        and pencil.has_costly_factorisations
        and pencil.is_diffusive
    ):
        offsets: list[complex] = [1.0 if first else 0.0]
    elif band.curvature:
        offsets = [0.0503, 1.0]  # The second makes the SF type interpolate G at jϖ + ε.
    elif band.weight is not None:
        offsets = [0.0503, 5.017]
    else:
        offsets = [first, 1.017 if pencil.is_diffusive else 0.0503 + 0.7071j]
    return [plain(band.origin + offset * band.scale) for offset in offsets]


def _is_supported(pencil: Pencil) -> bool:
    """Whether Z(0) is definite, so that the proof will factorise it anyway."""
    if pencil.degree == 2:
        return pencil.has_no_pole_beyond(0.0)
    # Here a second pole has to follow, which must not evict the first.
    return (
        pencil.is_diffusive
        and not pencil.fits_one_factorisation
        and pencil.is_definite(Hermitian(0.0))
    )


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
        self.takes_real_shifts = True

    def shift(self, pole: complex) -> Shift:
        """What to factorise for a pole."""
        return (
            self._pencil.cheapest_shift(pole)
            if self.takes_real_shifts or not pole.imag
            else plain(pole)
        )

    def aim(
        self,
        band: WeightedBand,
        ideals: np.ndarray,
        needs: np.ndarray,
        favoured: np.ndarray | None = None,
    ) -> None:
        """Start a round: each ideal pole, in the p-plane, would remove the error in ``needs``.

        The second pole of each step goes to one of the ``favoured``, if there are any.
        """
        self._favoured = favoured if favoured is not None and favoured.any() else True
        if band.is_real:
            ideals = ideals.real + 1j * np.abs(ideals.imag)
            ideals = np.where(ideals.imag < 0.5 * ideals.real, np.abs(ideals), ideals)
        self._focus, self._ideals, self._first_pick = band, ideals, True
        self._needs = np.nan_to_num(needs, posinf=0.0) + 1e-300

    def remember(self, poles: list[complex]) -> None:
        self._poles += [pole for pole in poles if pole not in self._poles]

    def earn(self, columns: int, rank: int) -> None:
        pencil = self._pencil
        self._credit += OVERHEAD + columns * (
            pencil.factor_entries + 0.3 * pencil.order * rank + 30 * rank**2
        )

    @property
    def _factorisation_cost(self) -> float:
        entries = self._pencil.factor_entries
        return OVERHEAD + entries * (3 + 12 * np.sqrt(entries / self._pencil.order))

    def pick(self, count: int) -> list[tuple[complex, int]]:
        """Up to ``count`` distinct poles in the s-plane, each with the index of its need."""
        pencil, band = self._pencil, self._focus
        self._poles = [pole for pole in self._poles if pencil.is_factorised(self.shift(pole))]
        picked: dict[complex, int] = {}
        places = np.arange(len(self._needs))
        for turn in range(count):
            index = int((self._needs * (self._favoured if turn % 2 else True)).argmax())
            if (pole := self._serve(self._ideals[index], list(picked))) is None:
                break
            picked[pole] = index
            image = complex(band.to_extended(pole))
            for copy in {image, image.conjugate() if band.is_real else image}:
                self._needs = self._needs * (_distance(self._ideals, copy) ** 2 + 1e-6)
            # Beside a sharp resonance all is far, yet the next pole is of more use elsewhere.
            if count > 1:
                self._needs *= (
                    np.minimum(np.abs(places - index) * 2 * count / len(places), 1) ** 4 + 1e-9
                )
            self._needs /= self._needs.max()
        self.remember(list(picked))
        return list(picked.items())

    def _serve(self, ideal: complex, taken: list[complex]) -> complex | None:
        old = [pole for pole in self._poles if pole not in taken]
        distances = _distance(self._focus.to_extended(np.array(old, complex)), ideal)
        nearest = distances.min(initial=1.0)
        # A round that cannot reach its worst point would pass for convergence.
        too_far = TOO_FAR_TO_EVICT if self._pencil.fits_one_factorisation else TOO_FAR
        if self._pencil.fits_one_factorisation and isinstance(self.shift(ideal), Hermitian):
            too_far = (
                np.inf
            )  # One real shift reaches all the modes in turn, as in Lanczos's method.
        urgent = self._first_pick and nearest > too_far or not (old or taken)
        self._first_pick = False
        affordable = self._credit >= self._factorisation_cost
        if not urgent and (nearest < CLOSE_ENOUGH or not affordable):
            return old[distances.argmin()] if old else None
        self._credit = max(self._credit - self._factorisation_cost, 0.0)
        return plain(complex(self._focus.to_model(ideal)))


def _distance(points: np.ndarray, pole: complex) -> np.ndarray:
    return np.abs(points - pole) / np.maximum(np.abs(points + np.conj(pole)), 1e-300)
