"""One call that tries the methods and returns the smallest model that is good enough."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pymor.models.iosys import PHLTIModel

from .. import arguments
from ..backends.calls import computation
from ..errors import FDBTError, NotConvergedError
from ..pencil import require_static
from ..surrogate import Solver, Workspace
from .bounds import SHARE
from .outcome import BandReduction
from .remainder import remainder
from .results import Presenter, warn_if_mostly_off, warn_of_miss, warn_of_sensitivity
from .rivalry import Rivalry
from .structured import StructureKeeper
from .tolerance import Tolerance


@computation()
def reduce_band(
    fom: Any,
    band: tuple[float, float],
    tol: float | None = None,
    rtol: float | None = None,
    mu: Any = None,
    solver: Solver | None = None,
    *,
    order: int | None = None,
    pointwise: bool = False,
    exact_dc: bool = False,
    keep_structure: bool = False,
) -> BandReduction:
    """The smallest model, of all methods, whose in-band error is certified to meet the tolerance.

    It is stable if the full model is, and real if the full model is.

    Parameters
    ----------
    fom
        An ``LTIModel``, ``PHLTIModel`` or ``SecondOrderModel``.
    band
        ``(w1, w2)`` in rad/s; in discrete time, up to the Nyquist frequency.
    tol, rtol
        The largest error allowed: absolute, or relative to the peak of the response in the
        band. With both, both are met. Where a pole on the axis makes the gain unbounded, ``rtol``
        refers to the gain at each frequency.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver` that sets the limits, the back end and the memory.
    order
        The most states that the model may have. Alone, it asks for the most accurate such model.
        So it does, with a warning, beside a tolerance that needs more.
    pointwise
        ``rtol``, or the accuracy of an ``order``, refers to the gain at each frequency. That gain
        has a floor where the response has a zero.
    exact_dc
        The reduced model has the full one's response at zero.
    keep_structure
        A passive network stays passive. A ``SecondOrderModel`` stays one, with symmetric,
        semidefinite matrices; ``order`` then counts its degrees of freedom.
    """
    band = arguments.frequency_band(band)
    if tol is None and rtol is None and order is None:
        raise FDBTError(
            "reduce_band needs a tolerance, tol (absolute) or rtol (relative), or an order"
        )
    tolerance = Tolerance.of(tol, rtol)
    order = None if order is None else arguments.positive_integer("order", order)
    if pointwise and rtol is None and tol is not None:
        raise FDBTError("pointwise says what rtol refers to; give an rtol, beside tol or for it")
    fom = fom.to_berlin_form() if keep_structure and isinstance(fom, PHLTIModel) else fom
    workspace = Workspace.of(fom, mu, band, solver, with_start=True, keeps_dc=bool(exact_dc))
    if workspace.uses_adi:
        raise FDBTError("reduce_band shares one Krylov basis among the methods, so it takes no ADI")
    workspace = workspace.congruent() if keep_structure else workspace
    pencil = workspace.pencil
    # A pole that has gone to infinity makes the gain unbounded, as one on the axis does.
    is_unbounded = workspace.continuous.has_output_states and workspace.time.left_out(*band)
    pointwise = bool(pointwise or is_unbounded and (rtol is not None or tol is None))
    weighted_band = tolerance.band(*workspace.time.band(*band), pencil.is_real, pointwise)
    static = require_static(pencil) if exact_dc else None
    chooser = (StructureKeeper if keep_structure else Rivalry)(
        workspace, weighted_band, order, static
    )
    return _certified(chooser, workspace, tolerance, order, band)


def _certified(
    chooser: Rivalry | StructureKeeper,
    workspace: Workspace,
    tolerance: Tolerance,
    order: int | None,
    band: tuple[float, float],
) -> BandReduction:
    # Where memory holds one factorisation, a proof spares the complex one that would measure.
    certificate, is_dear = chooser.certificate, workspace.pencil.fits_one_factorisation
    for _ in workspace.krylov.rounds():
        choice, allowed = chooser.choose(tolerance)
        sampled = certificate.sampled
        model = choice.response, workspace.time.as_stored(choice.matrices)
        error = certificate.certify(*model, SHARE, measure=not is_dear, known=choice.distance)
        # If the last check has exposed the surrogate, the better one gets a search of its own.
        has_same_unit = (certificate.sampled.scaling is None) == (sampled.scaling is None)
        is_settled = error.bound <= (allowed or np.inf) or not choice.is_met
        if certificate.sampled is sampled or is_settled and has_same_unit:
            break
    if (rest := remainder(workspace, choice.matrices, band)) is not None:
        # The response is flat there, so the unit of the errors is that at the band's end.
        is_proved, unit = error.is_proved and rest.is_proved, float(certificate.sampled.scales[-1])
        error = replace(error, bound=max(error.bound, rest.bound * unit), is_proved=is_proved)
    if allowed is not None and error.bound > allowed:
        if order is None or choice.is_met:
            best = f"; the best was {error.bound:.3g}" if error.bound < np.inf else ""
            raise NotConvergedError(
                f"no method reaches an in-band error of {allowed:.3g}{best}. "
                + certificate.advice(allowed)
            )
        warn_of_miss(order, error.bound, allowed)
    choice.report()
    Presenter(workspace.continuous, sampled).warn_of_a_poor_start(choice.matrices)
    certificate.warn_of_exclusions()
    sensitivity, weighted_sensitivity = sampled.sensitivity()
    warn_of_sensitivity(weighted_sensitivity, allowed or np.inf)
    if sampled.scaling is None and choice.is_met and tolerance.relative < np.inf:
        warn_if_mostly_off(sampled, choice.response, error.bound)
    is_measured = not (is_dear and error.is_proved)
    table, relative = partial(choice.table, error.bound), error.relative
    if is_pointwise := sampled.scaling is not None:
        relative, allowed = error.value, tolerance.absolute if tolerance.absolute < np.inf else None
        error = certificate.in_absolute_terms(*model, error)
        error = replace(error, bound=max(error.bound, rest.bound)) if rest else error
    return BandReduction(
        rom=choice.rom,
        method=choice.method,
        error=error.value,
        relative_error=relative,
        bound=error.bound,
        tol=allowed,
        is_proved=error.is_proved,
        is_pointwise=is_pointwise,
        is_measured=is_measured,
        sensitivity=sensitivity,
        _table=table,
    )
