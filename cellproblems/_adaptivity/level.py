"""All the cell problems on one mesh at one order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from anisopore_core import CellParameters, RealArray, Relaxations

from .._elements.discretisation import Discretisation
from .._elements.saddle_point import StokesSolver
from .._elements.space import Space
from .._lanczos import StaticProblem, relaxations
from .._problems.potential import solve_potential
from .._problems.stokes import solve_stokes
from .._problems.thermal import solve_thermal

# The iterations stop on the velocity's error. That of the permeability is its square, so they can stop early.
_STATIC_ACCURACY, _STATIC_SHARE = 2e-3, 1 / 3  # at most; and as a share of the tolerance
_LANCZOS_ACCURACY, _LANCZOS_SHARE = 0.01, 2.0  # each Lanczos step corrects what the last one left
_SINGLE_FROM = 1e-3  # at this tolerance and above, the divergence in single precision is good to a thousandth of it
_ROUNDING_SHARE = 1 / 50  # of the tolerance, for a factorisation in single precision; again its square counts
_THERMAL_SHARE = 1 / 4  # of the tolerance, for the thermal response, whose steps cost little


@dataclass(frozen=True, eq=False)
class Level:
    """One solution.

    pressure (elements, nodes, k) is at the nodes of one order less.
    roughness (3, elements), of the thermal, potential and Stokes fields, says where the next mesh should be finer.
    wall_roughness (elements, k) is the potential flow's, weighted as its error is in the viscous length.
    """

    space: Space
    parameters: CellParameters
    temperature: RealArray
    potential: RealArray
    velocity: RealArray
    pressure: RealArray
    roughness: RealArray
    wall_roughness: RealArray
    viscous: tuple[Relaxations, ...] = ()
    thermal: tuple[Relaxations, ...] = ()
    dynamic_roughness: RealArray | float = 0.0


def _roughness(
    on: Discretisation, parameters: CellParameters, theta: RealArray, zeta: RealArray, velocity: RealArray
) -> RealArray:
    """(3, elements): each field's roughness, relative to the energy that it should give."""
    directions = on.flows.directions
    fields_and_energies = (
        (theta[:, None, None], parameters.thermal_permeability),
        (zeta[:, None], np.diag(directions.T @ parameters.potential_energy @ directions)),
        (velocity, np.diag(directions.T @ parameters.permeability @ directions)),
    )
    shares = [on.laplacian.roughness(field) @ (1 / np.atleast_1d(energy)) for field, energy in fields_and_energies]
    return np.array(shares) / on.box_volume


def _wall_roughness(on: Discretisation, parameters: CellParameters, zeta: RealArray, strain: RealArray) -> RealArray:
    wall_energy = np.abs(np.diag(on.flows.directions.T @ parameters.wall_energy @ on.flows.directions))
    return strain[:, None] * on.laplacian.roughness(zeta[:, None]) / (on.box_volume * wall_energy)


def _with_response(level: Level, on: Discretisation, stokes: StokesSolver, tolerance: float, top: float) -> Level:
    problem = partial(StaticProblem, stiffness=on.laplacian.__matmul__, mass=on.mass.__matmul__, volume=on.box_volume)
    one = np.ones((1, 1))

    def solve(force: RealArray) -> RealArray:
        return stokes.solve(force, min(_LANCZOS_SHARE * tolerance, _LANCZOS_ACCURACY))[0]

    flows = problem(solve, solutions=level.velocity, directions=on.flows.directions, coupled=on.flows.coupled)
    heat = problem(
        on.wall_laplacians[()].solve, solutions=level.temperature[:, None, None], directions=one, coupled=one
    )
    viscous, flow = relaxations(flows, top, tolerance)
    thermal, temperature = relaxations(heat, top, _THERMAL_SHARE * tolerance)
    parts = (part(field) for field in (flow, temperature) for part in (np.real, np.imag))
    roughness = np.sum([on.laplacian.roughness(part).sum(axis=1) for part in parts], axis=0)
    return replace(level, viscous=viscous, thermal=thermal, dynamic_roughness=roughness)


def solve_level(
    on: Discretisation,
    lift: Callable[[], RealArray],
    tolerance: float,
    top: float,
    lower: Callable[[], Level] | None = None,
) -> Level:
    """The static problems, and with `top` above zero the frequency-dependent ones up to that s.

    `lower` gives the solution of one order less on the same mesh, from which the Stokes iterations start.
    """
    on.assemble(np.float32 if tolerance >= _SINGLE_FROM else np.float64)
    potential_flow = on.team.start(lambda: solve_potential(on, lift))
    on.factorise_laplacians(_ROUNDING_SHARE * tolerance)
    theta, thermal = solve_thermal(on)
    stokes = StokesSolver(on, theta)
    guess = stokes.raised(lower().pressure) if lower else None
    velocity, pressure, viscous = solve_stokes(on, stokes, min(_STATIC_SHARE * tolerance, _STATIC_ACCURACY), guess)
    zeta, potential, strain = potential_flow()
    values: dict[str, Any] = thermal | potential | viscous
    parameters = CellParameters(**values)
    roughness = _roughness(on, parameters, theta, zeta, velocity)
    wall_roughness = _wall_roughness(on, parameters, zeta, strain)
    level = Level(on.space, parameters, theta, zeta, velocity, pressure, roughness, wall_roughness)
    return _with_response(level, on, stokes, tolerance, top) if top else level


def solve_potential_level(on: Discretisation, lift: Callable[[], RealArray], settled: Level) -> Level:
    """The potential flow alone, at a third of the cost. The other parameters, and all the fields, stay as `settled`."""
    on.assemble(divergence=None)
    zeta, potential, strain = solve_potential(on, lift)
    parameters = replace(settled.parameters, porosity=on.unit_source.sum() / on.box_volume, **potential)
    roughness = _roughness(on, parameters, np.zeros(on.space.size), zeta, np.zeros_like(zeta)[:, None])
    wall_roughness = _wall_roughness(on, parameters, zeta, strain)
    return replace(settled, space=on.space, parameters=parameters, roughness=roughness, wall_roughness=wall_roughness)
