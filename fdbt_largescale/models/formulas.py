"""A parametric model's coefficients as text, such as ``2.0 * mu['film'][0]``, and back.

The text has Python's syntax, but Python never runs it. It is parsed, and the few operations that a
formula may have are looked up in the tables below.
"""

import ast
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from pymor.parameters import functionals

from ..errors import InvalidModelError

OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "pow"}
FUNCTIONS = {
    **{x: x for x in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "abs": "fabs",
}
"""NumPy's names, and those of C."""
UFUNCS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "pow": np.power,
    **{in_c: getattr(np, name) for name, in_c in FUNCTIONS.items()},
}
CONSTANTS = {"pi": np.pi, "e": np.e}
LONGEST = 2000
"""Characters. The parser's recursion has no other limit."""

Tree = Any
"""A number, a pair (parameter, index), or a list of an operation and its operands."""


class Formula(functionals.ParameterFunctional):
    """A coefficient that has been read from a file."""

    def __init__(self, text: str, sizes: Mapping[str, int]) -> None:
        self.text, self.sizes, self._tree = text, sizes, parsed(text, sizes)
        self.parameters_own = {name: sizes[name] for name in _parameters_in(self._tree)}

    def evaluate(self, mu: Any = None) -> Any:
        return _value(self._tree, mu)


def coefficient_from(text: str, sizes: Mapping[str, int]) -> Any:
    """Return a number, or a pyMOR functional of parameters with these numbers of components."""
    formula = Formula(text, sizes)
    if isinstance(tree := parsed(text, sizes), tuple):
        return functionals.ProjectionParameterFunctional(tree[0], sizes[tree[0]], tree[1])
    return formula if formula.parametric else _value(tree, None)


def tree_of(coefficient: Any) -> Tree:
    """Return a number or a pyMOR functional as a formula, or raise InvalidModelError."""
    match coefficient:
        case functionals.ProjectionParameterFunctional():
            return coefficient.parameter, int(coefficient.index)
        case functionals.ConstantParameterFunctional():
            return tree_of(coefficient.constant_value)
        case functionals.ProductParameterFunctional():
            return reduce(lambda x, y: ["*", x, y], map(tree_of, coefficient.factors))
        case functionals.LincombParameterFunctional():
            pairs = zip(coefficient.coefficients, coefficient.functionals, strict=True)
            terms = (["*", tree_of(x), tree_of(y)] for x, y in pairs)
            return reduce(lambda x, y: ["+", x, y], terms)
        case functionals.ConjugateParameterFunctional():
            if is_real(tree := tree_of(coefficient.functional)):
                return tree
        case functionals.ExpressionParameterFunctional():
            return parsed(coefficient.expression, coefficient.parameters)
        case Formula():
            return parsed(coefficient.text, coefficient.sizes)
        case int() | float() | complex() | np.number():
            number = complex(coefficient)
            return ["+", number.real, ["*", number.imag, 1j]] if number.imag else number.real
    raise _no_formula(f"a {type(coefficient).__name__}")


def parsed(text: str, sizes: Mapping[str, int]) -> Tree:
    """Return the formula in a text, in which a parameter is ``film[0]`` or ``mu['film'][0]``."""

    def component(name: str, index: Any) -> Tree:
        if name not in sizes or type(index) is not int or not 0 <= index < sizes[name]:
            raise _no_formula(repr(text[:80]))
        return name, index

    def tree(node: ast.expr) -> Tree:
        match node:
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.Constant(complex() as number):
                return number
            case ast.Name(name) if name in CONSTANTS and name not in sizes:
                return CONSTANTS[name]
            case ast.Subscript(ast.Name(name), ast.Constant(index)):
                return component(name, index)
            case ast.Subscript(
                ast.Subscript(ast.Name("mu"), ast.Constant(str(name))), ast.Constant(index)
            ):
                return component(name, index)
            case ast.UnaryOp(ast.UAdd(), operand):
                return tree(operand)
            case ast.UnaryOp(ast.USub(), operand):
                return ["*", -1.0, tree(operand)]
            case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
                return [OPERATORS[type(operator)], tree(left), tree(right)]
            case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
                return [FUNCTIONS[name], tree(argument)]
        raise _no_formula(repr(text[:80]))

    try:
        if len(text) <= LONGEST:
            return tree(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, RecursionError, OverflowError):
        pass
    raise _no_formula(repr(text[:80]))


def as_text(tree: Tree) -> str:
    """Return the formula as it stands in a file."""
    if isinstance(tree, tuple):
        return f"mu[{tree[0]!r}][{tree[1]}]"
    if not isinstance(tree, list):
        return f"({tree!r})" if tree.real < 0 else repr(tree)
    operation, *operands = tree[0], *map(as_text, tree[1:])
    if len(operands) == 1:
        return f"{next(x for x in FUNCTIONS if FUNCTIONS[x] == operation)}({operands[0]})"
    return f"({operands[0]} {operation.replace('pow', '**')} {operands[1]})"


def as_c(tree: Tree, places: Mapping[tuple[str, int], int]) -> str:
    """Return a real formula in C, with the parameters at these places of the array p."""
    if isinstance(tree, tuple):
        return f"p[{places[tree]}]"
    if not isinstance(tree, list):
        return f"({float(tree)!r})"
    operation, *operands = tree[0], *(as_c(x, places) for x in tree[1:])
    if operation[0].isalpha():
        return f"{operation}({', '.join(operands)})"
    return f"({operands[0]} {operation} {operands[1]})"


def is_real(tree: Tree) -> bool:
    """Return whether the formula has no imaginary number."""
    return not any(isinstance(leaf, complex) for leaf in _leaves(tree))


def _leaves(tree: Tree) -> list[Tree]:
    return [x for part in tree[1:] for x in _leaves(part)] if isinstance(tree, list) else [tree]


def _parameters_in(tree: Tree) -> set[str]:
    return {leaf[0] for leaf in _leaves(tree) if isinstance(leaf, tuple)}


def _value(tree: Tree, mu: Any) -> Any:
    if isinstance(tree, list):
        return UFUNCS[tree[0]](*(_value(x, mu) for x in tree[1:])).item()
    return mu[tree[0]].item(tree[1]) + 0.0 if isinstance(tree, tuple) else tree


def _no_formula(what: str) -> InvalidModelError:
    return InvalidModelError(
        f"a coefficient is {what}, and no formula of the parameters' components with numbers, "
        f"+ - * / ** and {', '.join(FUNCTIONS)}"
    )
