"""A cell's view on Matplotlib's axes."""

from typing import Any

import numpy as np

from anisopore_core import AXIS_NAMES, COLOURS, RealArray, number
from cellproblems import CellView, Slice

SOLID, CUT, FLUID = "#b9b4a8", "#7d786d", "#d6ebfa"  # the solid's wall, the solid where it is cut, and the fluid
_SPEEDS = "Blues"
_LIGHT = np.array([0.55, 0.3, 0.78])
_ELEVATION, _AZIMUTH = 22, 32  # degrees; the three upper faces of the box are then in front
_SMALL_M = 2e-3  # a smaller box is given in µm
_MOST_ASPECT = 3  # a longer section is squeezed


def length_unit(view: CellView) -> tuple[float, str]:
    """The factor from m, and the name."""
    return (1e6, "µm") if np.ptp(view.corners, axis=0).max() < _SMALL_M else (1e3, "mm")


def box_edges(corners: RealArray) -> RealArray:
    """(12, 2 ends, 3)."""
    ends = [[np.insert(rest, axis, side) for side in (0, 1)] for axis in range(3) for rest in np.ndindex(2, 2)]
    return corners[0] + np.array(ends) * (corners[1] - corners[0])


def axis_lines(view: CellView, axes: RealArray) -> RealArray:
    """(3, 2 ends, 3): through the box's centre along each column, a little beyond the box."""
    half = np.ptp(view.corners, axis=0) / 2
    reach = 1 / np.max(np.abs(axes.T) / half, axis=1) + 0.25 * half.max()
    return view.corners.mean(axis=0) + (axes * reach).T[:, None] * np.array([[-1], [1]])


def lit(triangles: RealArray) -> RealArray:
    """How much light falls on each, from 0 to 1, on whichever side."""
    normal = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    return np.abs(normal @ _LIGHT) / np.maximum(np.linalg.norm(normal, axis=1), 1e-300)


def shaded(colour: str, light: RealArray) -> RealArray:
    """(k, 3): red, green and blue."""
    from matplotlib.colors import to_rgb

    return np.outer(0.6 + 0.6 * light, to_rgb(colour)).clip(0, 1)


def draw_solid(axes: Any, view: CellView) -> None:
    """The solid of one period in its box, on 3-D axes."""
    from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

    (factor, unit), edges = length_unit(view), box_edges(view.corners)
    axes.computed_zorder = False
    in_front = np.any(np.all(edges == view.corners[1], axis=1), axis=1)
    axes.add_collection3d(Line3DCollection(factor * edges[~in_front], colors="0.5", linewidths=0.7, zorder=1))
    back, front = (np.concatenate(faces) for faces in zip(*view.faces, strict=True))
    for order, (triangles, colour) in enumerate(((back, SOLID), (view.wall, SOLID), (front, CUT)), 2):
        if len(triangles):
            shades = shaded(colour, lit(triangles))
            faces = Poly3DCollection(
                factor * triangles, facecolors=shades, linewidths=0, antialiased=False, zorder=order
            )
            axes.add_collection3d(faces).set_rasterized(True)
    axes.add_collection3d(Line3DCollection(factor * edges[in_front], colors="black", linewidths=0.9, zorder=5))
    for k, name in enumerate("xyz"):
        ends = factor * view.corners[:, k]
        axes.set(**{f"{name}lim": ends, f"{name}ticks": []})
        getattr(axes, f"set_{name}label")(f"$x_{k + 1}$: {number(np.ptp(ends), 3)} {unit}", labelpad=-10, fontsize=9)
        getattr(axes, f"{name}axis").set_pane_color(FLUID)
    axes.set_box_aspect(np.ptp(view.corners, axis=0), zoom=0.95)
    axes.view_init(_ELEVATION, _AZIMUTH)
    axes.set_title("the solid in its box")


