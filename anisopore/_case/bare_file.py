"""A geometry file given to `cell` in place of a case, with the few keys that it needs as options."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from anisopore_core import InputError

from .load import CaseFile, is_geometry
from .schema import CaseTable, parse


def open_cell(case: str | Path, keys: dict[str, Any], **overrides: Any) -> CaseFile:
    """A case, a ready case or a geometry file. `keys` of [cell] that are not None replace the case's."""
    given, path = {key: value for key, value in keys.items() if value is not None}, Path(case)
    if not is_geometry(path):
        file = CaseFile.open(case, **overrides)
        if given and isinstance(file.tables.cell, dict):
            lines = "".join(f"# given in its place: cell.{key} = {value}\n" for key, value in given.items())
            tables = file.tables.model_copy(update={"cell": file.tables.cell | given})
            return replace(file, tables=tables, text=lines + file.text)
        return file
    if "scale" not in given:
        raise InputError(f"{case}: give --scale, the length of its unit or the side of a voxel, as in --scale 1.3um")
    cell = {"file": path.name, "size": "file"} | given
    text = "[cell]\n" + "".join(
        f"{key} = {json.dumps(value, default=float, ensure_ascii=False)}\n" for key, value in cell.items()
    )
    settings = {key: value for key, value in overrides.items() if value is not None}
    return CaseFile(str(case), path.parent, text, parse(CaseTable, {"cell": cell}, "", {}), settings)
