"""The reductors for the methods that Du and Benner's paper compares with."""

from typing import Any

import numpy as np

from .. import arguments
from ..dense.balancing import Method
from ..dense.band import Band
from ..dense.system import System
from ..errors import FDBTError, InvalidModelError, UnstableModelError
from ..files import as_model
from ..paper.comparisons import Limited, ModifiedLimited, Perturbation, Weighted
from ..paper.weights import WeightedAxis, whole_axis
from ..surrogate.options import Solver
from ..transforms.time import TimeBase, small_in_continuous_time
from ..transforms.workspace import Workspace, as_model_or_workspace
from .base import Reductor


class StandardBTReductor(Reductor):
    """Standard balanced truncation: stable, with the bound 2Σσ for all frequencies.

    Parameters
    ----------
    fom
        The full model, in any form that :func:`as_model` takes.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver`, ``'krylov'`` or ``'adi'``.

    Raises
    ------
    InvalidModelError
        If the model cannot be used.

    References
    ----------
    B. C. Moore, *Principal component analysis in linear systems: controllability, observability,
    and model reduction*, IEEE Transactions on Automatic Control 26 (1981), 17-32.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> fdbt.StandardBTReductor(fom).reduce(4).order
    4
    """

    def __init__(self, fom: Any, mu: Any = None, solver: Solver | str | None = None) -> None:
        workspace = Workspace.of(as_model_or_workspace(fom), mu, None, solver, with_start=True)
        super().__init__(workspace, Method(whole_axis(workspace.pencil)))


class SPAReductor(Reductor):
    """Singular perturbation approximation: stable, with the bound 2Σσ for all frequencies.

    Parameters
    ----------
    fom
        The full model, in any form that :func:`as_model` takes.
    rho
        The point s ≥ 0 at which the reduced model is exact. As it grows, the method tends to
        standard truncation.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver`, ``'krylov'`` or ``'adi'``.

    Raises
    ------
    FDBTError
        If an argument is not valid.
    InvalidModelError
        If the model cannot be used.

    References
    ----------
    Y. Liu and B. D. O. Anderson, *Singular perturbation approximation of balanced systems*,
    International Journal of Control 50 (1989), 1379-1405.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> fdbt.SPAReductor(fom).reduce(4).order
    4
    """

    def __init__(
        self, fom: Any, rho: float = 0.0, mu: Any = None, solver: Solver | str | None = None
    ) -> None:
        self.rho = arguments.finite_number("rho", rho)
        if self.rho < 0:
            raise FDBTError(f"rho must not be negative, or stability is lost; it is {rho!r}")
        workspace = Workspace.of(as_model_or_workspace(fom), mu, None, solver, with_start=True)
        super().__init__(workspace, Perturbation(whole_axis(workspace.pencil), self.rho))


def _prepare(
    fom: Any, band: Any, mu: Any, real: bool, solver: Solver | str | None
) -> tuple[Workspace, tuple[float, float], bool]:
    band = arguments.frequency_band(band)
    workspace = Workspace.of(as_model_or_workspace(fom), mu, band, solver, with_start=True)
    low, high = workspace.time.band(*band)
    real = workspace.pencil.is_real and (real or low == -high)
    return workspace, arguments.folded(low, high) if real else (low, high), real


class FrequencyLimitedBTReductor(Reductor):
    """Frequency-limited balanced truncation (Gawronski and Juang).

    It is often the most accurate method in the band, but promises neither stability nor a bound.

    Parameters
    ----------
    fom
        The full model, in any form that :func:`as_model` takes.
    band
        ``(w1, w2)`` in rad/s.
    mu
        The parameter values of a parametric model.
    real
        Give a real model a real reduced model, by adding the band's mirror image.
    solver
        A :class:`Solver`, ``'krylov'`` or ``'adi'``.

    Raises
    ------
    FDBTError
        If an argument is not valid.
    InvalidModelError
        If the model cannot be used.

    References
    ----------
    W. Gawronski and J.-N. Juang, *Model reduction in limited time and frequency intervals*,
    International Journal of Systems Science 21 (1990), 349-376.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> fdbt.FrequencyLimitedBTReductor(fom, (0, 100)).reduce(4).order
    4
    """

    preserves_stability = False
    has_bound = False

    def __init__(
        self,
        fom: Any,
        band: tuple[float, float],
        mu: Any = None,
        real: bool = True,
        solver: Solver | str | None = None,
    ) -> None:
        workspace, edges, real = _prepare(fom, band, mu, real, solver)
        self.band = workspace.time.own_band(*edges)
        super().__init__(workspace, Limited(Band.between(*edges, real)))


