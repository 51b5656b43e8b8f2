"""From a case file to checked values."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from anisopore_core import (
    PAPER_AIR,
    PAPER_INCIDENCES,
    PRIDE,
    Air,
    InputError,
    Material,
    RealArray,
    at,
    check_version,
    frequency_axis,
    incidence_axis,
    read_text,
    suggestion,
)
from cellproblems import kind_of_file

from . import schema
from .arithmetic import evaluate
from .cell_job import CellJob, job_from
from .laboratory import Laboratory
from .materials import material_from
from .ready import ready_cases
from .schema import LayerTable, parse

_MAX_WAVES = 2_000_000

_CAD_ENDINGS = (".step", ".stp", ".msh", ".med", ".inp", ".vtk", ".vtu")


@dataclass(frozen=True, eq=False)
class Case:
    """A case with every number worked out. The case's own [material] is `materials[None]`."""

    name: str
    source: str
    job: CellJob | None
    materials: Mapping[str | None, Material]
    layers: tuple[LayerTable, ...]
    backing: str
    frequency: RealArray
    incidences_deg: RealArray
    diffuse_up_to: float | None
    air: Air
    max_incidence_deg: float = 90.0
    warnings: tuple[str, ...] = ()
    laboratory: Laboratory | None = None

    @property
    def direct(self) -> bool:
        """Whether a layer uses the cell's exact response."""
        return any(layer.model == "direct" for layer in self.layers)

    def require_layers(self) -> None:
        """Refuse a case with no [layer]."""
        if not self.layers:
            raise InputError(f"{self.source}: layer.thickness: is missing; add a [layer] table")


def is_geometry(path: Path) -> bool:
    """Whether it is named as a geometry file is, or is a folder of slices. A ready case's name comes first."""
    is_known = kind_of_file(path) != "cad" or path.suffix.lower() in _CAD_ENDINGS
    return is_known and str(path) not in ready_cases()


def air_from(table: Any, parameters: Mapping[str, float]) -> Air:
    """The air of a temperature and a pressure, or the paper's, with any constants that are given in place."""
    constants = parse(schema.AirTable, table, "air", parameters).given()
    with at("air"):
        if "temperature" in constants or set(constants) == {"pressure"}:
            return replace(
                Air.at(constants.pop("temperature", 293.15), constants.get("pressure", 101325.0)), **constants
            )
        return replace(PAPER_AIR, **constants)


def frequencies_from(value: Any, place: str, parameters: Mapping[str, float]) -> RealArray:
    """From a list, a range table or one value."""
    if isinstance(value, Mapping):
        table = parse(schema.FrequencyRange, value, place, parameters)
        with at(place):
            return table.values()
    with at(place):
        values = (
            np.asarray(value).tolist()
            if isinstance(value, np.ndarray)
            else value
            if isinstance(value, list | tuple)
            else [value]
        )
        return frequency_axis([evaluate(each, "frequency", parameters) for each in values])


def _check_materials(place: str, layer: LayerTable, materials: Mapping[str | None, Material], has_cell: bool) -> None:
    for name in (layer.material, layer.back_material or layer.material):
        if name is None and None not in materials and not has_cell:
            raise InputError(f"{place}: it has no material; add [cell] or [material], or name one of [materials]")
        if name not in (*materials, None, "air"):
            hint = suggestion(str(name), ["air", *filter(None, materials)])
            raise InputError(f"{place}.material: unknown material '{name}'; {hint}")
        if layer.model == "jcapl" and name in materials and not materials[name].has_pride_terms:
            raise InputError(f'{place}.model: "jcapl" needs the material\'s {" or ".join(PRIDE)}')
    if layer.model == "direct" and (not has_cell or layer.material or layer.back_material):
        raise InputError(f'{place}.model: "direct" needs the layer to be made of the [cell] throughout')
    if "air" in (layer.material, layer.back_material) and (layer.back_material or layer.back_rotation_deg):
        raise InputError(f"{place}: a graded layer needs a porous material at both faces")


