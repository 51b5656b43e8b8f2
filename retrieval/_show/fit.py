"""A fit as tables and a figure."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from anisopore_core import (
    AXIS_NAMES,
    COLOURS,
    Section,
    axes_table,
    frequency_axes,
    new_figure,
    parameter_table,
    understood,
)

from .._fit.result import Fit
from .quality import asymmetry_rows, cuts_table, error_shares

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CORRELATIONS = 5  # that are listed


def _parameters(result: Fit) -> Section:
    remark = f"± is one standard error. The rms residual is {result.rms_residual:.2g}."
    for word, labels in (("Held", result.fixed), ("On a bound", result.at_bound)):
        remark += f" {word}: {', '.join(labels).replace('_', ' ')}." * bool(labels)
    axes = [f"axis {name}" for name in AXIS_NAMES]
    table = parameter_table(f"Fitted {result.model.upper()} parameters", result.parameters, result.std, axes, remark)
    is_directional = any(np.ndim(value) for value in result.parameters.values())
    return table if is_directional else replace(table, header=[*table.header[:-1], "value"])


def sections(result: Fit, most: int) -> list[Section]:
    """The parameters and the axes; then what their errors come from."""
    labels, (first, second) = result.correlation_labels, np.triu_indices(len(result.correlation), 1)
    pairs = result.correlation[first, second]
    strongest = [
        [labels[first[k]], labels[second[k]], f"{pairs[k]:+.3f}"] for k in np.argsort(-np.abs(pairs))[:_CORRELATIONS]
    ]
    has_axes = np.isfinite(result.axes).any()
    return [
        understood(result),
        _parameters(result),
        *([axes_table(result.axes, result.rotation_deg, result.rotation_std_deg)] if has_axes else []),
        error_shares(result.error_shares, result.parameters, "Shares of the error"),
        cuts_table(result.cuts),
        Section("Symmetry", [], asymmetry_rows(result.asymmetry), detail=True),
        Section("Strongest correlations", [], strongest, detail=True),
    ]


def figure(result: Fit) -> "Figure":
    """Data and model above, the residual below."""
    names = list(dict.fromkeys(curve.name for curve in result.curves))
    parts = [(name, part) for name in names for part in (("",) if name == "absorption" else ("Re", "Im"))]
    drawn = new_figure(3.6 * max(len(parts), 2) + 0.4, 6)
    for (top, bottom), (name, part) in zip(
        drawn.subplots(2, len(parts), squeeze=False, height_ratios=(2, 1)).T, parts, strict=True
    ):
        take = np.imag if part == "Im" else np.real
        series = [(curve, k) for curve in result.curves if curve.name == name for k in range(len(curve.incidences_deg))]
        for count, (curve, k) in enumerate(series):
            colour, (incidence, azimuth) = COLOURS[count % len(COLOURS)], curve.incidences_deg[k]
            measured = np.where(np.isnan(curve.measured[:, k]), np.nan, take(curve.measured[:, k]))
            top.plot(curve.frequency, measured, ".", color=colour, ms=3)
            top.plot(
                curve.frequency,
                take(curve.fitted[:, k]),
                color=colour,
                lw=1,
                label=f"{1e3 * curve.thickness:g} mm, "
                + (f"cut {curve.cut}" if curve.cut else f"{incidence:g}°, {azimuth:g}°"),
            )
            bottom.plot(curve.frequency, measured - take(curve.fitted[:, k]), color=colour, lw=0.7)
        band = np.concatenate([curve.frequency for curve, _ in series])
        frequency_axes(top, band, f"{part} {name}")
        frequency_axes(bottom, band, "data - fit")
        if (name, part) == parts[0] and len(series) <= 12:
            top.legend(fontsize=8)
    drawn.suptitle(f"Data (dots) and {result.model.upper()} fit (lines), rms residual {result.rms_residual:.2g}")
    return drawn
