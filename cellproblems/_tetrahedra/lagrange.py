"""Lagrange polynomials of any order on the reference tetrahedron, with nodes in scikit-fem's order."""

import itertools
import math
from functools import cache

import numpy as np

from anisopore_core import IndexArray, RealArray

EDGES = np.array([[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]])
FACES = np.array([[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]])
FACE_EDGES = np.array([[0, 1, 2], [0, 4, 3], [2, 5, 3], [1, 5, 4]])
OPPOSITE = np.array([3, 2, 1, 0])  # the corner that each face leaves out


@cache
def lattice(order: int) -> IndexArray:
    """Barycentric coordinates of the nodes, times the order: corners, then edges, faces and the interior."""
    nodes = []
    for corners in (*np.arange(4)[:, None], *EDGES, *FACES, np.arange(4)):
        for weights in itertools.product(range(order, 0, -1), repeat=len(corners)):
            if sum(weights) == order:
                nodes.append(np.bincount(corners, weights, minlength=4))
    return np.array(nodes, dtype=int)


def _factors(order: int, points: RealArray, slopes: bool = False) -> list[RealArray]:
    """For each barycentric coordinate, Silvester's polynomial of each node (nodes, ...), or its slope."""
    scaled = order * np.ascontiguousarray(np.moveaxis(points, -1, 0))
    value, slope = [np.ones_like(scaled)], [np.zeros_like(scaled)]
    for k in range(order):
        if slopes:
            slope.append((slope[k] * (scaled - k) + order * value[k]) / (k + 1))
        value.append(value[k] * (scaled - k) / (k + 1))
    table = np.array(slope if slopes else value)
    return [table[:, i].take(lattice(order)[:, i], axis=0) for i in range(4)]


def values(order: int, points: RealArray) -> RealArray:
    """(..., nodes) at barycentric points (..., 4)."""
    return np.moveaxis(np.asarray(math.prod(_factors(order, points))), 0, -1)


def gradients(order: int, points: RealArray) -> RealArray:
    """(..., 3, nodes) with respect to the last three barycentric coordinates."""
    value, slope = _factors(order, points), _factors(order, points, True)
    partial = np.array([math.prod([slope[i], *value[:i], *value[i + 1 :]]) for i in range(4)])
    return np.moveaxis(partial[1:] - partial[0], (0, 1), (-2, -1))


def cofactors(tangents: RealArray) -> tuple[RealArray, RealArray]:
    """det(J) J⁻ᵀ and det(J), for Jacobians stored as tangents[reference axis, physical axis, ...]."""
    cofactor = np.empty(tangents.shape)
    for i, j in itertools.product(range(3), repeat=2):
        a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
        cofactor[i, j] = tangents[a, c] * tangents[b, d] - tangents[a, d] * tangents[b, c]
    return cofactor, np.einsum("j...,j...->...", tangents[0], cofactor[0])


def determinants(tangents: RealArray) -> RealArray:
    """det(J) alone."""
    a, b, c = tangents
    return a[0] * (b[1] * c[2] - b[2] * c[1]) + a[1] * (b[2] * c[0] - b[0] * c[2]) + a[2] * (b[0] * c[1] - b[1] * c[0])


def differentiate(nodal: RealArray, slopes: RealArray) -> RealArray:
    """Reference gradients (3, components, elements, points) of nodal values (elements, nodes, components)."""
    count, nodes, components = nodal.shape
    rows = nodal.transpose(2, 0, 1).reshape(-1, nodes)
    return (rows @ np.ascontiguousarray(slopes.transpose(1, 2, 0))).reshape(3, components, count, len(slopes))
