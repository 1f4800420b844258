"""SPICE's numbers and expressions, by a precedence parser; Python evaluates none of the text."""

import cmath
import math
import operator
import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

from ...backends.floating import GENERIC
from ..limits import MAX_EXPRESSION_STEPS, MAX_NESTING
from .linear import NONLINEAR, Linear, applied_linearly
from .statements import BadValue

DIGITS = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?"
NUMBER = re.compile(rf"([+-]?{DIGITS})(meg|mil|[tgkmuµμnpfa]?)[a-zω]*", re.ASCII)
INFIX = re.compile(r"([+-]?\d+)(meg|[tgkmuµμnpfr])(\d+)[a-zω]*", re.ASCII)
TOKEN = re.compile(rf"{DIGITS}[\wµμω]*|[a-z_][\w.]*|\*\*|[<>=!]=|<>|&&|\|\||\S")
SUFFIXES = {
    "t": 1e12, "g": 1e9, "meg": 1e6, "k": 1e3, "": 1.0, "r": 1.0, "m": 1e-3, "mil": 25.4e-6,
    "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15, "a": 1e-18,
}  # fmt: skip
# By how tightly they bind. As in ngspice, all group from the left, and a sign binds less than ^.
OPERATORS: dict[str, tuple[int, Callable]] = {
    "||": (1, lambda a, b: bool(a or b)), "&&": (2, lambda a, b: bool(a and b)),
    "==": (3, operator.eq), "!=": (3, operator.ne), "<": (3, operator.lt), ">": (3, operator.gt),
    "<=": (3, operator.le), ">=": (3, operator.ge), "+": (4, operator.add), "-": (4, operator.sub),
    "*": (5, operator.mul), "/": (5, operator.truediv), "%": (5, math.fmod),
    "\\": (5, lambda a, b: math.trunc(a / b)), "=": (3, operator.eq), "<>": (3, operator.ne),
    "**": (6, math.pow), "^": (6, math.pow),
}  # fmt: skip
SIGNS: dict[str, Callable] = {"+": operator.pos, "-": operator.neg, "!": operator.not_}
CLOSERS = {"(": ")", "{": "}", "'": "'", '"': '"'}
PLAIN = "sqrt exp sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh log10 floor ceil pow"
FUNCTIONS: dict[str, Callable] = {name: getattr(math, name) for name in PLAIN.split()} | {
    "ln": lambda x: math.log(x), "log": lambda x: math.log(x), "arctan": math.atan, "abs": abs,
    "int": math.trunc, "nint": round, "sgn": lambda x: (x > 0) - (x < 0), "sqr": lambda x: x * x,
    "min": lambda *x: min(x), "max": lambda *x: max(x), "pwr": lambda x, y: math.pow(abs(x), y),
    "limit": lambda x, low, high: sorted((x, low, high))[1],
}  # fmt: skip
# What stands for each of those in a function of s.
COMPLEX: dict[Callable, Callable] = {
    **{x: x for x in (operator.add, operator.sub, operator.mul, operator.truediv, operator.neg)},
    **{getattr(math, x): getattr(cmath, x) for x in PLAIN.split() if hasattr(cmath, x)},
    **{FUNCTIONS[x]: cmath.log for x in ("ln", "log")},
    math.pow: operator.pow,
    operator.pos: operator.pos,
    abs: abs,
    FUNCTIONS["sqr"]: FUNCTIONS["sqr"],
}


def number(text: str) -> float | None:
    """Return the value of a number such as 10pF, 1meg, 1.0d-12 or 4k7; None for any other text."""
    if match := NUMBER.fullmatch(text):
        value = float(match[1].replace("d", "e")) * SUFFIXES[match[2]]
    elif match := INFIX.fullmatch(text):
        value = float(f"{match[1]}.{match[3]}") * SUFFIXES[match[2]]
    else:
        return None
    return value if math.isfinite(value) else None


