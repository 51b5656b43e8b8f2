"""The matrices of `forms` on curved elements, fast.

A scikit-fem form is evaluated once for each pair of shape functions, 1,225 times for a quartic element. Here the
geometric factors of all elements multiply a table of scikit-fem's reference shape functions in one matrix product.
The tests check that both give the same matrices.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from anisopore_core import COMPONENTS, IndexArray, RealArray

from .._team import Team
from .._tetrahedra import lagrange
from .._tetrahedra.mesh import GEOMETRY_ORDER
from .space import Operator, Space, reference_basis

_CHUNK = 128  # elements at a time, so that their geometric factors stay in the processor's cache


def points_per_axis(order: int) -> int:
    """Of the quadrature. Curved elements need a few even at low order."""
    return max(order + 1, 4)


def chunks(space: Space) -> list[slice]:
    """Of the elements."""
    return [slice(start, start + _CHUNK) for start in range(0, len(space.dofs), _CHUNK)]


def geometry(space: Space, chunk: slice) -> tuple[RealArray, RealArray]:
    """J⁻ᵀ as (reference axis, physical axis, element, point), and the measure dx."""
    count = points_per_axis(space.order)
    slopes = reference_basis(GEOMETRY_ORDER, count)[1]
    cofactor, determinant = lagrange.cofactors(lagrange.differentiate(space.mesh.nodes[chunk], slopes))
    cofactor /= determinant
    return cofactor, np.abs(determinant) * lagrange.quadrature(3, count)[1]


class Forms(NamedTuple):
    """∫ ∇u·∇v, ∫ u v, ∫ q ∂u/∂x_c as (elements, q nodes, u nodes, c) with q of one order less, ∫ v and ∫ ∇v."""

    laplacian: Operator
    mass: Operator
    divergence: RealArray
    unit_source: RealArray
    uniform_flow: RealArray


@cache
def _unpacking(nodes: int) -> IndexArray:
    """For each entry of a symmetric matrix, its place in the upper triangle."""
    packed = np.zeros((nodes, nodes), int)
    packed[np.triu_indices(nodes)] = np.arange(nodes * (nodes + 1) // 2)
    return np.maximum(packed, packed.T)


@cache
def _stiffness_table(order: int) -> RealArray:
    """Products of the reference gradients at the quadrature points, for the upper triangle."""
    slopes = reference_basis(order, points_per_axis(order))[1]
    left, right = (slopes.take(each, axis=2) for each in np.triu_indices(slopes.shape[2]))
    return np.concatenate([left[:, a] * right[:, b] + (a != b) * left[:, b] * right[:, a] for a, b in COMPONENTS])


@cache
def _mass_table(order: int, count: int) -> RealArray:
    """The same for the values."""
    values = reference_basis(order, count)[0]
    i, j = np.triu_indices(values.shape[1])
    return values.take(i, axis=1) * values.take(j, axis=1)


@cache
def _derivatives(order: int) -> RealArray:
    """The reference gradients at the nodes of one order less, which represents them exactly: (3 × those, nodes)."""
    slopes = lagrange.gradients(order, lagrange.lattice(order - 1) / (order - 1))
    return slopes.swapaxes(0, 1).reshape(-1, slopes.shape[2])


def _divergence(order: int, weighted: RealArray) -> RealArray:
    """From dx J⁻ᵀ. The mass matrices of one order less, weighted by it, are multiplied by the reference gradients."""
    count, lower = weighted.shape[2], len(lagrange.lattice(order - 1))
    table = _mass_table(order - 1, points_per_axis(order))
    masses = (weighted.transpose(2, 1, 0, 3).reshape(9 * count, -1) @ table).reshape(3 * count, -1)
    places = _unpacking(lower)[:, None] + table.shape[1] * np.arange(3)[:, None]
    products = masses.take(places, axis=1).reshape(-1, 3 * lower) @ _derivatives(order)
    return products.reshape(count, 3, lower, -1).transpose(0, 2, 3, 1)


def assemble_forms(space: Space, for_stokes: bool, team: Team) -> Forms:
    """The mass and the divergence are left empty unless they are for the Stokes flow."""
    (count, nodes), order = space.dofs.shape, space.order
    values, slopes = reference_basis(order, points_per_axis(order))
    stiffness_table, unpacking = _stiffness_table(order), _unpacking(nodes)
    stiffness, mass = np.empty((count, nodes, nodes)), np.empty((count * for_stokes, nodes, nodes))
    divergence = np.empty((count * for_stokes, len(lagrange.lattice(order - 1)), nodes, 3))
    source, flow = np.empty((count, nodes)), np.empty((count, nodes, 3))

    def fill(chunk: slice) -> None:
        inverse, dx = geometry(space, chunk)
        weighted = inverse * dx
        metric = np.concatenate([np.einsum("ceq,ceq->eq", weighted[a], inverse[b]) for a, b in COMPONENTS], axis=1)
        (metric @ stiffness_table).take(unpacking, axis=1, out=stiffness[chunk], mode="clip")
        source[chunk] = dx @ values
        flow[chunk] = np.tensordot(weighted, slopes, ((0, 3), (1, 0))).transpose(1, 2, 0)
        if for_stokes:
            (dx @ _mass_table(order, points_per_axis(order))).take(unpacking, axis=1, out=mass[chunk], mode="clip")
            divergence[chunk] = _divergence(order, weighted)

    team.map(fill, chunks(space))
    vectors = space.assemble(source), space.assemble(flow)
    return Forms(Operator(space, stiffness), Operator(space, mass), divergence, *vectors)


def restrict(operator: Operator, space: Space) -> Operator:
    """The same form on a space of lower order."""
    embedding = space.interpolation(operator.space.order)
    return Operator(space, embedding.T @ operator.blocks @ embedding)


def gradient(nodal: RealArray, order: int, count: int, inverse: RealArray) -> RealArray:
    """Physical gradients (axis, component, element, point) of nodal values (elements, nodes, components)."""
    return np.einsum("aceq,akeq->ckeq", inverse, lagrange.differentiate(nodal, reference_basis(order, count)[1]))
