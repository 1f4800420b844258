"""Transistors, diodes and unknown subcircuits, whose pins can become ports."""

from .expressions import number
from .netlist import Circuit, declaration
from .statements import BadValue

FEWEST_PINS = {"d": 2, "j": 3, "m": 3, "q": 3, "z": 3, "x": 1}
ADVICE = 'to make the pins of such devices ports, pass devices="ports" (--devices ports)'


def device_pins(text: str, circuit: Circuit) -> list[str]:
    """Return the nodes of a device: all words between its name and that of its model."""
    (name, *words), _ = declaration(text)
    words, fewest = [word for word in words if word != "/"], FEWEST_PINS[name[0]]
    models = {model for outer in circuit.outwards() for model in outer.models}
    places = [i for i in range(fewest, len(words)) if words[i] in models]
    if not places:  # The model is not in the file. Only an area, or "off", may follow its name.
        last = len(words) - 1
        while last > fewest and name[0] != "x" and _is_setting(words[last]):
            last -= 1
        places = [last]
    if places[0] < fewest:
        raise BadValue(f"{name[:40]} is incomplete")
    return words[: places[0]]


def _is_setting(word: str) -> bool:
    return word == "off" or word[0] in "{'" or number(word) is not None
