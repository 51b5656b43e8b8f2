"""The sequence of ever finer solutions: higher orders, more layers along sharp edges, and local bisection."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from anisopore_core import InputError, MaskArray, RealArray

from .._elements.discretisation import Discretisation
from .._problems.wall_lift import wall_lift
from .._settings import Settings
from .._tetrahedra.connectivity import Flows
from .._tetrahedra.edge_splitting import LAYER_RATIO, add_layers, bisect, grade_to_lands, split_fans
from .._tetrahedra.lagrange import FACES
from .._tetrahedra.mesh import GEOMETRY_ORDER, Mesh
from .._tetrahedra.wall import edge_bends
from .level import Level, solve_level, solve_potential_level

_SINGULAR_DEG = 35.0  # a wall that turns by more than this, around the solid, gets layers
_KNIFE_DEG = 105.0  # and by more than this, two layers from the start
_FEW_ELEMENTS = 2500  # below this, order 4 costs so little that it pays to start there
_TIGHT_TOLERANCE = 0.01  # order 3 seldom meets a tighter one
_FEW_UNKNOWNS = 5000  # below this, one more order is always cheap
_SLOW_UNKNOWNS = 30_000  # above this, a solve is announced
_MAX_LAYERS = 7  # the last is then 6e-5 of an element, near the tolerance of the geometry
_MAX_ORDER = 6  # evenly spaced nodes are ill-conditioned beyond it
_BOUNDARY_LAYERS_PER_ELEMENT = 6  # as many thicknesses of the boundary layer as one wall element resolves
# The excess over the tolerance that one more order can be expected to remove.
_EXCESS_FOR_ORDER_4, _EXCESS_FOR_HIGHER = 8, 2
# An element's error falls with these powers of its volume when it is split.
_SINGULAR_POWER, _SMOOTH_POWER = 1.35, 2
_MARKED_ERROR = 0.4  # share of the error that the elements split in one pass hold (Dörfler's marking)
_CHILDREN = 30  # new elements that splitting one brings about, with its neighbours
_AIM, _LEAST_AIM = 0.6, 0.1  # bisection aims at this share of the tolerance, but gains at most tenfold in a step
_WORTHWHILE = 0.7  # a step must be predicted to leave at most this share of the error
_GROWTHS = (1.8, 1.3, 1.1)  # of the mesh in one step: the largest that fits in the size limit is taken
_UNKNOWNS_POWER = 2.7  # the unknowns grow about as this power of the order
_SINGULAR_SHARE, _SPREAD = 0.3, 0.05  # a layer pays if this much of the error is spread over this much of the edges
# One more order cuts a smooth error at least threefold, but that of a sharp edge only by about half, and by less at
# each order above 4, unless the edge also gets one more layer. So much of the change is then still to come:
_SMOOTH_REST, _SINGULAR_REST, _SINGULAR_REST_PER_ORDER = 0.6, 0.7, 0.6
_FIRST_STEP_ALLOWANCE = 5  # the size limit may be passed by this factor rather than give no error estimate
_LAYERED_ALLOWANCE = 3  # and by this one to give the sharp edges a layer,
_MANY_ELEMENTS = 25_000  # unless the mesh is this fine already
_TALL = 0.9  # the quantile of the wall elements' heights that must resolve the boundary layer


class _Base:
    """A mesh before its layers, with what depends on it alone."""

    def __init__(self, mesh: Mesh, settings: Settings) -> None:
        mesh = grade_to_lands(mesh, edge_bends(mesh) > _SINGULAR_DEG)
        self.mesh = split_fans(mesh, edge_bends(mesh) > _SINGULAR_DEG).adopted()
        self._bends = edge_bends(self.mesh)
        self.singular = self._bends > _SINGULAR_DEG
        self._last: tuple[int, Mesh] | None = None
        self.knife_edged = bool(self._bends.max() > _KNIFE_DEG)
        self._lift = cache(partial(wall_lift, self.mesh, self._bends, settings.deadline))
        self._lifting = threading.Lock()
        self._lifts: dict[Mesh, RealArray] = {}

    def lift(self, layered: Mesh) -> RealArray:
        """The wall's lift on a mesh made by `layered`. The solutions that need it run side by side."""
        with self._lifting:
            if layered not in self._lifts:
                self._lifts = {layered: layered.inherit(self._lift(), GEOMETRY_ORDER)}
            return self._lifts[layered]

    def at_sharp_edge(self, layered: Mesh) -> MaskArray:
        """Which elements of a mesh made by `layered` touch a singular edge."""
        at_edge = np.pad(self.mesh.vertices_of(self.singular), (0, len(layered.points) - len(self.mesh.points)))
        return at_edge[layered.tets].sum(axis=1) > 0

    def layered(self, layers: int, top: float) -> Mesh:
        """The mesh with its layers. The last one is kept, as the next order often uses it too."""
        if self._last is None or self._last[0] != layers:
            self._last = layers, self._with_layers(layers, top)
        return self._last[1]

    def _with_layers(self, layers: int, top: float) -> Mesh:
        """With layers along sharp edges, and along the wall if the boundary layer at s = `top` is thin."""
        mesh = self.mesh
        element, face = np.nonzero(mesh.wall)
        corners, sides = (
            mesh.points[mesh.tets[element]],
            np.diff(mesh.points[mesh.tets[element[:, None], FACES[face]]], axis=1),
        )
        height = np.abs(np.linalg.det(np.diff(corners, axis=1))) / np.linalg.norm(
            np.cross(sides[:, 0], sides[:, 1]), axis=1
        )
        thicknesses = np.quantile(height, _TALL) * np.sqrt(top / 2)  # of the boundary layer, in one wall element
        if thicknesses <= _BOUNDARY_LAYERS_PER_ELEMENT:
            return add_layers(mesh, self.singular, layers)
        wall_layers = int(np.ceil(np.log(_BOUNDARY_LAYERS_PER_ELEMENT / thicknesses) / np.log(LAYER_RATIO)))
        mesh = add_layers(mesh, mesh.wall_edges, wall_layers)
        return add_layers(mesh, edge_bends(mesh) > _SINGULAR_DEG, max(layers - wall_layers, 0))


