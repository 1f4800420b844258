"""What each line of an element adds to the network."""

import re
from collections.abc import Callable
from functools import partial
from itertools import combinations, pairwise

from .bias import signal
from .distributed import add_line, without_laplace
from .expressions import Scope, number
from .linear import NONLINEAR
from .netlist import Circuit
from .network import Network
from .statements import WORD, BadValue, words_and_options

# Ratings, part numbers, tolerances and initial values; and geometry, which a given value overrides.
INERT = {
    "ic", "v", "irms", "ipk", "mfg", "pn", "type", "tol", "pwr", "noisy", "noise", "bv_max", "l",
    "w", "dev", "lot", "kf", "af",
}  # fmt: skip
THERMAL = {"tc", "tc1", "tc2", "temp", "dtemp"}
OPTIONS = {
    "r": {"ac"},
    "l": {"rser", "rpar", "cpar"},
    "c": {"rser", "lser", "rpar", "cpar", "rlshunt"},
}
SIGNALS = {
    "dc", "ac", "sin", "sine", "pulse", "pwl", "exp", "sffm", "am", "trnoise", "trrandom",
    "distof1", "distof2", "pwr", "freq", "phase", "r", "td", "file", "repeat", "forever",
    "endrepeat", "for", "rser", "rpar", "cpar", "m", "portnum", "z0",
}  # fmt: skip
"""The words that a source's line may hold beside numbers. None but the last six touch the model."""
PORT_OHMS = 50.0
STATE = re.compile(r"(?<![\w.])([vi])\s*\(\s*([^\s(),]+)\s*(?:,\s*([^\s(),]+)\s*)?\)")
Control = tuple[int, int] | str
"""The voltage between two nodes, or the current of the element with this name."""
Affine = tuple[float, list[tuple[Control, float]]]
Finish = Callable[[], None]


