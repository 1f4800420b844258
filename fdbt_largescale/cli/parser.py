"""The command line's grammar."""

import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..backends import CHAINS
from ..exports.thermal import FORMS
from ..surrogate.options import SOLVERS
from .units import absolute, duration, frequency, share, share_or_frequency

METHODS = "auto", "interval", "sf", "standard", "spa", "limited", "modified-limited", "weighted"
BAND: dict[str, Any] = {"type": frequency, "nargs": 2, "action": "append", "metavar": ("W1", "W2")}


class _Parser(ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        super().__init__(allow_abbrev=False, **kwargs)
        # argparse would take -1e-2 for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")


def build_parser() -> ArgumentParser:
    parser = _Parser(prog="fdbt", description="Reduce large sparse models over a frequency band.")
    parser.add_argument("--version", action="version", version=f"fdbt {version('fdbt_largescale')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.add_argument("--json", action="store_true", help="print the result as JSON")
        sub.add_argument(
            "-q", "--quiet", action="store_true", help="print only warnings and errors"
        )
        return sub

    _model(command("info", "describe a model file"))

    reduce = command("reduce", "reduce a model")
    _problem(reduce, band_required=False)
    _reduction(reduce)

    compare = command("compare", "find each method's smallest model that meets a tolerance")
    _problem(compare, band_required=True)
    _goals(compare)
    compare.add_argument("-o", "--output", type=Path, metavar="ROM", help="save the best model")
    compare.add_argument("--plot", type=Path, metavar="FILE", help="plot the errors")

    plot = command("plot", "plot a model's response, and a reduced model's error")
    _problem(plot, band_required=True)
    plot.add_argument("rom", type=Path, nargs="?", metavar="ROM", help="a reduced model")
    plot.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the picture"
    )

    sweep = command("sweep", "compute a model's response at many frequencies")
    _problem(sweep, band_required=True)
    add = sweep.add_argument
    add("--points", type=int, default=1001, metavar="N", help="frequencies in each band (1001)")
    add("--log", action="store_true", help="space them logarithmically")
    add("--rtol", type=share, default=1e-6, help="the error over the gain (1e-6); 0 solves at each")
    add("-o", "--output", type=Path, metavar="FILE", help=".csv, .npz, or Touchstone as .s2p")
    add("--plot", type=Path, metavar="FILE", help="plot the gain")

    add = command("compact", "write a netlist, DSPF or SPEF with fewer parasitics").add_argument
    add("source", type=Path, metavar="SOURCE")
    add("-o", "--output", type=Path, required=True, metavar="TARGET", help="in the same format")
    add("--band", **BAND, required=True, help="in rad/s, or as in 0 2GHz")
    add("--hz", action="store_true", help="the band is in Hz, as when it has that unit")
    add("--rtol", type=share, required=True, help="the largest relative error of the admittance")
    add("--keep", nargs="+", action="extend", metavar="NODE", help="further nodes that must stay")

    demo = command("demo", "reduce a generated heat-flow model")
    demo.add_argument("-o", "--output", type=Path, metavar="ROM", help="save the reduced model")
    demo.add_argument("--plot", type=Path, metavar="FILE", help="plot the result")
    demo.set_defaults(**vars(reduce.parse_args(["-", "--band", "0", "100", "-r", "8", "--verify"])))
    return parser


def _assignment(text: str) -> tuple[str, str | None]:
    role, equals, name = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"expected NAME=VALUE, such as E=mass, not {text!r}")
    return role, name or None


def _model(parser: ArgumentParser) -> None:
    parser.add_argument(
        "model", type=Path, metavar="MODEL", help="matrices, an FEM export, SPICE, SPEF or DSPF"
    )
    parser.add_argument(
        "--hz", action="store_true", help="all frequencies are in Hz, as when one has that unit"
    )
    add = parser.add_argument_group("reading the model").add_argument
    add("--name", type=_assignment, action="append", metavar="ROLE=NAME", help="E=mass, M=m.rsa")
    add("--struct", metavar="NAME", help="the struct that holds the model")
    add(
        "--ports",
        nargs="+",
        metavar="NAME",
        help="sources or nodes; NODE.DIRECTION, NODE.*, or a file",
    )
    add("--outputs", nargs="+", metavar="NAME", help="the same, for what is observed")
    add("--subcircuit", metavar="NAME", help="the part of a SPICE library")
    add("--params", "--param", type=_assignment, nargs="+", action="extend", metavar="NAME=VALUE")
    add("--nets", nargs="+", metavar="NAME", help="the nets of a SPEF or DSPF file")
    add("--devices", choices=["ports"], help="make the pins of transistors and diodes ports")
    add("--rayleigh", type=float, nargs=2, metavar=("A", "B"), help="add the damping aM + bK")
    add(
        "--damping-ratio",
        type=share_or_frequency,
        nargs=3,
        metavar=("ZETA", "W1", "W2"),
        help="add the Rayleigh damping that has this ratio at both frequencies",
    )
    add("--loss-factor", type=share, metavar="ETA", help="make the stiffness (1 + j eta) K")
    add("--symmetric", action=BooleanOptionalAction, help="mirror a triangular K, M or D")


