"""The Galerkin projection of an ill-conditioned model, with little rounding of our own.

On an orthonormal basis V, each entry of Vᴴ Aₖ V errs by ε ‖Aₖ‖, and so does the eigensolver. The
smooth modes of a fine mesh, which make the response, can be smaller than that. So the terms are
projected again, by products without cancellation, on the basis V W that makes Z(σ) nearly unitary.

Rigid modes and floating nets leave the first term, K or -A, nearly singular. Its null vectors are
made the leading coordinates, so that their tiny columns keep their digits. A column is set to zero
if rounding in the entries explains it, or if it is unstable and an export's ten digits explain it.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..backends.floating import EPS, HALF_PRECISION, NULL, ULPS
from ..dense.band import Band
from ..dense.spectral import GAP, below_a_gap
from ..dense.structured import PRINTED, Structured
from ..pencil.blocks import inner, norms
from ..pencil.splitting import SPLIT_GAIN
from .basis import COLUMNS_AT_ONCE, DEPENDENT, GalerkinSpace
from .goal import Goal
from .projection import Projection

EXPORTED = 10 * PRINTED
"""The relative change of an entry that printing it with ten digits can make."""
SLOW = 1e-2
"""The share of the band's scale below which a pole may be one at zero that rounding has moved."""
DISPLACEMENT = 20.0
"""Putting rigid modes at zero may change the response this many times as much as rounding may."""


def accurate_projection(ordinary: Projection, goal: Goal) -> Projection:
    """Return the projection again, on a basis that is well scaled for these frequencies.

    If the full pencil is singular, its solves have brought null vectors into the basis. They
    are left out, since their poles would be rounding alone.
    """
    space, plain, band = ordinary.space, ordinary.structure, goal.band
    shift = abs(band.expansion_point)
    W = _equilibrating(space, plain, shift)
    if (growth := ordinary.problem.growth) is not None and growth.is_singular:
        W = W[:, DEPENDENT * la.norm(W, axis=0) ** 2 < 1]
    terms = _accurate_terms(space, W)
    # A projected saddle point can have directions that are in no equation, at any frequency.
    _, values, vectors = lapack.svd(_at(terms, shift))
    if not (is_regular := values > HALF_PRECISION * values[0]).all():
        W, terms = _rotated(
            W, terms, la.qr(vectors[~is_regular].conj().T)[0][:, (~is_regular).sum() :]
        )
    _, values, vectors = lapack.svd(np.linalg.solve(_at(terms, shift), terms[0]))
    count = below_a_gap(values, SLOW**plain.degree, GAP**plain.degree)
    null = slow = 0
    if count:
        W, terms = _rotated(W, terms, la.qr(vectors[::-1][:count].conj().T)[0])
        # Block elimination leaves these columns only what no other column can cancel.
        elimination = np.eye(len(terms[0]), dtype=terms[0].dtype if np.iscomplexobj(W) else float)
        shares = np.linalg.lstsq(terms[0][:, count:], terms[0][:, :count])[0]
        elimination[count:, :count] = -shares if np.iscomplexobj(W) else -shares.real
        W, terms = _rotated(W, terms, elimination)
        terms[0][:, :count] = W.conj().T @ _projected(space, 0, W[:, :count])
        rotation, null, slow = _sorted_null_vectors(space, W, terms, count, goal)
        W, terms = _rotated(W, terms, rotation)
    rate_share = _middle_of_the_poles(terms, null, values[: len(values) - null], band)
    if rate_share < 1:
        W = _rescaled(W, terms, shift, rate_share)
        terms = _accurate_terms(space, W)
    zeroed = terms[0][:, :null].copy() if count else None
    terms[0][:, :null] = 0
    model = Structured(terms, W.conj().T @ plain.B, plain.C @ W, plain.D)
    sizes = [float(la.norm(term, 2)) for term in terms]
    return replace(
        ordinary,
        structure=model,
        norms=sizes,
        W=W,
        zeroed=zeroed,
        slow_states=slow,
        rate_share=rate_share,
    )


def _accurate_terms(space: GalerkinSpace, W: np.ndarray) -> list[np.ndarray]:
    return [W.conj().T @ _projected(space, power, W) for power in range(len(space.terms))]


def _middle_of_the_poles(
    terms: list[np.ndarray], null: int, values: np.ndarray, band: Band
) -> float:
    """Return the frequency to scale for, as a share of the band's σ.

    A pole loses as many digits as it lies decades from that frequency, on either side. So the
    geometric mean of σ and the slowest pole halves the loss. The ``values`` are the singular values
    of Z(σ)⁻¹ A₀ without those of its ``null`` leading columns; no eigenvalue lies below them.
    """
    shift, degree = abs(band.expansion_point), len(terms) - 1
    lowest = (band.distance_from_zero / shift) ** degree
    if band.counts_everywhere or max(values.min(initial=1.0), lowest) > SLOW**2:
        return 1.0
    sizes = np.abs(la.eigvals(np.linalg.solve(_at(terms, shift), terms[0])[null:, null:]))
    # Smaller ones may be the rounding of a multiple pole at zero.
    slowest = max(sizes[sizes > DEPENDENT].min(initial=1.0), lowest)
    return 1.0 if slowest > SLOW**2 else float(slowest ** (0.5 / degree))


