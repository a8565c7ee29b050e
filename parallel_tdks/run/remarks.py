"""What a step of planning has to say. Each step returns its own, and a plan adds them up."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .corrections import Doubt, Setting


@dataclass(frozen=True)
class Remarks:
    rows: tuple[tuple[str, str], ...] = ()  # of the plan's table in the log
    warnings: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    defaults: frozenset[Setting] = frozenset()  # which the program chose, and so may correct
    values: Mapping[str, Any] = field(default_factory=dict)  # of a "table" or a "table.key"
    origins: Mapping[str, str] = field(default_factory=dict)  # of keys that follow from others

    def __add__(self, later: "Remarks") -> "Remarks":
        return Remarks(
            rows=self.rows + later.rows,
            warnings=self.warnings + later.warnings,
            doubts=self.doubts + later.doubts,
            defaults=self.defaults | later.defaults,
            values={**self.values, **later.values},
            origins={**self.origins, **later.origins},
        )

    @staticmethod
    def row(label: str, text: str) -> "Remarks":
        return Remarks(rows=((label, text),))

    @staticmethod
    def warning(*texts: str) -> "Remarks":
        return Remarks(warnings=texts)

    @staticmethod
    def doubt(*doubts: Doubt) -> "Remarks":
        return Remarks(doubts=doubts)

    @staticmethod
    def default(setting: Setting) -> "Remarks":
        return Remarks(defaults=frozenset([setting]))

    @staticmethod
    def value(key: str, value: Any) -> "Remarks":
        """The result's copy of the input shows this value for the key."""
        return Remarks(values={key: value})

    @staticmethod
    def origin(key: str, follows_from: str) -> "Remarks":
        """A message that names the key also names what the user wrote."""
        return Remarks(origins={key: follows_from})

    def as_input(self) -> dict[str, Any]:
        """Return the values as the tables of an input."""
        tables = {key: value for key, value in self.values.items() if "." not in key}
        for key, value in self.values.items():
            table, _, name = key.partition(".")
            if name:
                tables[table] = {**(tables.get(table) or {}), name: value}
        return tables