def draw_directions(axes: Any, directions: RealArray, found: RealArray | None = None) -> None:
    """Principal axes as lines on 3-D axes, and those that were `found` as crosses."""
    for k, name in enumerate(AXIS_NAMES):
        axes.plot(*np.outer(directions[:, k], [-1, 1]), color=COLOURS[k], lw=1.6)
        if found is not None:
            axes.plot(*np.outer(found[:, k], [-1, -0.5, 0.5, 1]), "x", color=COLOURS[k])
        if np.isfinite(directions[:, k]).all():
            axes.text(*1.25 * directions[:, k], name, color=COLOURS[k], ha="center", va="center")
    for k, name in enumerate("xyz"):
        axes.set(**{f"{name}lim": (-1, 1), f"{name}ticks": [-1, 0, 1], f"{name}label": f"$x_{k + 1}$"})
    axes.set_box_aspect((1, 1, 1), zoom=0.8)
    axes.view_init(_ELEVATION, _AZIMUTH)
    axes.tick_params(labelsize=7, pad=0)
    axes.set_title("principal axes")


def _rounded(position: float, view: CellView) -> float:
    """To a thousandth of the box or so."""
    return round(position, 3 - int(np.log10(np.ptp(view.corners, axis=0).max())))


def _draw_flow(axes: Any, cut: Slice, extent: RealArray) -> None:
    assert cut.velocity is not None
    speed = np.linalg.norm(cut.velocity, axis=2)
    shown = np.ma.masked_array(speed / speed.max(), ~cut.fluid).T
    axes.imshow(shown, origin="lower", extent=extent.ravel(), cmap=_SPEEDS, vmin=0, interpolation="nearest")
    x, y = (np.linspace(low, high, count) for (low, high), count in zip(extent, speed.shape, strict=True))
    u, v = (np.ma.masked_array(cut.velocity[..., axis] / speed.max(), ~cut.fluid).T for axis in cut.plane)
    axes.streamplot(x, y, u, v, density=0.5, color="0.15", linewidth=0.5, arrowsize=0.6)


def draw_slice(axes: Any, view: CellView, cut: Slice) -> None:
    """A section of fluid and solid, with the flow if it is solved."""
    from matplotlib.colors import ListedColormap

    (factor, unit), (first, second) = length_unit(view), cut.plane
    extent = factor * view.corners[:, list(cut.plane)].T
    phases = ListedColormap([CUT, FLUID])
    axes.imshow(
        cut.fluid.T, origin="lower", extent=extent.ravel(), cmap=phases, vmin=0, vmax=1, interpolation="nearest"
    )
    title = f"at $x_{4 - first - second}$ = {number(factor * _rounded(cut.position, view), 3)} {unit}"
    if cut.velocity is not None and view.paths[first].size and cut.velocity.any():
        _draw_flow(axes, cut, extent)
        title = f"flow along $x_{first + 1}$, {title}"
    elif cut.velocity is not None:
        title = f"no flow along $x_{first + 1}$, {title}"
    width, height = np.ptp(extent, axis=1)
    axes.set_aspect(np.clip(height / width, 1 / _MOST_ASPECT, _MOST_ASPECT) * width / height)
    axes.spines[:].set_position(("outward", 2))  # clear of a membrane that lies in the box's face
    axes.set(xlim=extent[0], ylim=extent[1], xlabel=f"$x_{first + 1}$ ({unit})", ylabel=f"$x_{second + 1}$ ({unit})")
    axes.set_title(title, fontsize=10)
    axes.tick_params(labelsize=8)


def draw_cell(figure: Any, view: CellView) -> None:
    """The solid and three sections in a row, with a legend, on a figure or a part of one."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.patches import Patch

    grid = figure.add_gridspec(1, 4, width_ratios=(1.35, 1, 1, 1))
    draw_solid(figure.add_subplot(grid[0], projection="3d"), view)
    for place, cut in enumerate(view.slices, 1):
        draw_slice(figure.add_subplot(grid[place]), view, cut)
    marks = [Patch(color=FLUID, label="fluid"), Patch(color=CUT, label="solid")]
    marks.append(Patch(fill=False, color="black", label="the box: one period"))
    if view.paths:
        bar = figure.colorbar(ScalarMappable(cmap=_SPEEDS), ax=figure.axes[1:], shrink=0.6, aspect=25, ticks=[0, 1])
        bar.set_label("speed in the fluid, over its largest")
    figure.legend(handles=marks, loc="outside lower center", ncols=3, frameon=False)
