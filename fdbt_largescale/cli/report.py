"""What a command has to say, for people and as JSON."""

import json
from typing import Any


class Report:
    def __init__(self) -> None:
        self.facts: dict[str, Any] = {}
        self._lines: list[str] = []

    def add(self, label: str, text: str, **facts: Any) -> None:
        """One line for people, and the same as facts; JSON has no infinity, so that is null."""
        self._lines.append(f"{label:<10}{text}" if label else text)
        self.facts |= json.loads(json.dumps(facts), parse_constant=lambda _: None)

    def text(self) -> str:
        return "\n".join(self._lines)
