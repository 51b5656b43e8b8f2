"""What `retrieve`, `fit` and `tube` share: their data files."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from anisopore_core import InputError, at, quantity, suggestion

from .._data.options import DataOptions, Paths


def file_names(data: Paths) -> list[str]:
    """One path or several, as text."""
    return [str(data)] if isinstance(data, str | Path) else [str(path) for path in data]


def data_options(options: Mapping[str, Any]) -> DataOptions:
    """Keyword arguments, checked."""
    known = [field.name for field in fields(DataOptions)]
    for name in options.keys() - known:
        raise InputError(f"unknown option '{name}'; {suggestion(name, known)}")
    return DataOptions(**options)


def three(flag: str, entries: Sequence[Any] | None, kind: str) -> list[float] | None:
    """An option of three numbers."""
    with at(flag):
        if entries is not None and len(entries) != 3:
            raise InputError("expected three numbers, as in 0,0,1")
        return None if entries is None else [quantity(each, kind) for each in entries]


def report_inputs(data: Paths, measurements: Sequence[Any], settings: Mapping[str, Any]) -> dict[str, str]:
    """The inputs, as a report lists them."""
    lines = [
        f"thickness {1e3 * m.thickness:g} mm, {len(m.frequency)} frequencies "
        f"from {m.frequency.min():g} to {m.frequency.max():g} Hz, "
        f"[incidence, azimuth] = {m.incidences_deg.tolist()}"
        for m in measurements
    ]
    options = [f"{key} = {value}" for key, value in settings.items() if isinstance(value, np.ndarray) or value]
    return {
        "Files": "\n".join(file_names(data)),
        "Measurements": "\n".join([*lines, str(measurements[0].air)]),
        "Options": "\n".join(options),
    }
