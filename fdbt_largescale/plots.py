"""Pictures of responses, errors and bounds. Each takes an optional ``ax`` and returns it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from . import arguments
from .arguments import Edges
from .backends.calls import computation
from .certificate.certifier import Certificate, Certifier
from .dense.band import Band
from .dense.kernels import gains
from .dense.spectral import SpectralForm
from .exports.names import one_line, port_lists
from .files import as_model
from .measure import FIT_ACCURACY
from .models.assembly import first_order
from .models.nonrational import as_nonrational
from .nonrational.fitting import rational_fit
from .reductors import EpsilonTradeoff, IntervalFDBTReductor, Reductor
from .surrogate.builder import Refinement
from .surrogate.goal import Goal, absolute_norm, pointwise_norm
from .surrogate.options import Solver, as_solver
from .surrogate.surrogate import Surrogate
from .transforms.infinity import InfiniteBand, cut_at, in_own_time, reaches_infinity
from .transforms.time import small_in_continuous_time
from .transforms.workspace import Workspace, as_model_or_workspace

LOG_AXIS_RATIO, LONGEST_LABEL = 100, 30
PHASE_STEP = 0.25
"""Samples this far apart show 99% of every peak."""
ACCURACY = 1e-2
"""Of the lowest curve, what the surrogate that stands for the full model may be wrong by."""


class _Curves:
    """The full and the reduced responses around a band, on a grid that resolves their peaks."""

    @computation()
    def __init__(
        self,
        fom: Any,
        roms: Any,
        band: Edges | Sequence[Edges],
        mu: Any,
        solver: Solver | None,
        relative: bool = False,
    ) -> None:
        fom = as_model_or_workspace(fom)
        self.bands = in_own_time(fom, mu, arguments.frequency_bands(band, allow_infinity=True))
        if reaches_infinity(self.bands):
            infinite = InfiniteBand(fom := Workspace.of(fom, mu, None, solver), self.bands)
            level = ACCURACY**2 * max(infinite.first_surrogate().gains.max(), infinite.limit.gain)
            self.bands = cut_at(self.bands, infinite.tail(level).cut)
        self.band = arguments.hull(self.bands)
        if (nonrational := as_nonrational(fom, mu)) is not None:
            shown = [_with_margins(*self.band)]
            fit = rational_fit(
                nonrational,
                shown,
                as_solver(solver),
                rtol=FIT_ACCURACY,
                pointwise=True,
                stable=False,
            )
            fom, mu = fit.model, None
        workspace = Workspace.of(fom, mu, self.band, solver)
        time, (low, high) = workspace.time, workspace.time.band(*self.band)
        named = roms if isinstance(roms, Mapping) else {} if roms is None else {"reduced": roms}
        named = {name: as_model(rom) for name, rom in named.items()}
        small = {
            name: small_in_continuous_time(rom, time, workspace.mu, ports=workspace.pencil.D.shape)
            for name, rom in named.items()
        }
        real = workspace.pencil.is_real and all(model.is_real for model in small.values())
        if real:
            self.bands = [arguments.folded(*band) for band in self.bands]
            self.band, (low, high) = arguments.folded(*self.band), arguments.folded(low, high)
        start, end = _with_margins(low, high)
        shown_band = Band.between(start, end, real)
        certifier = Certifier(
            workspace.builder, Goal(shown_band, pointwise_norm if relative else absolute_norm)
        )
        forms = {name: SpectralForm.of(m, shown_band.expansion_point) for name, m in small.items()}
        poles = np.concatenate([np.zeros(0), *(form.poles for form in forms.values())])
        first, last = time.own_band(start, end)
        even = time.warped(np.linspace(first, last, 300))
        edges = np.ravel([time.band(*band) for band in self.bands])
        even = np.append(even, [*edges, *(edges[::2] + edges[1::2]) / 2])

        def error_function(surrogate: Surrogate) -> Refinement | Certificate:
            w = shown_band.samples(np.append(surrogate.form.poles, poles), PHASE_STEP)
            w = np.union1d(w, np.abs(even) if real else even)
            w = w[~surrogate.excluded.cover(w)]
            own = np.abs(time.unwarped(w)) if real else time.unwarped(w)
            w, self.w = w[own.argsort()], np.sort(own)
            self.full = surrogate.form.response(1j * w)
            self.reduced = {name: form.response(1j * w) for name, form in forms.items()}
            inside = np.any([(x <= self.w) & (self.w <= y) for x, y in self.bands], axis=0)
            curves = [self.full, *(self.full - values for values in self.reduced.values())]
            self.scales = surrogate.norm.scales(w)
            lowest = min(np.median((gains(c) * self.scales)[inside]) for c in curves)
            return certifier.check(lowest, ACCURACY)

        surrogate = certifier.grow(error_function).surrogate
        self.orders = {
            name: first_order(rom, workspace.mu if rom.parametric else None)[0].order
            for name, rom in named.items()
        }
        slowest = time.unwarped(np.abs(surrogate.form.poles).min(initial=high))
        self.slowest = abs(float(slowest))

    def finish(self, ax: Any, label: str, hz: bool) -> Any:
        unit, high = 2 * np.pi if hz else 1.0, self.band[1]
        left = self.w[0]
        if left == 0 and self.slowest < high / LOG_AXIS_RATIO:
            ax.set_xscale("log")
            left = max(self.slowest / 4, self.w[1])
        for count, edges in enumerate(np.maximum(self.bands, left) / unit):
            ax.axvspan(*edges, color="0.92", zorder=0, label=None if count else "band")
        ax.set_xlim(left / unit, self.w[-1] / unit)
        return label_axes(ax, f"frequency ({'Hz' if hz else 'rad/s'})", label)

    def draw(self, ax: Any, values: np.ndarray, hz: bool, *style: str, label: str) -> None:
        ax.semilogy(self.w / (2 * np.pi if hz else 1.0), values, *style, label=label)


def _with_margins(low: float, high: float) -> Edges:
    margin = (high - low) / 2
    return max(low - margin, 0.0) if low >= 0 else low - margin, high + margin


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def trim_axes(ax: Any, curves: Iterable[np.ndarray]) -> None:
    """A curve that passes through zero would stretch the axis over many empty decades."""
    floor = min(np.quantile(curve, 0.05) for curve in curves) / 10
    ax.set_ylim(bottom=max(ax.get_ylim()[0], floor))


def label_axes(ax: Any, x: str, y: str) -> Any:
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return ax


def plot_response(
    fom: Any,
    rom: Any,
    band: Edges | Sequence[Edges],
    *,
    ax: Any = None,
    mu: Any = None,
    solver: Solver | None = None,
    hz: bool = False,
) -> Any:
    """Draw the gain of the full and the reduced model, with the band shaded.

    Parameters
    ----------
    fom
        The full model, in any form that :func:`as_model` takes.
    rom
        A reduced model, a dictionary of named ones, or None.
    band
        ``(w1, w2)`` in rad/s, or a list of such pairs. The plot goes somewhat beyond.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver` that sets the limits, the back end and the memory.
    hz
        Label the axis in hertz.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Raises
    ------
    InvalidModelError
        If the model cannot be used.

    Examples
    --------
    >>> fom = fdbt.gallery.heat_2d(400)
    >>> fdbt.plot_response(fom, None, (0, 100)).get_xlabel()
    'frequency (rad/s)'
    """
    curves, ax = _Curves(fom, rom, band, mu, solver), _axes(ax)
    curves.draw(ax, gains(curves.full), hz, "k", label="full")
    for name, values in curves.reduced.items():
        curves.draw(ax, gains(values), hz, "--", label=f"{name}, order {curves.orders[name]}")
    trim_axes(ax, [gains(curves.full)])
    return curves.finish(ax, "gain ‖G(jω)‖", hz)


def plot_own_impedances(
    fom: Any, rom: Any, band: Sequence[Edges], ax: Any, solver: Solver, hz: bool
) -> None:
    """Draw each port's own impedance, for a circuit whose outputs are its inputs.

    The other ports are open, or shorted where voltages drive them.
    """
    curves = _Curves(fom, rom, band, None, solver, relative=True)
    ports, shown = port_lists(getattr(fom, "fom", fom))[0], []
    for k, port in enumerate(ports):
        power = -1 if port.kind == "voltage" else 1
        full, *reduced = (abs(x[:, k, k]) ** power for x in (curves.full, *curves.reduced.values()))
        curves.draw(ax, full, hz, f"C{k}", label=one_line(port.name, LONGEST_LABEL))
        for values in reduced:
            curves.draw(ax, values, hz, "k--", label="" if k + 1 < len(ports) else "reduced")
        shown.append(full)
    trim_axes(ax, shown)
    curves.finish(ax, "own impedance |Z| (Ω)", hz)


def plot_error(
    fom: Any,
    rom: Any,
    band: Edges | Sequence[Edges],
    reductor: Reductor | None = None,
    *,
    ax: Any = None,
    mu: Any = None,
    solver: Solver | None = None,
    hz: bool = False,
    relative: bool = False,
) -> Any:
    """Draw the error of one or more reduced models, with the band shaded.

    Parameters
    ----------
    fom
        The full model, in any form that :func:`as_model` takes.
    rom
        A reduced model, or a dictionary of named ones.
    band
        ``(w1, w2)`` in rad/s, or a list of such pairs. The plot goes somewhat beyond.
    reductor
        The interval-type reductor that has made the model last. Its envelope is drawn too.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.
    mu
        The parameter values of a parametric model.
    solver
        A :class:`Solver` that sets the limits, the back end and the memory.
    hz
        Label the axis in hertz.
    relative
        Divide each error by the gain at its frequency.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Raises
    ------
    InvalidModelError
        If the model cannot be used.

    Examples
    --------
    >>> reductor = fdbt.IntervalFDBTReductor(fdbt.gallery.heat_2d(400), (0, 100))
    >>> rom = reductor.reduce(4)
    >>> len(fdbt.plot_error(reductor.fom, rom, (0, 100), reductor).lines)
    2
    """
    curves, ax = _Curves(fom, rom, band, mu, solver, relative), _axes(ax)
    scales = curves.scales
    errors = {name: gains(curves.full - x) * scales for name, x in curves.reduced.items()}
    for name, error in errors.items():
        curves.draw(ax, error, hz, label=f"{name}, order {curves.orders[name]}")
    if isinstance(reductor, IntervalFDBTReductor):
        curves.draw(ax, reductor.error_envelope(curves.w) * scales, hz, "k:", label="envelope")
    if errors:
        trim_axes(ax, errors.values())
    return curves.finish(ax, "error ‖G(jω) − Gᵣ(jω)‖" + " ÷ ‖G(jω)‖" * relative, hz)


def plot_singular_values(reductor: Reductor, *, ax: Any = None) -> Any:
    """Draw the singular values that have converged, and the error bound, against the order.

    Parameters
    ----------
    reductor
        Any reductor.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Raises
    ------
    NotConvergedError
        If the solver reaches a limit.

    Examples
    --------
    >>> reductor = fdbt.IntervalFDBTReductor(fdbt.gallery.heat_2d(400), (0, 100))
    >>> fdbt.plot_singular_values(reductor).get_xlabel()
    'order'
    """
    ax, hsv, kept = _axes(ax), reductor.hsv(), len(reductor.kept_poles)
    assert reductor.record is not None
    hsv = hsv[: reductor.record.converged_order - kept + 1]
    ax.semilogy(kept + 1 + np.arange(len(hsv)), hsv, ".", label="singular value")
    if reductor.has_bound:
        bounds = reductor.error_bounds()
        ax.semilogy(1 + np.arange(len(bounds)), bounds, label="error bound")
    ax.xaxis.get_major_locator().set_params(integer=True)
    return label_axes(ax, "order", "")


def plot_epsilon_tradeoff(tradeoff: EpsilonTradeoff, *, ax: Any = None) -> Any:
    """Draw the SF type's two bounds against ε.

    Parameters
    ----------
    tradeoff
        What :meth:`SFFDBTReductor.epsilon_tradeoff` returns.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> reductor = fdbt.SFFDBTReductor(fdbt.gallery.example_1(), omega=0, epsilon=1)
    >>> len(fdbt.plot_epsilon_tradeoff(reductor.epsilon_tradeoff(3, [1, 4])).lines)
    2
    """
    ax = _axes(ax)
    ax.loglog(tradeoff.epsilons, tradeoff.bounds, ".-", label="bound at ϖ")
    estimates = tradeoff.entire_frequency_estimates
    ax.loglog(tradeoff.epsilons, estimates, ".-", label="estimate for all frequencies")
    return label_axes(ax, "ε", f"error of order {tradeoff.order}")