class Scope:
    """The parameters of one instance. As in ngspice, those of its callers show through."""

    is_behavioural = False
    """It evaluates a B source or a VALUE, for which ngspice has other rules than for parameters."""

    def __init__(self, parent: "Scope | None", texts: dict[str, str], functions: dict) -> None:
        self.parent, self.texts, self.functions = parent, texts, functions
        self.values: dict[str, Any] = {}
        self.steps_left: list[float] = parent.steps_left if parent else [math.inf]
        """For all expressions of the file together."""
        self.notes: list[str] = parent.notes if parent else []
        """Warnings that still lack their line."""
        self._pending: list[str] = []
        self._faults: dict[str, str] = {}

    def knows(self, name: str) -> bool:
        """Return whether this scope, or one around it, defines the parameter."""
        return name in self.texts or bool(self.parent and self.parent.knows(name))

    def define(self, texts: dict[str, str]) -> None:
        """Add or replace parameters, and forget what may depend on them."""
        self.texts = self.texts | texts
        self.values, self._faults = {}, {}
        self.settle()

    def settle(self) -> None:
        """Evaluate in the order of definition, so that a long chain is not a deep one."""
        for name in self.texts if len(self.texts) > MAX_NESTING // 4 else ():
            try:
                self.look_up(name, 0, budget := [MAX_EXPRESSION_STEPS // 100])
            except BadValue as error:  # It is an error only where it is used.
                if self.steps_left[0] < 0:
                    raise
                self._faults |= {name: str(error)} if budget[0] >= 0 else {}

    def evaluate(self, text: str) -> float:
        if (value := number(text)) is None:
            value = _Reader(text, self, 0, [MAX_EXPRESSION_STEPS]).whole()
        if not math.isfinite(value):
            raise BadValue(f"{text[:40]!r} has no finite value")
        return value

    def linear(self, text: str, unknowns: list[str]) -> list[float]:
        """Return the constant and the coefficients of an expression that is linear in these."""
        inner = Scope(self, {}, {"pwr": (["x", "y"], "sgn(x)*abs(x)**y")})
        inner.is_behavioural = True
        inner.values = {name: Linear(0.0, {name: 1.0}) for name in unknowns}
        value: Any = _Reader(text, inner, 0, [MAX_EXPRESSION_STEPS]).whole()
        constant, gains = Linear.of(value)
        if not all(map(math.isfinite, [constant, *gains.values()])):
            raise BadValue(f"{text[:40]!r} has no finite value")
        return [constant, *(gains.get(name, 0.0) for name in unknowns)]

    def function_of_s(self, text: str) -> Callable[[complex], complex]:
        """Return an expression as a function of the complex variable s."""

        def function(s: complex) -> complex:
            inner = Scope(self, {}, {})
            # Its steps are spent on a model that has been read, and not on reading the file.
            inner.values, inner.steps_left, inner.notes = {"s": s}, [math.inf], []
            return _Reader(text, inner, 0, [MAX_EXPRESSION_STEPS]).whole()

        _Reader(text, self, 0, [MAX_EXPRESSION_STEPS])  # This counts it once towards the limit.
        function(GENERIC)  # A fault in the text shows now, while its line is known.
        return function

    def look_up(self, name: str, depth: int, budget: list[int]) -> float:
        scope: Scope | None = self
        is_circular = False
        while scope is not None:
            if name in scope.values:
                return scope.values[name]
            if name in scope._faults:
                raise BadValue(scope._faults[name])
            if name in scope._pending[:-1]:
                raise BadValue(f"the parameter {name[:40]} is defined by itself")
            # In r={2*r}, the second r is that of the caller.
            is_circular |= name in scope._pending
            if name in scope.texts and name not in scope._pending:
                scope._pending.append(name)
                try:
                    scope.values[name] = _Reader(scope.texts[name], scope, depth, budget).whole()
                finally:
                    scope._pending.pop()
                return scope.values[name]
            scope = scope.parent
        if name == "pi":
            return math.pi
        problem = "is defined by itself" if is_circular else "is not defined"
        raise BadValue(f"the parameter {name[:40]} {problem}")

    def call(self, name: str, arguments: list[float], depth: int, budget: list[int]) -> float:
        scope: Scope | None = self
        while scope is not None and name not in scope.functions:
            scope = scope.parent
        if scope is not None and len(scope.functions[name][0]) == len(arguments):
            names, body = scope.functions[name]
            inner = Scope(self, {}, {})
            inner.values = dict(zip(names, arguments, strict=True))
            return _Reader(body, inner, depth, budget).whole()
        if name in ("if", "ternary_fcn") and len(arguments) == 3:
            return _chosen(*arguments)
        with suppress(KeyError, TypeError):
            return _applied(FUNCTIONS[name], *arguments)
        raise BadValue(
            f"no function {name[:40]} takes {len(arguments)} arguments; a value must be a constant"
        )


def _applied(function: Callable, *arguments: Any) -> Any:
    """Return the function's value, or NaN, which is harmless in a branch that is not taken."""
    try:
        return math.nan if any(map(math.isnan, arguments)) else float(function(*arguments))
    except (ArithmeticError, ValueError):
        return math.nan
    except TypeError:
        if any(isinstance(argument, Linear) for argument in arguments):
            return applied_linearly(function, *arguments)
        if any(isinstance(argument, complex) for argument in arguments):
            return _applied_to_complex(function, *arguments)
        raise


def _applied_to_complex(function: Callable, *arguments: complex) -> complex:
    if function not in COMPLEX:
        raise BadValue("a function of s may use only arithmetic, powers, sqrt, exp and their like")
    try:
        return complex(COMPLEX[function](*arguments))
    except (ArithmeticError, ValueError):
        return complex(math.nan)


def _chosen(condition: float, first: float, second: float) -> float:
    if isinstance(condition, Linear | complex):
        raise BadValue(NONLINEAR)
    return condition if math.isnan(condition) else first if condition else second


@lru_cache(maxsize=4096)
def _tokens(text: str) -> list[str]:
    if len(text) > MAX_EXPRESSION_STEPS:
        raise BadValue(f"an expression is longer than the limit of {MAX_EXPRESSION_STEPS}")
    return [*TOKEN.findall(text), ""]


class _Reader:
    def __init__(self, text: str, scope: Scope, depth: int, budget: list[int]) -> None:
        self._text, self._tokens, self._place = text, _tokens(text), 0
        self._scope, self._depth, self._budget = scope, depth, budget
        budget[0] -= len(self._tokens)
        scope.steps_left[0] -= len(self._tokens)
        if scope.steps_left[0] < 0:
            raise BadValue("the file's expressions take more steps than the limit for its size")
        if budget[0] < 0:
            raise BadValue(
                f"an expression takes more than the limit of {MAX_EXPRESSION_STEPS} steps"
            )

    def whole(self) -> float:
        value = self._expression(0)
        self._expect("")
        return value

    def _skip(self, token: str) -> bool:
        is_next = self._tokens[self._place] == token
        self._place += is_next
        return is_next

    def _expect(self, token: str) -> None:
        if not self._skip(token):
            raise self._unreadable()

    def _unreadable(self) -> BadValue:
        return BadValue(f"{self._text[:40]!r} is not a number or an expression")

    def _expression(self, binding: int) -> float:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise BadValue(f"an expression is nested deeper than the limit of {MAX_NESTING}")
        value = self._operand()
        while (found := OPERATORS.get(self._tokens[self._place])) and found[0] > binding:
            self._place += 1
            value = _applied(found[1], value, self._expression(found[0]))
        if not binding and self._skip("?"):
            first = self._expression(0)
            self._expect(":")
            value = _chosen(value, first, self._expression(0))
        self._depth -= 1
        return value

    def _follows_an_operator(self) -> bool:
        return self._place > 1 and self._tokens[self._place - 2] in OPERATORS

    def _operand(self) -> float:
        token = self._tokens[self._place]
        self._place += bool(token)
        if token in SIGNS and self._follows_an_operator():
            is_number = number(self._tokens[self._place]) is not None
            if "".join(self._tokens[self._place + 1 : self._place + 2]) in ("**", "^"):
                self._scope.notes.append(
                    f"simulators differ on the sign before the power in {self._text[:40]}; add "
                    "parentheses"
                )
            if is_number and not self._scope.is_behavioural:  # ngspice takes it for the number's.
                return _applied(SIGNS[token], self._operand())
        if token in SIGNS:
            return _applied(SIGNS[token], self._expression(OPERATORS["*"][0]))
        if token in CLOSERS:
            value = self._expression(0)
            self._expect(CLOSERS[token])
            return value
        if (plain := number(token)) is not None:
            return plain
        if not (token[:1].isalpha() or token[:1] == "_"):
            raise self._unreadable()
        if not self._skip("("):
            return self._scope.look_up(token, self._depth, self._budget)
        if token in ("v", "i"):
            raise BadValue("the value depends on the circuit's state; use a linear B, E, F, G or H")
        arguments = [self._expression(0)]
        while self._skip(","):
            arguments.append(self._expression(0))
        self._expect(")")
        return self._scope.call(token, arguments, self._depth, self._budget)
