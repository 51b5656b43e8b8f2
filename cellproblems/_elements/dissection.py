"""Halving a mesh again and again along short cuts, which orders the Cholesky factorisation."""

import itertools
import threading
from weakref import WeakKeyDictionary

import kahip
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from anisopore_core import IndexArray, MaskArray, RealArray

from .._tetrahedra.mesh import Mesh

BITS = 20  # of an element's place in the tree: a million leaves
_LEAF_ELEMENTS = 6  # the mesh is halved down to parts of about this many
_IMBALANCE = 0.15  # between two halves; allowing it finds shorter cuts
_CAREFUL_LEVELS = 4  # the first cuts set most of the cost, and go to KaHIP. Below them a simple cut does as well
_LARGE_PART = 4000  # elements; KaHIP cuts these too
_UNREACHED = 1000  # stands for the distance to another piece of a part
_KNOWN: WeakKeyDictionary[Mesh, IndexArray] = WeakKeyDictionary()  # two orders on one mesh share their dissection
_ONE_AT_A_TIME = threading.Lock()


def _halved(starts: IndexArray, neighbours: IndexArray) -> list[int]:
    """The side, 0 or 1, of each node of a graph in compressed rows."""
    count = len(starts) - 1
    if not len(neighbours):
        return [node % 2 for node in range(count)]
    graph = [1] * count, starts.tolist(), [1] * len(neighbours), neighbours.tolist()
    return kahip.kaffpa(*graph, 2, _IMBALANCE, True, 1, kahip.FAST)[1]


def _careful_sides(part: IndexArray, graph: sparse.csr_array) -> MaskArray:
    """One part after the other."""
    order = np.argsort(part, kind="stable")
    graph, side = graph[order][:, order], np.zeros(len(part), bool)
    for start, stop in itertools.pairwise([0, *np.cumsum(np.bincount(part))]):
        rows = graph.indptr[start : stop + 1]
        side[order[start:stop]] = _halved(rows - rows[0], graph.indices[rows[0] : rows[-1]] - start)
    return side


def _by_part(part: IndexArray, value: RealArray) -> IndexArray:
    """The order by part, and within each by value."""
    return np.argsort(part + (value - value.min()) / (2 * np.ptp(value) + 1), kind="stable")


def _last_of_each(part: IndexArray, value: RealArray) -> IndexArray:
    order = _by_part(part, value)
    return order[np.flatnonzero(np.diff(part[order], append=-1))]


def _shortest_cut(part: IndexArray, graph: sparse.csr_array, value: RealArray) -> MaskArray:
    """Each part cut where the value has some level near its median."""
    order, sizes = _by_part(part, value), np.bincount(part)
    rank, (first, second) = np.argsort(order), graph.nonzero()
    cut = np.cumsum(np.bincount(rank[first], np.sign(rank[second] - rank[first]), len(part)))[rank]
    before, size = rank + 1 - (np.cumsum(sizes) - sizes)[part], sizes[part]
    merit = before * (size - before) / (cut + 0.5) * (np.abs(before - size / 2) <= _IMBALANCE * size + 0.5)
    best, level = _last_of_each(part, merit), np.zeros(len(sizes), int)
    level[part[best]] = rank[best]
    return rank > level[part]


def _simple_sides(part: IndexArray, graph: sparse.csr_array) -> MaskArray:
    """All parts at once: each is cut between two of its far ends. Diffusion smooths the cut, twice."""
    distances = [np.zeros(len(part))]
    for _ in range(3):
        reach = csgraph.dijkstra(graph, indices=_last_of_each(part, distances[-1]), min_only=True)
        distances.append(np.minimum(reach, _UNREACHED))
    diffusion = (graph + sparse.diags_array(5 - graph.sum(axis=1))) / 5  # an element has up to four neighbours
    value = distances[-1] - distances[-2]
    for _ in range(2):
        for _ in range(2 + int(np.cbrt(np.bincount(part).mean()))):
            value = diffusion @ value
        value = _shortest_cut(part, graph, value).astype(float)
    return value > 0


def _dissected(mesh: Mesh) -> IndexArray:
    count = len(mesh.tets)
    depth = max(int(np.log2(count / _LEAF_ELEMENTS)), 0)
    pairs = mesh.neighbours // 4
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    first, second = np.vstack([pairs, pairs[:, ::-1]]).T.astype(np.int32)
    part: IndexArray = np.zeros(count, int)
    for level in range(depth):
        inside = part[first] == part[second]
        first, second = first[inside], second[inside]
        graph = sparse.csr_array((np.ones(len(first)), (first, second)), (count, count))
        is_careful = level < _CAREFUL_LEVELS or count >> level > _LARGE_PART
        part = 2 * part + (_careful_sides if is_careful else _simple_sides)(part, graph)
    return part << (BITS - depth)


def dissect(mesh: Mesh) -> IndexArray:
    """A number for each element whose `BITS` bits, from the top, say in which half it falls at each level."""
    with _ONE_AT_A_TIME:
        if mesh not in _KNOWN:
            _KNOWN[mesh] = _dissected(mesh)
        return _KNOWN[mesh]
