"""The tables that say how good a measured result is."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from anisopore_core import Section, number, percent


def error_shares(shares: Mapping[str, Mapping[str, Any]], values: Mapping[str, Any], title: str) -> Section:
    """Each source's error over the value, if there is more than the noise."""

    def relative(source: str, name: str) -> str:
        with np.errstate(invalid="ignore", divide="ignore"):
            ratios = np.ravel(shares[source][name] / np.abs(values[name]))
        return percent(float(np.median(ratios[np.isfinite(ratios)])) if np.isfinite(ratios).any() else np.nan)

    names = values if shares.keys() - {"noise"} else ()
    rows = [[name.replace("_", " "), *(relative(source, name) for source in shares)] for name in names]
    header = ["", *(source.replace("_", " ") for source in shares)]
    return Section(title, header, rows, "They add in squares.", detail=True)


def cuts_table(cuts: tuple[dict[str, Any], ...]) -> Section:
    """How well each sample of a block is met."""
    rows = [
        [number(each["cut"], 3), number(1e3 * each["thickness_m"]), number(each["rms_residual"], 2)] for each in cuts
    ]
    return Section("The cuts", ["direction", "thickness (mm)", "rms residual"], rows, detail=True)


def asymmetry_rows(sizes: Mapping[str, float] | None) -> list[list[str]]:
    """How far a sample is from symmetric, if it was measured from both sides."""
    return [["rms difference between the two sides, in R and T", number(list(sizes.values()), 2)]] if sizes else []
