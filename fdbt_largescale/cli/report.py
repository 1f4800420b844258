"""What a command has to say, for people and as JSON."""

import json
from typing import Any


class Report:
    def __init__(self) -> None:
        self.facts: dict[str, Any] = {}
        self.values: dict[str, Any] = {}
        """The facts that have been noted, with any infinity in them."""
        self._lines: list[str] = []

    def add(self, label: str, text: str, **facts: Any) -> None:
        """One line for people, and the same as facts."""
        self._lines.append(f"{label:<10}{text}" if label else text)
        self.note(**facts)

    def note(self, **facts: Any) -> None:
        """Facts without a line. JSON has no infinity, so there it is null."""
        text = json.dumps(facts)
        self.values |= json.loads(text)
        self.facts |= json.loads(text, parse_constant=lambda _: None)

    def text(self) -> str:
        return "\n".join(self._lines)
