"""From a scene to the arrays that are drawn."""

import numpy as np
from scipy import ndimage

from anisopore_core import CLOSED, MaskArray, RealArray

from .cell_view import CellView, Slice
from .scene import Scene, counts_for, lattice_in

_SURVEY_POINTS = 41**3  # from which the sections are chosen, and the paths traced
_SECTION_POINTS, _FACE_POINTS = 300**2, 200**2
_INSIDE = 1e-4  # of the box: a face is sampled so far inside it
_PREFERS_CENTRE = 3.0  # a plane off the centre must show so many times as much
_PATHS, _PATH_STEPS = 36, 250  # for each flow; a step is half of the survey's
_STAGNANT = 1e-4  # of the top speed, where a path ends


def _section(scene: Scene, plane: tuple[int, int], position: float, points: int) -> Slice:
    normal, counts = 3 - sum(plane), np.ones(3, int)
    counts[list(plane)] = counts_for(np.ptp(scene.corners, axis=0)[list(plane)], points)
    lines = lattice_in(scene.corners, counts.tolist())
    lines[normal] = np.array([position])
    fluid, velocity = scene.sample(lines)
    flow = None if velocity is None else velocity[..., plane[0]].transpose(*plane, normal, 3)[:, :, 0]
    return Slice(plane, position, fluid.transpose(*plane, normal)[..., 0], flow)


def _face(scene: Scene, normal: int, side: int) -> RealArray:
    """Its solid, as two triangles for each run of points."""
    (low, high), plane = scene.corners, ((normal + 1) % 3, (normal + 2) % 3)
    position = scene.corners[side, normal] + (1 - 2 * side) * _INSIDE * (high - low)[normal]
    solid = ~_section(scene, plane, position, _FACE_POINTS).fluid
    row, ends = np.nonzero(np.diff(solid, axis=1, prepend=False, append=False))
    quads = np.full((len(row) // 2, 4, 3), float(side))
    quads[..., plane[0]] = (row[::2, None] + [0, 0, 1, 1]) / solid.shape[0]
    quads[..., plane[1]] = ends.reshape(-1, 2)[:, [0, 1, 1, 0]] / solid.shape[1]
    return (low + quads * (high - low))[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3)


def _most_telling(fluid: MaskArray, speed: RealArray | None, plane: tuple[int, int]) -> tuple[float, int]:
    """How much the best of the survey's parallel planes shows, and its number: the most flow, or else the most wall."""
    along, across = (np.diff(fluid, axis=axis).sum(axis=plane) for axis in plane)
    wall = 1.0 + along + across / 2
    merit = wall.copy() if speed is None else speed.mean(axis=plane)
    merit[[0, -1]] = 0  # the faces are seen on the solid
    merit[len(merit) // 2] *= _PREFERS_CENTRE
    best = int(merit.argmax())
    return float(merit[best] * np.log1p(wall[best])), best


def _paths(corners: RealArray, velocity: RealArray, axis: int) -> RealArray:
    """Streamlines from the lower face, each of which carries as much of the flow."""
    shape, sides = np.array(velocity.shape[:3]), corners[1] - corners[0]
    inflow = np.maximum(velocity[..., axis], 0) * (np.indices(velocity.shape[:3])[axis] == 0)
    if not inflow.any():
        return np.empty((0, 0, 3))
    seeds = np.searchsorted(np.cumsum(inflow), (np.arange(_PATHS) + 0.5) / _PATHS * inflow.sum())
    in_steps = np.moveaxis(velocity * shape / sides, -1, 0)
    in_steps /= np.abs(in_steps).max()

    def heading(at: RealArray) -> RealArray:
        found = np.array([ndimage.map_coordinates(each, at, order=1, mode="nearest") for each in in_steps])
        size = np.linalg.norm(found, axis=0)
        return found / np.maximum(size, _STAGNANT) * (size > _STAGNANT)

    here, is_on = np.array(np.unravel_index(seeds, inflow.shape), float), np.ones(_PATHS, bool)
    points: list[RealArray] = []
    while is_on.any() and len(points) < _PATH_STEPS:
        points.append(np.where(is_on, here, np.nan).T)
        move = heading(here + heading(here) / 4) / 2
        here = here + move
        is_on &= move.any(axis=0) & np.all(np.abs(here.T - (shape - 1) / 2) < shape / 2, axis=1)
    return corners[0] + (np.array(points) + 0.5) / shape * sides


def view_of_scene(scene: Scene) -> CellView:
    """With the sections that show the most."""
    counts = [count | 1 for count in counts_for(np.ptp(scene.corners, axis=0), _SURVEY_POINTS)]  # odd: with the centre
    lines = lattice_in(scene.corners, counts)
    fluid, velocity = scene.sample(lines)
    slices, paths = [], []
    for axis in range(3):
        planes, speed = [(axis, (axis + 1) % 3)], None
        if velocity is not None and np.abs(velocity[..., axis]).max() > CLOSED * np.abs(velocity).max():
            planes.append((axis, (axis + 2) % 3))
            speed = np.linalg.norm(velocity[..., axis], axis=-1)
        if velocity is not None:
            paths.append(_paths(scene.corners, velocity[..., axis] * (speed is not None), axis))
        (_, number), plane = max((_most_telling(fluid, speed, plane), plane) for plane in planes)
        slices.append(_section(scene, plane, float(lines[3 - sum(plane)][number]), _SECTION_POINTS))
    faces = tuple((_face(scene, axis, 0), _face(scene, axis, 1)) for axis in range(3))
    return CellView(scene.corners, scene.wall, faces, tuple(slices), tuple(paths), float(fluid.mean()))
