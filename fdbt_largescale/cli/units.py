"""Numbers on the command line: frequencies and times with prefixes and units, and percentages."""

import re
from argparse import ArgumentTypeError

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
FREQUENCY = re.compile(rf"({NUMBER}) ?((?i:meg)|[uµmkKMgGtT])?((?i:hz))?")
TIME = re.compile(rf"({NUMBER}) ?(?:([fpnuµmk])?s?|(min|h|d))")
SECONDS = {"": 1, "min": 60, "h": 3600, "d": 86400}
PREFIXES = {"f": -15, "p": -12, "n": -9}
PREFIXES |= {"u": -6, "µ": -6, "m": -3, "": 0, "k": 3, "M": 6, "meg": 6, "g": 9, "t": 12}


class Hertz(float):
    """A frequency that was written with its unit."""


def frequency(text: str) -> float:
    """Return the value of 100, 1k, 2.4GHz and their like. As in SI, m is milli and M is mega."""
    if not (match := FREQUENCY.fullmatch(text)):
        return _plain(text, "a frequency such as 100, 20k, 1GHz or inf")
    digits, prefix, unit = match.groups("")
    if prefix + unit == "mhz":
        raise ArgumentTypeError(f"{text!r} may mean MHz or mHz; write one of those")
    value = float(digits) * 10.0 ** PREFIXES[prefix if prefix == "M" else prefix.lower()]
    return Hertz(value) if unit else value


def duration(text: str) -> float:
    """Return the seconds in 100, 1u, 50ps, 24h and their like."""
    if not (match := TIME.fullmatch(text)):
        return _plain(text, "a time in seconds such as 100, 1us or inf")
    digits, prefix, unit = match.groups("")
    return float(digits) * 10.0 ** PREFIXES[prefix] * SECONDS[unit]


def share(text: str) -> float:
    """Return the value of 0.01 or 1%."""
    value = _plain(text.removesuffix("%"), "a number such as 0.01 or 1%")
    return value / 100 if text.endswith("%") else value


def absolute(text: str) -> float:
    """Return the value of an absolute tolerance, which cannot be a percentage."""
    return _plain(text, "a number in the units of the response (for a share of it, use --rtol)")


def share_or_frequency(text: str) -> float:
    """Return the value of either, for an option that takes both."""
    return share(text) if text.endswith("%") else frequency(text)


def has_hertz(value: object) -> bool:
    """Return whether a parsed value, or any in a list of them, was written in hertz."""
    return any(map(has_hertz, value)) if isinstance(value, list) else isinstance(value, Hertz)


def _plain(text: str, expected: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ArgumentTypeError(f"expected {expected}, not {text!r}") from None
