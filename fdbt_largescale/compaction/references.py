"""The names to which the statements of a netlist may refer.

No dialect of SPICE is parsed for this. Every word counts as a name, which at worst keeps a node
that could have gone.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from ..errors import InvalidModelError, warn
from ..files.circuits.statements import Includer, Statement

WORD = re.compile(r"""[^\s(),={}'"]+""")
"""A node's name may hold brackets, signs and dots."""
OPERAND = re.compile(r"[^@%~\[\]<>+*/&|^!?#-]+")
"""What stands between the operators of an expression, or in ngspice's @r1[i]."""
VECTOR = re.compile(r"[@%~]|^\[|\]$")
"""What XSPICE puts around the nodes of a vector."""
LEVEL = re.compile(r"[.:/]")
PROBED_PATTERN = re.compile(r"(?<![\w.])v\w*\s*\(\s*([^\s(),]*[*?][^\s(),]*)\s*\)")
SCRIPT = re.compile(r"^[ \t]*(?:\.control\b.*?^[ \t]*\.endc\b|\*#[^\n]*)", re.M | re.S | re.I)
VARIABLE = re.compile(r"\{?\$[&#?]?\w+\}?")
INCLUDES = ".include", ".inc", ".incl", ".lib"


def words_of(text: str) -> set[str]:
    """Return all that may be the name of a node or an element in a statement."""
    words = set(WORD.findall(text))
    for word in [x for x in words if not x.isalnum()]:
        words.update(OPERAND.findall(word), [VECTOR.sub("", word), word.removeprefix("[")])
    return words


def inner_names(word: str) -> Iterator[str]:
    """Yield what a path such as x1.x2.out may name inside an instance."""
    return (word[match.end() :] for match in LEVEL.finditer(word))


def paths_in(words: set[str]) -> set[str]:
    """Return all that these words may name inside an instance."""
    return {name for word in words if word[:1] == "x" for name in inner_names(word)}


def probed_patterns(text: str) -> list[str]:
    """Return the wildcards of a probe, but for those that mean whatever nodes there are."""
    found = [x for word in PROBED_PATTERN.findall(text) for x in (word, *inner_names(word))]
    return [x for x in found if not any(y == "*" for y in (x, *inner_names(x)))]


def script_lines(text: str) -> Iterator[str]:
    """Yield the lines of ngspice's scripts whole, since in them a $ starts a variable."""
    for script in SCRIPT.findall(text):
        lines = (line.strip().removeprefix("*#") for line in script.lower().split("\n"))
        yield from (line for line in lines if not line.startswith("*"))


def composed_patterns(line: str) -> list[str]:
    """Return wildcards for the names that a script makes up from variables, as in v(bus_$k)."""
    marked = words_of(VARIABLE.sub("\0", line))
    names = (x for word in marked for x in (word, *inner_names(word)))
    return [x.replace("\0", "*") for x in names if "\0" in x and any(map(str.isalnum, x))]


def included(statement: Statement, includer: Includer, path: Path) -> Iterator[str]:
    """Yield the commands of an included file, and its elements outside of any subcircuit."""
    try:
        statements = list(includer.statements(statement[0], statement[1], path))
    except InvalidModelError as error:
        warn(f"{error}; if that file refers to a node of this one, name the node in keep (--keep)")
        return
    depth = 0
    for text, _, _ in statements:
        keyword = text.split()[0]
        depth += (keyword in (".subckt", ".macro")) - (keyword in (".ends", ".eom"))
        if keyword not in (".subckt", ".macro", ".model") and (text[0] == "." or not depth):
            yield text