class ModifiedFrequencyLimitedBTReductor(Reductor):
    """Gugercin and Antoulas's variant of frequency-limited truncation, the paper's FGBT.

    It keeps stability, and has a bound for all frequencies.

    Parameters
    ----------
    fom
        The full model, in any form that :func:`as_model` takes.
    band
        ``(w1, w2)`` in rad/s.
    mu
        The parameter values of a parametric model.
    real
        Give a real model a real reduced model, by adding the band's mirror image.
    solver
        A :class:`Solver` or ``'krylov'``.

    Raises
    ------
    FDBTError
        If an argument is not valid, or the solver is ADI.
    InvalidModelError
        If the model cannot be used.

    References
    ----------
    S. Gugercin and A. C. Antoulas, *A survey of model reduction by balanced truncation and some new
    results*, International Journal of Control 77 (2004), 748-766.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> fdbt.ModifiedFrequencyLimitedBTReductor(fom, (0, 100)).reduce(4).order
    4
    """

    def __init__(
        self,
        fom: Any,
        band: tuple[float, float],
        mu: Any = None,
        real: bool = True,
        solver: Solver | str | None = None,
    ) -> None:
        workspace, edges, real = _prepare(fom, band, mu, real, solver)
        self.band = workspace.time.own_band(*edges)
        if workspace.uses_adi:
            raise FDBTError(
                "this method needs the states that no output sees, which ADI does "
                "not find; use the default solver"
            )
        axis = WeightedAxis(scale=max(map(abs, edges)), is_real=real)
        super().__init__(workspace.with_duals(), ModifiedLimited(axis, edges))


class FrequencyWeightedBTReductor(Reductor):
    """Enns's balanced truncation, which aims at a small W_o (G - G_r) W_i.

    It has no bound, and promises stability only with a single weight.

    Parameters
    ----------
    fom
        The full model, in any form that :func:`as_model` takes.
    input_weight, output_weight
        W_i and W_o as small, stable models; None means no weight. A weight with one input and one
        output applies to every port.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver`, ``'krylov'`` or ``'adi'``.

    Raises
    ------
    InvalidModelError
        If a weight does not fit the ports, or has a singular E.
    UnstableModelError
        If a weight is unstable.

    References
    ----------
    D. F. Enns, *Model reduction with balanced realizations: an error bound and a frequency weighted
    generalization*, 23rd IEEE Conference on Decision and Control (1984), 127-132.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> low_pass = [[-100.0]], [100.0], [1.0]
    >>> fdbt.FrequencyWeightedBTReductor(fom, input_weight=low_pass).reduce(4).order
    4
    """

    has_bound = False
    preserves_stability = False

    def __init__(
        self,
        fom: Any,
        input_weight: Any = None,
        output_weight: Any = None,
        mu: Any = None,
        solver: Solver | str | None = None,
    ) -> None:
        workspace = Workspace.of(as_model_or_workspace(fom), mu, None, solver, with_start=True)
        outputs, inputs = workspace.pencil.D.shape
        added = inputs - workspace.fom.dim_input  # An initial state is an input without a weight.
        before = _weight("input_weight", input_weight, inputs - added, 0, workspace.time)
        after = _weight("output_weight", output_weight, outputs, 1, workspace.time)
        before = before.beside(_weight("", None, added, 0, workspace.time))
        super().__init__(workspace, Weighted.of(before, after, whole_axis(workspace.pencil)))
        self.preserves_stability = input_weight is None or output_weight is None


def _weight(name: str, model: Any, ports: int, side: int, time: TimeBase) -> System:
    """Return a weight in standard form. ``side`` is the axis of its D that meets the ports."""
    identity = np.eye(ports)
    if model is None:
        return System.standard(identity[:0, :0], identity[:0], identity[:, :0], identity)
    small = small_in_continuous_time(as_model(model), time, name=name)
    try:
        matrices = *(np.linalg.solve(small.E, X) for X in (small.A, small.B)), small.C, small.D
    except np.linalg.LinAlgError:
        raise InvalidModelError(f"{name} has a singular E; give it in standard form") from None
    copies = identity if small.D.shape == (1, 1) else np.eye(1)
    weight = System.standard(*(np.kron(copies, X) for X in matrices))
    if weight.D.shape[side] != ports:
        raise InvalidModelError(
            f"{name} needs {ports} {('outputs', 'inputs')[side]} to fit the model, or a single "
            f"input and output; it has {weight.D.shape[side]}"
        )
    if (weight.poles.real >= 0).any():
        raise UnstableModelError(f"{name} is unstable; mirror its poles, which keeps its magnitude")
    return weight
