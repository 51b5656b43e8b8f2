"""The static thermal problem: -Δθ = 1 in the fluid, θ = 0 on the wall.

Find the periodic θ, zero on the wall, such that for every v of the same kind

    ∫ ∇θ·∇v = ∫ v        (forms.laplacian, forms.unit_source)
"""

from anisopore_core import RealArray

from .._elements.discretisation import Discretisation, Factor


def solve_thermal(on: Discretisation, factor: Factor) -> tuple[RealArray, dict[str, float]]:
    """θ (size,), and the parameters that it gives."""
    theta = on.solve_laplacian(factor, on.unit_source)
    fluid, total = on.unit_source.sum(), on.unit_source @ theta
    return theta, {
        "porosity": fluid / on.box_volume,
        "thermal_permeability": total / on.box_volume,
        "static_thermal_tortuosity": fluid * (theta @ (on.mass @ theta)) / total**2,
    }
