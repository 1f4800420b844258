"""A file that lists the nodes of an interface."""

import re

from ...errors import InvalidModelError

ENTRY = re.compile(r"-?\d+(?:[.:](?:\w{1,4}|\*))?", re.ASCII)
COMMENT = re.compile(r"[#$!]|\*\*|^\s*\*nset\b(?!.*generate)", re.IGNORECASE)


def read_nodes(text: str, name: str) -> list[str]:
    """Return the ports that a list names. A node without a direction means all its directions."""
    ports = []
    for number, line in enumerate(text.split("\n"), 1):
        for word in COMMENT.split(line)[0].replace(",", " ").split():
            if not ENTRY.fullmatch(word):
                raise InvalidModelError(
                    f"{name}, line {number}: expected nodes, as 12, or directions, as 12.3"
                )
            ports.append(word if re.search("[.:]", word) else f"{word}.*")
    if not ports:
        raise InvalidModelError(f"{name} lists no nodes")
    return list(dict.fromkeys(ports))