@dataclass(frozen=True, eq=False)
class _Plan:
    base: _Base
    order: int
    layers: int


@dataclass(frozen=True, eq=False)
class Step:
    """Two solutions. For each problem, the error of the finer is at most `coverage` (3,) times their change."""

    coarse: Level
    fine: Level
    coverage: RealArray


def _bisected(mesh: Mesh, weight: RealArray, singular: RealArray, aim: float, growth: float) -> tuple[Mesh, float]:
    """Bisect the worst elements until the error is predicted to fall to `aim` of itself, or the mesh has grown enough.

    The part of an element's error at a sharp edge falls like its size, and the rest much faster.
    """

    def volumes(of: Mesh) -> RealArray:
        return np.abs(np.linalg.det(np.diff(of.points[of.tets], axis=1)))

    original, error = volumes(mesh), weight
    while error.sum() > aim * weight.sum() and len(mesh.tets) < growth * len(weight):
        worst = np.argsort(-error)
        count = np.searchsorted(np.cumsum(error[worst]), _MARKED_ERROR * error.sum()) + 1
        mesh = bisect(mesh, worst[: min(count, int((growth - 1) * len(weight) / _CHILDREN) + 1)])
        share = volumes(mesh) / original[mesh.parent]
        error = singular[mesh.parent] * share**_SINGULAR_POWER + (weight - singular)[mesh.parent] * share**_SMOOTH_POWER
    return mesh, error.sum() / weight.sum()


