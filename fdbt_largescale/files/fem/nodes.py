"""A file that lists the nodes of an interface, as spreadsheets and preprocessors write it."""

import csv
import re

from ...errors import InvalidModelError, warn
from ...models.dofs import NAMED_DIRECTIONS, ROTATION_Z

ENTRY = re.compile(r"-?\d{1,12}(?:[.:](?:\w{1,4}|\*))?", re.ASCII)
WHOLE = re.compile(r"\d{1,12}[.,]0*|\d[.,]\d{1,20}e\+?[01]?\d", re.IGNORECASE)
"""A node that has been written as a real number."""
FAULTY_CELL = r"(?i:#[a-z/0]+[!?]|#?(?:n/?a|nv|nan|inf)(?![\w ]))"
"""What spreadsheets and NumPy write in the place of a number. It is no comment, and no heading."""
COMMENT = re.compile(rf"(?<!node )(?!{FAULTY_CELL})#|\$|!|\*\*|^\s*%", re.IGNORECASE)
LABEL = re.compile(r"\s*(set\s+\d+\s*=|set1[\s,]+\d+\b|\+\w*\s*,)", re.IGNORECASE)
"""What Nastran puts before the nodes of a set, and before those of a continuation."""
RANGE = re.compile(r"(\d+)(?: thru | to |-)(\d+)(?: by (\d+))?")
NODE = re.compile(r"(node|grid|point|knoten)s?[ _]?(id|no\.?|nr\.?|#|number|label)?|n?id|label")
DIRECTION = re.compile(r"dofs?|dir(ection)?s?|comp(onent)?s?")
POSITION = re.compile(r"x\b.*|(coord|loc|pos).*")
DIRECTIONS = {*map(str, range(1, ROTATION_Z + 1)), *"xyz", *NAMED_DIRECTIONS}
COMPONENTS = re.compile(r"1?2?3?4?5?6?")
"""Nastran writes several directions as one number."""
MOST_NODES = 1_000_000

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


class InRange(str):
    """A node that a range covers. As in Nastran and Abaqus, the mesh need not have it."""


def read_nodes(text: str, name: str) -> list[str]:
    """Return the ports that a list names. A node without a direction means all its directions."""
    lines = enumerate(text.lower().replace("\u00a0", " ").split("\n"), 1)
    bare = [(number, COMMENT.split(line)[0]) for number, line in lines]
    try:
        ports = _ports([x for x in bare if re.search(r"""[^\s,;|"'\[\]]""", x[1])], name)
    except ValueError as error:
        raise InvalidModelError(f"{name}, {error}") from None
    if not ports:
        raise InvalidModelError(f"{name} lists no nodes")
    return list(dict.fromkeys(ports))


def _ports(lines: list[tuple[int, str]], name: str) -> list[str]:
    if any(line.lstrip().startswith("*") for _, line in lines):
        return _abaqus_sets(lines)
    heading, rows, is_a_set = list[str](), list[Row](), False
    for number, line in lines:
        if label := LABEL.match(line):
            line, is_a_set = line[label.end() :], True
        cells = _cells(line)
        if rows and cells == heading:  # Ansys repeats it on each page.
            continue
        if not rows and not label and _is_text(line):
            heading = cells
        else:
            rows.append((number, cells))
    nodes, directions = _column(NODE, heading), _column(DIRECTION, heading)
    if nodes is None and len(heading) == 2 and not heading[0]:  # pandas and R number the rows.
        nodes = 1
    if nodes is not None and all(len(cells) >= len(heading) for _, cells in rows):
        has_more = any(heading[1:]) and {len(cells) for _, cells in rows} == {len(heading)}
        has_remarks = has_more and not any(x[:1].isdigit() for _, cells in rows for x in cells[1:])
        if nodes or directions is not None or _column(POSITION, heading) or has_remarks:
            return _by_columns(rows, nodes, directions)
        if has_more:
            raise ValueError(
                f"line {rows[0][0]}: the column {heading[1][:20]!r} may hold nodes too; remove it "
                "if it does not, and the heading if it does"
            )
    rows = [(number, [x for cell in cells for x in cell.split()]) for number, cells in rows]
    has_two_columns = not is_a_set and {len(cells) for _, cells in rows} == {2}
    if has_two_columns and _are_pairs(rows, name):
        return _by_columns(rows, 0, 1)
    columns = list(zip(*(cells for _, cells in rows), strict=False))
    if not is_a_set and len(rows) > 1 and any(_is_no_list(x) for x in columns) and columns[1:]:
        raise ValueError(
            f"line {rows[0][0]}: a column repeats one number or counts the rows, so this is a "
            "table; name its columns in a heading, with 'node' and perhaps 'direction'"
        )
    return _listed(rows)


