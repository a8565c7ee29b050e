"""The outline of a body of revolution, in the half plane of ρ and z."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from ..aliases import Array
from .surface_layer import held_off

# The neck's radius over the protrusion's. It is small, so that the shape stays that of two spheres,
# and yet needs no finer rings than a wider one.
_NECK = 0.1
_CORNER = np.radians(25)  # A user's outline is smooth where it turns by less.


def _lengths(points: Array) -> Array:
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))


def outward(tangents: Array) -> Array:
    return tangents[..., ::-1] * [1, -1] / np.linalg.norm(tangents, axis=-1, keepdims=True)


def crowded_at_ends(length: float, count: int) -> Array:
    return length * np.sin(np.linspace(0, np.pi / 2, count)) ** 2


class Outline:
    """Its smooth pieces, each a spline by its length, run from the axis up to the axis."""

    def __init__(self, pieces: Sequence[Array], description: str) -> None:
        self.pieces = [CubicSpline(_lengths(points), points) for points in pieces]
        self.description, count = description, max(1200 // len(pieces), 60)
        parts = [piece(crowded_at_ends(piece.x[-1], count))[:-1] for piece in self.pieces]
        self.vertices = np.vstack([*parts, pieces[-1][-1]])
        self.vertices[:, 0] = self.vertices[:, 0].clip(0)
        self.lowest = float(self.vertices[:, 1].min())
        self.size = float(max(self.vertices[:, 0].max(), np.ptp(self.vertices[:, 1]) / 2))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.vertices)

    @cached_property
    def _normals(self) -> Array:
        """At a corner it is the mean of those on either side."""
        sides = outward(np.diff(self.vertices, axis=0))
        normals = np.vstack([[0, -1], sides[1:] + sides[:-1], [0, 1]])
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def nearest(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the nearest places on it, the ways out from there, and the signed distances."""
        vertices, closest = self.vertices, self._tree.query(points)[1]
        starts = np.array([closest - 1, closest]).clip(0, len(vertices) - 2)
        steps, arms = vertices[starts + 1] - vertices[starts], points - vertices[starts]
        shares = ((arms * steps).sum(-1) / np.square(steps).sum(-1)).clip(0, 1)[..., None]
        offsets = arms - shares * steps
        normals = (1 - shares) * self._normals[starts] + shares * self._normals[starts + 1]
        is_first = np.less(*np.square(offsets).sum(-1))[..., None]
        offset, normal = np.where(is_first, *offsets), np.where(is_first, *normals)
        distances = np.copysign(np.linalg.norm(offset, axis=-1), (offset * normal).sum(-1))
        return points - offset, normal, distances

    def distance(self, points: Array) -> Array:
        return self.nearest(points)[2]

    def outside(self, points: Array, nearest: float) -> Array:
        """Return where the points feel its field."""
        _, normals, distances = self.nearest(points)
        points = points + normals * (held_off(distances, nearest) - distances)[..., None]
        for _ in range(3):  # In a crease, one side pushes a point towards the other.
            _, normals, distances = self.nearest(np.abs(points) * [1, 0] + points * [0, 1])
            points = points + normals * (0.9 * nearest - distances).clip(0)[..., None]
        return np.stack([np.abs(points[..., 0]), points[..., 1]], axis=-1)

    def radii_of_curvature(self, places: Array) -> Array:
        """Return the lesser of the two at these places on it, but a fiftieth of its size or so
        at a corner."""
        at = self._tree.query(places)[1].clip(3, len(self.vertices) - 4)
        turns = np.linalg.norm(self._normals[at + 3] - self._normals[at - 3], axis=-1)
        along = np.linalg.norm(self.vertices[at + 3] - self.vertices[at - 3], axis=-1)
        around = self.vertices[at, 0] / (np.abs(self._normals[at, 0]) + 1e-12)
        return np.minimum(np.minimum(along / (turns + 1e-12), around), self.size)


def _arc(centre: float, radius: float, first: float, last: float) -> Array:
    """The angles are from its lowest point."""
    angles = np.linspace(first, last, 200)
    return np.column_stack([radius * np.sin(angles), centre - radius * np.cos(angles)])


def _without_long_steps(points: Array) -> Array:
    """Divide a step that is far longer than the next, so that a spline keeps it straight."""
    steps, parts = np.diff(_lengths(points)), [points[:1]]
    neighbours = np.r_[np.inf, steps, np.inf]
    for n, (start, end) in enumerate(pairwise(points)):
        left, right = (
            np.cumsum(neighbours[k] / steps[n] * 2.0 ** np.arange(30)) for k in (n, n + 2)
        )
        shares = np.r_[left[left < 0.34], 1 - right[right < 0.34][::-1], 1]
        parts.append(start + shares[:, None] * (end - start))
    return np.vstack(parts)