class Instance:
    """One copy of a circuit. ``copies`` of it stand in parallel."""

    def __init__(
        self,
        network: Network,
        circuit: Circuit,
        scope: Scope,
        prefix: str,
        node: Callable[[str], int],
        copies: float,
        temperatures: tuple[float, float],
    ) -> None:
        self._ambient, self._nominal = temperatures
        self._network, self._circuit, self._scope = network, circuit, scope
        self._prefix, self._node, self._copies = prefix, node, copies
        self.branches: dict[str, int] = {}
        """The branches of its inductors, and of its voltage sources, controlled or not."""

    def add(self, text: str) -> Finish | None:
        """Add an element. If it names others, return what to call once all have been added."""
        text, function = without_laplace(text, self._scope) if text[0] in "egb" else (text, None)
        (name, *words), options = _split(text)
        kind = name[0]
        if kind not in "rclkviefghbt":
            raise BadValue(
                f"{name[:40]} is not supported; a netlist may hold R, C, L, K, T, V, I, X, and "
                "linear B, E, F, G and H elements"
            )
        if len(words) < 2:
            raise BadValue(f"{name[:40]} is incomplete")
        if kind == "k":
            return partial(self._coupling, name, words, options)
        ends = self._node(words[0]), self._node(words[1])
        if kind in "rcl":
            self._passive(name, ends, words[2:], options)
        elif kind in "vi":
            self._source(name, ends, words[2:], options)
        elif kind == "t":
            self._line(name, words, options)
        else:
            return self._controlled(name, ends, words[2:], options, function)
        return None

    def _line(self, name: str, words: list[str], options: dict[str, str]) -> None:
        if len(words) != 4:
            raise BadValue(f"{name} needs four nodes, and then Z0= and TD=")
        _refuse(name, set(options) - {"z0", "zo", "td", "f", "nl", "m", "ic", "rel", "abs"})
        values = {key: self._value(options, key) for key in options if key != "ic"}
        add_line(
            self._network, list(map(self._node, words)), values, self._multiplier(name, options)
        )

    def _value(self, options: dict[str, str], key: str, default: float = 0.0) -> float:
        return self._scope.evaluate(options[key]) if key in options else default

    def _multiplier(self, name: str, options: dict[str, str]) -> float:
        if (copies := self._value(options, "m", 1.0)) <= 0:
            raise BadValue(f"the option m of {name} must be positive")
        return copies * self._copies

    def _passive(self, name: str, ends: tuple[int, int], words: list[str], options: dict) -> None:
        kind, words = name[0], [word for word in words if word != "noiseless"]
        models = [x.models[w] for w in words for x in self._circuit.outwards() if w in x.models]
        model = self._model(models[0], kind) if models else {}
        words = [w for w in words if not any(w in x.models for x in self._circuit.outwards())]
        words += [options.pop(kind)] if kind in options else []
        if words and self._value(model, kind, 1.0) != 1:
            raise BadValue(f"simulators differ on what the value in {name}'s model does to its own")
        if not (words or kind in model):
            raise BadValue(f"{name} is incomplete")
        _refuse(name, set(options) - INERT - THERMAL - OPTIONS[kind] - {"m", "scale"})
        if any(number(b) is not None and a[-1] not in "+-*/^(,<>=?:" for a, b in pairwise(words)):
            raise BadValue(f"{name} has more than one value; put an expression in braces")
        value = self._scope.evaluate(" ".join(words) or model[kind])
        value = self._value(options, "ac", value) * self._value(options, "scale", 1.0)
        copies, network = self._multiplier(name, options), self._network
        value *= self._drift(model | options)
        if "ic" in options:
            network.omissions["the initial values of capacitors and inductors"] = None
        if "ac" in options:
            network.omissions["the DC values of resistors that have another for AC"] = None
        plus, minus = self._parasitics(ends, options, copies)
        branch = network.add(kind, plus, minus, value * copies if kind == "c" else value / copies)
        if kind == "l":
            self.branches[name], network.inductors[branch] = branch, self._prefix + name

    def _model(self, text: str, kind: str) -> dict[str, str]:
        if not text:
            raise BadValue("its model is defined twice, in different ways")
        words, options = words_and_options(
            re.sub(r"[()]", " ", text)
            if "{" not in text
            else text.replace("(", " ", 1).rstrip(") ")
        )
        aliases = {"res": "r", "cap": "c", "ind": "l", "t_measured": "tnom", "t_abs": "temp"}
        options = {aliases.get(key, key): value for key, value in options.items()}
        unknown = set(options) - (INERT - {"l", "w"}) - {kind, "tc1", "tc2", "tnom", "temp"}
        _refuse(f"the model {words[1]}", {key for key in unknown if self._value(options, key)})
        return options

    def _drift(self, options: dict[str, str]) -> float:
        """The factor that the temperature puts on a value."""
        if "tc" in options:
            coefficients = WORD.findall(options["tc"].replace(",", " "))
            if len(coefficients) > 2:
                raise BadValue("tc takes two coefficients at most")
            options = options | dict(zip(("tc1", "tc2"), coefficients, strict=False))
        if "tc1" not in options and "tc2" not in options:
            return 1.0
        own = self._value(options, "temp", self._ambient + self._value(options, "dtemp"))
        rise = own - self._value(options, "tnom", self._nominal)
        if self._value(options, "tc1") or self._value(options, "tc2"):
            text = f"temperature coefficients (the values are those at {self._ambient:g} C)"
            self._network.omissions[text] = None
        return 1 + rise * (self._value(options, "tc1") + rise * self._value(options, "tc2"))

    def _parasitics(self, ends: tuple[int, int], options: dict, copies: float) -> tuple[int, int]:
        """LTspice's: Rpar and Cpar across the pins, Rser and Lser in series. Returns the rest."""
        network, (plus, minus) = self._network, ends
        if resistance := self._value(options, "rpar"):
            network.add("r", plus, minus, resistance / copies)
        if capacitance := self._value(options, "cpar"):
            network.add("c", plus, minus, capacitance * copies)
        for key in "rser", "lser":
            if value := self._value(options, key):
                network.add(key[0], plus, inner := network.new_node(), value / copies)
                if key == "lser" and (shunt := self._value(options, "rlshunt")):
                    network.add("r", plus, inner, shunt / copies)
                plus = inner
        return plus, minus

    def _source(self, name: str, ends: tuple[int, int], words: list[str], options: dict) -> None:
        # ngspice's settings need no equals sign.
        options = {key: x for key, x in pairwise(words) if key in ("portnum", "z0")} | options
        changes = {"rlshunt", "lser", "load"} | ({"r"} if not words else set())
        changes |= {"z0", "portnum"} if name[0] == "i" or "portnum" not in options else set()
        tables = {word for word in words if word.startswith(("tbl", "table"))}
        _refuse(name, changes & (set(options) | set(words)) | tables)
        if self._value(options, "m", 1.0) != 1 or (name[0] == "i" and self._copies != 1):
            raise BadValue(
                f"m= on the source {name} would scale an input; scale its signal instead"
            )
        self._note_unknown_words(name, words, options)
        network, label = self._network, self._prefix + name
        network.sources[label] = self._terminal(name, ends, options)
        value, varies = signal(words, options, self._scope)
        network.constants += [(network.sources[label], value, label)] if value else []
        network.varying += [label] if varies else []

    def _terminal(self, name: str, ends: tuple[int, int], options: dict) -> tuple[int, int] | int:
        """Add a source's parasitics. Return the nodes of a current, or the branch of a voltage."""
        if name[0] == "i":
            _refuse(name, {"rser"} & set(options))
            return self._parasitics(ends, options, 1.0)
        plus, minus = self._parasitics(ends, options, self._copies)
        if "portnum" in options:
            ohms = self._scope.evaluate(options["z0"].split()[0]) if "z0" in options else PORT_OHMS
            self._network.add("r", plus, plus := self._network.new_node(), ohms / self._copies)
        self.branches[name] = self._network.add("v", plus, minus, 0.0)
        return self.branches[name]

    def _note_unknown_words(self, name: str, words: list[str], options: dict) -> None:
        """Warn of what is neither a signal nor a value on the line of a source."""
        outside = re.sub(r"\{[^{}]*\}|'[^']*'|\".*\"|\(.*", " ", " ".join(words)).replace(",", " ")
        unknown = [x for x in outside.split() if number(x) is None and not self._scope.knows(x)]
        if unknown := [word for word in [*unknown, *options] if word not in SIGNALS]:
            self._scope.notes.append(f"{unknown[0][:40]!r} on {name} is unknown, and skipped")

    def _controlled(
        self,
        name: str,
        ends: tuple[int, int],
        words: list[str],
        options: dict,
        function: Callable | None,
    ) -> Finish:
        kind, scale = name[0], self._scope.evaluate(options.pop("scale", "1"))
        if words[:1] == ["value"]:  # PSpice needs no equals sign.
            words, options = [], options | {"value": " ".join(words[1:])}
        keys = {"b": ("v", "i"), "e": ("value", "vol"), "g": ("value", "cur")}.get(kind, ())
        if key := next((key for key in keys if key in options and not words), None):
            gives_voltage = kind == "e" or key == "v"
            _refuse(name, set(options) - {key, "m"} - (THERMAL if kind == "b" else set()))
            constant, controls = self._behavioural(options[key], self._drift(options))
        elif kind == "b":
            raise BadValue(f"{name} needs V= or I=, and an expression")
        else:
            gives_voltage = kind in "eh"
            constant, controls = self._polynomial(kind, words, options)
        target = self._network.add("v", *ends, 0.0) if gives_voltage else ends
        if isinstance(target, int):
            self.branches[name] = target
        # In parallel copies, each current that is sensed or given is the sum of all.
        copies = scale * (1.0 if gives_voltage else self._multiplier(name, options))
        if constant and function is None:
            self._network.constants.append((target, constant * copies, ""))
        elif constant:
            self._network.omissions["the constant term of a LAPLACE source"] = None

        def add(control: tuple[int, int] | int, gain: float) -> None:
            if function is None:
                self._network.controls.append((target, control, gain))
            else:
                self._network.add_filtered(function, target, control, gain)

        def finish() -> None:
            for control, gain in controls:
                if not isinstance(control, str):
                    add(control, gain * copies)
                elif control in self.branches:
                    add(self.branches[control], gain * copies / self._copies)
                else:
                    raise BadValue(
                        f"{name} must name a voltage source or an inductor of its own circuit"
                    )

        return finish

    def _behavioural(self, text: str, factor: float) -> Affine:
        """Return the constant and the gains of an expression in v(a), v(a,b) and i(name)."""
        controls: dict[str, Control] = {}

        def unknown(match: re.Match) -> str:
            kind, first, second = match.groups()
            if kind == "i" and second:
                raise BadValue("i() takes the name of one element")
            pair = kind == "v" and (self._node(first), self._node(second or "0"))
            controls[name := f"_{kind}_{len(controls)}"] = pair or first
            return name

        terms = self._scope.linear(STATE.sub(unknown, text), list(controls))
        constant, *gains = (term * factor for term in terms)
        return constant, list(zip(controls.values(), gains, strict=True))

    def _polynomial(self, kind: str, words: list[str], options: dict) -> Affine:
        """Return the constant and the gains of an E, F, G or H: one gain, or a linear POLY."""
        words, count = [x for x in words if x not in ("vcvs", "vccs", "cccs", "ccvs")], 1
        if is_polynomial := words[:1] == ["poly"] and len(words) > 1 and words[1].isdecimal():
            count, words = int(words[1][:6]), words[2:]
        width = 2 if kind in "eg" else 1
        names, numbers = words[: width * count], words[width * count :]
        is_function = names[:1] in (["table"], ["laplace"], ["freq"])
        if (
            set(options) - {"m"}
            or not numbers
            or is_function
            or (numbers[1:] and not is_polynomial)
        ):
            raise BadValue(NONLINEAR)
        gains = [self._scope.evaluate(text) for text in numbers]
        # A polynomial's constant moves only the operating point; a lone coefficient is the gain.
        constant, *gains = gains if len(gains) > 1 or count > 1 else [0.0, *gains]
        if any(gains[count:]):
            raise BadValue(NONLINEAR)
        controls: list[Control] = list(names)
        if width == 2:
            controls = list(
                zip(map(self._node, names[::2]), map(self._node, names[1::2]), strict=True)
            )
        return constant, list(zip(controls, gains, strict=False))

    def _coupling(self, name: str, words: list[str], options: dict) -> None:
        *coils, text = [*words, options.pop("k")] if "k" in options else words
        _refuse(name, set(options))
        branches = [self.branches.get(coil) if coil[0] == "l" else None for coil in coils]
        if len(set(branches)) < max(len(coils), 2) or None in branches or len(coils) > 1000:
            raise BadValue(f"{name} must name two inductors of its own circuit, or up to 1000")
        if abs(coupling := self._scope.evaluate(text)) > 1:
            raise BadValue(f"the coupling of {name} must lie between -1 and 1")
        for first, second in combinations(coils, 2):
            self._network.couple(self.branches[first], self.branches[second], coupling)


def _split(text: str) -> tuple[list[str], dict[str, str]]:
    """A controlled source may have brackets and commas around its nodes."""
    words, options = words_and_options(text)
    if text[0] in "efgh":
        parts = ([w] if w[0] in "{'" else re.findall(r"[^(),]+", w) for w in words)
        words = [word for part in parts for word in part]
    return words or [text[:40]], options


def _refuse(name: str, keys: set[str]) -> None:
    if keys:
        raise BadValue(f"the option {min(keys)!r} of {name} is not supported")
