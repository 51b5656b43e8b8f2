"""One self-contained HTML page: the answer, the figures, and then the details, folded."""

import platform
from collections.abc import Mapping, Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from anisopore_core import FOLDED_ROWS, FORMAT_VERSION, UNDERSTOOD, RealArray, image_tag, sections_of, write_text
from cellproblems import CellView

from .._version import __version__
from .viewer import viewer_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_report(
    path: str | Path,
    title: str,
    result: Any,
    figures: Sequence["Figure"],
    inputs: Mapping[str, str],
    view: CellView | None = None,
    axes: RealArray | None = None,
    caption: str = "",
    most: int = FOLDED_ROWS,
) -> None:
    """With a cell that can be turned, if there is a `view`. All that users typed is escaped, and it can load nothing.

    axes: the cell's principal ones. caption: which cell it is. most: the rows of a long table.
    """
    sections = sections_of(result, most)
    versions = [f"anisopore {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "scikit-fem", "gmsh", "meshio")]
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    content = {
        "title": title,
        "format_version": FORMAT_VERSION,
        "understood": [row[0] for each in sections if each.title == UNDERSTOOD for row in each.rows],
        "warnings": result.warnings,
        "answers": [each.html() for each in sections if not each.detail and each.title != UNDERSTOOD],
        "images": [image_tag(figure) for figure in figures],
        "viewer": view and viewer_of(view, axes),
        "caption": caption,
        "details": [each.html() for each in sections if each.detail],
        "inputs": inputs,
        "versions": ", ".join(versions),
    }
    write_text(path, jinja2.Environment(autoescape=True).from_string(template).render(content))
