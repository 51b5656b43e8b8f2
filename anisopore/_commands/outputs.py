"""The files that a command is asked to write."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from anisopore_core import InputError, figure_format, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Outputs:
    """They are checked before the work begins."""

    out: str | Path | None
    plot: str | Path | None
    report: str | Path | None

    def __post_init__(self) -> None:
        if self.plot:
            figure_format(self.plot)

    @property
    def as_json(self) -> bool:
        """Whether `out` is to hold the whole result."""
        return bool(self.out) and Path(self.out or "").suffix.lower() == ".json"

    @property
    def are_drawn(self) -> bool:
        """Whether there is a figure or a report among them."""
        return bool(self.plot or self.report)

    def protect(self, data: str | Path | Sequence[str | Path], *others: str | Path | None) -> None:
        """Refuse to overwrite a file that is read, or one output by another."""
        sources = {Path(source).resolve() for source in ([data] if isinstance(data, str | Path) else data)}
        written = set()
        for path in [each for each in (self.out, self.plot, self.report, *others) if each]:
            if Path(path).resolve() in sources:
                raise InputError(f"{path}: this is a data file, and would be overwritten; choose another name")
            if Path(path).resolve() in written:
                raise InputError(f"{path}: two outputs have this name")
            written.add(Path(path).resolve())

    def show(self, title: str, result: Any, inputs: Mapping[str, str], *more: "Figure", **cell: Any) -> None:
        """Write the result's figure and its report, where they are asked for. `more` and `cell` go in the report."""
        if not self.are_drawn:
            return
        figure = result.plot()
        if self.plot:
            save_figure(figure, self.plot)
        if self.report:
            from .._show.report import write_report

            write_report(self.report, title, result, [figure, *more], inputs, **cell)
