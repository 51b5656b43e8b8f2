"""A case's prediction at the frequencies and the incidences of measurements."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from anisopore_core import RealArray, Scattering, air_text
from retrieval import Measurement, RigidBacked

from .._case.load import Case
from .._results.layer import Comparison
from .cache import Cache
from .cell_stage import SolvedCell
from .layer_stage import build_stack, inherited_errors, stack_response

_SAME_DEPTH, _SAME_AIR = 1e-3, 2e-3  # relative differences that no figure would show


def _measured(data: Measurement) -> dict[str, RealArray]:
    if isinstance(data, RigidBacked) and data.absorption is not None:
        return {"absorption": data.absorption}
    values = {"absorption": 1 - np.abs(data.reflection) ** 2}
    if isinstance(data, Scattering):
        with np.errstate(divide="ignore"):
            values["transmission_loss"] = -20 * np.log10(np.abs(data.transmission))
    return values


def mismatches(case: Case, name: str, data: Measurement) -> list[str]:
    """Where a measurement is not of what the case describes. The prediction is always the case's."""
    depth, own = sum(layer.thickness for layer in case.layers), data.thickness + getattr(data, "air_gap", 0.0)
    warnings = []
    if abs(own / depth - 1) > _SAME_DEPTH:
        warnings.append(f"it is of {1e3 * own:g} mm in all, and the prediction of {1e3 * depth:g} mm")
    ratios = np.array([data.air.sound_speed / case.air.sound_speed, data.air.density / case.air.density])
    if np.abs(ratios - 1).max() > _SAME_AIR:
        warnings.append(f"it has {air_text(data.air)}, and the prediction {air_text(case.air)}")
    if data.cut:
        warnings.append(f"its cut, along {data.cut}, is not used: the prediction is of the layer as the case turns it")
    return [f"{name}: {warning}" for warning in warnings]


def compare(case: Case, solved: SolvedCell | None, cache: Cache, name: str, data: Measurement) -> Iterator[Comparison]:
    """One for each of the measurement's incidences."""
    there = replace(case, frequency=data.frequency, incidences_deg=data.incidences_deg)
    response = stack_response(build_stack(there, solved), data.incidences_deg, cache)
    errors, measured = inherited_errors(there, solved, response, cache), _measured(data)
    predicted = {key: getattr(response, key) for key in measured}
    for test, (incidence, azimuth) in enumerate(data.incidences_deg):
        rows = np.argsort(data.frequency)
        rows = rows[np.isfinite(measured["absorption"][rows, test])]
        curves = ({key: each[key][rows, test] for key in measured} for each in (measured, predicted, errors))
        if len(rows):
            yield Comparison(name + f", {incidence:g}°, {azimuth:g}°" * bool(incidence), data.frequency[rows], *curves)
