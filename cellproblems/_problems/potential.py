"""The potential flow E = e - ∇ζ, with div E = 0 in the fluid and E·n = 0 on the wall.

Find the periodic ζ such that, for every periodic v,

    ∫ ∇ζ·∇v = ∫ e·∇v        (forms.laplacian, forms.uniform_flow)
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from anisopore_core import RealArray

from .._elements.discretisation import AS_PRECONDITIONER, Discretisation
from .._elements.space import pinned
from .viscous_length import wall_integral


def _solve(on: Discretisation, load: RealArray) -> RealArray:
    """Flows of one symmetry share a factorisation."""
    zeta = np.empty_like(load)
    for axis in np.unique(on.flows.odd_axis):
        (factor,) = on.factorise(on.laplacian, [pinned(on.space, axis)], AS_PRECONDITIONER)
        flows = on.flows.odd_axis == axis
        zeta[:, flows] = on.solve_laplacian(factor, load[:, flows])
    return zeta


def solve_potential(on: Discretisation, lift: Callable[[], RealArray]) -> tuple[RealArray, dict[str, Any], RealArray]:
    """ζ (size, k) for each open direction, the parameters that it gives, and the `strain` of the wall integral."""
    directions = on.flows.directions
    load = on.uniform_flow @ directions
    zeta = _solve(on, load)
    fluid = on.unit_source.sum()
    energy = fluid * np.eye(directions.shape[1]) - load.T @ zeta
    wall = wall_integral(on, zeta, lift())
    parameters = {
        "potential_energy": on.flows.tensor(energy) / on.box_volume,
        "wall_energy": on.flows.tensor(wall.energy) / on.box_volume,
        "thermal_length": 2 * fluid / wall.area,
    }
    return zeta, parameters, wall.strain
