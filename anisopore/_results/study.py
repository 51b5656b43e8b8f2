"""The result of `study`."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from anisopore_core import Shown, stamped

Row = dict[str, Any]


@dataclass(frozen=True)
class StudyResult(Shown):
    """Where a study's results are, and its totals. `best` is the best point of a design, with its results.

    viscosity: the air's, in Pa s, unless the study may change it.
    """

    _SHOWN_BY = "anisopore._show.study"

    folder: Path
    parameters: list[str]
    columns: list[str]
    points: int
    failed: int
    cell_solves: int
    goals: list[str]
    best: Row | None
    warnings: tuple[str, ...]
    understood: tuple[str, ...] = ()
    viscosity: float | None = None

    def rows(self, most: int | None = None) -> Iterator[Row]:
        """The rows of results.csv, or at most `most` of them, evenly spread. An empty cell is None."""
        step = -(-self.points // most) if most else 1
        with (self.folder / "results.csv").open(newline="", encoding="utf-8") as file:
            for number, cells in enumerate(csv.reader(file)):
                if number and (number - 1) % step == 0:
                    pairs = zip(self.columns, cells, strict=True)
                    yield {
                        name: cell if name in ("status", "warnings") else float(cell) if cell else None
                        for name, cell in pairs
                    }

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON data."""
        content = {name: value for name, value in vars(self).items() if name != "viscosity"}
        return stamped("study", content | {"folder": str(self.folder), "results": str(self.folder / "results.csv")})
