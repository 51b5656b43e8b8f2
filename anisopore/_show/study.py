"""A study as tables, and each of its results against each parameter."""

import re
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from anisopore_core import COLOURS, Section, new_figure, number, understood, with_error

from .._results.study import Row, StudyResult
from .cell import inverse_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTTED_ROWS = 2000  # more would only blacken a panel
_FEW_ROWS = 12  # that come before the figures
_UNITS = {None: ("", 1.0), "m": ("µm", 1e-6), "m2": ("10⁻⁹ m²", 1e-9), "db": ("dB", 1.0)}  # by a column's ending
_MOST_FAMILIES = 30  # of points that are joined by lines
_LEAST_SPAN = 0.02  # of a panel, over its values, so that a constant looks like one
_WIDE = 50  # values that span more than this factor get a log scale
# The columns that the tables show: each one's heading, and its unit in SI.
_SHOWN = {
    "porosity": ("porosity", 1.0),
    "permeability_33_m2": ("permeability 33 (10⁻⁹ m²)", 1e-9),
    "tortuosity_33": ("tortuosity 33", 1.0),
    "mean_absorption": ("mean absorption", 1.0),
}
_RESISTIVITY = "flow resistivity 33 (Pa s/m²)"


def _error(row: Row, name: str) -> float:
    relative = row.get(re.sub(r"(_\d+)?(_m2?)?$", "", name, count=1) + "_relative_error")
    return abs(row[name]) * relative if relative else row.get(f"{name}_error") or 0


def _texts(result: StudyResult, row: Row, names: list[str]) -> dict[str, str]:
    """By heading."""
    texts = {name: number(row[name]) for name in result.parameters}
    for name in names:
        heading, unit = _SHOWN.get(name, (name.replace("_", " "), 1.0))
        texts[heading] = "" if row.get(name) is None else with_error(row[name] / unit, _error(row, name) / unit)
        if name == "permeability_33_m2" and result.viscosity:
            sigma = row.get(name) and result.viscosity / row[name]
            texts[_RESISTIVITY] = (
                with_error(sigma, sigma * inverse_error(_error(row, name) / row[name])) if sigma else ""
            )
    return texts | ({"status": row["status"][:90]} if result.failed else {})


def _as_table(title: str, lines: list[dict[str, str]], remark: str, detail: bool) -> Section:
    return Section(title, list(lines[0]) if lines else [], [list(line.values()) for line in lines], remark, detail)


def sections(result: StudyResult, most: int) -> list[Section]:
    """The best point of a design, or the first few points; then more rows of results.csv."""
    names = [name for name in _SHOWN if name in result.columns]
    totals = f"{result.points} points, {result.failed} failed, {result.cell_solves} cell solves in this run."
    found = [understood(result)]
    if result.best:
        best = _texts(result, result.best, list(dict.fromkeys([*result.goals, *names])))
        found.append(Section("Best point", [], [list(pair) for pair in best.items()], totals))
    else:
        few = [_texts(result, row, names) for row in result.rows(_FEW_ROWS)]
        found.append(_as_table("Study" if len(few) == result.points else "Some points", few, totals, detail=False))
    if result.best or (result.points > _FEW_ROWS and most > _FEW_ROWS):
        lines = [_texts(result, row, names) for row in result.rows(most)]
        found.append(_as_table("Points", lines, "results.csv has them all, with every column.", detail=True))
    return found


def _quantities(result: StudyResult, rows: list[Row]) -> dict[str, list[str]]:
    """The columns worth a curve, by the quantity that they are components of."""
    quantities = defaultdict(list)
    for name in result.columns[len(result.parameters) :]:
        is_result = not name.endswith("error") or name.startswith("retrieval")
        if is_result and any(isinstance(row.get(name), float) and row[name] for row in rows):
            quantities[re.sub(r"_\d+(?=_|$)", "", name)].append(name)
    return quantities


def _draw_quantity(
    axes: Any, title: str, names: list[str], families: list[list[Row]], parameter: str, style: str
) -> None:
    stem, suffix = re.fullmatch(r"(.*?)(?:_(m2|m|db))?", title).groups()  # type: ignore[union-attr]
    unit, size = _UNITS[suffix]
    for colour, name in zip(COLOURS, names, strict=False):
        label = "".join(re.findall(r"_(\d+)(?=_|$)", name))
        for family in families:
            known = [row for row in family if row.get(name) is not None]
            x, y = ([row[key] for row in known] for key in (parameter, name))
            errors = [_error(row, name) / size for row in known]
            axes.errorbar(x, np.divide(y, size), errors, fmt=style, color=colour, label=label, lw=1)
            label = ""
    for set_scale, (low, high) in (
        (axes.set_xscale, axes.dataLim.intervalx),
        (axes.set_yscale, axes.dataLim.intervaly),
    ):
        set_scale("log" if high > _WIDE * low > 0 else "linear")
    axes.set_title(stem.replace("_", " ") + f" ({unit})" * bool(unit), fontsize=10)
    axes.set_xlabel(parameter, parse_math=False)
    axes.grid(alpha=0.25)
    if axes.get_yscale() == "linear":
        axes.ticklabel_format(axis="y", scilimits=(-2, 4), useOffset=False)
        low, high = axes.get_ylim()
        margin = max(_LEAST_SPAN * abs(high) - (high - low), 0) / 2
        axes.set_ylim(low - margin, high + margin)
    if len(names) > 1:
        axes.legend(fontsize=8)


def solved_rows(result: StudyResult) -> list[Row]:
    """Those that are drawn."""
    return [row for row in result.rows(_PLOTTED_ROWS) if row["status"] == "ok"]


def against(result: StudyResult, parameter: str) -> "Figure":
    """One panel for each quantity, with error bars. Points that share the other parameters are joined."""
    rows, families = solved_rows(result), defaultdict(list)
    for row in sorted(rows, key=lambda row: row[parameter]):
        families[tuple(row[name] for name in result.parameters if name != parameter)].append(row)
    quantities, is_joined = _quantities(result, rows), len(families) <= min(_MOST_FAMILIES, len(rows) / 2)
    curves, style = (list(families.values()), ".-") if is_joined else ([rows], ".")
    width = min(max(len(quantities), 1), 4)
    height = max(-(-len(quantities) // width), 1)
    drawn = new_figure(3.3 * width + 0.3, 2.7 * height, None)
    # With many panels, fixed margins are several times faster than fitted ones.
    drawn.subplots_adjust(0.22 / width, 0.2 / height, 1 - 0.04 / width, 1 - 0.14 / height, 0.33, 0.5)
    for place, (title, names) in enumerate(quantities.items(), 1):
        _draw_quantity(drawn.add_subplot(height, width, place), title, names, curves, parameter, style)
    return drawn


def figure(result: StudyResult) -> "Figure":
    """Against the first parameter. The study's folder has the others."""
    return against(result, result.parameters[0])
