"""Seeded random netlists beside ngspice: ``make bench-netlists``.

Each has subcircuits, parameters, expressions, conditions, includes and every linear element, in
varied spellings. They stay clear of what docs/reference/circuits.md lists as differing on purpose.
"""

import sys
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from random import Random

import fdbt_largescale as fdbt

from .common import publish

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from simulators import ngspice

AGREEMENT = 1e-9
NAMES = "a", "b", "gain", "rr", "temp", "tnom"
SIZES = {
    "R": ("1k", "0.47K", "2.2e3", "680ohm"),
    "C": ("1n", "470p", "2.2nF"),
    "L": ("1m", "330uH"),
}
FORMS = (
    "{}+{}", "{} * {}", "{}/({})", "({})**0.5", "({})^2/3", "max({},{})", "min({}, {})", "sqrt({})",
    "exp(-({}))+1", "ln(2+{})", "half({}) + 1", "(({})>({}) ? 1.5 : 0.7)", "abs(-({}))",
    "1+nint({})/4", "pow({},0.3)", "2-1/(1+{})", "1+(({})<=1 && ({})>0.5)", "10+-2**2-13",
)  # fmt: skip


class Generator:
    """Every value is positive, so that no circuit is singular by chance."""

    def __init__(self, seed: int) -> None:
        self.random, self.files = Random(seed), dict[str, str]()
        self.globals = self.random.sample(NAMES, self.random.randint(1, 4))

    def factor(self, names: list[str], depth: int = 2) -> str:
        pick = self.random.choice
        if not depth or self.random.random() < 0.3:
            return pick([*names, "2", "1.5", ".8", "700m", "1.1e0"])
        form = pick(FORMS)
        return form.format(*(self.factor(names, depth - 1) for _ in range(form.count("{}"))))

    def expression(self, names: list[str], size: str = "1") -> str:
        return self.random.choice(["{%s}", "'%s'"]) % f"{size}*({self.factor(names)})"

    def passive(self, name: str, a: str, b: str, names: list[str], has_copies: bool) -> str:
        pick, size = self.random.choice, self.random.choice(SIZES[name[0]])
        value = pick([size, self.expression(names, size)])
        nodes = f"{a} {b}"
        if value == size and self.random.random() < 0.2:
            return f"{name} {pick([f'({a} {b})', f'{a},{b}'])} {value}"
        options = ["", "", " tc1=2m", " tc1=1m tc2=1u temp=60", " tc1=3m dtemp=9", " scale=2"]
        if name[0] == "R":
            # ngspice overlooks a model's name after an expression, and does not nest m=.
            options += [" ac=3k", *[" warm"] * (value == size), *[" m=2"] * (not has_copies)]
        breaks = pick([" ", "\n+ ", "\n* between\n+ "])
        return f"{name} {nodes}{breaks}{value}{pick(options)}{pick(['', ' ; note', ' $ note'])}"

    def active(self, k: int, a: str, b: str, names: list[str], has_copies: bool) -> list[str]:
        """A weak controlled source behind a resistor, or coupled coils."""
        gain, ends = self.expression(names, "0.02"), f"s{k} 0"
        small = self.expression(names, "10u")
        sensed = [f"V{k} {a} t{k} dc 1", f"Rt{k} t{k} 0 2k"]
        forms = [
            [f"E{k} {ends} {a} {b} {gain}"],
            [f"G{k} {ends} {a} {b} {small}"],
            [f"E{k} {ends} poly(2) {a} 0 {b} 0 1 0.1 -0.2"],
            [f"E{k} {ends} value={{v({a},{b})/7+1}}"],
            [f"G{k} {ends} value={{(v({a})-2*v({b}))*20u}}"],
            [f"B{k} {ends} I=-V({a})*{{{self.random.choice(names)}*10u}}"],
            [f"L{k} {ends} 1m", f"Lk{k} t{k} 0 2m", f"K{k} L{k} Lk{k} 0.4", f"Rt{k} {a} t{k} 1k"],
        ]
        if not has_copies:
            forms += [
                [f"F{k} {ends} V{k} {gain}", *sensed],
                [f"F{k} {b} 0 H{k} 0.1", f"H{k} {ends} V{k} 90", *sensed],
                [f"B{k} {ends} V=30*i(V{k})+v({a})/9", *sensed],
                [f"H{k} {ends} E{k} 40", f"E{k} t{k} 0 {a} 0 0.3", f"Rt{k} t{k} 0 1k"],
            ]
        # ngspice multiplies neither the coupling nor a behavioural source's current by the copies.
        forms = forms[:2] if has_copies else forms
        return [*self.random.choice(forms), f"Rs{k} s{k} {b} 3k"]

    def body(self, pins: list[str], names: list[str], parts: dict, has_copies: bool) -> list[str]:
        pick, nodes = self.random.choice, [*pins, "n1", "n_2"]
        lines = [f"Rg{node} {node} {pick(['0', 'gnd'])} 5k" for node in nodes]
        for k in range(self.random.randint(3, 7)):
            a, b = self.random.sample([*nodes, "bus"], 2)
            kind = pick("RRCLAAXXI")
            if kind == "L":
                lines += [
                    self.passive(f"L{k}", a, f"m{k}", names, has_copies),
                    f"Rm{k} m{k} {b} 300",
                ]
            elif kind == "A":
                lines += self.active(k, a, b, names, has_copies)
            elif kind == "X" and parts:
                name, (declared, may_be_copied) = pick(list(parts.items()))
                # A value may use the subcircuit's earlier parameters, and the caller's own.
                given = []
                for i, x in enumerate(declared):
                    usable = [*declared[:i], *(y for y in names if y not in declared[i + 1 :])]
                    given += [f"{x}={self.expression(usable)}"] * pick([0, 1])
                given += ["m=3"] * (may_be_copied and self.random.random() < 0.5)
                lines.append(" ".join([f"X{k} {a} {b} {name}", *given]))
            elif kind == "I":
                first, second = (self.passive(f"{x}{k}", a, b, names, has_copies) for x in "RC")
                lines += [f".if ({pick(names)} > 1.2)", first, ".else", second, ".endif"]
            else:
                lines.append(self.passive(f"{pick('RC')}{k}", a, b, names, has_copies))
        return lines

    def deck(self) -> str:
        pick, parts, known = self.random.choice, dict[str, tuple[list[str], bool]](), self.globals
        lines = [".global bus", ".func half(x) {x/2}", ".model warm r tc1=4m", "Rbus bus 0 1k"]
        lines += [f".param {x}={self.expression(known[:i])}" for i, x in enumerate(known)]
        settings = [".temp 70", ".options temp=45", ".options tnom=20", ".option cshunt=10p"]
        lines += self.random.sample(settings, self.random.randint(0, 3))
        for level in range(self.random.randint(1, 3)):
            declared, has_copies = (
                self.random.sample(NAMES[:4], self.random.randint(0, 2)),
                not level,
            )
            defaults = " ".join(f"{x}={pick(['1.3', '0.6'])}" for x in declared)
            names = list(dict.fromkeys(known + declared))
            head = f".subckt part{level} p q {pick(['', 'params:']) * bool(declared)} {defaults}"
            text = "\n".join([head, *self.body(["p", "q"], names, parts, has_copies), ".ends", ""])
            parts[f"part{level}"] = declared, has_copies
            file = f"part{level}.inc"
            self.files[file], line = pick(
                [
                    ("", text),
                    (f"* included\n{text}", f".include {file}"),
                    (f"* ended early\n.end\n{text}", f'.inc "{file}"'),
                    (
                        f"* sections\n.lib no\nRno in 0 1\n.endl\n.lib yes\n{text}.endl\n",
                        f".lib {file} yes",
                    ),
                ]
            )
            lines.append(line)
        lines += ["Iin 0 in dc 0 ac 1", "Rio in out 2k", f"Xlast in out part{level}"]
        return "\n".join(lines + self.body(["in", "out"], known, parts, has_copies=False))


