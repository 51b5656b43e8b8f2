"""The sequence of ever finer solutions: higher orders, more layers along sharp edges, and local bisection."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from anisopore_core import IndexArray, InputError, RealArray

from .._elements.discretisation import Discretisation
from .._settings import DEFAULT_MAX_UNKNOWNS, Settings
from .._tetrahedra.connectivity import Flows
from .._tetrahedra.edge_splitting import bisect
from .._tetrahedra.mesh import Mesh
from .base_mesh import BaseMesh
from .level import Level, solve_level, solve_potential_level

_FEW_ELEMENTS = 2500  # below this, order 4 costs so little that it pays to start there, with all the layers
_SOME_ELEMENTS = 6000  # and below this, with one layer
_TIGHT_TOLERANCE = 0.01  # order 3 seldom meets a tighter one
_FEW_UNKNOWNS = 5000  # below this, one more order is always cheap
_SLOW_UNKNOWNS = 30_000  # above this, a solve is announced
_MAX_LAYERS = 7  # the last is then 6e-5 of an element, near the tolerance of the geometry
_MAX_ORDER = 6  # evenly spaced nodes are ill-conditioned beyond it
# The excess over the tolerance that one more order can be expected to remove.
_EXCESS_FOR_ORDER_4, _EXCESS_FOR_HIGHER = 8, 2
# An element's error falls with these powers of its volume when it is split.
_SINGULAR_POWER, _SMOOTH_POWER = 1.35, 2
_MARKED_ERROR = 0.4  # share of the error that the elements split in one pass hold (Dörfler's marking)
_MOSTLY_SINGULAR = 0.6  # with this share of the error at sharp edges, a layer where it lies costs less than an order
_MOST_DEEPENED, _LESS_DEEPENED = 0.85, 0.7  # the share of that error that gets the layer, and its cut at the size limit
_CHILDREN = 30  # new elements that splitting one brings about, with its neighbours
_AIM, _LEAST_AIM = 0.6, 0.1  # bisection aims at this share of the tolerance, but gains at most tenfold in a step
_WORTHWHILE = 0.7  # a step must be predicted to leave at most this share of the error,
_JUST_ENOUGH = 0.9  # or this share of the tolerance
_GROWTHS = (1.8, 1.3, 1.1, 1.02)  # of the mesh in one step: the largest that fits in the size limit is taken
_WORTH_TRYING = 1.1  # a growth this far past the room may still fit, as bisection can stop early
_UNKNOWNS_POWER = 2.7  # the unknowns grow about as this power of the order
_SINGULAR_SHARE, _SPREAD = 0.3, 0.05  # a layer pays if this much of the error is spread over this much of the edges
# One more order cuts a smooth error at least threefold, but that of a sharp edge only by about half, and by less at
# each order above 4, unless the edge also gets one more layer. So much of the change is then still to come:
_SMOOTH_REST, _SINGULAR_REST, _SINGULAR_REST_PER_ORDER = 0.6, 0.7, 0.6
_FIRST_STEP_ALLOWANCE = 5  # the size limit may be passed by this factor rather than give no error estimate
_LAYERED_ALLOWANCE = 3  # and by this one to give the sharp edges a layer,
_MANY_ELEMENTS = 25_000  # unless the mesh is this fine already
# Unknowns that fit in about 3 GB, for all the problems and for the potential flow alone. They are used unless the user
# has lowered the size limit.
_ROOM, _ROOM_ALONE = 300_000, 500_000
_DOUBLE_BELOW = 3e-4  # at a tighter tolerance the factorisations are mostly in double precision, and twice as large


@dataclass(frozen=True, eq=False)
class _Plan:
    base: BaseMesh
    order: int
    layers: int


@dataclass(frozen=True, eq=False)
class Step:
    """Two solutions. For each problem, the error of the finer is at most `coverage` (3,) times their change."""

    coarse: Level
    fine: Level
    coverage: RealArray


def _worst(error: RealArray, share: float) -> IndexArray:
    """The fewest elements that hold a share of the error, worst first."""
    order = np.argsort(-error)
    return order[: np.searchsorted(np.cumsum(error[order]), share * error.sum()) + 1]


def _bisected(mesh: Mesh, weight: RealArray, singular: RealArray, aim: float, growth: float) -> tuple[Mesh, float]:
    """Bisect the worst elements until the error is predicted to fall to `aim` of itself, or the mesh has grown enough.

    The part of an element's error at a sharp edge falls like its size, and the rest much faster.
    """

    def volumes(of: Mesh) -> RealArray:
        return np.abs(np.linalg.det(np.diff(of.points[of.tets], axis=1)))

    original, error = volumes(mesh), weight
    while error.sum() > aim * weight.sum() and len(mesh.tets) < growth * len(weight):
        mesh = bisect(mesh, _worst(error, _MARKED_ERROR)[: int((growth - 1) * len(weight) / _CHILDREN) + 1])
        share = volumes(mesh) / original[mesh.parent]
        error = singular[mesh.parent] * share**_SINGULAR_POWER + (weight - singular)[mesh.parent] * share**_SMOOTH_POWER
    return mesh, error.sum() / weight.sum()


class Refinement:
    """Call `first`, then `next` until the error is small enough or it returns None at the size limit.

    Once `settled` is set to a level, only the potential flow is refined beyond it.
    Where the viscous length is not determined, the wall's lift is not needed.
    """

    def __init__(self, flows: Flows, settings: Settings, with_lift: bool) -> None:
        self._flows, self._settings, self._with_lift = flows, settings, with_lift
        self.settled: Level | None = None

    @property
    def _limit(self) -> int:
        """On the unknowns of the next step."""
        limit = self._settings.max_unknowns
        return limit if limit < DEFAULT_MAX_UNKNOWNS else max(limit, _ROOM_ALONE if self.settled else _ROOM)

    def _discretise(self, plan: _Plan, limit: int) -> Discretisation | None:
        mesh = plan.base.layered(plan.layers, self._settings.wall_top)
        if len(mesh.tets) * plan.order**3 / 6 > limit:
            return None
        settings, room = self._settings, max(self._settings.max_unknowns / DEFAULT_MAX_UNKNOWNS, 1)
        room /= 2 if settings.tolerance < _DOUBLE_BELOW else 1
        on = Discretisation(mesh, plan.order, self._flows, settings.deadline, settings.team, room)
        return on if on.space.size <= limit else None

    def _solve(self, plan: _Plan, on: Discretisation, lower: Callable[[], Level] | None = None) -> Level:
        lift = partial(plan.base.lift, on.mesh) if self._with_lift else partial(np.zeros_like, on.mesh.nodes)
        if self.settled:
            return solve_potential_level(on, lift, self.settled)
        return solve_level(on, lift, self._settings.tolerance, self._settings.top, lower)

    def _step(
        self, coarse: _Plan, fine: _Plan, limit: int, known: Level | None = None, may_iterate: bool = False
    ) -> Step | None:
        """None if the fine plan is past the limit. The coarse one is solved beside it, unless it is known."""
        on = self._discretise(fine, limit)
        # Iteration serves a large mesh as it comes. On the thin elements of a refined one it would take hours.
        if on is None or not (may_iterate or on.can_factorise(for_stokes=not self.settled)):
            return None
        self._plan = fine
        if on.space.size > _SLOW_UNKNOWNS:
            self._settings.progress(f"solving at order {fine.order}, with {on.space.size} unknowns")
        below = None if known else self._discretise(coarse, limit)
        lower = self._settings.team.start(lambda: self._solve(coarse, below) if below else cast(Level, known))
        if len(on.mesh.tets) > _MANY_ELEMENTS and not self.settled:
            lower()  # the two together would take too much memory
        on_one_mesh = fine.base is coarse.base and fine.layers == coarse.layers
        level = self._solve(fine, on, lower if on_one_mesh else None)
        share = level.roughness @ fine.base.at_sharp_edge(on.mesh) / (level.roughness.sum(axis=1) + 1e-300)
        singular_rest = _SINGULAR_REST + _SINGULAR_REST_PER_ORDER * max(fine.order - 4, 0)
        return Step(lower(), level, _SMOOTH_REST + singular_rest * share * (fine.layers == coarse.layers))

    def _starts(self, base: BaseMesh) -> Iterator[tuple[_Plan, _Plan, int]]:
        """A coarse plan, a fine one and its size limit, best first."""
        limit = self._settings.max_unknowns
        if self._settings.tolerance < _TIGHT_TOLERANCE:
            # A knife edge never meets such a tolerance at order 3, whatever that saves.
            most = {2: _FEW_ELEMENTS, 1: _MANY_ELEMENTS} if base.knife_edged else {1: _SOME_ELEMENTS}
            for layers, elements in most.items():
                if (
                    len(base.mesh.tets) < elements
                    and len(base.layered(layers, self._settings.wall_top).tets) < elements
                ):
                    yield _Plan(base, 3, layers), _Plan(base, 4, layers), self._limit
        if base.knife_edged:
            yield _Plan(base, 2, 1), _Plan(base, 3, 2), limit
        allowance = _LAYERED_ALLOWANCE if len(base.mesh.tets) < _MANY_ELEMENTS else 1
        yield _Plan(base, 2, 1), _Plan(base, 3, 1), allowance * limit
        yield _Plan(base, 2, 0), _Plan(base, 3, 0), _FIRST_STEP_ALLOWANCE * limit

    def first(self, mesh: Mesh) -> Step:
        """Orders 2 and 3 on the mesh as it is; or 3 and 4 if that is cheap, as a tight tolerance will need it."""
        base = BaseMesh(mesh, self._settings.deadline)
        for coarse, fine, limit in self._starts(base):
            if step := self._step(coarse, fine, limit, may_iterate=fine.order == 3 and fine.layers <= 1):
                return step
        raise InputError(
            f"the cell's coarsest mesh, of {len(base.mesh.tets)} elements, is already past "
            f"{_FIRST_STEP_ALLOWANCE} times the size limit of {self._settings.max_unknowns} unknowns; "
            "raise --max-unknowns"
        )

    def _deepened(self, singular: RealArray, excess: float) -> Iterator[tuple[_Plan, _Plan]]:
        """One more layer on the stretches of sharp edge that hold the error; on fewer, if those do not fit."""
        plan, needed = self._plan, min(1 - _AIM / excess, _MOST_DEEPENED)
        for share in (needed, _LESS_DEEPENED * needed):
            base = plan.base.deepened(_worst(singular, share))
            if plan.layers + base.extra.max() <= _MAX_LAYERS:
                yield _Plan(base, plan.order - 1, plan.layers), _Plan(base, plan.order, plan.layers)

    def _split(
        self, size: int, weight: RealArray, singular: RealArray, excess: float, deeper: int
    ) -> Iterator[tuple[_Plan, _Plan]]:
        """Bisections of the worst elements, ever milder. `size`: the unknowns of the last step."""
        plan = self._plan
        order = min(plan.order, 4)
        room = self._limit / size * (plan.order / order) ** _UNKNOWNS_POWER
        aim = max(_AIM / excess, _LEAST_AIM)
        for layers, growth in dict.fromkeys([(deeper, _GROWTHS[0]), *((plan.layers, each) for each in _GROWTHS)]):
            if growth < room * _WORTH_TRYING:
                finer, predicted = _bisected(plan.base.mesh, weight, singular, aim, growth)
                if predicted < max(_WORTHWHILE, _JUST_ENOUGH / excess) or layers > plan.layers:
                    base = plan.base.refined(finer)
                    yield _Plan(base, order - 1, max(layers - 1, min(layers, 1))), _Plan(base, order, layers)

    def _options(self, last: Level, roughness: RealArray, excess: float) -> Iterator[tuple[_Plan, _Plan]]:
        """Pairs of a coarse and a fine plan, best first."""
        plan, mesh, size = self._plan, last.space.mesh, last.space.size
        weight = np.bincount(mesh.parent, roughness).astype(float)
        singular = np.bincount(mesh.parent, roughness * plan.base.at_sharp_edge(mesh)).astype(float)
        if plan.order > 3 and size > _SLOW_UNKNOWNS and singular.sum() > _MOSTLY_SINGULAR * weight.sum():
            yield from self._deepened(singular, excess)
        # A layer along every sharp edge pays only where the error is spread along them.
        is_spread = (
            singular.sum() > _SINGULAR_SHARE * weight.sum()
            and singular.sum() ** 2 > _SPREAD * np.count_nonzero(singular) * singular @ singular
        )
        deeper = min(plan.layers + is_spread, _MAX_LAYERS)
        higher = replace(plan, order=plan.order + 1)
        within_reach = excess < (_EXCESS_FOR_ORDER_4 if plan.order == 3 else _EXCESS_FOR_HIGHER)
        if plan.order < _MAX_ORDER and (within_reach or size < _FEW_UNKNOWNS):
            if plan.order > 3:
                yield plan, replace(higher, layers=deeper)
            yield plan, higher
        yield from self._split(size, weight, singular, excess, deeper)
        if plan.order < _MAX_ORDER:
            yield plan, higher

    def next(self, last: Level, roughness: RealArray, excess: float) -> Step | None:
        """A finer step after `last`, whose error was `excess` times the tolerance."""
        for coarse, fine in self._options(last, roughness, excess):
            if step := self._step(coarse, fine, self._limit, last if coarse is self._plan else None):
                return step
        return None
