"""Circuits that are generated as SPICE text. Their ports are currents in, and voltages out."""

from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np
from pymor.models.iosys import LTIModel

from ..arguments import positive_integer
from ..errors import FDBTError
from ..files.circuits import flattened, nodal_model, parse

# (farad, ohm, henry) in series.
DECAPS = (
    [(470e-6, 8e-3, 3e-9)] * 2
    + [(22e-6, 3e-3, 1e-9)] * 6
    + [(1e-6, 10e-3, 0.7e-9)] * 12
    + [(100e-9, 25e-3, 0.5e-9)] * 16
)


def power_grid(side: int = 150, ports: int = 50) -> LTIModel:
    """A chip's RC mesh of side² nodes, with a bump to ground every 25; try 0 to 5 GHz.

    Parameters
    ----------
    side
        The number of nodes along a side.
    ports
        The number of ports, at random nodes.

    Returns
    -------
    LTIModel
        Each port takes a current and gives a voltage.

    Raises
    ------
    FDBTError
        If an argument is not valid.

    Examples
    --------
    >>> fdbt.gallery.power_grid(20, ports=5).order
    400
    """
    return _model(
        "power_grid", grid_lines(positive_integer("side", side), positive_integer("ports", ports))
    )


def coupled_bus(lines: int = 8, segments: int = 200) -> LTIModel:
    """Coupled RLC lines of 20 mm, with 50 Ω and a port at each end; try 0 to 10 GHz.

    Parameters
    ----------
    lines
        The number of lines.
    segments
        The number of segments in each.

    Returns
    -------
    LTIModel
        Each port takes a current and gives a voltage.

    Raises
    ------
    FDBTError
        If an argument is not valid.

    Examples
    --------
    >>> fdbt.gallery.coupled_bus(2, 10).dim_input
    4
    """
    return _model(
        "coupled_bus",
        bus_lines(positive_integer("lines", lines), positive_integer("segments", segments)),
    )


def pdn(side: int = 24, ports: int = 4) -> LTIModel:
    """A board's pair of supply planes, with a regulator and 36 decaps; try 0 to 1 GHz.

    Parameters
    ----------
    side
        The number of nodes along a side of the planes.
    ports
        The number of ports, at random nodes.

    Returns
    -------
    LTIModel
        Each port takes a current and gives a voltage.

    Raises
    ------
    FDBTError
        If an argument is not valid.

    Examples
    --------
    >>> fdbt.gallery.pdn(8, ports=2).dim_input
    2
    """
    return _model(
        "pdn", plane_lines(positive_integer("side", side), positive_integer("ports", ports))
    )


def netlist(title: str, lines: Iterable[str]) -> str:
    return "\n".join([title, *lines, ".end", ""])


def _model(name: str, lines: Iterable[str]) -> LTIModel:
    return nodal_model(flattened(parse(netlist(name, lines))), name)


def _random_nodes(rng: np.random.Generator, side: int, count: int) -> list[str]:
    if count > side**2:
        raise FDBTError(f"a side of {side} has no room for {count} parts and ports; make it larger")
    return [f"n{k // side}_{k % side}" for k in rng.choice(side**2, count, replace=False)]


def grid_lines(side: int, ports: int) -> Iterator[str]:
    rng, bump = np.random.default_rng(0), min(12, side // 2)
    for i, j in product(range(side), repeat=2):
        node = f"n{i}_{j}"
        if i + 1 < side:
            yield f"Rv{node} {node} n{i + 1}_{j} {rng.uniform(0.2, 0.6):.5g}"
        if j + 1 < side:
            yield f"Rh{node} {node} n{i}_{j + 1} {rng.uniform(0.4, 1.2):.5g}"
        yield f"C{node} {node} 0 {rng.uniform(0.1, 0.9):.5g}p"
        if i % 25 == j % 25 == bump:
            yield f"Rb{node} {node} 0 0.1"
    yield from (f"I{k} 0 {node}" for k, node in enumerate(_random_nodes(rng, side, ports)))


def bus_lines(lines: int, segments: int) -> Iterator[str]:
    length = 0.02 / segments
    for line in range(lines):
        for s in range(segments):
            at = f"{line}_{s}"
            yield f"R{at} n{at} m{at} {400 * length:.6g}"
            yield f"L{at} m{at} n{line}_{s + 1} {330e-9 * length:.6g}"
            for other in range(line):
                yield f"K{other}_{at} L{at} L{other}_{s} {0.3 ** (line - other):.6g}"
        for s in range(segments + 1):
            at, is_end = f"{line}_{s}", s in (0, segments)
            share = length / 2 if is_end else length
            yield f"C{at} n{at} 0 {100e-12 * share:.6g}"
            if line:
                yield f"Cc{at} n{at} n{line - 1}_{s} {20e-12 * share:.6g}"
            if is_end:
                yield from (f"I{at} 0 n{at}", f"Rt{at} n{at} 0 50")


def plane_lines(side: int, ports: int) -> Iterator[str]:
    capacitance = 4e-9 / side**2
    for i, j in product(range(side), repeat=2):
        node = f"n{i}_{j}"
        yield f"C{node} {node} 0 {capacitance:.6g}"
        yield f"Rd{node} {node} 0 {1 / (6e5 * capacitance):.6g}"  # The dielectric's loss.
        for way, (p, q) in {"v": (i + 1, j), "h": (i, j + 1)}.items():
            if max(p, q) < side:
                yield f"R{way}{node} {node} {way}{node} 0.8m"
                yield f"L{way}{node} {way}{node} n{p}_{q} 126p"
    yield from (f"Rvrm n{side // 2}_{side // 2} vrm 0.3m", "Lvrm vrm 0 20n")
    nodes = _random_nodes(np.random.default_rng(0), side, len(DECAPS) + ports)
    for k, (node, (farad, ohm, henry)) in enumerate(zip(nodes, DECAPS, strict=False)):
        yield from (
            f"Cd{k} {node} a{k} {farad:g}",
            f"Rs{k} a{k} b{k} {ohm:g}",
            f"Ls{k} b{k} 0 {henry:g}",
        )
    yield from (f"I{k} 0 {node}" for k, node in enumerate(nodes[len(DECAPS) :]))
