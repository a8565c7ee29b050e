"""A field that is known on a mesh, as a source."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline

from ..aliases import Array, Points

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def field_spline(axes: list[Array], values: Array) -> NdBSpline:
    """Cubic, through values [x, y, z, component]."""
    knots, degrees = [], [min(3, len(axis) - 1) for axis in axes]
    for index, (axis, degree) in enumerate(zip(axes, degrees, strict=True)):
        spline = make_interp_spline(axis, values, degree, axis=index)
        values = np.moveaxis(spline.c, 0, index)
        knots.append(spline.t)
    return NdBSpline(tuple(knots), np.ascontiguousarray(values), degrees)


@dataclass(frozen=True, eq=False)
class SampledField:
    """Beyond its mesh it keeps the value at the edge."""

    spline: NdBSpline
    position: Array  # of the mesh's origin
    strength: float = 1.0
    phase: float = 0.0
    retarded = False  # it has one shape at all frequencies

    def field(self, points: Points, wave_number: float) -> Array:
        places = [
            np.clip(along - shift, knots[0], knots[-1])
            for along, shift, knots in zip(points, self.position, self.spline.t, strict=True)
        ]
        values = self.spline(np.stack(np.broadcast_arrays(*places), axis=-1))
        return self.strength * np.moveaxis(values, -1, 0)

    def potential(self, points: Points, origin: Array, wave_number: float) -> Array:
        rays = np.broadcast_arrays(*(p - o for p, o in zip(points, origin, strict=True)))
        total = np.zeros(rays[0].shape)
        for node, weight in zip((_NODES + 1) / 2, _WEIGHTS / 2, strict=True):
            x, y, z = (o + node * ray for o, ray in zip(origin, rays, strict=True))
            total += weight * np.einsum("i...,i...", rays, self.field((x, y, z), 0))
        return total
