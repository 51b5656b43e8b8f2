"""The Stokes flow -Δu + ∇p = e, div u = 0, with u = 0 on the wall, in Taylor-Hood elements.

Find the periodic u and p such that, for every periodic q, and every periodic v that is zero on the wall,

    ∫ ∇u:∇v - ∫ p div v = ∫ e·v        (forms.laplacian, forms.divergence, forms.unit_source)
              ∫ q div u = 0
"""

from typing import Any

import numpy as np

from anisopore_core import RealArray

from .._elements.discretisation import Discretisation
from .._elements.saddle_point import StokesSolver


def solve_stokes(
    on: Discretisation, solver: StokesSolver, accuracy: float, guess: RealArray | None
) -> tuple[RealArray, RealArray, dict[str, Any]]:
    """For a unit force along each open direction: the flow (size, 3, k), its pressure by element, and parameters."""
    force = on.unit_source[:, None, None] * on.flows.directions
    velocity, pressure = solver.solve(force, accuracy, guess)

    def products(load: RealArray) -> RealArray:
        return np.tensordot(velocity, load, ((0, 1), (0, 1))) * on.flows.coupled

    # One Galerkin step leaves only the square of a factorisation's rounding in the permeability.
    net_force = force - solver.push(pressure)
    velocity = velocity @ np.linalg.solve(products(on.laplacian @ velocity), products(net_force))
    loads = {"permeability": net_force, "velocity_moment": on.mass @ velocity}
    parameters = {key: on.flows.tensor(products(load)) / on.box_volume for key, load in loads.items()}
    return velocity, solver.pressure_space.gather(pressure), parameters