def verdict(seed: int, folder: Path) -> str:
    """Return whether we agree with ngspice on this netlist, or else who refuses it."""
    generator = Generator(seed)
    deck = generator.deck()
    for name, text in generator.files.items():
        (folder / name).write_text(text)
    try:
        w, expected = ngspice(folder, deck, "ac dec 1 1k 10meg", ["v(in)", "v(out)"])
    except OSError:
        return "ngspice refuses"
    try:
        with warnings.catch_warnings(action="ignore", category=fdbt.FDBTWarning):
            model = fdbt.load_model(folder / "bench.cir", ports=["iin"], outputs=["in", "out"])
    except fdbt.InvalidModelError as error:
        return "we refuse, with the line" if "line " in str(error) else f"we refuse: {error}"
    errors = abs(fdbt.frequency_response(model, w)[:, :, 0] - expected).max(axis=1)
    return "agree" if (errors <= AGREEMENT * abs(expected).max(axis=1)).all() else "differ"


def _in_a_new_folder(seed: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        if (found := verdict(seed, Path(folder))) != "agree":
            print(f"seed {seed}: {found}", flush=True)
        return found


def main(count: int = 1000) -> bool:
    with ProcessPoolExecutor(2) as pool:
        counts = Counter(pool.map(_in_a_new_folder, range(count), chunksize=10))
    refused = counts["we refuse, with the line"]
    text = (
        f"Of {count} netlists, {counts['agree']} agree to {AGREEMENT:g}, and we refuse {refused}."
    )
    print(text, dict(counts))
    if is_well := counts["agree"] + refused == count:
        publish("netlists", text)
    return is_well


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
