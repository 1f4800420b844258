"""Frequencies at which to look at a rational function whose poles are known."""

from collections.abc import Callable

import numpy as np

PER_DECADE = 6


def band_samples(low: float, high: float, poles: np.ndarray, centre: float = 0.0) -> np.ndarray:
    """A coarse grid, graded towards ``centre``, and the frequency of every sharp resonance.

    An infinite band is cut off a decade beyond the farthest pole.
    """
    distances = np.abs(poles - 1j * centre)
    distances = distances[distances > 0]
    reach = max(abs(low - centre), abs(high - centre))
    if np.isinf(reach):
        reach, even = 10 * distances.max(initial=0.0) or 1.0, np.array([centre])
    else:
        even = np.append(low + (high - low) * np.sin(np.linspace(0, np.pi / 2, 33)[:-1]) ** 2, high)
    parts = [even, np.array([centre])]
    if reach:
        nearest = max(distances.min(initial=reach) / 4, 1e-14 * reach)
        graded = np.geomspace(nearest, reach, int(PER_DECADE * np.log10(reach / nearest)) + 2)
        sharp = np.abs(poles.real) < 0.3 * np.abs(poles.imag - centre)
        parts += [centre + graded, centre - graded, poles.imag[sharp]]
    samples = np.unique(np.concatenate(parts))
    return samples[(low <= samples) & (samples <= high)]


def fine_samples(low: float, high: float, poles: np.ndarray, centre: float = 0.0) -> np.ndarray:
    """A grid on which every peak of the function shows as a local maximum."""
    coarse = band_samples(low, high, poles, centre)
    sharp = poles[np.abs(poles.real) < 0.3 * np.abs(poles.imag - centre)]
    flanks = sharp.imag[:, None] + sharp.real[:, None] * np.array([-3, -1, -0.4, 0.4, 1, 3])
    between = coarse[:-1, None] + np.diff(coarse)[:, None] * np.array([1 / 3, 2 / 3])
    samples = np.unique(np.concatenate([coarse, flanks.ravel(), between.ravel()]))
    return samples[(low <= samples) & (samples <= high)]


def find_peak(gain: Callable[[np.ndarray], np.ndarray], grid: np.ndarray) -> tuple[float, float]:
    """(frequency, value) of the maximum, by zooming in on the grid's highest local maxima."""
    values = gain(grid)
    padded = np.pad(values, 1, constant_values=-np.inf)
    maxima = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    maxima = maxima[np.argsort(-values[maxima])[:12]]
    maxima = maxima[values[maxima] >= 0.7 * values.max()]
    best = float(values.max()), float(grid[values.argmax()])
    lows, highs = grid[np.maximum(maxima - 1, 0)], grid[np.minimum(maxima + 1, len(grid) - 1)]
    rows = np.arange(len(maxima))
    for _ in range(5):
        zoom = np.linspace(lows, highs, 9, axis=1)
        values = gain(zoom.ravel()).reshape(zoom.shape)
        best = max(best, (float(values.max()), float(zoom.flat[values.argmax()])))
        top = values.argmax(axis=1)
        lows, highs = zoom[rows, np.maximum(top - 1, 0)], zoom[rows, np.minimum(top + 1, 8)]
    return best[1], best[0]


def quadrature(low: float, high: float, poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss nodes and weights on panels that shrink towards the poles; good to 1e-10."""
    middles, half = np.array([(low + high) / 2]), (high - low) / 2
    unit_nodes, unit_weights = np.polynomial.legendre.leggauss(10)
    nodes, weights = [], []
    while len(middles):
        distances = np.abs(1j * middles[:, None] - poles).min(axis=1, initial=np.inf)
        done = (distances >= 1.8 * half) | (half < 1e-15 * (high - low))
        nodes.append((middles[done, None] + half * unit_nodes).ravel())
        weights.append(np.tile(half * unit_weights, done.sum()))
        half /= 2
        middles = np.concatenate([middles[~done] - half, middles[~done] + half])
    return np.concatenate(nodes), np.concatenate(weights)
