"""A validation as tables, and as the content of the paper's figure 2."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from anisopore_core import (
    AXIS_NAMES,
    CELL_KEYS,
    COLOURS,
    COMPONENTS,
    Array,
    CellParameters,
    ComplexArray,
    Fluid,
    RealArray,
    Section,
    axes_table,
    frequency_axes,
    new_figure,
    number,
    percent,
    understood,
    wide_range,
    with_error,
)

from .._case.paper_cell import PRINTED, WHY_LAMBDA_DIFFERS, is_paper_cell
from .._results.cell import CellResult
from .._results.validation import Validation
from .cell import parameters_table
from .geometry import draw_directions, draw_solid
from .models import draw_models, principal_densities

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _beside_the_paper(parameters: CellParameters) -> Section:
    rows = []
    for key in CELL_KEYS:
        value = np.diag(value) if np.ndim(value := getattr(parameters, key)) == 2 else value
        computed = with_error(value, value * parameters.relative_error[key])
        rows.append([key.replace("_", " "), computed, number(PRINTED[key]) if key in PRINTED else ""])
    header = ["", "computed", "printed in the paper"]
    return Section("Cell parameters, in units of the scale", header, rows, WHY_LAMBDA_DIFFERS, detail=True)


def sections(result: Validation, most: int) -> list[Section]:
    """The checks; then the axes, the cell's parameters, and the distance of JCAL from the exact response."""
    checks = [
        [check.name, number(check.value, 2), number(check.limit), "pass" if check.passed else "FAIL"]
        for check in result.checks
    ]
    verdict = "All checks passed" if result.passed else "A check FAILED"
    order = "Retrieved; ordered by falling real density in the top octave."
    found = [
        understood(result),
        Section(verdict, ["check", "measured", "limit", ""], checks),
        axes_table(result.principal.axes, result.principal.rotation_deg, None, order),
    ]
    if result.cell and (job := result.case.job):
        found.append(replace(parameters_table(result.cell), detail=True))
        if is_paper_cell(job.cell):
            found[-1] = _beside_the_paper(result.cell.parameters.scaled(1 / job.cell.scale))
    rows = [[key.replace("_", " "), f"up to {percent(gap)}"] for key, gap in (result.jcal_max_deviation or {}).items()]
    remark = f'This run used model = "{result.case.layers[0].model}".'
    return [*found, Section("JCAL against the exact (direct) response of the cell", [], rows, remark, detail=True)]


def _compare(
    panels: Any, frequency: RealArray, given: ComplexArray, found: ComplexArray, labels: list[str], symbol: str
) -> None:
    found = np.where(np.isfinite(given), found, np.nan)  # along a closed direction it is the inverse of rounding
    order = np.argsort(frequency)
    marks = order[:: len(order) // 18 + 1]
    for axes, part, name in zip(panels, (np.real, np.imag), ("Re", "Im"), strict=True):
        for k, label in enumerate(labels):
            axes.plot(frequency[order], part(given[order, k]), color=COLOURS[k], label=label, lw=1.3)
            axes.plot(frequency[marks], part(found[marks, k]), "x", color=COLOURS[k], ms=5)
        wide_range(frequency_axes(axes, frequency, f"{name} {symbol}"), part(given))
    if len(labels) > 1:
        panels[1].legend(ncols=2 if len(labels) > 3 else 1, fontsize=9)


def figure(result: Validation) -> "Figure":
    """The cell, the bulk modulus, the six components, the principal axes and the principal densities."""
    drawn, air, fluids = new_figure(14, 7.2), result.case.air, (result.given, result.retrieved)
    grid, frequency = drawn.add_gridspec(2, 4), result.given.frequency
    if result.cell and result.cell._scenery:
        draw_solid(drawn.add_subplot(grid[0, 0], projection="3d"), result.cell._scenery.view)
    else:
        drawn.text(0.12, 0.72, "no cell: the parameters are given", ha="center")
    draw_directions(drawn.add_subplot(grid[1, 0], projection="3d"), result.given_axes, result.principal.axes)
    axes = (
        result.given_axes
        if np.isfinite(result.given_axes).all()
        else np.linalg.eigh(result.given.inverse_density[-1].real)[1]
    )
    found_axes = np.where(np.isfinite(result.principal.axes).all(), result.principal.axes, axes)
    rows, columns = np.transpose(COMPONENTS)
    panels: list[tuple[str, list[Array], list[str], str]] = [
        ("bulk modulus", [f.bulk_modulus[:, None] / air.pressure for f in fluids], [""], "$B/P_0$"),
        (
            "density tensor",
            [f.density[:, rows, columns] / air.density for f in fluids],
            [f"{i + 1}{j + 1}" for i, j in COMPONENTS],
            r"$\rho_{ij}/\rho_0$",
        ),
        (
            "principal densities",
            [principal_densities(f, a) / air.density for f, a in zip(fluids, (axes, found_axes), strict=True)],
            list(AXIS_NAMES),
            r"$\rho_J/\rho_0$",
        ),
    ]
    for column, (title, (given, found), labels, symbol) in enumerate(panels, 1):
        pair = [drawn.add_subplot(grid[row, column]) for row in (0, 1)]
        _compare(pair, frequency, given, found, labels, symbol)
        pair[0].set_title(title)
    drawn.suptitle("Given (lines) and retrieved from the finite element R and T (crosses)")
    return drawn


def models_figure(cell: CellResult) -> "Figure":
    """The models beside the exact response, and the distance between them."""
    assert cell.direct
    drawn, order = new_figure(12, 3.8), np.argsort(cell.direct.frequency)
    exact = Fluid(*(each[order] for each in vars(cell.direct).values()))
    draw_models(drawn.subplots(1, 3), replace(cell, direct=exact), exact.frequency, "")
    return drawn
