"""The order in which a space's unknowns are eliminated, and the dense fronts that this gives."""

from dataclasses import dataclass

import numpy as np

from anisopore_core import IndexArray, MaskArray

from .dissection import BITS
from .space import Space

_LEAF_UNKNOWNS = 100  # with fewer, moving the updates outweighs the saved arithmetic
_HEIGHTS = 32  # more than the levels of the tree, so that a node's height fits under its number


def _distinct(values: IndexArray) -> IndexArray:
    ordered = np.sort(values, axis=None)
    return ordered[np.diff(ordered, prepend=-1) > 0]


def _starts(counts: IndexArray) -> IndexArray:
    return np.cumsum(counts) - counts


def _stacked(sizes: IndexArray) -> tuple[IndexArray, int]:
    """Where the updates of a full binary tree in post-order are kept, and the room that they need in all.

    A parent's is made from its children's, so the levels take turns on two stacks. There a node lies on its left
    sibling, and both where their grandparent will. Each half of the tree has its own stacks, as threads share them out.
    """
    at, stack = np.zeros(len(sizes), int), np.zeros(len(sizes), int)
    parents, parents_at, grandparents_at = np.array([len(sizes) - 1]), np.zeros(1, int), np.zeros(1, int)
    for level, step in enumerate(2 ** np.arange(int(np.log2(len(sizes))), 0, -1)):
        left, right = parents - step, parents - 1
        at[left], at[right] = grandparents_at, grandparents_at + sizes[left] * (level > 0)
        parents, grandparents_at = np.append(left, right), np.tile(parents_at, 2)
        parents_at = at[parents]
        stack[parents] = level % 2 + 2 * (parents >= len(sizes) // 2)
    room = np.zeros(4, int)
    np.maximum.at(room, stack, at + sizes)
    return _starts(room)[stack] + at, int(room.sum())


@dataclass(frozen=True, eq=False)
class Fronts:
    """What `front_kernels` needs to know, with the fixed unknowns left out.

    order: the space's free unknowns, as they are eliminated. The kernels number them so, and all fixed ones after them.
    table: a row for each front, children first, with the columns that `front_kernels` names.
    unknowns: those of all fronts, in a row. entries, room: the numbers in all panels, and in the updates at one time.
    """

    order: IndexArray
    table: IndexArray
    unknowns: IndexArray
    element_unknowns: IndexArray
    entries: int
    room: int
    largest: int

    @property
    def halves(self) -> tuple[range, range]:
        """The fronts under the two children of the last."""
        middle = len(self.table) // 2
        return range(middle), range(middle, 2 * middle)


class Elimination:
    """A binary tree over the elements of a space. Any form and any boundary condition on it can share one."""

    def __init__(self, space: Space, halves: IndexArray) -> None:
        depth = max(int(np.ceil(np.log2(space.size / _LEAF_UNKNOWNS))), 0)
        depth = min(depth, BITS - int(np.log2(np.gcd.reduce(np.append(halves, 2**BITS)))))
        leaf = halves >> (BITS - depth)
        low, high = np.full(space.size, 2**depth), np.zeros(space.size, int)
        np.minimum.at(low, space.dofs.ravel(), np.repeat(leaf, space.dofs.shape[1]))
        np.maximum.at(high, space.dofs.ravel(), np.repeat(leaf, space.dofs.shape[1]))
        height = np.frexp(low ^ high)[1]  # an unknown goes to the smallest subtree that holds all its elements
        key = (low | (2**height - 1)) * _HEIGHTS + height  # ascending in post-order
        self._order = np.lexsort((high, low, key))
        self._element_ranks = np.argsort(self._order)[space.dofs]
        self.elements = np.argsort(leaf, kind="stable")

        # A node's key is its last leaf and its height. Its front holds what its subtree has not yet eliminated.
        levels = [np.arange(2**level - 1, 2**depth, 2**level) * _HEIGHTS + level for level in range(depth + 1)]
        nodes = np.sort(np.concatenate(levels))
        last, rank, height, members = leaf[:, None], self._element_ranks, height[self._order], []
        for level in range(depth + 1):
            members.append(_distinct(((last | (2**level - 1)) * _HEIGHTS + level) * space.size + rank))
            node, rank = np.divmod(members[-1], space.size)
            last, rank = (each[height[rank] > level] for each in (node // _HEIGHTS, rank))
        node, self._ranks = np.divmod(np.sort(np.concatenate(members)), space.size)
        self._front_of = np.searchsorted(nodes, node)
        self._owner = np.searchsorted(nodes, key[self._order])

        last, height = np.divmod(nodes, _HEIGHTS)
        self._left_child = np.where(height > 0, np.arange(len(nodes)) - 2**height, -1)
        self._element_counts = np.bincount(leaf, minlength=2**depth)[last] * (height == 0)

    @property
    def entries(self) -> int:
        """How many numbers a factorisation stores, at most."""
        return int(np.bincount(self._front_of)[self._owner].sum())

    def fronts(self, fixed: MaskArray) -> Fronts:
        """For some unknowns held at zero."""
        free, count = ~fixed[self._order], len(self._left_child)
        number = np.where(free, np.cumsum(free) - 1, free.sum()).astype(np.int32)
        kept = free[self._ranks]
        size = np.bincount(self._front_of[kept], minlength=count)
        own = np.bincount(self._owner[free], minlength=count)
        update_at, room = _stacked((size - own) ** 2)
        columns = [_starts(size), size, own, _starts(own * size), update_at, self._left_child]
        columns += [_starts(self._element_counts), self._element_counts]
        return Fronts(
            order=self._order[free],
            table=np.column_stack(columns),
            unknowns=number[self._ranks[kept]],
            element_unknowns=np.ascontiguousarray(number[self._element_ranks]),
            entries=int(own @ size),
            room=room,
            largest=int(size.max()),
        )
