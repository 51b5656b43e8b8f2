"""The arrays from which a cell is drawn."""

from dataclasses import dataclass

from anisopore_core import MaskArray, RealArray


@dataclass(frozen=True, eq=False)
class Slice:
    """A section along the axes `plane`, at `position` on the third. Arrays run along those two axes.

    velocity (n, m, 3): of the flow that is driven along the first of them.
    """

    plane: tuple[int, int]
    position: float
    fluid: MaskArray
    velocity: RealArray | None


@dataclass(frozen=True, eq=False)
class CellView:
    """One period in a box with the `corners` (2, 3), in m.

    wall: triangles (k, 3, 3). faces: for each axis, the triangles of solid in the box's lower and upper face.
    slices: one along each axis. paths: for flow along each axis, points (steps, paths, 3), NaN after a path's end.
    fluid_share: of the box, on a coarse lattice.
    """

    corners: RealArray
    wall: RealArray
    faces: tuple[tuple[RealArray, RealArray], ...]
    slices: tuple[Slice, ...]
    paths: tuple[RealArray, ...]
    fluid_share: float
