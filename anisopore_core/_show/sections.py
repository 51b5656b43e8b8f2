"""Tables of text, for the terminal, for reports and for notebooks alike."""

import html
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import RealArray
from .numbers import UNDETERMINED, number, with_error

AXIS_NAMES = ("I", "II", "III")
UNDERSTOOD = "Understood"
_FINEST_DEG = 0.01  # an angle's error is shown as no less
_LINE = 110  # characters of a remark on the terminal
# A material's parameters in the order that they are shown, each with its symbol, its unit, and that unit in SI.
PARAMETERS = {
    "porosity": ("φ", "", 1.0),
    "flow_resistivity": ("σ", "Pa s/m²", 1.0),
    "permeability": ("k0", "10⁻⁹ m²", 1e-9),
    "tortuosity": ("α∞", "", 1.0),
    "viscous_length": ("Λ", "µm", 1e-6),
    "thermal_length": ("Λ'", "µm", 1e-6),
    "thermal_permeability": ("k0'", "10⁻⁹ m²", 1e-9),
    "static_viscous_tortuosity": ("α0", "", 1.0),
    "static_thermal_tortuosity": ("α0'", "", 1.0),
    "frame_density": ("", "kg/m³", 1.0),
}


@dataclass(frozen=True)
class Section:
    """A titled table of text, with a remark under it. A `detail` comes after the answer and the figure, folded."""

    title: str
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    remark: str = ""
    detail: bool = False

    def __str__(self) -> str:
        rows = [self.header] * bool(self.header) + self.rows
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]
        return "\n  ".join([self.title, *map(str.rstrip, lines), *textwrap.wrap(self.remark, _LINE)])

    def html(self) -> str:
        """With all its text escaped."""

        def line(tag: str, cells: list[str]) -> str:
            marks = [' class="fail"' * (cell == "FAIL") for cell in cells]
            pairs = zip(marks, map(html.escape, cells), strict=True)
            return "<tr>" + "".join(f"<{tag}{mark}>{text}</{tag}>" for mark, text in pairs) + "</tr>"

        lines = [line("th", self.header)] * bool(self.header) + [line("td", row) for row in self.rows]
        body = '<div class="scroll"><table>\n' + "\n".join(lines) + "\n</table></div>"
        body += f'<p class="remark">{html.escape(self.remark)}</p>' * bool(self.remark)
        if self.detail:
            return f"<details><summary>{html.escape(self.title)}</summary>{body}</details>"
        return f"<section><h3>{html.escape(self.title)}</h3>{body}</section>"


def in_order(sections: Iterable[Section]) -> list[Section]:
    """The details last, and none that is empty."""
    return sorted((each for each in sections if each.rows), key=lambda each: each.detail)


def some(count: int, most: int) -> list[int]:
    """At most `most` of `count` rows, evenly spread."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()


def near_octaves(frequency: RealArray) -> list[int]:
    """The rows nearest to the octaves from 125 Hz to 8 kHz; or a few, if the band has too few of those."""
    distance = np.abs(np.log2(frequency / (125 * 2.0 ** np.arange(7))[:, None]))
    rows = dict.fromkeys(distance.argmin(axis=1)[distance.min(axis=1) < 0.5].tolist())
    return list(rows) if len(rows) >= 3 else np.argsort(frequency)[some(len(frequency), 5)].tolist()


def understood(result: Any) -> Section:
    """How a result's input was read."""
    return Section(UNDERSTOOD, [], [[line] for line in result.understood])


def with_legend(remark: str, rows: list[list[str]]) -> str:
    """A remark that also explains the mark for what is not determined, if some rows have it."""
    is_needed = any(UNDETERMINED in cell for row in rows for cell in row)
    return f"{remark} {UNDETERMINED}: not determined.".strip() if is_needed else remark


def parameter_table(
    title: str, values: Mapping[str, Any], errors: Mapping[str, Any], axes: Iterable[str], remark: str
) -> Section:
    """A material's parameters, each one number or three along the named axes, in the units of `PARAMETERS`."""
    texts = {}
    for name, (_, _, unit) in PARAMETERS.items():
        if name in values:
            pairs = zip(np.ravel(values[name]), np.ravel(errors[name]), strict=True)
            texts[name] = [with_error(value / unit, error / unit) for value, error in pairs]
    columns = list(axes) if any(len(set(each)) > 1 for each in texts.values()) else ["in any direction"]
    rows = [
        [name.replace("_", " "), *PARAMETERS[name][:2], *(each + ["", ""])[: len(columns)]]
        for name, each in texts.items()
    ]
    return Section(title, ["", "", "unit", *columns], rows, with_legend(remark, rows))


def axes_table(axes: RealArray, angles: RealArray, errors: RealArray | None, remark: str = "") -> Section:
    """Principal axes as columns, with their roll, pitch and yaw, and the standard errors of those."""
    known = np.nan_to_num(errors if errors is not None else np.zeros(3))
    places = int(np.clip(1 - np.log10(np.radians(known.max()) + 1e-3), 1, 3))
    rows = [[f"axis {name}", number(np.round(axis, places))] for name, axis in zip(AXIS_NAMES, axes.T, strict=True)]
    turns = with_error(np.round(angles, 3), np.where(known > 0, np.maximum(known, _FINEST_DEG), 0))
    return Section("Principal axes", [], [*rows, ["roll, pitch, yaw (°)", turns]], remark)