@dataclass(frozen=True, eq=False)
class CaseFile:
    """A case as it was written. `overrides` replace keys of its [cell] table."""

    source: str
    folder: Path
    text: str
    tables: schema.CaseTable
    overrides: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def open(cls, case: str | Path, **overrides: Any) -> "CaseFile":
        """A TOML file, or the name of a ready case."""
        path, ready = Path(case), ready_cases()
        if not path.is_file() and str(case) in ready:
            path = ready[str(case)]
        elif not path.exists() and not path.suffix:
            raise InputError(f"{case}: no such file, and no ready case of that name; {suggestion(str(case), ready)}")
        elif is_geometry(path):
            raise InputError(f'{case}: this is a geometry; name it in a case, as file = "{path.name}" under [cell]')
        text = read_text(path, 5)
        with at(str(case)):
            try:
                tables = parse(schema.CaseTable, tomllib.loads(text), "", {})
            except (tomllib.TOMLDecodeError, RecursionError) as error:
                hint = "; it has typographic quotes, which must be plain ones" if set("“”‘’") & set(text) else ""
                raise InputError(f"not valid TOML: {error}{hint}") from None
            check_version(tables.format_version)
        return cls(str(case), path.parent, text, tables, {key: v for key, v in overrides.items() if v is not None})

    def parameters(self, values: Mapping[str, float] | None = None) -> dict[str, float]:
        """Every parameter in SI units, with `values` in place of the file's. One may use others in any order."""
        known = dict(values or {})
        pending = {name: value for name, value in self.tables.parameters.items() if name not in known}
        while pending:
            ready = [
                name
                for name, value in pending.items()
                if not pending.keys() & set(re.findall(r"(?<![\w.])(?<!\d )[^\W\d]\w*", str(value)))
            ]
            if not ready:
                raise InputError(f"parameters: {', '.join(pending)} depend on each other in a circle")
            for name in ready:
                with at(f"parameters.{name}"):
                    known[name] = evaluate(pending.pop(name), None, known)
        return known

    def _layers(
        self, parameters: Mapping[str, float], materials: Mapping[str | None, Material]
    ) -> tuple[LayerTable, ...]:
        entries = self.tables.layer
        places = (
            [f"layer[{i + 1}]" for i in range(len(entries))]
            if isinstance(entries, list)
            else ["layer"] * (entries is not None)
        )
        layers = tuple(
            parse(LayerTable, entries[i] if isinstance(entries, list) else entries, p, parameters)
            for i, p in enumerate(places)
        )
        for place, layer in zip(places, layers, strict=True):
            _check_materials(place, layer, materials, self.tables.cell is not None)
            if layer.backing and layer is not layers[-1]:
                raise InputError(f"{place}.backing: only the last layer has a backing")
        return layers

    def _materials(self, parameters: Mapping[str, float], air: Air) -> tuple[dict[str | None, Material], list[str]]:
        materials: dict[str | None, Material] = {}
        entries: list[tuple[str | None, Any]] = [(None, self.tables.material), *self.tables.materials.items()]
        warnings: list[str] = []
        for name, entry in entries:
            if entry is not None:
                place = "material" if name is None else f"materials.{name}"
                table = parse(schema.MaterialTable, entry, place, parameters)
                with at(place):
                    materials[name] = material_from(table, self.folder, air, warnings)
        return materials, warnings

    def resolve(self, values: Mapping[str, float] | None = None) -> Case:
        """The case at some parameter values. Errors name the place, but not the file."""
        tables, parameters = self.tables, self.parameters(values)
        if tables.cell is not None and tables.material is not None:
            raise InputError("give [cell] or [material], not both; further materials go under [materials.NAME]")
        air = air_from(tables.air, parameters)
        materials, warnings = self._materials(parameters, air)
        job = None if tables.cell is None else job_from(tables.cell, self.folder, parameters, self.overrides)
        layers = self._layers(parameters, materials)
        excitation = parse(schema.ExcitationTable, tables.excitation, "excitation", parameters)
        frequency = frequencies_from(excitation.frequencies, "excitation.frequencies", parameters)
        backing = (layers[-1].backing if layers else None) or "open"
        with at("excitation.incidences_deg"):
            incidences = incidence_axis(excitation.incidences_deg or PAPER_INCIDENCES[: 6 if backing == "open" else 1])
        if len(frequency) * len(incidences) > _MAX_WAVES:
            raise InputError(f"excitation: frequencies times incidences are past the limit of {_MAX_WAVES:,}")
        return Case(
            name=tables.name or Path(self.source).stem,
            source=self.source,
            job=job,
            materials=materials,
            layers=layers,
            backing=backing,
            frequency=frequency,
            incidences_deg=incidences,
            diffuse_up_to=excitation.max_incidence_deg if excitation.diffuse else None,
            air=air,
            max_incidence_deg=excitation.max_incidence_deg,
            warnings=tuple(warnings),
            laboratory=None if tables.tube is None else Laboratory.of(tables.tube, parameters),
        )

    def case(self) -> Case:
        """The case at the file's own parameter values."""
        with at(self.source):
            return self.resolve()
