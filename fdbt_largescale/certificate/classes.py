"""Which proof applies to a model in a band, or why none does."""

from ..pencil.matrix import MatrixPencil
from ..surrogate.model import Surrogate
from ..surrogate.sampled import SampledSurrogate
from .coercivity import Coercivity, coercivity
from .modes import mode_count
from .resolvent import Resolvent, resolvent

ROUNDING = "rounding keeps the proof from holding, or its bound far above the error"


def known_class(sampled: SampledSurrogate) -> Coercivity | Resolvent | str:
    """Return what bounds Z⁻¹ in the band, or else the reason why nothing is known to."""
    band, surrogate = sampled.band, sampled.surrogate
    if not band.is_bounded or surrogate.projection is None:
        return "a proof needs a bounded band and a Galerkin projection"
    proofs, edges = surrogate.pencil.proofs, (band.low, band.high)
    if edges not in proofs:
        proofs[edges] = _verified(surrogate, *edges)
    return proofs[edges]


def give_up_proof(sampled: SampledSurrogate, reason: str) -> None:
    """Note that the proof cannot be completed in this band, so that no later call tries again."""
    sampled.surrogate.pencil.proofs[sampled.band.low, sampled.band.high] = reason


def why_estimated(sampled: SampledSurrogate) -> str:
    """Return the reason why an error in this band has not been proved."""
    found = known_class(sampled)
    return found if isinstance(found, str) else ROUNDING


def _verified(surrogate: Surrogate, low: float, high: float) -> Coercivity | Resolvent | str:
    if not isinstance(pencil := surrogate.pencil, MatrixPencil):
        return "the model is given by operators, whose entries cannot be examined"
    if any(term.rank for term in pencil.terms):
        return "the model has a low-rank update"
    has_inertia = not pencil.matrices.chain.startswith("mumps")
    # Without the dual states in the basis, only reciprocity gives a bound of second order.
    is_one_sided = not (surrogate.has_duals or pencil.is_self_dual)
    network = resolvent(pencil, low, high) if is_one_sided and has_inertia else None
    if isinstance(network, Resolvent):
        return network
    if (found := coercivity(pencil, low, high, surrogate.space.terms)) is not None:
        return found
    if not has_inertia:
        return "the proof for this model needs an inertia, which the back end does not give"
    if network is not None:
        return network  # It is the condition that the network has failed.
    return (resolvent if pencil.degree == 1 else mode_count)(pencil, low, high)