def _rescaled(W: np.ndarray, terms: list[np.ndarray], shift: float, share: float) -> np.ndarray:
    """Return the basis scaled for this share of the shift. Its leading columns keep their span."""
    U, values, Vh = lapack.svd(_at(terms, share * shift))
    roots = np.sqrt(np.maximum(values, share ** (len(terms) - 1) * HALF_PRECISION) / 2)[:, None]
    factor = np.vstack([roots * U.conj().T, roots * Vh])
    factor = np.vstack([factor.real, factor.imag]) if np.isrealobj(W) else factor
    return W @ la.inv(np.linalg.qr(factor, mode="r"))


def _at(terms: list[np.ndarray], shift: float) -> np.ndarray:
    return np.sum([term * shift**power for power, term in enumerate(terms)], axis=0)


def _rotated(
    W: np.ndarray, terms: list[np.ndarray], rotation: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    return W @ rotation, [rotation.conj().T @ term @ rotation for term in terms]


def _equilibrating(space: GalerkinSpace, model: Structured, shift: float) -> np.ndarray:
    """Return W = (|Vᴴ Z V| + Vᴴ Zᴴ Z V / ‖Z‖)^(-1/2) at the shift, with the smooth columns first.

    The second term is the smaller one for a definite Z. For an indefinite one it keeps W from
    magnifying a direction that is small in the projection only.
    """
    pencil = space.pencil
    weights, blocks = pencil.coefficients(shift), space.columns(model.order, COLUMNS_AT_ONCE)
    images = (pencil.apply_sum(weights, pencil.apply_sum(weights, x), True) for x in blocks)
    squares = np.hstack([inner(space.panels, image) for image in images])
    U, values, Vh = lapack.svd(_at(model.terms, shift))
    modulus = (U * values @ U.conj().T + Vh.conj().T * values @ Vh) / 2
    modulus = modulus + squares / np.polyval(pencil.norms[::-1], shift)
    # A real basis stays real, which keeps a complex stiffness symmetric.
    sizes, axes = la.eigh(modulus.real if np.isrealobj(model.terms[-1]) else modulus)
    return axes / np.sqrt(np.maximum(sizes, NULL * sizes[-1]))


def _projected(space: GalerkinSpace, power: int, coordinates: np.ndarray) -> np.ndarray:
    """Return Vᴴ Aₖ V times these coordinates, by accurate products."""
    parts = np.hsplit(coordinates, range(COLUMNS_AT_ONCE, coordinates.shape[1], COLUMNS_AT_ONCE))
    images = (space.pencil.apply_accurately(power, space.lift(part)) for part in parts)
    product = np.hstack([inner(space.panels, image) for image in images])[: len(coordinates)]
    return product if product.imag.any() else product.real


def _sorted_null_vectors(
    space: GalerkinSpace, W: np.ndarray, terms: list[np.ndarray], count: int, goal: Goal
) -> tuple[np.ndarray, int, int]:
    """Sort the first ``count`` coordinates, whose columns in the first term are small.

    Returns a rotation of the coordinates, the number that count as null vectors, and the number
    that lie within ten digits of being so. Both kinds lead after the rotation.
    """
    pencil, stiffness, rate = space.pencil, terms[0], abs(goal.band.expansion_point)
    left_null = la.qr(stiffness[:, count:])[0][:, len(stiffness) - count :]
    left, values, right = lapack.svd(left_null.conj().T @ stiffness[:, :count])
    left, right = left_null @ left, right.conj().T
    states, duals = space.lift(W[:, :count] @ right), space.lift(W @ left)
    images = [pencil.apply(power, states) for power in range(len(terms))]
    # A projection can be singular where the full model is not.
    is_genuine = norms(images[0]) < norms(_at(images, rate)) / GAP
    # These are the shares by which zeroing changes the response in the middle of the band.
    shares = values / la.norm(_at(terms, rate)[:, :count] @ right, axis=0)
    is_harmless = shares <= DISPLACEMENT * goal.resolution / 2
    is_unstable = (left.conj() * (terms[-1][:, :count] @ right)).sum(axis=0).real < 0
    one_ulp = pencil.sensitivity(0, states, duals)
    own = SPLIT_GAIN * pencil.rounding(np.array(rate)) * norms(states) * norms(duals)
    is_exported = values <= EXPORTED / EPS * one_ulp
    is_null = (values <= ULPS * (one_ulp + own)) | is_exported & is_unstable
    is_null &= is_genuine & is_harmless
    is_slow = is_null | is_genuine & (is_exported | (shares <= EXPORTED))
    if not GAP * shares[is_slow].max(initial=0.0) < shares[~is_slow].min(initial=np.inf):
        is_slow = is_null
    right = right[:, np.lexsort([~is_slow, ~is_null])]
    return (
        la.block_diag(right, np.eye(len(stiffness) - count)),
        int(is_null.sum()),
        int(is_slow.sum()),
    )