class Refinement:
    """Call `first`, then `next` until the error is small enough or it returns None at the size limit.

    Once `settled` is set to a level, only the potential flow is refined beyond it.
    """

    def __init__(self, flows: Flows, settings: Settings) -> None:
        self._flows, self._settings = flows, settings
        self.settled: Level | None = None

    def _discretise(self, plan: _Plan, allowance: int = 1) -> Discretisation | None:
        mesh, limit = plan.base.layered(plan.layers, self._settings.wall_top), allowance * self._settings.max_unknowns
        if len(mesh.tets) * plan.order**3 / 6 > limit:
            return None
        on = Discretisation(mesh, plan.order, self._flows, self._settings.deadline, self._settings.team)
        return on if on.space.size <= limit else None

    def _solve(self, plan: _Plan, on: Discretisation | None) -> Level:
        assert on is not None
        if on.space.size > _SLOW_UNKNOWNS:
            self._settings.progress(f"solving at order {plan.order}, with {on.space.size} unknowns")
        lift = partial(plan.base.lift, on.mesh)
        if self.settled:
            return solve_potential_level(on, lift, self.settled)
        return solve_level(on, lift, self._settings.tolerance, self._settings.top)

    def _step(self, coarse: _Plan, fine: _Plan, known: Level | None = None, allowance: int = 1) -> Step | None:
        on = self._discretise(fine, allowance)
        if on is None:
            return None
        self._plan = fine
        lower = None if known else self._discretise(coarse, allowance)
        beside = self._settings.team.start(lambda: known or self._solve(coarse, lower))
        level, known = self._solve(fine, on), beside()
        share = level.roughness @ fine.base.at_sharp_edge(on.mesh) / (level.roughness.sum(axis=1) + 1e-300)
        singular_rest = _SINGULAR_REST + _SINGULAR_REST_PER_ORDER * max(fine.order - 4, 0)
        return Step(known, level, _SMOOTH_REST + singular_rest * share * (fine.layers == coarse.layers))

    def first(self, mesh: Mesh) -> Step:
        """Orders 2 and 3 on the mesh as it is; or 3 and 4 if that is cheap, as a tight tolerance will need it."""
        base = _Base(mesh, self._settings)
        cheap = _Plan(base, 4, 1 + base.knife_edged)
        if (
            self._settings.tolerance < _TIGHT_TOLERANCE
            and len(base.layered(cheap.layers, self._settings.wall_top).tets) < _FEW_ELEMENTS
        ):
            step = self._step(replace(cheap, order=3), cheap)
            if step:
                return step
        choices = [(2, 1)] * base.knife_edged + [(1, 1)]
        choices += [(1, _LAYERED_ALLOWANCE)] * (len(mesh.tets) < _MANY_ELEMENTS) + [(0, _FIRST_STEP_ALLOWANCE)]
        for layers, allowance in choices:
            if step := self._step(_Plan(base, 2, min(layers, 1)), _Plan(base, 3, layers), allowance=allowance):
                return step
        raise InputError(
            f"the cell's coarsest mesh, of {len(base.mesh.tets)} elements, is already past "
            f"{_FIRST_STEP_ALLOWANCE} times the size limit of {self._settings.max_unknowns} unknowns; "
            "raise --max-unknowns"
        )

    def _options(self, last: Level, roughness: RealArray, excess: float) -> Iterator[tuple[_Plan, _Plan]]:
        """Pairs of a coarse and a fine plan, best first."""
        plan, mesh = self._plan, last.space.mesh
        weight = np.bincount(mesh.parent, roughness).astype(float)
        singular = np.bincount(mesh.parent, roughness * plan.base.at_sharp_edge(mesh)).astype(float)
        # Layers go along every sharp edge, so one more pays only where the error is spread along them.
        spread = (
            singular.sum() > _SINGULAR_SHARE * weight.sum()
            and singular.sum() ** 2 > _SPREAD * np.count_nonzero(singular) * singular @ singular
        )
        deeper = min(plan.layers + spread, _MAX_LAYERS)
        higher = replace(plan, order=plan.order + 1)
        within_reach = excess < (_EXCESS_FOR_ORDER_4 if plan.order == 3 else _EXCESS_FOR_HIGHER)
        if plan.order < _MAX_ORDER and (within_reach or last.space.size < _FEW_UNKNOWNS):
            if plan.order > 3:
                yield plan, replace(higher, layers=deeper)
            yield plan, higher
        order = min(plan.order, 4)
        room = self._settings.max_unknowns / last.space.size * (plan.order / order) ** _UNKNOWNS_POWER
        aim = max(_AIM / excess, _LEAST_AIM)
        for layers, growth in dict.fromkeys([(deeper, _GROWTHS[0]), *((plan.layers, each) for each in _GROWTHS)]):
            if growth < room * _GROWTHS[-1]:
                finer, predicted = _bisected(plan.base.mesh, weight, singular, aim, growth)
                if predicted < _WORTHWHILE or layers > plan.layers:
                    base = _Base(finer, self._settings)
                    yield _Plan(base, order - 1, max(layers - 1, min(layers, 1))), _Plan(base, order, layers)
        if plan.order < _MAX_ORDER:
            yield plan, higher

    def next(self, last: Level, roughness: RealArray, excess: float) -> Step | None:
        """A finer step after `last`, whose error was `excess` times the tolerance."""
        for coarse, fine in self._options(last, roughness, excess):
            if step := self._step(coarse, fine, last if coarse is self._plan else None):
                return step
        return None
