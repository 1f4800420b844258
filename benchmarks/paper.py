"""The examples and all twelve figures of Du and Benner's paper: ``make paper``.

Uses the public interface only. In the paper's words, FIBT is standard truncation and FGBT the
modified frequency-limited one.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from pymor.models.iosys import LTIModel
from pymor.reductors.interpolation import LTIBHIReductor

import fdbt_largescale as fdbt
from fdbt_largescale import gallery

from .common import DOCS, publish, table

METHODS = {
    "FIBT": lambda fom, band: fdbt.StandardBTReductor(fom),
    "FGBT": fdbt.ModifiedFrequencyLimitedBTReductor,
    "FDBT": fdbt.IntervalFDBTReductor,
}
EDGES = np.array([0.1, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0])
Claims = list[tuple[str, str, str]]


@contextmanager
def figure(folder: Path, number: int, title: str, x: str, y: str) -> Iterator[Any]:
    ax = Figure(figsize=(5, 3.4), layout="constrained").subplots()
    yield ax
    ax.set(title=f"{number}. {title}", xlabel=x, ylabel=y)
    ax.grid(alpha=0.3)
    ax.legend(fontsize="x-small")
    ax.figure.savefig(folder / f"figure_{number:02}.png", dpi=80)


def gain(w: np.ndarray, model: Any, minus: Any = None) -> np.ndarray:
    values = model.transfer_function.freq_resp(w)
    return np.abs(
        values if minus is None else values - minus.transfer_function.freq_resp(w)
    ).ravel()


def error_and_bounds(fom: Any, method: str, edge: float, r: int) -> tuple[float, float, float]:
    """The in-band error, the paper's bound, and ours."""
    reductor = METHODS[method](fom, (-edge, edge))
    error = fdbt.band_error(fom, reductor.reduce(r), (-edge, edge)).value
    ours = reductor.error_bound()
    return error, reductor.eta_bounds()[r - 1] if method == "FDBT" else ours, ours


def example_1(folder: Path) -> Claims:
    fom, w = gallery.example_1(), np.linspace(-4, 4, 400)
    standard = fdbt.StandardBTReductor(fom)
    roms = {"FIBT": standard.reduce(3)}
    perturbed = {f"SPA, ρ = {rho}": fdbt.SPAReductor(fom, rho).reduce(3) for rho in (0, 0.1, 1, 10)}
    single = {f"SF, ε = {e}": fdbt.SFFDBTReductor(fom, 0, e).reduce(3) for e in (0.1, 1, 4, 10)}
    for number, family in (1, perturbed), (2, single):
        with figure(folder, number, "Example 1, order 3", "ω", "error") as ax:
            for name, rom in (roms | family).items():
                ax.semilogy(w, gain(w, fom, rom), label=name)
    tradeoff = fdbt.SFFDBTReductor(fom, 0, 1).epsilon_tradeoff(3, np.geomspace(0.2, 100, 40))
    with figure(folder, 3, "Example 1, bounds against ε", "ε", "bound") as ax:
        fdbt.plot_epsilon_tradeoff(tradeoff, ax=ax)
        ax.axhline(standard.error_bound(), color="k", linestyle=":", label="FIBT's bound")
    at_zero = {
        name: gain(np.zeros(1), fom, rom)[0] for name, rom in (roms | perturbed | single).items()
    }
    claimed = (tradeoff.epsilons > 4) & (tradeoff.epsilons < 25)
    lowest = tradeoff.entire_frequency_estimates[claimed].min()
    return [
        (
            "1, 2",
            "Generalised SPA and the SF type are both accurate near ω = 0",
            "; ".join(
                f"{name}: {at_zero[name]:.2g}" for name in ("FIBT", "SPA, ρ = 0.1", "SF, ε = 1")
            )
            + " (error at 0)",
        ),
        (
            "3",
            "For 4 < ε < 25 the SF type's entire-frequency bound is below FIBT's",
            f"It is at least {lowest:.3g} there; FIBT's is {standard.error_bound():.3g}",
        ),
    ]


def wins(figures: dict[str, np.ndarray]) -> str:
    best = (figures["FDBT"] < figures["FIBT"]) & (figures["FDBT"] < figures["FGBT"])
    losses = ", ".join(f"{edge:g}" for edge in EDGES[~best])
    return "every w" if best.all() else f"all w but {losses}" if best.any() else "no w"


