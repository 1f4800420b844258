"""What each line of an element adds to the network."""

import re
from collections.abc import Callable
from itertools import combinations

from .expressions import BadValue, Scope
from .netlist import Circuit
from .network import Network
from .statements import WORD, words_and_options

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
NONLINEAR = "is not a plain gain; only linear sources with a constant gain are supported"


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
    ) -> None:
        self._network, self._circuit, self._scope = network, circuit, scope
        self._prefix, self._node, self._copies = prefix, node, copies
        self.branches: dict[str, int] = {}
        """Of its inductors and voltage sources."""

    def add(self, text: str) -> None:
        """K, F and H must come after the elements that they name."""
        (name, *words), options = _split(text)
        kind = name[0]
        if kind not in "rclkviefgh":
            raise BadValue(
                f"{name[:40]} is not supported; a netlist may hold R, C, L, K, V, I, X, and linear "
                "E, F, G and H elements"
            )
        if len(words) < 2:
            raise BadValue(f"{name[:40]} is incomplete")
        if kind == "k":
            return self._coupling(name, words, options)
        ends = self._node(words[0]), self._node(words[1])
        handler = (
            self._passive if kind in "rcl" else self._source if kind in "vi" else self._controlled
        )
        return handler(name, ends, words[2:], options)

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
        value = self._scope.evaluate(" ".join(words) or model[kind])
        value = self._value(options, "ac", value) * self._value(options, "scale", 1.0)
        copies, network = self._multiplier(name, options), self._network
        value *= self._drift(model | options)
        plus, minus = self._parasitics(ends, options, copies)
        branch = network.add(kind, plus, minus, value * copies if kind == "c" else value / copies)
        if kind == "l":
            self.branches[name] = branch

    def _model(self, text: str, kind: str) -> dict[str, str]:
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
        ambient, nominal = (self._scope.evaluate(name) for name in ("temper", "tnom"))
        own = self._value(options, "temp", ambient + self._value(options, "dtemp"))
        rise = own - self._value(options, "tnom", nominal)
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
        changes = {"portnum", "z0", "rlshunt", "lser"} | ({"r"} if not words else set())
        _refuse(
            name,
            changes & (set(options) | set(words))
            | {w for w in words if w.startswith(("tbl", "table"))},
        )
        if self._value(options, "m", 1.0) != 1 or (name[0] == "i" and self._copies != 1):
            raise BadValue(
                f"m= on the source {name} would scale an input; scale its signal instead"
            )
        if name[0] == "i":
            _refuse(name, {"rser"} & set(options))
            self._network.sources[self._prefix + name] = self._parasitics(ends, options, 1.0)
        else:
            branch = self._network.add("v", *self._parasitics(ends, options, self._copies), 0.0)
            self.branches[name] = self._network.sources[self._prefix + name] = branch

    def _controlled(
        self, name: str, ends: tuple[int, int], words: list[str], options: dict
    ) -> None:
        kind, count = name[0], 1
        words = [word for word in words if word not in ("vcvs", "vccs", "cccs", "ccvs")]
        if is_polynomial := words[:1] == ["poly"] and len(words) > 1 and words[1].isdecimal():
            count, words = int(words[1][:6]), words[2:]
        width = 2 if kind in "eg" else 1
        controls, numbers = words[: width * count], words[width * count :]
        if (
            set(options) - {"m"}
            or not numbers
            or (len(numbers) > 1 and not is_polynomial)
            or controls[:1] in (["value"], ["table"], ["laplace"], ["freq"])
        ):
            raise BadValue(f"{name} {NONLINEAR}")
        gains = [self._scope.evaluate(text) for text in numbers]
        # A polynomial's constant moves only the operating point; a lone coefficient is the gain.
        gains = gains[1:] if len(gains) > 1 or count > 1 else gains
        if any(gains[count:]):
            raise BadValue(f"{name} {NONLINEAR}")
        # In parallel copies, each current that is sensed or given is the sum of all.
        copies = self._multiplier(name, options) if kind in "fg" else 1.0
        copies /= self._copies if kind in "fh" else 1.0
        target = self._network.add("v", *ends, 0.0) if kind in "eh" else ends
        for i, gain in enumerate(gains[:count]):
            control: tuple[int, int] | int
            if width == 2:
                control = self._node(controls[2 * i]), self._node(controls[2 * i + 1])
            elif controls[i] in self.branches:
                control = self.branches[controls[i]]
            else:
                raise BadValue(f"{name} must name a voltage source of its own circuit")
            self._network.controls.append((target, control, gain * copies))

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
