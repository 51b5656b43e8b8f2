"""A layer or a stack as tables and a figure."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from anisopore_core import (
    COLOURS,
    FOLDED_ROWS,
    Section,
    frequency_axes,
    near_octaves,
    new_figure,
    number,
    shade_error,
    some,
    understood,
    wide_range,
    with_error,
    with_legend,
)

from .._results.layer import Comparison, LayerResult, diffuse_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = {"absorption": "absorption, $1 - |R|^2$", "transmission_loss": "transmission loss (dB)"}
_MOST_DOTS = 150  # of one measured curve, so that they do not hide the prediction
_BAND = "Bands: what the cell's estimated errors can do."


def _with_error(value: float, error: float) -> str:
    """A given material has no error to round to."""
    return with_error(value, error) if error else number(value, 3)


@np.errstate(invalid="ignore")  # a layer with no path through it has an infinite impedance
def _table(result: LayerResult, rows: list[int], test: int, detail: bool) -> Section:
    response, data, field = result.response, result.response.scattering, result.diffuse
    is_open, errors = result.stack.backing == "open", result.errors
    columns = {"Hz": [number(each, 4) for each in data.frequency[rows]]}
    for name, title in (("absorption", "absorption"), ("transmission_loss", "transmission loss (dB)"))[: 1 + is_open]:
        columns[title] = list(map(_with_error, getattr(response, name)[rows, test], errors[name][rows, test]))
        if field and not test:
            error = diffuse_error(result, name)
            columns[f"diffuse {title}"] = list(map(with_error, getattr(field, name)[rows], error[rows]))
    columns["Zs / Z0"] = [number(each, 3) for each in response.surface_impedance[rows, test] / data.air.impedance]
    incidence, azimuth = data.incidences_deg[test]
    title = f"At {incidence:g}° incidence and {azimuth:g}° azimuth" if incidence else "At normal incidence"
    lines = [list(line) for line in zip(*columns.values(), strict=True)]
    remark = "± is what the cell's errors can do; a model's own error is not in it." * bool(errors["absorption"].any())
    return Section(title + ", over the band" * detail, list(columns), lines, with_legend(remark, lines), detail)


def _against_measurements(comparisons: tuple[Comparison, ...]) -> Section:
    def text(difference: float, band: float) -> str:
        return number(difference, 2) + f" (band {number(band, 2)})" * bool(band)

    rows = [[each.label, *(text(*pair) for pair in each.differences.values())] for each in comparisons]
    header = ["", "absorption", "transmission loss (dB)"][: max(map(len, rows), default=0)]
    return Section("Measured less predicted, rms", header, rows)


def sections(result: LayerResult, most: int) -> list[Section]:
    """The octaves at the first incidence, and the distance from any measurements; then more of the band."""
    data = result.response.scattering
    octaves, rows = near_octaves(data.frequency), some(len(data.frequency), most)
    tests = range(min(len(data.incidences_deg), len(COLOURS)) if most >= FOLDED_ROWS else 0)
    return [
        understood(result),
        _table(result, octaves, 0, detail=False),
        _against_measurements(result.comparisons),
        *(_table(result, rows, test, detail=True) for test in tests),
    ]


def _draw_pressure(axes: Any, result: LayerResult) -> None:
    data = result.response.scattering
    order, (depth, profile) = np.argsort(data.frequency), result.stack.pressure(data.incidences_deg[:1], 48)
    for colour, i in zip(COLOURS, order[some(len(order), 6)[-5:]], strict=False):
        axes.plot(1e3 * depth, np.abs(profile[i, 0]), color=colour, label=f"{data.frequency[i]:.0f} Hz")
    for boundary in np.cumsum([layer.thickness for layer in result.stack.layers])[:-1]:
        axes.axvline(1e3 * boundary, color="0.6", lw=0.8)
    where = "{:g}°, {:g}°".format(*data.incidences_deg[0])
    axes.set(xlabel="depth below the front face (mm)", ylabel=f"|pressure| / incident, at {where}")
    axes.legend(fontsize=8)


@np.errstate(invalid="ignore")
def prediction_figure(result: LayerResult) -> "Figure":
    """Absorption, transmission loss, surface impedance, and the pressure through the stack."""
    response, data, field = result.response, result.response.scattering, result.diffuse
    names, order = list(_LABELS)[: 1 + (result.stack.backing == "open")], np.argsort(data.frequency)
    drawn, frequency = new_figure(*((11, 6.6) if len(names) > 1 else (13, 4))), data.frequency[order]
    *panels, impedance, pressure = np.ravel(drawn.subplots(*((2, 2) if len(names) > 1 else (1, 3))))
    tests = list(enumerate(zip(COLOURS, data.incidences_deg, strict=False)))
    for axes, name in zip(panels, names, strict=True):
        for k, (colour, (incidence, azimuth)) in tests:
            values = getattr(response, name)[order, k]
            axes.plot(frequency, values, color=colour, label=f"{incidence:g}°, {azimuth:g}°", lw=1.2)
            shade_error(axes, frequency, values, result.errors[name][order, k], colour)
        if field:
            axes.plot(frequency, getattr(field, name)[order], color="black", label="diffuse")
        frequency_axes(axes, frequency, _LABELS[name])
    panels[0].legend(title="incidence, azimuth", fontsize=8)
    surface = response.surface_impedance[order] / data.air.impedance
    for k, (colour, _) in tests:
        impedance.plot(frequency, surface[:, k].real, "-", frequency, surface[:, k].imag, "--", color=colour, lw=1.2)
    frequency_axes(impedance, frequency, "$Z_s/Z_0$: real (solid), imaginary (dashed)")
    wide_range(impedance, np.array([surface.real, surface.imag]))
    _draw_pressure(pressure, result)
    drawn.suptitle(_BAND * bool(result.errors["absorption"].any()))
    return drawn


def _comparison_figure(comparisons: tuple[Comparison, ...]) -> "Figure":
    names = [name for name in _LABELS if any(name in each.measured for each in comparisons)]
    drawn = new_figure(4.5 + 3.5 * len(names), 4.8)
    for axes, name in zip(drawn.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        for colour, each in zip(itertools.cycle(COLOURS), comparisons):
            axes.plot(each.frequency, each.predicted[name], color=colour, label=each.label)
            shade_error(axes, each.frequency, each.predicted[name], each.errors[name], colour)
            dots = some(len(each.frequency), _MOST_DOTS)
            axes.plot(each.frequency[dots], each.measured[name][dots], "o", color=colour, ms=3.5, mfc="none", mew=0.8)
        frequency_axes(axes, np.concatenate([each.frequency for each in comparisons]), _LABELS[name])
    for text in drawn.axes[0].legend(fontsize=8).get_texts():
        text.set_parse_math(False)
    has_band = any(each.errors["absorption"].any() for each in comparisons)
    drawn.suptitle("Lines: predicted. Circles: measured." + f" {_BAND}" * has_band)
    return drawn


def figure(result: LayerResult) -> "Figure":
    """The measurements on the prediction, if there are any; otherwise the prediction."""
    return _comparison_figure(result.comparisons) if result.comparisons else prediction_figure(result)
