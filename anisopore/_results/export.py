"""The result of `export`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Exported:
    """The files that were written."""

    _SHOWN_BY = "anisopore._show.export"

    files: tuple[Path, ...]
    warnings: tuple[str, ...]
    understood: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON data."""
        return {
            "files": [str(path) for path in self.files],
            "warnings": list(self.warnings),
            "understood": list(self.understood),
        }
