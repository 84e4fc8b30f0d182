"""What a reader did with a file."""

import warnings
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from v2g_env._support.arrays import Bools
from v2g_env._support.exports import exported
from v2g_env.io.tables.table import Table


@exported
class UnusableRowsWarning(UserWarning):
    """Some rows of a file were left out. The result's ``attrs["report"]`` counts them by cause."""


@dataclass
class Report:
    """It reaches users as the dictionary ``attrs["report"]``."""

    layout: str
    records: int = 0
    used: int = 0
    unusable: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, tables: list[Table]) -> "Report":
        """A report that begins with the rows that the loader left out."""
        broken = sum(table.broken_rows for table in tables)
        return cls(tables[0].match.layout.name, broken, unusable={"broken_row": broken} if broken else {})

    def count(self, cause: str, rows: Bools) -> Bools:
        """Count rows under a cause, and return them."""
        if rows.any():
            self.unusable[cause] = self.unusable.get(cause, 0) + int(np.count_nonzero(rows))
        return rows

    def note(self, text: str) -> None:
        """Record an assumption, once."""
        if text not in self.notes:
            self.notes.append(text)

    def causes(self) -> str:
        """Such as ``3 no energy, 1 no departure``."""
        return ", ".join(f"{count:,} {cause.replace('_', ' ')}" for cause, count in self.unusable.items())

    def finish(self, path: object, used: int, **facts: Any) -> dict[str, Any]:
        """Warn of unusable rows, and return the dictionary."""
        self.used = used
        if self.unusable:
            warnings.warn(f"{path}: unusable rows: {self.causes()}", UnusableRowsWarning, stacklevel=3)
        return asdict(self) | facts
