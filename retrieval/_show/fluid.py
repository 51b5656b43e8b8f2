"""A retrieval as tables and a figure."""

from typing import TYPE_CHECKING, Any

import numpy as np

from anisopore_core import (
    AXIS_NAMES,
    COLOURS,
    COMPONENTS,
    FOLDED_ROWS,
    ComplexArray,
    RealArray,
    Section,
    axes_table,
    frequency_axes,
    grey_out,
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

from .._fluid.result import Retrieval
from .quality import asymmetry_rows, cuts_table, error_shares

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Series = dict[str, tuple[ComplexArray, RealArray]]  # values and their errors, by name
_PA_PER_KPA = 1000
_FEW_POINTS = 40  # so few are drawn as dots too
_ERRORS = "± is the rms size of the complex error."


def _modulus(result: Retrieval) -> tuple[ComplexArray, RealArray]:
    return result.bulk_modulus / _PA_PER_KPA, result.bulk_modulus_std / _PA_PER_KPA


def _tensor(result: Retrieval) -> Series:
    return {f"{i + 1}{j + 1}": (result.density[:, i, j], result.density_std[:, i, j]) for i, j in COMPONENTS}


def _principal(result: Retrieval) -> Series:
    found = result.principal
    return {name: (found.density[:, k], found.density_std[:, k]) for k, name in enumerate(AXIS_NAMES)}


def _is_known(series: Series) -> bool:
    return any(np.isfinite(value).any() for value, _ in series.values())


def _table(result: Retrieval, rows: list[int], title: str, series: Series, remark: str = "") -> Section:
    lines = [
        [number(result.frequency[i], 4), *(with_error(value[i], std[i]) for value, std in series.values())]
        for i in rows
    ]
    return Section(title, ["Hz", *series], lines, remark and with_legend(remark, lines), detail=not remark)


def _answer(result: Retrieval) -> Section:
    """The bulk modulus, and the densities that say most, in the octaves where anything is determined."""
    diagonal = dict(list(_tensor(result).items())[:3])
    densities = {"along the normal": (result.normal_density, result.normal_density_std)}
    if _is_known(_principal(result)):
        densities = _principal(result)
    elif np.isfinite(result.density[:, :2]).any():
        densities = diagonal
    series = {"bulk modulus (kPa)": _modulus(result)}
    series |= {f"density {name} (kg/m³)": each for name, each in densities.items()}
    known = np.flatnonzero(np.any([np.isfinite(value) for value, _ in series.values()], axis=0))
    known = known if len(known) else np.arange(len(result.frequency))
    rows = known[near_octaves(result.frequency[known])].tolist()
    return _table(result, rows, f"Retrieved by {result.method}, exp(-iωt)", series, _ERRORS)


def _whole_tensor(result: Retrieval) -> Section:
    """At the frequency where most of it is determined, and best."""
    known = np.isfinite(result.density).sum(axis=(1, 2))
    row = np.lexsort((np.nansum(result.density_std, axis=(1, 2)), -known))[0]
    lines = [list(map(with_error, *pair)) for pair in zip(result.density[row], result.density_std[row], strict=True)]
    title = f"Density tensor at {number(result.frequency[row], 4)} Hz (kg/m³)"
    return Section(title, [], lines, "--out has every frequency.", detail=True)


def sections(result: Retrieval, most: int) -> list[Section]:
    """A few frequencies and the axes; then more of both, and the quality of the fit."""
    rows, principal = some(len(result.frequency), most), result.principal
    scalars = {"bulk modulus (kPa)": _modulus(result)}
    scalars["density along the normal (kg/m³)"] = result.normal_density, result.normal_density_std
    found, long = [understood(result), _answer(result)], {"Over the band": scalars}
    if np.isfinite(result.density[:, :2]).any() or _is_known(_principal(result)):
        components = list(_tensor(result).items())
        order = "Ordered by falling real density in the top octave."
        found.append(axes_table(principal.axes, principal.rotation_deg, principal.rotation_std_deg, order))
        found.append(_whole_tensor(result))
        long["Density tensor, diagonal (kg/m³)"] = dict(components[:3])
        long["Density tensor, off the diagonal (kg/m³)"] = dict(components[3:])
        long["Principal densities (kg/m³)"] = _principal(result)
    if most >= FOLDED_ROWS:
        found += [_table(result, rows, title, series) for title, series in long.items()]
    spread = np.fmax.reduce(result.apparent_density_spread)
    quality = [
        [f"noise ({result.noise_source}), median", number(np.median(result.noise), 2)],
        ["residual in R and T, largest", number(np.fmax.reduce(result.residual), 2)],
        ["spread of the apparent density over the tests, largest", number(spread, 2)],
    ]
    values = {name: getattr(result, name) for name in ("bulk_modulus", "normal_density")}
    return [
        *found,
        error_shares(result.error_shares, values, "Shares of the error, median over the band"),
        cuts_table(result.cuts),
        Section("Quality", [], quality + asymmetry_rows(result.asymmetry), detail=True),
    ]


def _bands(panels: Any, frequency: RealArray, series: Series, label: str, title: str) -> None:
    values = np.array([value for value, _ in series.values()])
    for axes, part, name in zip(panels, (np.real, np.imag), ("Re", "Im"), strict=True):
        for colour, (legend, (value, std)) in zip(COLOURS, series.items(), strict=False):
            centre = np.where(np.isnan(value), np.nan, part(value))
            axes.plot(
                frequency, centre, ".-" if len(frequency) < _FEW_POINTS else "-", color=colour, label=legend, lw=1
            )
            shade_error(axes, frequency, centre, 2 * np.nan_to_num(std) / np.sqrt(2), colour)
        grey_out(axes, frequency, np.isnan(values).all(axis=0))
        frequency_axes(axes, frequency, f"{name} {label}")
        if "kPa" not in label:
            wide_range(axes, part(values))
    panels[0].set_title(title)
    if len(series) > 1:
        panels[1].legend(ncols=2, fontsize=9)


def figure(result: Retrieval) -> "Figure":
    """Each quantity with a band of two standard errors."""
    columns = [
        ({"": _modulus(result)}, "$B$ (kPa)", "bulk modulus"),
        ({"": (result.normal_density, result.normal_density_std)}, r"$\rho$ (kg/m³)", "density along the normal"),
    ]
    if np.isfinite(result.density[:, :2]).any():
        columns = [column for column in columns if _is_known(column[0])]
        columns.append((_tensor(result), r"$\rho_{ij}$ (kg/m³)", "density tensor"))
    if _is_known(_principal(result)):
        columns.append((_principal(result), r"$\rho_J$ (kg/m³)", "principal densities"))
    drawn = new_figure(3.6 * len(columns) + 0.6, 6.2)
    for panels, column in zip(drawn.subplots(2, len(columns), sharex=True, squeeze=False).T, columns, strict=True):
        _bands(panels, result.frequency, *column)
    drawn.suptitle("Bands: two standard errors. Grey: not determined.")
    return drawn