def _problem(parser: ArgumentParser, band_required: bool) -> None:
    _model(parser)
    parser.add_argument(
        "--band",
        **BAND,
        required=band_required,
        help="in rad/s, or as in 1kHz 2GHz or 0 inf; repeat it for several bands",
    )
    parser.add_argument("--relative", action="store_true", help="plot the error over the gain")
    add = parser.add_argument_group("solver").add_argument
    add("--solver", choices=SOLVERS, default="auto")
    add("--solver-tol", type=float, metavar="T", help="convergence tolerance (0.01)")
    add("--max-steps", type=int, metavar="N", help="limit on the steps (2000)")
    add("--max-rank", type=int, metavar="N", help="limit on the columns of the basis (2000)")
    add("--backend", choices=["auto", *CHAINS], default="auto")
    add("--memory", type=float, metavar="GIB", help="budget for factors and bases (5)")
    add("--scheduler", metavar="ADDRESS", help="keep the factorisations on this Dask cluster")


def _goals(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-r",
        "--order",
        type=int,
        metavar="R",
        help="the order; with a tolerance, the largest allowed",
    )
    parser.add_argument("--tol", type=absolute, help="the largest error allowed")
    parser.add_argument("--rtol", type=share, help="the same, relative to the band's peak gain")
    add = parser.add_argument
    add("--pointwise", action="store_true", help="--rtol refers to the gain at each frequency")
    add("--exact-dc", action="store_true", help="no error at zero frequency")
    add("--exact-feedthrough", action="store_true", help="no error at infinite frequency")
    add(
        "--keep-structure",
        action=BooleanOptionalAction,
        help="stay passive, or of second order; the default for SPICE and Nastran output",
    )
    add(
        "--keep-ports",
        action=BooleanOptionalAction,
        help="for a part that will be connected to others; the default for SPICE output",
    )
    add("--prove", action="store_true", help="prove the bound for any model, or fail")
    add("--fields", action="store_true", help="--rtol also holds for the field that --basis gives")
    add(
        "--first-scalar-point",
        type=int,
        metavar="N",
        help="for Nastran output, the number of the first scalar point (9000001)",
    )
    add("--form", choices=FORMS, help="write one port as this RC network")


def _reduction(parser: ArgumentParser) -> None:
    add = parser.add_argument
    _goals(parser)
    add(
        "-o",
        "--output",
        type=Path,
        metavar="ROM",
        help=".mat, .npz, .mtx, .cir, .s2p, .pch, .op4, .fmu or .csv",
    )
    add("--basis", type=Path, metavar="FILE", help="save V, with full states = V reduced ones")
    add("--verify", action="store_true", help="measure the error on the full model")
    add("--plot", type=Path, metavar="FILE", help="plot the response and the error")
    add = parser.add_argument_group("in time, in place of --band").add_argument
    add(
        "--times",
        type=duration,
        nargs=2,
        metavar=("T1", "T2"),
        help="meet the tolerance for a step at all these times, as in 1us 100 or 0 inf",
    )
    add("--rise-time", type=duration, metavar="T", help="the input is a ramp that takes this long")
    add = parser.add_argument_group("method").add_argument
    add(
        "--method",
        choices=METHODS,
        help="default: sf with --omega, auto with --rtol and its like, else interval",
    )
    add("--omega", type=frequency, metavar="W", help="sf: the frequency")
    add(
        "--epsilon",
        type=frequency,
        metavar="EPS",
        help="sf: small is accurate at W, large is global",
    )
    add("--rho", type=frequency, help="spa: the point at which the model is exact")
    add("--complex", action="store_true", help="take the band literally; the model may be complex")
    add("--match-edges", action="store_true", help="interval: no error at the band's edges")
    add("--no-fallback", action="store_true", help="interval: the paper's method, whatever comes")
    add("--input-weight", type=Path, metavar="FILE", help="weighted: a model file")
    add("--output-weight", type=Path, metavar="FILE", help="weighted: a model file")
