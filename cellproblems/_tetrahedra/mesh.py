"""A tetrahedral mesh of the window: straight for its topology, with a polynomial map onto the curved fluid."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from anisopore_core import Array, IndexArray, MaskArray, RealArray

from . import lagrange
from .lagrange import EDGES, FACE_EDGES, FACES
from .quadrature import quadrature

GEOMETRY_ORDER = 4
_WEIGHTS = 0.1 * np.pi, 0.01 * np.e  # with no simple ratio, so that different points seldom have one weighted sum
_FLAT = 1e-11  # of the box: an element whose nodes are all this near to the straight one's is straight
_CHUNK = 100  # elements at a time, so that their values stay in the processor's cache
_SAME_CORNERS = 1e-9  # barycentric distance within which an element is its own parent


def on_grid(values: RealArray) -> RealArray:
    """Coordinates rounded to multiples of 2⁻⁴⁰. Their sums are exact, so periodic copies can be matched with ==."""
    return np.round(values * 2.0**40) / 2.0**40


def row_labels(rows: RealArray) -> IndexArray:
    """Numbers from 0 that are equal where the rows (k, 3) are."""
    key = rows[:, 0] + rows[:, 1] * _WEIGHTS[0] + rows[:, 2] * _WEIGHTS[1]
    order = np.argsort(key)  # several times faster than sorting by three columns

    def differ() -> MaskArray:
        ordered = rows.take(order, axis=0)
        unequal = ordered[1:] != ordered[:-1]
        return unequal[:, 0] | unequal[:, 1] | unequal[:, 2]

    starts = differ()
    if np.any(starts & (np.diff(key[order]) == 0)):  # two rows share a key
        order = np.lexsort(rows.T)
        starts = differ()
    labels = np.zeros(len(rows), int)
    labels[order[1:]] = np.cumsum(starts)
    return labels


def describe(point: RealArray) -> str:
    """A point as text."""
    return "(" + ", ".join(f"{x + 0.0:.4g}" for x in np.round(point, 7)) + ")"


@dataclass(frozen=True, eq=False)
class Mesh:
    """The fluid in the box from 0 to `size`, mirrored along some axes and periodic along the others.

    Each row of `tets` is ascending, so neighbours agree on the direction of what they share. A refined mesh keeps
    the curved elements it came from: `parent` numbers them, `parent_corners` (k, 4, 3) are their straight corners
    and `parent_nodes` (k, 35, 3) their curved quartic nodes.
    """

    points: RealArray
    tets: IndexArray
    size: RealArray
    mirror: MaskArray
    parent: IndexArray
    parent_corners: RealArray
    parent_nodes: RealArray

    @classmethod
    def straight(cls, points: RealArray, tets: IndexArray, size: RealArray, mirror: MaskArray) -> "Mesh":
        """A mesh of flat elements, each its own parent."""
        tets = np.sort(tets, axis=1)
        nodes = lagrange.lattice(GEOMETRY_ORDER) / GEOMETRY_ORDER @ points[tets]
        return cls(points, tets, size, mirror, np.arange(len(tets)), points[tets], nodes)

    def restricted(self, keep: Array) -> "Mesh":
        """Some of the elements, with the points that they use."""
        used, tets = np.unique(self.tets[keep], return_inverse=True)
        return replace(self, points=self.points[used], tets=tets.reshape(-1, 4), parent=self.parent[keep])

    def inherit(self, nodal: RealArray, order: int) -> RealArray:
        """A field given at the nodes of the parents (k, nodes, c), at the nodes of the elements."""
        corners = self.parent_corners[self.parent]
        local = (self.points[self.tets] - corners[:, :1]) @ np.linalg.inv(corners[:, 1:] - corners[:, :1])
        barycentric = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)
        result, moved = (
            nodal[self.parent],
            np.flatnonzero(np.abs(barycentric - np.eye(4)).max(axis=(1, 2)) > _SAME_CORNERS),
        )
        for chunk in np.array_split(moved, len(moved) // _CHUNK + 1):
            result[chunk] = lagrange.values(order, lagrange.lattice(order) / order @ barycentric[chunk]) @ result[chunk]
        return result

    def adopted(self) -> "Mesh":
        """The same mesh with each element as its own parent."""
        corners = self.points[self.tets]
        return replace(self, parent=np.arange(len(corners)), parent_corners=corners, parent_nodes=self.nodes)

    @cached_property
    def nodes(self) -> RealArray:
        """Curved quartic nodes of the elements, (n, 35, 3)."""
        return self.inherit(self.parent_nodes, GEOMETRY_ORDER)

    def periodic_labels(self, sums: RealArray, terms: int) -> IndexArray:
        """Labels shared by periodic copies, for points given as sums of `terms` vertices."""
        return row_labels(np.where(~self.mirror & (sums == terms * self.size), 0.0, sums))

    @cached_property
    def vertex_labels(self) -> IndexArray:
        """For each point, a label that it shares with its periodic copies."""
        return self.periodic_labels(self.points, 1)

    @cached_property
    def edge_labels(self) -> IndexArray:
        """The same for each edge of each element, (n, 6)."""
        return self.periodic_labels(self.points[self.tets[:, EDGES]].sum(axis=2).reshape(-1, 3), 2).reshape(-1, 6)

    @cached_property
    def face_sums(self) -> RealArray:
        """Three times the centre of each face of each element, (n, 4, 3)."""
        return self.points[self.tets[:, FACES]].sum(axis=2)

    @cached_property
    def face_labels(self) -> IndexArray:
        """Labels (n, 4) shared by the two sides of a face, across the period too."""
        return self.periodic_labels(self.face_sums.reshape(-1, 3), 3).reshape(-1, 4)

    @cached_property
    def neighbours(self) -> IndexArray:
        """The two sides of each inner face, (k, 2), each as 4 × element + face."""
        labels = self.face_labels.ravel()
        order = np.argsort(labels, kind="stable")
        first = np.flatnonzero(np.diff(labels[order]) == 0)
        return np.column_stack([order[first], order[first + 1]])

    @cached_property
    def on_box(self) -> MaskArray:
        """(n, 4, 3): whether a face lies on the box's side normal to each axis."""
        return (self.face_sums == 0) | (self.face_sums == 3 * self.size)

    @cached_property
    def wall(self) -> MaskArray:
        """(n, 4): whether a face is on the wall."""
        unpaired = np.bincount(self.face_labels.ravel())[self.face_labels] == 1
        return unpaired & ~self.on_box[..., self.mirror].any(axis=2)

    @cached_property
    def wall_edges(self) -> MaskArray:
        """(n, 6): whether an edge is on the wall."""
        return np.isin(self.edge_labels, self.edge_labels[:, FACE_EDGES][self.wall])

    def vertices_of(self, edges: MaskArray) -> MaskArray:
        """For each point, whether it or a periodic copy ends one of the marked edges (n, 6)."""
        return np.isin(self.vertex_labels, self.vertex_labels[self.tets[:, EDGES][edges]])

    def _jacobians(self, points: RealArray) -> RealArray:
        """Determinants (n, points) at barycentric points, negative where an element is inverted."""
        corners, slopes = self.points[self.tets], lagrange.gradients(GEOMETRY_ORDER, points)
        straight = np.linalg.det(corners[:, 1:] - corners[:, :1])
        bulge = np.abs(self.nodes - lagrange.lattice(GEOMETRY_ORDER) / GEOMETRY_ORDER @ corners).max(axis=(1, 2))
        result, curved = np.repeat(straight[:, None], len(points), axis=1), np.flatnonzero(bulge > _FLAT)
        for chunk in np.array_split(curved, len(curved) // _CHUNK + 1):
            result[chunk] = lagrange.determinants(lagrange.differentiate(self.nodes[chunk], slopes))
        return result * np.sign(straight)[:, None]

    def jacobian_ratio(self) -> RealArray:
        """For each element, its least Jacobian over its largest; negative where it is inverted."""
        determinant = self._jacobians(lagrange.lattice(7) / 7)
        return determinant.min(axis=1) / np.maximum(np.abs(determinant).max(axis=1), 1e-300)

    def volume(self) -> float:
        """Of the curved elements."""
        points, weights = quadrature(3, 5)
        return float(np.sum(self._jacobians(points) @ weights))