def example_2(folder: Path) -> Claims:
    fom, claims = gallery.example_2(), []
    for number, r in (4, 2), (5, 1):
        w = np.linspace(-1, 1, 200)
        with figure(folder, number, f"Example 2, order {r}", "ω", "error; bound dashed") as ax:
            studies = [("FIBT", 1.0)] + [(m, edge) for m in ("FGBT", "FDBT") for edge in (0.4, 0.8)]
            for colour, (method, edge) in enumerate(studies):
                rom = METHODS[method](fom, (-edge, edge)).reduce(r)
                label = method if method == "FIBT" else f"{method}, ±{edge}"
                ax.semilogy(w, gain(w, fom, rom), f"C{colour}", label=label)
                reach, bound = (
                    edge if method == "FDBT" else 1,
                    error_and_bounds(fom, method, edge, r)[1],
                )
                ax.plot([-reach, reach], [bound, bound], f"C{colour}--")
    for number, r in (6, 1), (7, 2):
        results = {m: np.array([error_and_bounds(fom, m, e, r) for e in EDGES]).T for m in METHODS}
        with figure(
            folder, number, f"Example 2, order {r}", "band edge w", "largest error, bound"
        ) as ax:
            for colour, (method, (errors, bounds, _)) in enumerate(results.items()):
                ax.semilogy(EDGES, errors, f"C{colour}", label=method)
                ax.semilogy(EDGES, bounds, f"C{colour}--", label=f"{method}, bound")
        error, eta, envelope = (wins({m: rows[i] for m, rows in results.items()}) for i in range(3))
        measured = (
            f"Least error at {error}; least bound at {eta} (with the envelope, at {envelope})"
        )
        claims.append(
            (
                f"{6 - r}, {number}",
                f"At order {r}, FDBT has the least error and bound for w < 1.5",
                measured,
            )
        )
    return claims


def random_systems(count: int) -> Iterator[LTIModel]:
    rng = np.random.default_rng(0)
    while count:
        A = rng.standard_normal((4, 4))
        np.fill_diagonal(A, rng.normal(-5.5, np.sqrt(4.5), 4))
        ports = (rng.standard_normal(shape) for shape in ((4, 1), (1, 4), (1, 1)))
        if np.linalg.eigvals(A).real.max() < 0:
            count -= 1
            yield LTIModel.from_matrices(A, *ports)


def experiment(folder: Path, count: int) -> Claims:
    claims = []
    results = np.array(
        [
            [[[error_and_bounds(fom, m, e, r) for e in EDGES] for m in METHODS] for r in (1, 2)]
            for fom in random_systems(count)
        ]
    )
    means = (results[:, :, 1:] / results[:, :, :1]).mean(axis=0)
    for panel, quantity in enumerate(("error", "bound")):
        title = f"{count} random systems"
        with figure(folder, 8 + panel, title, "band edge w", f"mean {quantity} ÷ FIBT's") as ax:
            for r, style in (1, "-"), (2, "--"):
                for colour, method in (1, "FGBT"), (2, "FDBT"):
                    curve = means[r - 1, colour - 1, :, panel]
                    ax.semilogy(EDGES, curve, f"C{colour}{style}", label=f"{method}, order {r}")
            ax.axhline(1, color="k", linewidth=1)
        ratios = (
            {"FIBT": np.ones(len(EDGES)), "FGBT": mean[0, :, panel], "FDBT": mean[1, :, panel]}
            for mean in means
        )
        reach = "small and medium bands" if not panel else "w up to about 1"
        measured = "Order 1: at {}. Order 2: at {}".format(*map(wins, ratios))
        claims.append(
            (str(8 + panel), f"On average FDBT has the least {quantity}, for {reach}", measured)
        )
    return claims


def pade(fom: LTIModel, r: int) -> LTIModel:
    directions = np.ones((r, 1))
    return LTIBHIReductor(fom).reduce(np.zeros(r), directions, directions, projection="arnoldi")


def example_3(folder: Path) -> Claims:
    fom, band, claims = gallery.ladder(201), (-0.5, 0.5), []
    studies = [
        (10, 0.1, "FIBT and SPA fail near ω = 0, even at order 181",
         {"FIBT": fdbt.StandardBTReductor(fom).reduce(181),
          "SPA": fdbt.SPAReductor(fom).reduce(181)}),
        (11, 0.1, "The SF type (ε = 10) succeeds there from order 51, much like Padé",
         {"SF": fdbt.SFFDBTReductor(fom, 0, 10).reduce(51), "Padé": pade(fom, 51)}),
        (12, 0.5, "On ±0.5, FDBT is satisfactory at orders 51 and 61, and FGBT is not",
         {f"{m} {r}": METHODS[m](fom, band).reduce(r) for m in ("FDBT", "FGBT") for r in (51, 61)}),
    ]  # fmt: skip
    for number, edge, claim, roms in studies:
        w = np.linspace(0, max(1.3 * edge, 0.3), 500)
        with figure(folder, number, "The ladder, 201 states", "ω", "gain") as ax:
            ax.plot(w, gain(w, fom), "k", linewidth=3, alpha=0.3, label="full")
            for name, rom in roms.items():
                ax.plot(w, gain(w, rom), "--", linewidth=1, label=name)
        errors = (
            f"{name}: {fdbt.band_error(fom, rom, (0, edge)).relative:.2g}"
            for name, rom in roms.items()
        )
        claims.append((str(number), claim, f"{'; '.join(errors)} (relative error on ±{edge})"))
    return claims


def reproduce(folder: Path, systems: int = 100) -> str:
    claims = example_1(folder) + example_2(folder) + experiment(folder, systems) + example_3(folder)
    return table(("figures", "the paper's claim", "measured"), claims)


if __name__ == "__main__":
    text = reproduce(DOCS / "figures" / "paper")
    publish("claims", text)
    sys.stdout.write(f"{text}\n")
