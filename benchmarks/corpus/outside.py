"""A reduced model's gain outside its bands, beside the peak in them and the full model's gain."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg as la

import fdbt_largescale as fdbt
from fdbt_largescale.models.dense import small_model

from .truth import Edges

SOLVES = 12
"""The full model is solved at this many of the frequencies with the highest gains."""


def gain_outside(fom: Any, rom: Any, bands: Sequence[Edges]) -> float:
    """Return the largest ratio of its gain to the larger of the two others.

    It is sampled at the reduced model's own poles, and on a grid of eight decades.
    """
    small, step, top = small_model(rom), rom.sampling_time, np.abs(bands).max()
    with np.errstate(all="ignore"):
        poles = la.eigvals(small.A, small.E)
        poles = np.log(poles + 0j) / step if step else poles
    w = np.append(poles[np.isfinite(poles)].imag, top * np.geomspace(1e-4, 1e4, 161))
    w = np.concatenate([w, -w, *(np.linspace(*band, 100) for band in bands)])
    w = np.unique(np.abs(w) if small.is_real else w)
    w = w[(w != 0) & (np.abs(w) <= (np.pi / step if step else 1e4 * top))]
    # Beside a pole on the axis, the two gains are not defined at the very same frequency.
    w = w * (1 + 1e-7)
    values = small.solved_response(np.exp(1j * w * step) if step else 1j * w)
    gains = np.linalg.norm(values, 2, axis=(1, 2))
    inside = np.any([(low <= w) & (w <= high * (1 + 1e-6)) for low, high in bands], axis=0)
    peak = gains[inside].max()
    w, gains = w[~inside], gains[~inside]
    at_poles = np.isin(w, np.abs(poles.imag) * (1 + 1e-7)) & (gains > peak)
    highest = np.argsort(-gains)[: np.sum(gains > peak)]
    chosen = np.union1d(highest[:: len(highest) // SOLVES + 1], np.flatnonzero(at_poles)[:SOLVES])
    if not len(chosen):
        return float(gains.max(initial=0.0) / peak)
    full = np.linalg.norm(fdbt.frequency_response(fom, w[chosen]), 2, axis=(1, 2))
    return float(max((gains[chosen] / np.maximum(full, peak)).max(), 1.0))