def _is_no_list(column: tuple[str, ...]) -> bool:
    counting = [tuple(map(str, range(start, start + len(column)))) for start in (0, 1)]
    return column[0].isdigit() and (len(set(column)) == 1 or column in counting)


def _cells(line: str) -> list[str]:
    bare = re.sub(r'"[^"]*"', "", line)
    if separator := next((x for x in ";\t|," if x in bare), ""):
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split()
    return [cell.strip(" \t\"'[]") for cell in cells]


def _is_text(line: str) -> bool:
    """Return whether it is a title or a heading, and no list with a misprint."""
    words = re.sub(r"""[,;|"'\[\]]""", " ", line).split()
    return not re.match(rf"-?\d|{FAULTY_CELL}|#", words[0]) and sum(map(str.isdigit, words)) < 2


def _column(pattern: re.Pattern, heading: list[str]) -> int | None:
    return next((k for k, cell in enumerate(heading) if pattern.fullmatch(cell)), None)


def _are_pairs(rows: list[Row], name: str) -> bool:
    """Return whether two columns are nodes and directions; raise ValueError if they may be."""
    firsts, seconds = zip(*(cells for _, cells in rows), strict=True)
    has_repeats = len(set(firsts)) < len(rows) or len(set(seconds)) < len(rows)
    are_directions = all(x in DIRECTIONS for x in seconds)
    if are_directions and (has_repeats or not all(map(str.isdigit, seconds))):
        return True
    if len(set(seconds)) < len(rows) and all(map(COMPONENTS.fullmatch, seconds)):
        return True
    if not (are_directions or has_repeats):
        return False
    question = (
        f"line {rows[0][0]}: {firsts[0]} and {seconds[0]} may be two nodes, or a node and its "
        "direction; write one to a line, as 12 or 12.3, or add the heading 'node,direction'"
    )
    if rows[1:]:
        raise ValueError(question)
    warn(f"{name}, {question}. They are taken as nodes")
    return False


def _by_columns(rows: list[Row], nodes: int, directions: int | None) -> list[str]:
    ports = []
    for number, cells in rows:
        port = _port(cells[nodes], number)
        if directions is None or not (own := cells[directions].removesuffix(".0")):
            ports.append(port)
            continue
        for direction in own if COMPONENTS.fullmatch(own) else [own]:
            if not ENTRY.fullmatch(entry := f"{port.removesuffix('.*')}.{direction}"):
                raise ValueError(f"line {number}: expected a node and a direction, as 12 and 3")
            ports.append(entry)
    return ports


def _listed(rows: list[Row]) -> list[str]:
    """Return the ports in rows that hold nodes, directions, and ranges such as 11 THRU 15."""
    ports: list[str] = []
    for number, cells in rows:
        joined = RANGE.sub(lambda x: "~".join(x.groups("1")), " ".join(cells))
        for word in joined.split():
            if "~" in word:
                ports += _range(word.split("~"), number, MOST_NODES - len(ports))
            else:
                ports.append(_port(word, number))
    return ports


def _range(words: list[str], number: int, room: int) -> list[str]:
    if len(words) == 3 and all(re.fullmatch(r"\d{1,12}", x, re.ASCII) for x in words):
        first, last, step = map(int, words)
        if step and 0 < len(nodes := range(first, last + 1, step)) <= room:
            return [InRange(f"{node}.*") for node in nodes]
    raise ValueError(
        f"line {number}: a range must rise by a positive step, and all of them may have "
        f"{MOST_NODES} nodes"
    )


def _port(word: str, number: int) -> str:
    if WHOLE.fullmatch(word) and (value := float(word.replace(",", "."))).is_integer():
        # In 1,000 and 1.000 the mark may stand between thousands.
        if not re.fullmatch(r"\d{1,3}[.,]000", word):
            return f"{int(value)}.*"
    elif re.fullmatch(r"\d+,\d", word):  # It is 12.3, with a spreadsheet's decimal comma.
        return word.replace(",", ".")
    elif ENTRY.fullmatch(word):
        return word if re.search("[.:]", word) else f"{word}.*"
    raise ValueError(
        f"line {number}: expected nodes, as 12 or 1234, or directions, as 12.3; not {word[:20]!r}"
    )


def _abaqus_sets(lines: list[tuple[int, str]]) -> list[str]:
    ports, is_generated = list[str](), False
    for number, line in lines:
        words = line.replace(",", " ").split()
        if words[0].startswith("*"):
            if words[0] != "*nset":
                raise ValueError(f"line {number}: expected *NSET, and no other keyword")
            is_generated = "generate" in words
        elif is_generated:
            ports += _range(words + ["1"] * (len(words) == 2), number, MOST_NODES - len(ports))
        else:
            ports += [_port(word, number) for word in words]
    return ports
