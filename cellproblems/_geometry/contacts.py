"""Finding shapes that touch, which no mesh can follow, and moving them off the tangency."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from anisopore_core import RealArray

from .bodies import CLEAR, SAME, Body, images, spread_points, union_distance

_TOUCHING = {True: 2e-5, False: 1e-6}  # gap below which grains (True) or pores count as tangent
_GROWTH = {True: 2e-5, False: -1e-5}
_FAR_FROM_TANGENT = 0.01  # a gap or an overlap that is surely no contact
_DEEP = 0.03  # an overlap that a few more steps of the search cannot turn into a contact
_BURIED = 0.02  # depth of the centres' midpoint in both shapes, which then overlap
_SEARCH_DIRECTIONS = 60  # tried at each step of the search for the widest gap
_SEARCH_STEPS = 24  # they narrow the direction to 2e-6, and the gap to its square
_NARROWING = 0.6  # of the cloud of directions at each step
_ACROSS_AXIS = 1e-4  # a direction this near to normal to a cylinder's axis meets its curved side


@dataclass(frozen=True)
class Contact:
    """Two shapes, by number, that touch at `point`."""

    numbers: tuple[int, int]
    point: RealArray


def _gap(a: Body, b: Body) -> tuple[float, RealArray]:
    """Distance between two convex bodies (minus the depth of an overlap), and its direction from a to b."""
    offset = b.center - a.center
    edges = np.cross(a.frame.T[:, None], b.frame.T).reshape(-1, 3)
    special = np.array([offset, a.across(offset), b.across(offset), *a.frame.T, *b.frame.T, *edges])
    special = special[np.linalg.norm(special, axis=1) > SAME]
    cloud = 2 * spread_points(_SEARCH_DIRECTIONS) - 1
    trials = np.concatenate([special, -special, cloud])
    for step in range(_SEARCH_STEPS):
        trials /= np.linalg.norm(trials, axis=1, keepdims=True)
        gaps = trials @ offset - a.support(trials) - b.support(trials)
        best = trials[gaps.argmax()]
        if gaps.max() > _FAR_FROM_TANGENT or (step > 6 and gaps.max() < -_DEEP):
            break
        trials = np.vstack([best, best + 0.5 * _NARROWING**step * cloud])
    return float(gaps.max()), best


def _touching_point(body: Body, direction: RealArray) -> RealArray | None:
    """Where a curved part of the body reaches farthest along a direction; None for a flat face, edge or corner."""
    local = direction @ body.frame
    if body.kind == "box" or (body.kind == "cylinder" and abs(local[2]) > _ACROSS_AXIS):
        return None
    local *= [1, 1, body.kind == "ellipsoid"]
    return body.center + body.frame @ (body.half**2 * local / np.linalg.norm(body.half * local))


def find_contacts(bodies: list[Body], period: RealArray, grains: bool) -> list[Contact]:
    """Tangencies of a curved shape with another shape or an image, other than those buried in a third."""
    contacts = []
    for a, b in itertools.combinations_with_replacement(bodies, 2):
        reach = np.minimum(a.support(np.eye(3)), period) + CLEAR
        for other in images(b, period, a.center - reach, a.center + reach):
            if a is b and np.linalg.norm(a.across(other.center - a.center)) < SAME:
                continue
            depth = -max(a.distance(other.center), other.distance(a.center))
            if depth > _FAR_FROM_TANGENT or a.distance((a.center + other.center) / 2) < -_BURIED > other.distance(
                (a.center + other.center) / 2
            ):
                continue
            gap, direction = _gap(a, other)
            points = [p for p in (_touching_point(a, direction), _touching_point(other, -direction)) if p is not None]
            if abs(gap) < _TOUCHING[grains] and points:
                around = [
                    image for body in bodies for image in images(body, period, points[0] - CLEAR, points[0] + CLEAR)
                ]
                if union_distance(around, points[0]) > -CLEAR:
                    contacts.append(Contact((a.number, b.number), points[0]))
    return contacts


def off_tangency(bodies: list[Body], contacts: list[Contact], grains: bool) -> tuple[list[Body], float]:
    """The bodies with the solid grown a little at each contact, and how far a wall has moved."""
    touching = {number for contact in contacts for number in contact.numbers}
    grown = [replace(body, half=body.half + _GROWTH[grains] * (body.number in touching)) for body in bodies]
    return grown, abs(_GROWTH[grains]) if contacts else 0.0
