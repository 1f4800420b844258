"""Stand-ins that agree with an extended system in the band, and are quiet outside it.

Sharp resonances beyond the band can dominate the singular values, and so take up states that
the band has no use for. Keeping A and B, the output matrix that minimises

    (error in the band)² + α (H₂ norm)²

mutes them. It is a ridge regression, diagonal in the singular vectors of the in-band states.
"""

import numpy as np

from ..small import Balancing, compressed, find_peak, fine_samples, gains
from ..solvers import Target

RIDGES = 10.0 ** -np.arange(3, 22, 2)


def soften(balancing: Balancing, band: Target) -> list[tuple[Balancing, float]]:
    """Each stand-in comes with the largest error that it causes in the band."""
    system, roots = balancing.balanced, np.sqrt(balancing.hsv[: balancing.rank])
    grid = fine_samples(0.0 if band.is_real else band.low, band.high, system.poles, band.centre)

    def taper(frequencies: np.ndarray) -> np.ndarray:
        """What turns an error of the extended system into one of the model."""
        return 1 - ((frequencies - band.centre) / band.scale) ** 2

    # Scaled to the identity as Gramian, in which the H₂ norm is that of the output matrix.
    weights = taper(grid) * np.sqrt(np.gradient(grid) / np.pi)
    states = system.states(1j * grid) * np.repeat(weights, system.B.shape[1]) / roots[:, None]
    directions, shares, _ = np.linalg.svd(compressed(states, band.is_real), full_matrices=False)
    output = system.C * roots @ directions
    stand_ins = []
    for ridge in RIDGES:
        C = output * (shares**2 / (shares**2 + ridge)) @ directions.conj().T / roots
        quiet, gap = system.with_ports(C=C), system.with_ports(C=C - system.C, D=0 * system.D)
        _, distance = find_peak(lambda w, gap=gap: taper(w) * gains(gap.response(1j * w)), grid)
        observability = quiet.adjoint().reachability_factor()
        stand_ins.append((Balancing(quiet, np.diag(roots), observability), 1.05 * distance))
    return stand_ins
