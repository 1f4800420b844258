"""Fast sweeps, several bands, fields and functions of frequency: ``make bench-sweeps``."""

from functools import partial

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import splu

import fdbt_largescale as fdbt
from fdbt_largescale import gallery

from .common import publish, timed
from .corpus.nonrational import sandwich_beam, sandwich_beam_with_constant_damping

LOW, HIGH, WIDE = (1, 5), (61, 65), (1, 80)
REPEATS = 3


def sweep() -> str:
    fom = gallery.steel_bracket(modes=WIDE, damper=2e4)
    w = np.linspace(*gallery.band_of_modes(fom, WIDE), 4000)
    values, seconds = timed(partial(fdbt.frequency_response, fom, w, rtol=1e-6), REPEATS)
    solved, tenth = timed(partial(fdbt.frequency_response, fom, w[::10]))
    error = (la.norm(values[::10] - solved, 2, (1, 2)) / la.norm(solved, 2, (1, 2))).max()
    at_ten = partial(fdbt.frequency_response, fom, w[::400])
    few = [timed(partial(at_ten, rtol=x), REPEATS)[1] for x in (1e-6, None)]
    return (
        f"- 4,000 frequencies across 80 modes of the bracket with a damper take {seconds:.1f} s at "
        f"`rtol=1e-6`. That is {10 * tenth / seconds:.0f} times as fast as direct solves, which "
        f"were timed at every tenth frequency. The largest error at those is {error:.0e}. Ten "
        f"frequencies take {few[0]:.1f} s, and {few[1]:.1f} s without `rtol`."
    )


def bands() -> str:
    fom = gallery.steel_bracket(modes=(LOW[0], HIGH[1]))  # Both bands are lightly damped.
    low, high = (gallery.band_of_modes(fom, modes) for modes in (LOW, HIGH))
    peak, pointwise = (
        [
            fdbt.reduce_band(fom, x, rtol=1e-3, pointwise=y).rom.order
            for x in ([low, high], low, high)
        ]
        for y in (False, True)
    )
    return (
        "- Modes 1–5 and 61–65 of the bracket together take {} states at `rtol=1e-3`, and apart {} "
        "and {}. With `pointwise=True` they take {}, and apart {} and {}.".format(*peak, *pointwise)
    )


def fields(modes: tuple[int, int]) -> str:
    fom = gallery.steel_bracket(modes=modes)
    result = fdbt.reduce_band(fom, band := gallery.band_of_modes(fom, modes), rtol=1e-3)
    (A, B, *_), errors = result.rom.to_abcde_matrices(), []
    poles = result.rom.poles().imag
    for w in np.union1d(np.linspace(*band, 30), np.clip(poles, *band)[:20]):
        Z = fom.K.matrix + 1j * w * fom.E.matrix - w**2 * fom.M.matrix
        states = splu(Z.tocsc()).solve(fom.B.matrix + 0j)
        found = result.full_states(w), result.V @ np.linalg.solve(1j * w * np.eye(len(A)) - A, B)
        errors.append([la.norm(x - states) / la.norm(states) for x in found])
    return (
        "- On modes {}–{} of the bracket at `rtol=1e-3`, the displacements of `full_states` are "
        "within {:.0e} at each frequency. Those from `V` are off by up to {:.0%}, and by {:.1%} at "
        "the median frequency.".format(
            *modes, *np.max(errors, axis=0), np.median(errors, axis=0)[1]
        )
    )


def viscoelastic() -> str:
    makers = sandwich_beam, sandwich_beam_with_constant_damping
    (result, own), (_, constant) = (
        timed(partial(fdbt.reduce_band, *make(), rtol=1e-3), REPEATS) for make in makers
    )
    return (
        f"- A sandwich beam with a fractional viscoelastic core reduces to {result.rom.order} "
        f"states in {own:.1f} s. With a viscous core it takes {constant:.1f} s."
    )


if __name__ == "__main__":
    print(text := "\n".join([sweep(), bands(), fields(LOW), fields(HIGH), viscoelastic()]))
    publish("sweeps", text)
