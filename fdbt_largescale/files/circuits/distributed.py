"""The elements that no constant matrices describe: lossless lines, and LAPLACE sources."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from ...models.nonrational import delay
from .expressions import Scope
from .network import Network
from .statements import WORD, BadValue

QUARTER_WAVE = 0.25
"""SPICE's default for NL, a line's length in wavelengths at the frequency F."""
IN_BRACES = r"\{(?:[^{}]|\{[^{}]*\})*\}"
BRACED = re.compile(rf"(.*?)\slaplace\s*({IN_BRACES})\s*=?\s*({IN_BRACES})(.*)")
"""PSpice's form: E1 a b LAPLACE {v(c)} = {1/(1+s)}."""
COEFFICIENTS = re.compile(r"(.*?)\slaplace\s+(\S+\s+\S+)\s+(.*?)((?:\s\w+\s*=.*)?)")
"""HSPICE's form: E1 a b LAPLACE c d k0, k1 / d0, d1, by ascending powers."""
ENCLOSED = re.compile(rf"{IN_BRACES}|'[^']*'|\([^()]*\)")
OPTION = re.compile(r"(.*?)\slaplace\s*=\s*(.*?)((?:\s\w+\s*=(?!=).*)?)")
"""LTspice's form: E1 a b c d Laplace=1/(1+s)."""
INVERSION_SETTINGS = re.compile(r"\s(window|nfft|mtol)\s*=\s*\S+")
"""They only steer LTspice's transient analysis."""


def add_line(network: Network, nodes: list[int], values: dict[str, float], copies: float) -> None:
    """Add a lossless line by Branin's model.

    Each end is the impedance Z0 in series with the wave v + Z0 i that has left the other end.
    """
    impedance, tau = values.get("z0", values.get("zo", 0.0)), values.get("td")
    if tau is None and values.get("f", 0) > 0:
        tau = values.get("nl", QUARTER_WAVE) / values["f"]
    if not impedance > 0 or tau is None or tau < 0:
        raise BadValue("a line needs Z0 > 0, and its delay as TD, or as F and NL")
    ends = [(pin, network.new_node(), reference) for pin, reference in (nodes[:2], nodes[2:])]
    function = network.delays.setdefault(tau, partial(delay, tau))
    for (pin, inner, reference), (far_pin, far_inner, far_reference) in ends, ends[::-1]:
        network.add("r", pin, inner, impedance / copies)
        source = network.add("v", inner, reference, 0.0)
        for control in (far_pin, far_reference), (far_pin, far_inner):
            network.add_filtered(function, source, control, 1.0)


def without_laplace(text: str, scope: Scope) -> tuple[str, Callable[[complex], complex] | None]:
    """Return a source's line as one with a constant gain, and its function of s if it has one."""
    if "laplace" not in text:
        return text, None
    if match := BRACED.fullmatch(text):
        return f"{match[1]} value={match[2]}{match[4]}", scope.function_of_s(match[3])
    if match := OPTION.fullmatch(INVERSION_SETTINGS.sub("", text)):
        gain = " 1" if text[0] in "eg" and len(match[1].split()) == 5 else ""
        return match[1] + gain + match[3], scope.function_of_s(match[2])
    if (match := COEFFICIENTS.fullmatch(text)) and (sides := _sides(match[3])):
        above, below = (
            np.polynomial.Polynomial(
                [scope.evaluate(x) for x in WORD.findall(side.replace(",", " "))]
            )
            for side in sides
        )
        return f"{match[1]} {match[2]} 1{match[4]}", lambda s: complex(above(s)) / complex(below(s))
    return text, None


def _sides(quotient: str) -> list[str]:
    """Return the text before and after the dividing slash. Of several, it has a blank after it."""
    bare = ENCLOSED.sub(lambda x: "_" * len(x[0]), quotient)
    place = bare.find("/") if bare.count("/") == 1 else bare.replace("\t", " ").rfind("/ ")
    sides = [quotient[:place], quotient[place + 1 :]]
    return sides if place > 0 and all(side.strip(" \t,") for side in sides) else []
