"""The residuals of a Galerkin surrogate: R = B - Z(s) V x, and Cᴴ - Z(s)ᴴ V y on the dual side.

With Z(s) = Σ fₖ(s) Aₖ, each is a combination of the ports and the blocks Aₖ V. So residuals at
many frequencies cost small matrices only, and a long vector is formed just where one is needed.
"""

from collections.abc import Sequence

import numpy as np

from ..backends.floating import EPS, TINY
from ..dense.band import Band
from ..pencil.blocks import WIDE, Block
from .directions import dominant, mixture
from .model import Surrogate

FULL_RESIDUALS = 4
"""The residuals that are formed in full, to measure all others by."""
POINTS_PER_PROBE = 8


def residual_products(surrogate: Surrogate, band: Band, points: np.ndarray) -> np.ndarray:
    """Return the product of the primal and the dual relative residual at each point."""
    if surrogate.projection is None or surrogate.is_exact:
        return np.full(len(points), surrogate.lyapunov_residual)
    primal = _relative_residuals(surrogate, band, points, False)
    if surrogate.has_duals:
        return primal * _relative_residuals(surrogate, band, points, True)
    return primal**2 if surrogate.pencil.is_self_dual else primal


def residual_coordinates(
    surrogate: Surrogate, band: Band, points: np.ndarray, dual: bool, mix: np.ndarray
) -> np.ndarray:
    """Return the residuals' coefficients on [ports, A₀V, A₁V, ...], as [row, point, column]."""
    pencil, states = surrogate.pencil, surrogate.in_basis(surrogate.states(band, points, dual, mix))
    ports = pencil.output_weights(points) @ mix if dual else np.tile(mix, (len(points), 1, 1))
    coefficients = pencil.coefficients((points.conj() if dual else points)[:, None])
    return np.concatenate([ports.swapaxes(0, 1), *(-states * f for f in coefficients)])


def assembled(
    surrogate: Surrogate, coordinates: np.ndarray, dual: bool
) -> tuple[Block, np.ndarray]:
    """Return the long vectors with such coefficients, and the size of the rounding in each."""
    pencil = surrogate.pencil
    weights, stack = np.vsplit(coordinates, [pencil.ports(dual).shape[1]])
    block = pencil.combined_ports(dual, weights)
    sizes = pencil.port_norms[dual] @ np.abs(weights)
    parts, count = np.vsplit(stack, pencil.degree + 1), stack.shape[1]
    # One pass over the basis serves all terms, unless a term's columns make a wide block already.
    states = surrogate.space.lift(np.hstack(parts)) if count < WIDE else None
    for k, part in enumerate(parts):
        own = surrogate.space.lift(part) if states is None else states[:, k * count :][:, :count]
        image = pencil.apply(k, own, dual)
        image += block
        block = image
        sizes = sizes + pencil.norms[k] * np.linalg.norm(part, axis=0)
    return block, EPS * sizes


@np.errstate(invalid="ignore")
def projected_residuals(
    surrogate: Surrogate,
    band: Band,
    points: np.ndarray,
    dual: bool,
    rows: Sequence[np.ndarray],
    mixed: bool = False,
) -> np.ndarray:
    """Return F R(s) at each point. ``rows`` holds F times the ports, and then each F Aₖ V."""
    pencil, (ports, *terms) = surrogate.pencil, rows
    stacked = np.vstack(terms) if surrogate.right is None else np.vstack(terms) @ surrogate.right
    seen = np.split(surrogate.observed(band, points, dual, stacked, mixed), len(terms), axis=1)
    given = ports @ pencil.output_weights(points) if dual else ports
    coefficients = pencil.coefficients((points.conj() if dual else points)[:, None, None])
    residuals = (given @ mixture(given.shape[-1]) if mixed else given) - seen[0]
    for f, part in zip(coefficients[1:], seen[1:], strict=True):
        part *= f
        residuals -= part
    return residuals


def _relative_residuals(
    surrogate: Surrogate, band: Band, points: np.ndarray, dual: bool
) -> np.ndarray:
    """Estimate ‖R‖ / ‖B‖ at each point.

    Residuals lie near a space of a few dimensions, so some of them serve to measure all. A random
    sketch would make the shifts depend on the order of the states.
    """
    pencil, ports = surrogate.pencil, surrogate.pencil.ports(dual)
    mix = mixture(len(pencil.D) if dual else ports.shape[1])
    chosen = np.linspace(0, len(points) - 1, POINTS_PER_PROBE * FULL_RESIDUALS).round().astype(int)
    coordinates = residual_coordinates(surrogate, band, points[chosen], dual, mix)
    groups = coordinates.reshape(len(coordinates), FULL_RESIDUALS, -1)
    if pencil.is_real:
        groups = np.concatenate([groups.real, groups.imag], axis=2)
    block, noise = assembled(surrogate, groups @ mixture(groups.shape[2], 1)[:, 0], dual)
    probe = block @ dominant(block, noise, unit=True)
    if not probe.shape[1]:
        return np.zeros(len(points))
    products = surrogate.space.products(probe, [(k, not dual) for k in range(pencil.degree + 1)])
    rows = [
        pencil.port_products([probe])[dual],
        *(x[: surrogate.columns].conj().T for x in products),
    ]
    residuals = projected_residuals(surrogate, band, points, dual, rows, mixed=True)
    weights = np.abs(pencil.output_weights(points)).sum(axis=2) if dual else np.ones((1, 1))
    port_sizes = np.linalg.norm(weights * pencil.port_norms[dual], axis=1)
    return np.linalg.norm(residuals, axis=(1, 2)) / np.maximum(port_sizes, TINY)