def sphere_outline(
    radius: float,
    protrusion: tuple[float, float] | None,
    cone: tuple[float, float] | None,
    description: str,
) -> Outline:
    """A protrusion has a radius and a height; a cone has a half angle and a length.

    The cone is tangent to the sphere, and to the cap that closes it.
    """
    pieces, start = [], 0.0
    if protrusion:
        small, apart = protrusion[0], radius + protrusion[1] - protrusion[0]
        # The neck is a circle that touches both spheres from outside. A corner there would have
        # plasmons that no boundary elements can converge.
        neck = _NECK * small
        from_large, from_small = radius + neck, small + neck
        start = np.arccos((apart**2 + from_large**2 - from_small**2) / (2 * apart * from_large))
        end = np.arctan2(from_large * np.sin(start), from_large * np.cos(start) - apart)
        middle = from_large * np.array([np.sin(start), -np.cos(start)])
        pieces += [_arc(-apart, small, 0, end), middle - _arc(0, neck, end, start)]
    if not cone:
        return Outline([*pieces, _arc(0, radius, start, np.pi)], description)
    angle, centre = np.pi / 2 - cone[0], cone[1] / np.cos(cone[0]) ** 2
    if start > angle - 0.02:
        raise ValueError("it reaches up to the cone; make it smaller")
    cap = _arc(centre, radius + centre * np.sin(cone[0]), angle, np.pi)
    body = _without_long_steps(np.vstack([_arc(0, radius, start, angle), cap]))
    return Outline([*pieces, body], description)


def _first_crossing(points: Array) -> Array | None:
    starts, steps = points[:-1] @ [1, 1j], np.diff(points @ [1, 1j])
    for n, (start, step) in enumerate(zip(starts[:-2], steps, strict=False)):
        arms, others = (starts[n + 2 :] - start) / step, steps[n + 2 :] / step
        with np.errstate(divide="ignore", invalid="ignore"):
            theirs = -arms.imag / others.imag
            ours = arms.real + theirs * others.real
        if (
            meets := (np.abs(theirs - 0.5) <= 0.5 + 1e-9) & (np.abs(ours - 0.5) <= 0.5 + 1e-9)
        ).any():
            return points[n] + ours[meets][0] * (points[n + 1] - points[n])
    return None


def outline_through(points: Array, description: str, unit: float) -> Outline:
    """The points may run either way, and flat faces join their ends to the axis.

    Raise ValueError, with lengths in `unit`, if they make no body.
    """
    if (points[:, 0] < -(slack := 1e-6 * np.ptp(points, axis=0).max())).any():
        raise ValueError("an r is negative; give only the half of the outline with r ≥ 0")
    points = np.where(np.abs(points) < [slack, 0], 0, points)
    points = points[np.append(True, np.diff(_lengths(points)) > slack)]
    if len(points) > 3 and np.abs(points[0] - points[-1]).max() <= slack:  # a closed polygon
        points = np.roll(points[:-1], -int(np.argmax(points[:-1, 0] == 0)), axis=0)
        points = np.roll(points, -1, axis=0) if points[1, 0] == 0 else points
    points = np.vstack([points[0] * [0, 1], points, points[-1] * [0, 1]])
    if not len(off := np.flatnonzero(points[:, 0])):
        raise ValueError("it encloses nothing; give points with r > 0")
    points = points[off[0] - 1 : off[-1] + 2]
    points = points if points[0, 1] < points[-1, 1] else points[::-1]
    if (place := _first_crossing(points)) is not None:
        r, z = place / unit
        raise ValueError(
            f"it crosses itself at r = {r:.4g}, z = {z:.4g} Å; put its points in order"
        )
    if points[-1, 1] - points[0, 1] <= slack or not points[1:-1, 0].all():
        raise ValueError("it must leave the axis at one height and return to it once, at another")
    steps = np.diff(points @ [1, 1j])
    turns = np.abs(np.angle(steps[1:] / steps[:-1]))
    if turns.max() > 3.1:
        raise ValueError("it doubles back on itself; put its points in order")
    ends = [0, *(1 + np.flatnonzero(turns > _CORNER)), len(points) - 1]
    return Outline([_without_long_steps(points[a : b + 1]) for a, b in pairwise(ends)], description)
