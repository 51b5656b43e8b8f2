"""A solved cell as tables and a figure."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from anisopore_core import (
    AXIS_NAMES,
    CELL_KEYS,
    PARAMETERS,
    CellParameters,
    Section,
    axes_table,
    new_figure,
    number,
    parameter_table,
    percent,
    rotation_angles,
    some,
    understood,
    with_error,
)

from .._results.cell import CellResult
from .geometry import draw_cell, draw_directions
from .models import draw_models

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FREE_DEG = 30  # an axis that can turn by more says nothing
_NO_RESPONSE = "The exact response is not solved: give frequencies for it."


def inverse_error(relative: float) -> float:
    """The relative error of one over a value. It is the larger, and has no bound if the value could be zero."""
    return relative / (1 - relative) if relative < 1 else np.inf


def parameters_table(result: CellResult) -> Section:
    """Along the principal axes, which alone show the tortuosity of a tilted cell with a closed direction."""
    parameters, axes = result.parameters, result.parameters.principal_axes
    values = {key: getattr(parameters, key) for key in CELL_KEYS} | parameters.along(axes)
    with np.errstate(divide="ignore"):
        values["flow_resistivity"] = result.air.viscosity / values["permeability"]
    relative = {
        **parameters.relative_error,
        "flow_resistivity": inverse_error(parameters.relative_error["permeability"]),
    }
    errors = {
        key: np.where(np.isfinite(value), relative[key], 0) * np.nan_to_num(value) for key, value in values.items()
    }
    is_aligned = np.array_equal(axes, np.eye(3))
    names = [f"along x{k + 1}" if is_aligned else f"axis {name}" for k, name in enumerate(AXIS_NAMES)]
    title = "Cell parameters" + ", along the principal axes" * (not is_aligned)
    return parameter_table(title, values, errors, names, "± is the estimated error, at most.")


def _axes_table(parameters: CellParameters) -> Section:
    """The permeability's error can turn an axis the more, the nearer another principal value is to its own."""
    axes = parameters.principal_axes
    values = parameters.along(axes)["permeability"]
    gaps = np.abs(values[:, None] - values) + np.diag([np.inf] * 3)
    turns = np.degrees(np.arctan2(parameters.relative_error["permeability"] * np.outer(values, values) ** 0.5, gaps))
    worst = np.where(gaps > 0, turns, 90).max(axis=1)
    words = [f"{number(max(turn, 0.1), 2)}°" if turn < _FREE_DEG else "any angle" for turn in worst]
    remark = f"Within the permeability's error, the three can turn by {', '.join(words)}."
    return axes_table(axes, np.round(rotation_angles(axes), 1), None, remark)


def _errors_table(parameters: CellParameters) -> Section:
    columns = [parameters.relative_error, *[parameters.scatter] * bool(parameters.scatter)]
    rows = [[key.replace("_", " "), *(percent(each[key]) for each in columns)] for key in CELL_KEYS]
    header = ["", "error at most", "scatter between its parts"][: 1 + len(columns)]
    how = parameters.discretisation
    remark = f"Solved on a {how['solver']} with {how['unknowns']:,} unknowns." if "solver" in how else ""
    return Section("Relative errors", header, rows, remark, detail=not parameters.scatter)


def _tensors_table(parameters: CellParameters) -> Section:
    rows = []
    for key in ("permeability", "tortuosity"):
        _, unit, size = PARAMETERS[key]
        tensor = getattr(parameters, key) / size
        errors = parameters.relative_error[key] * np.sqrt(np.abs(np.outer(np.diag(tensor), np.diag(tensor))))
        for i, labels in enumerate(([key, unit], ["", ""], ["", ""])):
            rows.append([*labels, *map(with_error, tensor[i], errors[i])])
    return Section("Tensors in the cell's axes", ["", "unit", "x1", "x2", "x3"], rows, detail=True)


def _response_table(result: CellResult, most: int) -> Section:
    assert result.direct and result.direct_error
    fluid, errors, deviation = result.direct, result.direct_error, result.jcal_deviation
    density, modulus = np.einsum("nii->ni", fluid.density), fluid.bulk_modulus / 1e3
    rows = [
        [
            number(fluid.frequency[i], 4),
            *(with_error(each, errors["density"][i] * abs(each)) for each in density[i]),
            with_error(modulus[i], errors["bulk_modulus"][i] * abs(modulus[i])),
            percent(max(np.nanmax(each[i]) for each in deviation.values()) if deviation else np.nan),
        ]
        for i in some(len(density), most)
    ]
    header = ["Hz", "density 11 (kg/m³)", "22", "33", "bulk modulus (kPa)", "JCAL is off by"]
    return Section("Exact response, exp(-iωt)", header, rows, detail=True)


def sections(result: CellResult, most: int) -> list[Section]:
    """The parameters and, if they are tilted, their axes; then the exact response, and the errors."""
    axes = result.parameters.principal_axes
    found = [understood(result), parameters_table(result)]
    if not np.array_equal(axes, np.eye(3)):
        found += [_axes_table(result.parameters), _tensors_table(result.parameters)]
    if result.direct and result.direct_error:
        found.append(_response_table(result, most))
    return [*found, _errors_table(result.parameters)]


def figure(result: CellResult) -> "Figure":
    """The geometry and its flow; below, the principal axes, and the exact response beside the models."""
    scenery = result._scenery
    drawn = new_figure(14, 8.4 if scenery else 4)
    lower: Any = drawn
    if scenery:
        upper, lower = np.ravel(np.array(drawn.subfigures(2, height_ratios=(1.15, 1))))
        draw_cell(upper, scenery.view)
    grid = lower.add_gridspec(1, 4)
    draw_directions(lower.add_subplot(grid[0], projection="3d"), result.parameters.principal_axes)
    frequency = scenery.frequency if scenery else np.geomspace(10, 1e4, 100)
    exact = scenery.exact if scenery else result.direct
    panels = [lower.add_subplot(grid[place]) for place in (1, 2, 3)]
    draw_models(panels, replace(result, direct=exact), frequency, _NO_RESPONSE)
    return drawn
