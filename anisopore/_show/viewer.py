"""A cell that can be turned with the mouse: plotly.js and its scene, packed for a report."""

import base64
import gzip
import hashlib
import json
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from anisopore_core import AXIS_NAMES, COLOURS, RealArray
from cellproblems import CellView

from .geometry import CUT, SOLID, axis_lines, box_edges, length_unit, lit, shaded

_RESOLUTION = 1e4  # steps along the box's longest side, to which corners are merged
_SEE_THROUGH = 0.25  # the solid's opacity, when the flow is to be seen


@dataclass(frozen=True)
class Viewer:
    """What the page needs. `allowed` has the hashes of the only two scripts that it may run."""

    script: str
    library: str
    scene: str
    allowed: str
    credit: str


def _packed(text: str) -> str:
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=6, mtime=0)).decode()


def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


@cache
def _library() -> tuple[str, str, str]:
    """Packed; its hash; and its version."""
    from plotly.offline import get_plotlyjs, get_plotlyjs_version

    code = get_plotlyjs()
    return _packed(code), _hash(code), get_plotlyjs_version()


def _coordinates(points: RealArray) -> dict[str, list[float | None]]:
    """NaN, which breaks a line, as JSON has it."""
    columns = zip("xyz", points.reshape(-1, 3).T.tolist(), strict=True)
    return {name: [None if x != x else float(f"{x:.5g}") for x in column] for name, column in columns}


def _surface(triangles: RealArray, step: float, colour: str, name: str) -> dict[str, Any]:
    corners, numbers = np.unique(np.round(triangles.reshape(-1, 3) / step), axis=0, return_inverse=True)
    faces = dict(zip("ijk", numbers.reshape(-1, 3).T.tolist(), strict=True))
    # The library's own light depends on which way round a triangle's corners run, and these run either way.
    scale = [[light, to_hex(shaded(colour, np.array([light]))[0])] for light in (0, 1)]
    shades = {"intensity": lit(triangles).round(2).tolist(), "intensitymode": "cell", "colorscale": scale}
    shades |= {"cmin": 0, "cmax": 1, "showscale": False, "lighting": {"ambient": 1, "diffuse": 0, "specular": 0}}
    look = {"name": name, "showlegend": True, "hoverinfo": "skip"}
    return {"type": "mesh3d", **_coordinates(corners * step), **faces, **shades, **look}


def _lines(paths: RealArray, colour: str, name: str, width: int, **more: Any) -> dict[str, Any]:
    """paths: (lines, points, 3)."""
    broken = np.pad(paths, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    look = {"mode": "lines", "line": {"color": colour, "width": width}, "hoverinfo": "skip"}
    return {"type": "scatter3d", "name": name, **_coordinates(broken), **look, **more}


def _traces(view: CellView, axes: RealArray | None) -> list[dict[str, Any]]:
    factor = length_unit(view)[0]
    step = factor * np.ptp(view.corners, axis=0).max() / _RESOLUTION
    faces = np.concatenate([face for pair in view.faces for face in pair])
    traces = [
        _surface(factor * view.wall, step, SOLID, "wall of the solid"),
        _surface(factor * faces, step, CUT, "solid, cut by the box"),
        _lines(factor * box_edges(view.corners), "black", "the box", 2),
    ]
    flows = [(k, paths) for k, paths in enumerate(view.paths) if paths.size]
    for k, paths in flows:
        visible = k == flows[0][0] or "legendonly"
        traces.append(_lines(factor * paths.swapaxes(0, 1), COLOURS[k], f"flow along x{k + 1}", 3, visible=visible))
    if axes is not None:
        labels = [text for name in AXIS_NAMES for text in ("", name, "")]
        traces.append(_lines(factor * axis_lines(view, axes), COLOURS[3], "principal axes", 5, text=labels))
        traces[-1]["mode"] = "lines+text"
    return traces


def _layout(view: CellView) -> dict[str, Any]:
    unit = length_unit(view)[1]
    scene: dict[str, Any] = {
        f"{name}axis": {"title": {"text": f"x{k + 1} ({unit})"}, "showspikes": False} for k, name in enumerate("xyz")
    }
    scene |= {"aspectmode": "data", "camera": {"eye": {"x": 2.0, "y": 1.3, "z": 1.0}}}
    buttons = [
        {"label": label, "method": "restyle", "args": [{"opacity": opacity}, [0, 1]]}
        for label, opacity in (("opaque", 1), ("see-through", _SEE_THROUGH))
    ]
    menu = {"type": "buttons", "direction": "right", "buttons": buttons, "x": 0.01, "y": 0.99, "xanchor": "left"}
    return {"scene": scene, "updatemenus": [menu], "margin": dict.fromkeys("lrtb", 0), "legend": {"y": 0.9}}


def viewer_of(view: CellView, axes: RealArray | None) -> Viewer:
    """With the principal `axes`, if there are any."""
    script = resources.files(__package__).joinpath("viewer.js").read_text(encoding="utf-8")
    library, library_hash, version = _library()
    config = {"displaylogo": False, "responsive": True, "modeBarButtons": [["toImage", "resetCameraLastSave3d"]]}
    scene = json.dumps({"data": _traces(view, axes), "layout": _layout(view), "config": config}, separators=(",", ":"))
    credit = f"plotly.js {version}, © Plotly, Inc., under the MIT licence"
    return Viewer(script, library, _packed(scene), f"{_hash(script)} {library_hash}", credit)
