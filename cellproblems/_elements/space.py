"""Periodic Lagrange spaces of any order, as scikit-fem elements on a scikit-fem mesh."""

from dataclasses import dataclass
from functools import cache, cached_property
from weakref import WeakKeyDictionary

import numpy as np
import skfem
from scipy import sparse
from skfem.assembly import Dofs
from skfem.element import ElementH1
from skfem.refdom import RefTet

from anisopore_core import Array, MaskArray, RealArray

from .._tetrahedra import lagrange
from .._tetrahedra.connectivity import components
from .._tetrahedra.lagrange import OPPOSITE
from .._tetrahedra.mesh import Mesh
from .._tetrahedra.quadrature import quadrature

_CHUNK = 512  # elements at a time, so that their values stay in the processor's cache
_TOPOLOGIES: WeakKeyDictionary[Mesh, skfem.MeshTet] = WeakKeyDictionary()  # the spaces on one mesh share it


class ElementTetLagrange(ElementH1):
    """scikit-fem's tetrahedra stop at order 2. This one needs the corners of every element in ascending order."""

    refdom = RefTet

    def __init__(self, order: int) -> None:
        self.maxdeg = order
        self.nodal_dofs, self.edge_dofs = 1, order - 1
        self.facet_dofs = (order - 1) * (order - 2) // 2
        self.interior_dofs = (order - 1) * (order - 2) * (order - 3) // 6
        self.dofnames = ["u"] * (1 + self.edge_dofs + self.facet_dofs + self.interior_dofs)
        self.doflocs = lagrange.lattice(order)[:, 1:] / order
        self._tabulated: tuple[Array, Array, Array] | None = None

    def lbasis(self, X: RealArray, i: int) -> tuple[RealArray, RealArray]:
        """Value and gradient of one shape function at reference points (3, ...)."""
        if self._tabulated is None or self._tabulated[0] is not X:
            points = np.moveaxis(np.concatenate([1 - X.sum(axis=0, keepdims=True), X]), 0, -1)
            self._tabulated = X, lagrange.values(self.maxdeg, points), lagrange.gradients(self.maxdeg, points)
        return self._tabulated[1][..., i], np.moveaxis(self._tabulated[2][..., i], -1, 0)


@cache
def reference_basis(order: int, count: int) -> tuple[RealArray, RealArray]:
    """Values (points, nodes) and gradients (points, 3, nodes) at the reference element's `quadrature` points."""
    points, weights = quadrature(3, count)
    basis = skfem.CellBasis(
        skfem.MeshTet.init_refdom(), ElementTetLagrange(order), quadrature=(points[:, 1:].T, weights)
    )
    values = np.array([np.asarray(field)[0] for (field,) in basis.basis]).T
    return values, np.array([field.grad[:, 0] for (field,) in basis.basis]).T


def skfem_mesh(mesh: Mesh) -> skfem.MeshTet:
    """The straight mesh, for its topology."""
    if mesh not in _TOPOLOGIES:
        points, tets = np.ascontiguousarray(mesh.points.T), np.ascontiguousarray(mesh.tets.T)
        _TOPOLOGIES[mesh] = skfem.MeshTet(points, tets, validate=False)
    return _TOPOLOGIES[mesh]


class Space:
    """Continuous scalar fields of one order. Periodic copies of a node share one unknown."""

    def __init__(self, mesh: Mesh, order: int) -> None:
        self.mesh, self.order = mesh, order
        numbering = Dofs(skfem_mesh(mesh), ElementTetLagrange(order))
        self.unwrapped = numbering.element_dofs.T  # (elements, nodes), before the periodic copies are joined
        sums = np.empty((numbering.N, 3))
        sums[self.unwrapped] = lagrange.lattice(order) @ mesh.points[mesh.tets]
        labels = mesh.periodic_labels(sums, order)
        self.dofs = labels[self.unwrapped]
        self.size = int(labels.max()) + 1
        self.on_mirror = np.zeros((self.size, 3), bool)
        self.on_mirror[labels] = mesh.mirror & ((sums == 0) | (sums == order * mesh.size))
        self.on_wall = np.zeros(self.size, bool)
        self.on_wall[self.dofs[mesh.wall @ (lagrange.lattice(order)[:, OPPOSITE] == 0).T]] = True

    @cached_property
    def _scatter(self) -> sparse.csc_array:
        count = self.dofs.size
        return sparse.csc_array((np.ones(count), self.dofs.ravel(), np.arange(count + 1)), shape=(self.size, count))

    def assemble(self, local: RealArray) -> RealArray:
        """Sum values (elements, nodes, ...) into a vector (size, ...)."""
        return (self._scatter @ local.reshape(self.dofs.size, -1)).reshape(self.size, *local.shape[2:])

    def gather(self, vector: RealArray) -> RealArray:
        """The values (elements, nodes, ...) of a vector (size, ...)."""
        return vector.take(self.dofs, axis=0)

    def interpolation(self, order: int) -> RealArray:
        """The matrix that takes an element's nodal values to the nodes of another order."""
        return lagrange.values(self.order, lagrange.lattice(order) / order)


@dataclass(frozen=True, eq=False)
class Operator:
    """A symmetric bilinear form, kept as its element matrices (elements, nodes, nodes)."""

    space: Space
    blocks: RealArray

    def __matmul__(self, vector: RealArray) -> RealArray:
        local = self.blocks @ self.space.gather(vector.reshape(len(vector), -1))
        return self.space.assemble(local).reshape(vector.shape)

    def roughness(self, fields: RealArray) -> RealArray:
        """For each element and field (size, components, k): the energy that one order less could not represent."""
        order = self.space.order
        lower = lagrange.values(order - 1, lagrange.lattice(order) / order) @ self.space.interpolation(order - 1)
        flat, energy = fields.reshape(len(fields), -1), []
        for start in range(0, len(self.blocks), _CHUNK):
            rest = (np.eye(len(lower)) - lower) @ flat.take(self.space.dofs[start : start + _CHUNK], axis=0)
            energy.append(np.einsum("enk,enk->ek", rest, self.blocks[start : start + _CHUNK] @ rest))
        return np.concatenate(energy).reshape(-1, *fields.shape[1:]).sum(axis=1)


def pinned(space: Space, odd_axis: int) -> MaskArray:
    """Where a potential is held at zero: on the mirror planes across the flow, or else at one node of each pore."""
    fixed = space.on_mirror[:, odd_axis] & (odd_axis >= 0)
    corners = space.dofs[:, :4]
    pore = components(np.column_stack([corners[:, :3].ravel(), corners[:, 1:].ravel()]), space.size)[corners[:, 0]]
    first = np.unique(pore, return_index=True)[1]
    floating = ~np.isin(pore[first], pore[fixed[space.dofs].any(axis=1)])
    fixed[corners[first[floating], 0]] = True
    return fixed
