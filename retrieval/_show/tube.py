"""A measurement in a tube as tables and a figure."""

from typing import TYPE_CHECKING, Any

import numpy as np

from anisopore_core import (
    COLOURS,
    RealArray,
    Section,
    frequency_axes,
    grey_out,
    new_figure,
    number,
    percent,
    shade_error,
    some,
    understood,
    with_error,
)

from .._tube.result import RigCheck, TubeResult
from .quality import asymmetry_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARGIN = 1.1  # the axis runs this far past the last determined frequency


def _rig(rig: RigCheck) -> Section:
    rows = [
        ["speed of sound, if the stated positions are right (m/s)", with_error(rig.sound_speed, rig.sound_speed_std)],
        [
            f"true positions at {rig.air.sound_speed:.4g} m/s (mm)",
            with_error(1e3 * rig.microphones, 1e3 * rig.microphones_std),
        ],
        ["not explained by plane waves", percent(rig.rms_residual)],
    ]
    return Section("The empty tube", [], rows)


def sections(result: TubeResult, most: int) -> list[Section]:
    """The third octaves, the rig, and some of the lines."""
    bands, names = result.third_octaves, ("absorption", "transmission_loss")[: 1 + (result.backing == "open")]
    header = ["Hz", "absorption", "transmission loss (dB)"][: 1 + len(names)]
    octaves = [
        [number(centre), *(with_error(bands[name][i], bands[f"{name}_std"][i]) for name in names)]
        for i, centre in enumerate(bands["frequency_hz"])
        if np.isfinite(bands["absorption"][i])
    ]
    known, impedance = np.flatnonzero(np.isfinite(result.absorption)), result.air.impedance
    lines = [
        [
            number(result.frequency[i]),
            with_error(result.reflection[i, 0], result.reflection_std[i, 0]),
            *[with_error(result.transmission[i, 0], result.transmission_std[i, 0])] * (len(names) - 1),
            with_error(result.surface_impedance[i, 0] / impedance, result.surface_impedance_std[i, 0] / impedance),
        ]
        for i in known[some(len(known), most)]
    ]
    quality = [
        ["frequencies determined", f"{len(known)} of {len(result.frequency)}"],
        ["errors from", result.noise_source],
        ["largest |R|² + |T|²", number(result.gain, 4)],
    ]
    lines_header = ["Hz", "R", *["T"] * (len(names) - 1), "Zs / Z0"]
    return [
        understood(result),
        Section("Third octaves", header, octaves, "± is one standard error, from the noise."),
        *([_rig(result.rig)] if result.rig else []),
        Section("Some lines, exp(-iωt)", lines_header, lines, detail=bool(octaves)),
        Section("Quality", [], quality + asymmetry_rows(result.asymmetry), detail=True),
    ]


def _curve(axes: Any, frequency: RealArray, value: RealArray, std: RealArray, series: int, label: str) -> None:
    value, width = value[:, 0], 2 * np.nan_to_num(std[:, 0])
    axes.plot(frequency, value, ".-" if len(frequency) < 40 else "-", color=COLOURS[series], lw=1, label=label)
    shade_error(axes, frequency, value, width, COLOURS[series])


def figure(result: TubeResult) -> "Figure":
    """Absorption, impedance, R and T, and the transmission loss of an open sample."""
    frequency, is_open, bands = result.frequency, result.backing == "open", result.third_octaves
    drawn = new_figure(11, 7 if is_open else 3.6)
    panels = np.ravel(drawn.subplots(*((2, 2) if is_open else (1, 3)), sharex=True))
    _curve(panels[0], frequency, result.absorption, result.absorption_std, 0, "")
    impedance, std = (
        result.surface_impedance / result.air.impedance,
        result.surface_impedance_std / result.air.impedance,
    )
    for series, (name, part) in enumerate((("Re", impedance.real), ("Im", impedance.imag))):
        _curve(panels[-1], frequency, np.where(np.isnan(impedance), np.nan, part), std / np.sqrt(2), series, name)
    _curve(panels[-2], frequency, np.abs(result.reflection), result.reflection_std / np.sqrt(2), 0, "|R|")
    labels = ["absorption", "size", "$Z_s/Z_0$, exp(-iωt)"]
    if is_open:
        _curve(panels[-2], frequency, np.abs(result.transmission), result.transmission_std / np.sqrt(2), 1, "|T|")
        _curve(panels[1], frequency, result.transmission_loss, result.transmission_loss_std, 0, "")
        labels.insert(1, "transmission loss (dB)")
    for axes, name in zip(panels, ("absorption", "transmission_loss")[: 1 + is_open], strict=False):
        axes.plot(bands["frequency_hz"], bands[name], "o", color=COLOURS[2], ms=4, label="third octaves")
    blank = np.isnan(result.absorption[:, 0])
    for axes, label in zip(panels, labels, strict=True):
        grey_out(axes, frequency, blank)
        frequency_axes(axes, frequency[~blank], label).legend(fontsize=9)
    panels[0].set_xlim(frequency[~blank][0] / _MARGIN, frequency[~blank][-1] * _MARGIN)
    drawn.suptitle("Bands: two standard errors. Grey: not determined.")
    return drawn
