"""From a netlist's text, and the files that it includes, to its statements."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...errors import InvalidModelError, warn
from ..limits import MAX_ELEMENTS, MAX_INCLUDES, MAX_NESTING, MAX_TEXT_BYTES, read_text

COMMENT = re.compile(r";|//|(?:^|\s)\$(?![ngd]_\w)", re.IGNORECASE)
"""A $ starts a comment, but for PSpice's nodes, such as $N_0001."""
INCLUDE = re.compile(r"""\s*\S+\s+(?:"([^"]+)"|'([^']+)'|([^\s;]+))""")
COMMAND = re.compile(r"^[ \t]*\.(subckt|param|model|lib|inc|include|options?|func|end)\b", re.M)
ELEMENT = re.compile(r"[rclk]\S*\s+[^\s=]+\s+[^\s=]+\s+[-+.]?[\d{']")
# A word may hold groups in braces or quotes, with spaces in them.
WORD = re.compile(r"""(?:\{[^{}]*\}|'[^']*'|"[^"]*"|\S)+""")
ASSIGNED = re.compile(r"(?<![\w.])([a-z_][\w.]*) ?(?:\(([\w, ]*)\) ?)?=(?!=)")


class Source(NamedTuple):
    name: str = ""
    """Empty for the file that the user named."""
    may_be_quoted: bool = True


Statement = tuple[str, int, Source]


class BadValue(ValueError):
    """A fault in a statement. Whoever knows the line turns it into an error for the user."""


def at_line(statement: Statement, problem: object) -> InvalidModelError:
    _, line, source = statement
    if not source.may_be_quoted:
        problem = "this is not SPICE; include netlists only"
    return InvalidModelError(f"{source.name}{', ' * bool(source.name)}line {line}: {problem}")


def words_and_options(text: str) -> tuple[list[str], dict[str, str]]:
    """The words that stand alone, and then the assignments."""
    text = " ".join(text.split())
    marks = list(ASSIGNED.finditer(text)) if "=" in text else []
    ends = [*(mark.start() for mark in marks), len(text)]
    options = {
        mark[1] + ("" if mark[2] is None else f"({mark[2]})"): text[mark.end() : end].strip(" ,")
        for mark, end in zip(marks, ends[1:], strict=True)
    }
    return WORD.findall(text[: ends[0]]), options


def joined(text: str, first_line: int, source: Source) -> Iterator[Statement]:
    """Without comments, and each with its continuation lines."""
    start, parts = 0, list[str]()
    for number, line in enumerate(text.split("\n"), first_line):
        if ";" in line or "$" in line or "//" in line:
            line = COMMENT.split(line, maxsplit=1)[0]
        line = line.strip()
        if not line or line[0] == "*":
            continue
        if line[0] == "+":
            if not parts:
                raise at_line(("", number, source), "this continuation line continues nothing")
            parts.append(line[1:])
            continue
        if parts:
            yield " ".join(parts), start, source
        start, parts = number, [line]
    if parts:
        yield " ".join(parts), start, source


class _Part(NamedTuple):
    """A file, or a section of one. Its counts take in all that it includes."""

    items: list["Statement | _Part"]
    statements: int
    files: int


