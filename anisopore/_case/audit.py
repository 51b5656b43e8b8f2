"""What a case says and a command does not use, and what the command makes of the rest."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from anisopore_core import air_text, normal_text

from .load import Case, CaseFile

_SMALLEST_MM = 1e-3  # a box whose longest side is shorter is given in µm


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield from re.findall(r"[^\W\d]\w*", normal_text(value))
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _words(each)


def _idle_parameters(file: CaseFile) -> list[str]:
    tables = {name: table for name, table in file.tables if name not in ("name", "parameters", "design")}
    used, defined = set(_words([tables, (file.tables.design or {}).get("bounds")])), file.tables.parameters
    for _ in defined:
        used |= {word for name, value in defined.items() if normal_text(name) in used for word in _words(value)}
    return [f"parameters.{name} is not used by any table" for name in defined if normal_text(name) not in used]


def _idle_in_cell(file: CaseFile, case: Case) -> list[str]:
    if not case.job:
        return [f"--{name.replace('_', '-')} is not used: the case has no [cell]" for name in file.overrides]
    if "symmetry" not in (file.tables.cell | dict(file.overrides)):
        return []
    if case.job.solver == "grid" or case.job.cell.kind not in ("solids", "cad"):
        return ["symmetry is not used: the grid takes the whole box"]
    if case.job.cell.file:
        return ["symmetry is not used: mirror planes are not looked for in a file; `mirror` declares them"]
    return []


def _idle_in_layers(file: CaseFile, case: Case, diffuse: bool) -> list[str]:
    taken = {name for layer in case.layers for name in (layer.material, layer.back_material or layer.material)}
    places = {None: "[cell]" if case.job else "[material]"} if case.job or None in case.materials else {}
    names = places | {name: f"materials.{name}" for name in case.materials if name is not None}
    warnings = [f"{place} is not used by any layer" for name, place in names.items() if name not in taken]
    for number, layer in enumerate(case.layers, 1):
        if layer.material == "air" and "air" not in case.materials:
            keys = sorted(layer.given().keys() & {"rotation_deg", "model", "frame_density"})
            warnings += [f"layer[{number}].{key} is not used: the layer is air" for key in keys]
        material = case.materials.get(layer.material)
        if material and material.has_pride_terms and layer.given().get("model") == "jcal":
            warnings.append(f'layer[{number}]: the static tortuosities are not used, as its model is "jcal"')
        if material and material.frame_density and layer.frame_density:
            warnings.append(f"layer[{number}].frame_density replaces the material's")
    if "max_incidence_deg" in file.tables.excitation and not diffuse:
        warnings.append("excitation.max_incidence_deg is not used: it limits the diffuse field, which is not asked for")
    return warnings


def unused(file: CaseFile, case: Case, command: str, diffuse: bool = False) -> list[str]:
    """Warnings for "cell", "layer", "validate" or "study". `diffuse`: whether it computes a diffuse field."""
    warnings = [*case.warnings, *_idle_parameters(file), *_idle_in_cell(file, case)]
    if command != "cell" and case.layers:
        warnings += _idle_in_layers(file, case, diffuse)
    elif command == "study":
        tables = [name for name in ("excitation", "materials") if getattr(file.tables, name)]
        warnings += [f"[{name}] is not used: the case has no [layer]" for name in tables]
    if command == "validate" and case.diffuse_up_to:
        warnings.append("excitation.diffuse is not used: `validate` computes no diffuse field")
    if case.laboratory and command != "validate":
        warnings.append("[tube] is not used: only `validate` measures in it")
    elif case.laboratory and "incidences_deg" in file.tables.excitation:
        warnings.append("excitation.incidences_deg is not used: a tube has normal incidence")
    for table in ("study", "design") if command != "study" else ():
        if getattr(file.tables, table) is not None:
            warnings.append(f"[{table}] is not used: only `study` runs it, and [parameters] holds the values here")
    return [f"{file.source}: {warning}" for warning in warnings]


def cell_line(case: Case, of_file: str) -> tuple[str, ...]:
    """Which body is the fluid, and the box. `of_file` is what the solver made of a geometry file."""
    if not case.job:
        return ()
    cell = case.job.cell
    sides = cell.scale * np.array(cell.size)
    factor, unit = (1e6, "µm") if sides.max() < _SMALLEST_MM else (1e3, "mm")
    box = " × ".join(f"{factor * side:.6g}" for side in sides)
    count = len(cell.shapes)
    body = (
        f"the body of {cell.file.name} is" if cell.file else "its shape is" if count == 1 else f"its {count} shapes are"
    )
    role = "the fluid" if cell.background == "solid" else "the solid, with fluid around"
    mirrored = ", ".join(f"x{axis + 1}" for axis in np.flatnonzero(cell.mirror))
    notes = [f"mirrored along {mirrored}" * bool(mirrored), of_file]
    return ("; ".join([f"a cell of {box} {unit}", f"{body} {role}", *filter(None, notes)]),)


def layer_line(case: Case, tube: bool = False) -> tuple[str, ...]:
    """The stack, the band and the air. `tube`: whether the case's cuts are measured, if it has any."""
    if not case.layers:
        return ()
    own = "the cell" if case.job else "the material"
    layers = [
        f"{1e3 * layer.thickness:g} mm of {layer.material or own}" + f" ({layer.model})" * (layer.model != "jcal")
        for layer in case.layers
    ]
    stack = ", then ".join(layers) if len(layers) <= 4 else f"{len(layers)} layers"
    band = f"{len(case.frequency)} frequencies from {case.frequency.min():g} to {case.frequency.max():g} Hz"
    incidences = f"{len(case.incidences_deg)} incidence{'s' * (len(case.incidences_deg) > 1)}"
    if tube and case.laboratory:
        incidences = f"{len(case.laboratory.cuts)} cuts in {case.laboratory.cuts[0].tube}"
    return (f"{stack}, {case.backing} backing; {band}, {incidences}; {air_text(case.air)}",)


def other_tables_line(file: CaseFile) -> tuple[str, ...]:
    """For `cell`, which needs no layer."""
    names = [f"[{name}]" for name in ("layer", "materials", "excitation") if getattr(file.tables, name)]
    return (f"not used by this command: {', '.join(names)}",) if names else ()


def air_is_named(file: CaseFile) -> bool:
    """Whether the air depends on a parameter, which a study may change."""
    return bool(set(_words(file.tables.air)) & {normal_text(name) for name in file.tables.parameters})
