"""A cell's exact response beside the models that its parameters give."""

import contextlib
import textwrap
from typing import Any

import numpy as np

from anisopore_core import AXIS_NAMES, COLOURS, ComplexArray, ComputationError, Fluid, RealArray, frequency_axes

from .._results.cell import CellResult

_STYLES = {"exact": "-", "JCAL": "--", "JCAPL": ":"}


def principal_densities(fluid: Fluid, axes: RealArray) -> ComplexArray:
    """(n, 3) along some axes; NaN along one with no flow."""
    inverse = np.einsum("ia,nij,ja->na", axes, fluid.inverse_density, axes)
    with np.errstate(all="ignore"):
        return np.where(np.abs(inverse) > 1e-7 * np.abs(inverse).max(axis=1, keepdims=True), 1 / inverse, np.nan)


def _models(cell: CellResult, frequency: RealArray) -> dict[str, Fluid]:
    fluids = {}
    with contextlib.suppress(ComputationError):  # the parameters' own warning says why there is no model
        for name in ("JCAL", "JCAPL"):
            fluids[name] = cell.parameters.material(pride=name == "JCAPL").fluid(frequency, cell.air)
    return fluids


def _draw_distances(panel: Any, exact: Fluid, models: dict[str, Fluid], axes: RealArray) -> None:
    for name, model in models.items():
        with np.errstate(invalid="ignore"):
            densities = principal_densities(model, axes) / principal_densities(exact, axes)
        for ratio, colour in zip(densities.T, COLOURS, strict=False):
            panel.plot(exact.frequency, 100 * np.abs(ratio - 1), _STYLES[name], color=colour)
        gap = 100 * np.abs(model.bulk_modulus / exact.bulk_modulus - 1)
        panel.plot(exact.frequency, gap, _STYLES[name], color=COLOURS[5], label=name)


def draw_models(panels: Any, cell: CellResult, frequency: RealArray, note: str) -> None:
    """The densities, the bulk modulus, and each model's distance from the exact response, on three axes.

    frequency: ascending, for the models. `note` takes the third panel if there is no exact response.
    """
    density, modulus, distance = panels
    axes, exact = cell.parameters.principal_axes, cell.direct
    fluids = ({"exact": exact} if exact else {}) | _models(cell, frequency)
    for name, fluid in fluids.items():
        for k, values in enumerate(principal_densities(fluid, axes).real.T):
            label = f"axis {AXIS_NAMES[k]}" if name == next(iter(fluids)) and np.isfinite(values).any() else None
            density.plot(fluid.frequency, values, _STYLES[name], color=COLOURS[k], label=label)
        modulus.plot(fluid.frequency, fluid.bulk_modulus.real / 1e3, _STYLES[name], color=COLOURS[5], label=name)
    if exact:
        _draw_distances(distance, exact, _models(cell, exact.frequency), axes)
    labels = r"Re $\rho_J$ (kg/m³)", "Re $B$ (kPa)", "distance from the exact response (%)"
    for panel, label in zip(panels, labels, strict=True):
        if panel.lines:
            frequency_axes(panel, frequency, label).legend(fontsize=8)
        else:
            panel.set_axis_off()
    if not exact:
        distance.text(0.5, 0.5, textwrap.fill(note, 36), ha="center", va="center", transform=distance.transAxes)
