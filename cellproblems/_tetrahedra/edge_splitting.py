"""Refinement by splitting edges. It keeps the mesh conforming, periodic and on the curved wall."""

from dataclasses import replace

import numpy as np

from anisopore_core import IndexArray, MaskArray, RealArray

from .lagrange import EDGES, FACE_EDGES, FACES
from .mesh import Mesh, on_grid

LAYER_RATIO = 0.25  # near the best grading for a singular edge at orders 3 to 5
_NARROW = 0.1  # a wall face's height over its length; gmsh makes no such face unless the geometry forces it
_TALL = 3  # times a strip's width: the elements on it are split until they are lower
_WIDEST_FAN_DEG = 70  # the angle around a sharp edge that one element resolves
# Slightly skew, so that no two edges of a face tie, while periodic copies of an edge always do.
_METRIC = np.eye(3) + 1e-4 * np.array([[0.31, 0.57, 0.13], [0.0, 0.83, 0.41], [0.0, 0.0, 0.0]])
_LONG = 0.75  # of an element's longest edge: halving these too halves its size in one pass


def _lengths(points: RealArray, ends: IndexArray) -> RealArray:
    return np.linalg.norm((points[ends[..., 0]] - points[ends[..., 1]]) @ _METRIC, axis=-1)


def split_edges(mesh: Mesh, marked: MaskArray, towards: MaskArray | None = None) -> Mesh:
    """Split the marked edges (n, 6) in the middle, or close to the end that is marked in `towards` (points,).

    Every element splits its edges longest first, so two elements cut the face between them in the same way.
    """
    count = len(mesh.points)
    keys = np.unique(mesh.tets[:, EDGES][marked] @ [count, 1])
    if not len(keys):
        return mesh
    ends = np.column_stack(np.divmod(keys, count))
    fraction = (
        np.full(len(ends), 0.5) if towards is None else np.where(towards[ends[:, 0]], LAYER_RATIO, 1 - LAYER_RATIO)
    )
    new = on_grid(mesh.points[ends[:, 0]] * (1 - fraction[:, None]) + mesh.points[ends[:, 1]] * fraction[:, None])
    priority = _lengths(mesh.points, ends)
    tets, parent, finished = mesh.tets, mesh.parent, []
    while len(tets):
        pairs = tets[:, EDGES]
        key = np.where(pairs[..., 1] < count, pairs @ [count, 1], -1)
        found = np.minimum(np.searchsorted(keys, key), len(keys) - 1)
        rank = np.where(keys[found] == key, priority[found], 0)
        todo = rank.any(axis=1)
        finished.append((tets[~todo], parent[~todo]))
        edge = rank[todo].argmax(axis=1)
        rows = np.arange(len(edge))
        halves = np.stack([tets[todo]] * 2)
        for side in (0, 1):
            halves[side, rows, EDGES[edge, side]] = count + found[todo][rows, edge]
        tets, parent = np.sort(halves.reshape(-1, 4), axis=1), np.tile(parent[todo], 2)
    tets, parent = (np.concatenate(part) for part in zip(*finished, strict=True))
    return replace(mesh, points=np.vstack([mesh.points, new]), tets=tets, parent=parent)


def split_chords(mesh: Mesh, feature: MaskArray) -> Mesh:
    """Halve the edges that have both ends on a feature, given as edges (n, 6), without being part of it."""
    return split_edges(mesh, mesh.vertices_of(feature)[mesh.tets[:, EDGES]].all(axis=2) & ~feature)


def add_layers(mesh: Mesh, feature: MaskArray, layers: int | IndexArray) -> Mesh:
    """Thin layers of elements along a feature given as edges (n, 6), each a quarter as thick as the last.

    layers: how many; or for each point, how many there are around it.
    """
    depth = mesh.vertices_of(feature) * layers
    if not depth.any():
        return mesh
    mesh = split_chords(mesh, feature)
    for layer in range(depth.max()):
        centres = np.pad(depth > layer, (0, len(mesh.points) - len(depth)))
        mesh = split_edges(mesh, centres[mesh.tets[:, EDGES]].sum(axis=2) == 1, centres)
    return mesh


def bisect(mesh: Mesh, elements: IndexArray) -> Mesh:
    """Halve the long edges of some elements, and the longest edge of every element that this touches."""
    lengths = _lengths(mesh.points, mesh.tets[:, EDGES])
    longest = mesh.edge_labels[np.arange(len(lengths)), lengths.argmax(axis=1)]
    marked = np.zeros(mesh.edge_labels.max() + 1, bool)
    marked[mesh.edge_labels[elements][lengths[elements] > _LONG * lengths[elements].max(axis=1, keepdims=True)]] = True
    while not marked[needed := longest[marked[mesh.edge_labels].any(axis=1)]].all():
        marked[needed] = True
    return split_edges(mesh, marked[mesh.edge_labels])


def split_fans(mesh: Mesh, sharp: MaskArray) -> Mesh:
    """Split the elements that span a wide angle around a sharp edge: the singular flow varies with that angle."""
    on_sharp = mesh.vertices_of(sharp)
    mesh = split_chords(mesh, sharp)
    for _ in range(3):
        on_sharp = np.pad(on_sharp, (0, len(mesh.points) - len(on_sharp)))
        element, edge = np.nonzero(on_sharp[mesh.tets[:, EDGES]].all(axis=2))
        across = np.array([5, 3, 4, 1, 2, 0])[edge]
        (a, b), (c, d) = (mesh.points[mesh.tets[element, EDGES[each].T]] for each in (edge, across))
        first, second = np.cross(b - a, c - a), np.cross(b - a, d - a)
        cosine = np.sum(first * second, axis=1) / np.linalg.norm(first, axis=1) / np.linalg.norm(second, axis=1)
        wide = (cosine < np.cos(np.radians(_WIDEST_FAN_DEG))) & (on_sharp[mesh.tets[element]].sum(axis=1) == 2)
        mesh = split_edges(mesh, np.isin(mesh.edge_labels, mesh.edge_labels[element[wide], across[wide]]))
    return mesh


def grade_to_lands(mesh: Mesh, sharp: MaskArray) -> Mesh:
    """Layers around the narrow strips of wall beside sharp edges, such as a membrane's rim, down to their width.

    From farther away such a strip is one knife edge, and layers along its own edges would leave its elements tall.
    """
    element, face = np.nonzero(mesh.wall)
    corners = mesh.tets[element[:, None], FACES[face]]
    sides = mesh.points[corners] - mesh.points[np.roll(corners, 1, axis=1)]
    longest = np.linalg.norm(sides, axis=2).max(axis=1)
    parallelogram = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    width = parallelogram / longest
    height = np.abs(np.linalg.det(np.diff(mesh.points[mesh.tets[element]], axis=1))) / parallelogram
    land = (width < _NARROW * longest) & (height > _TALL * width) & mesh.vertices_of(sharp)[corners].any(axis=1)
    if not land.any():
        return mesh
    layers = int(np.ceil(np.log(_TALL * np.median(width[land] / height[land])) / np.log(LAYER_RATIO)))
    on_land = np.isin(mesh.edge_labels, mesh.edge_labels[element[land, None], FACE_EDGES[face[land]]])
    return add_layers(mesh, on_land, layers)
