"""A small model's scattering parameters, written by scikit-rf."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arguments import Edges, hull
from ..dense.band import Band
from ..dense.spectral import SpectralForm
from ..dense.system import System
from ..errors import FDBTError, InvalidModelError
from ..models.dense import small_model
from .names import Ports, identifiers, note_lines, port_lists

OHMS = 50.0
PHASE_STEP = 0.25
EVEN_POINTS = 201


def scikit_rf() -> Any:
    try:
        import skrf
    except ImportError as error:
        raise FDBTError("Touchstone needs scikit-rf; install the extra [touchstone]") from error
    return skrf


def touchstone_text(model: Any, mu: Any, bands: list[Edges], notes: Mapping[str, Any]) -> str:
    """On an even grid, with more points around the resonances of the open and the loaded model."""
    band, small = hull(bands), small_model(model, mu)
    ports = paired_ports(model, band[0])
    loaded = _scattering(small, np.array([port.kind == "voltage" for port in ports]))
    weighted_band = Band.union(bands, small.is_real)
    poles = np.concatenate(
        [SpectralForm.of(x, weighted_band.expansion_point).poles for x in (small, loaded)]
    )
    poles = 1j * poles.imag - np.maximum(np.abs(poles.real), 1e-6 * np.abs(poles))
    w = np.union1d(
        [np.linspace(*x, EVEN_POINTS) for x in bands], weighted_band.samples(poles, PHASE_STEP)
    )
    w = w[np.append(True, np.diff(w) > 1e-10 * w[1:])]
    return _text(ports, w, np.array([_at(loaded, x, band[1]) for x in w]), notes)


def sampled_touchstone(
    model: Any, w: np.ndarray, values: np.ndarray, notes: Mapping[str, Any]
) -> str:
    """Return the text for a model's response at these frequencies."""
    ports = paired_ports(model, w[0])
    takes_voltage, eye = np.array([port.kind == "voltage" for port in ports]), np.eye(len(ports))
    units = np.where(takes_voltage, OHMS**0.5, OHMS**-0.5)
    waves = eye - 2 * np.linalg.inv(units[:, None] * values * units + eye)
    return _text(ports, w, np.where(takes_voltage, -1, 1)[:, None] * waves, notes)


def paired_ports(model: Any, lowest: float) -> Ports:
    """Return the model's ports, if Touchstone can hold its response from this frequency up."""
    ports, outputs = port_lists(model)
    if ports != outputs:
        raise InvalidModelError("Touchstone needs the same ports as inputs and as outputs")
    if lowest < 0:
        raise FDBTError("Touchstone has no negative frequencies; give a band from 0 or above")
    return ports


def _text(ports: Ports, w: np.ndarray, values: np.ndarray, notes: Mapping[str, Any]) -> str:
    network = scikit_rf().Network(f=w / (2 * np.pi), f_unit="Hz", s=values, z0=OHMS, name="model")
    network.port_names = identifiers(port.name for port in ports)
    # Readers look for keywords at the start of a comment, and for this phrase anywhere.
    lines = (line.replace("S-parameter uses", "S-parameters use") for line in note_lines(notes))
    network.comments = "\n".join([" fdbt_largescale", *(f" note: {line}" for line in lines)])
    return network.write_touchstone(return_string=True, form="ri", skrf_comment=False)


def _scattering(model: System, takes_voltage: np.ndarray) -> System:
    """The model with its ports loaded. In units of √W, the waves are (u + y)/2 and ±(y - u)/2."""
    units, eye = np.where(takes_voltage, OHMS**0.5, OHMS**-0.5), np.eye(len(model.D))
    B, C, D = model.B * units, units[:, None] * model.C, units[:, None] * model.D * units
    signs, zero = np.diag(np.where(takes_voltage, -1.0, 1.0)), np.zeros(B.shape)
    E, A = np.block([[model.E, zero], [zero.T, 0 * eye]]), np.block([[model.A, B], [-C, -D - eye]])
    loaded = System(E, A, np.vstack([zero, 2 * eye]), np.hstack([zero.T, -signs]), signs)
    return loaded.balanced(model.rate)


def _at(model: System, omega: float, highest: float) -> np.ndarray:
    """A floating net is singular at zero without showing it, so it is solved just beside."""
    value, rounding = model.solved(1j * omega)
    return value if rounding < np.inf else model.solved(1j * omega + 1e-12 * highest)[0]