class Includer:
    """Reads each file once, and counts before it expands, since a few lines can mean billions."""

    def __init__(self) -> None:
        self.files: dict[Path, str] = {}
        self._parts: dict[tuple[Path, str], _Part] = {}
        self._open: list[tuple[Path, str]] = []
        self._length = 0

    def statements(self, text: str, first_line: int, path: Path) -> Iterator[Statement]:
        self._open = [(path.resolve(), "")]
        return _expanded(self._part(text, first_line, path, "", Source()))

    def _part(self, text: str, first_line: int, path: Path, section: str, source: Source) -> _Part:
        lower, items, count, files = text.lower(), list["Statement | _Part"](), 0, 1
        has_sections, inside, is_found, lines = ".endl" in lower, "", not section, list[str]()
        self._length += len(text)
        if self._length > MAX_TEXT_BYTES:
            raise InvalidModelError(
                f"the included text exceeds the limit of {MAX_TEXT_BYTES} bytes"
            )
        statements = joined(lower, first_line, source)
        for statement in statements:
            if statement[0][0] == ".":
                keyword, *rest = statement[0].split()
                if keyword == ".endl" or (
                    keyword == ".lib" and has_sections and len(rest) == 1 and "." not in rest[0]
                ):
                    inside = rest[0] if keyword == ".lib" else ""
                    is_found |= inside == section
                    continue
                if keyword == ".end" and inside == section:
                    if source.name:  # As in ngspice, it ends nothing in an included file.
                        continue
                    items.append(statement)
                    if following := next(statements, None):
                        warn(str(at_line(following, "this follows .end, and is not read")))
                    break
                if keyword in (".include", ".inc", ".incl", ".lib") and inside == section:
                    lines = lines or text.split("\n")
                    inner = self._included(statement, lines[statement[1] - first_line], path)
                    count, files = count + inner.statements, files + inner.files
                    if files > MAX_INCLUDES or count > MAX_ELEMENTS:
                        limits = f"{MAX_INCLUDES} files or {MAX_ELEMENTS} statements"
                        raise at_line(statement, f"the includes exceed the limit of {limits}")
                    items.append(inner)
                    continue
            if inside == section:
                items.append(statement)
        if not is_found:
            raise InvalidModelError(f"{source.name} has no section {section}")
        return _Part(items, count + len(items), files)

    def _included(self, statement: Statement, line: str, includer: Path) -> _Part:
        if not (match := INCLUDE.match(line)):
            raise at_line(statement, "this names no file")
        name, after = (
            match[1] or match[2] or match[3],
            COMMENT.split(line[match.end() :])[0].split(),
        )
        section = after[0].lower().strip("'\"") if after and statement[0].startswith(".lib") else ""
        path = _found(includer.parent, name)
        if path is None and name.lower() == "nom.lib":
            warn(
                str(at_line(statement, "PSpice's own library, nom.lib, is not there and not read"))
            )
            return _Part([], 0, 0)
        if path is None:
            raise at_line(statement, f"the file {name} is not there, seen from {includer.parent}")
        if (key := (path.resolve(), section)) in self._open:
            raise at_line(statement, f"{name} includes itself")
        if len(self._open) > MAX_NESTING or len(self._parts) > MAX_INCLUDES:
            raise at_line(statement, f"includes are nested deeper than the limit of {MAX_NESTING}")
        if key not in self._parts:
            try:
                text = self.files[path] = self.files.get(path) or read_text(path)
            except OSError as error:
                raise at_line(statement, f"cannot read {name}: {error.strerror}") from None
            self._open.append(key)
            self._parts[key] = self._part(text, 1, path, section, Source(name, _is_netlist(text)))
            self._open.pop()
        return self._parts[key]


def _found(folder: Path, name: str) -> Path | None:
    """A name from Windows may have backslashes, and any case. Only regular files count."""
    path = folder / name.replace("\\", "/")
    try:
        if not path.exists() and path.parent.is_dir():
            same = [x for x in path.parent.iterdir() if x.name.lower() == path.name.lower()]
            path = same[0] if len(same) == 1 else path
        return path if path.is_file() else None
    except (OSError, ValueError):
        return None


def _is_netlist(text: str) -> bool:
    head = text[: 2**20].lower()
    lines = [x for x in map(str.strip, head.split("\n")) if x and x[0] not in "*+"][:200]
    return bool(COMMAND.search(head)) or 2 * sum(bool(ELEMENT.match(x)) for x in lines) > len(lines)


def _expanded(part: _Part) -> Iterator[Statement]:
    for item in part.items:
        if isinstance(item, _Part):
            yield from _expanded(item)
        else:
            yield item
