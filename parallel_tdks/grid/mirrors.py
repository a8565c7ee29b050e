"""Mirror images in the three middle planes of the box, in single precision.

A set of mirrors is a number whose bits, from the lowest, stand for x, y and z. So is a *parity*:
the mirrors in which a function changes its sign.
"""

import numpy as np

from ..aliases import Array
from ..parallel.ghosts import GHOSTS
from .box import Box
from .orbitals import OrbitalSpace

MIRRORS, IMAGES = (1, 2, 4), np.arange(8)


def projector(mirrors: int, parity: int) -> Array:
    """Return the weights of the eight images whose sum is a function's part of that parity."""
    signs = 1 - 2.0 * (np.bitwise_count(IMAGES & parity) % 2)
    return signs * (IMAGES & ~mirrors == 0) / 2 ** int(mirrors).bit_count()


def mirrors_of_domain(box: Box) -> int:
    spans = box.spans()
    images = spans[::-1], spans[:, ::-1], box.shape[2] - spans[..., ::-1]
    return sum(m for m, image in zip(MIRRORS, images, strict=True) if (image == spans).all())


class Images:
    """All slabs use it together."""

    def __init__(self, space: OrbitalSpace) -> None:
        self._space, self._opposite = space, space.zeros()
        edges, planes = space.grid.edges[:: space.groups.size], space.planes
        first = edges[-1] - planes.stop  # of the planes whose images are mine
        ends = np.clip(edges[-1] - edges, planes.start, planes.stop) - planes.start + GHOSTS
        self._to_send = [slice(*pair) for pair in zip(ends[1:], ends, strict=False)]
        starts = np.clip(edges - first, 0, space.shape[0])
        self._landing = np.split(self._opposite[GHOSTS:-GHOSTS], starts[1:-1])

    def add(self, weights: Array, source: Array, target: Array) -> Array:
        """target += Σ weights[g] · image g of the source, for two padded functions."""
        space, opposite = self._space, source
        if space.slabs.size > 1 and weights[1::2].any():
            outgoing, opposite = [source[planes] for planes in self._to_send], self._opposite
            self._landing[space.slabs.rank][...] = outgoing[space.slabs.rank]
            space.slabs.exchange(outgoing, self._landing, "mirror images")
        if weights.any():
            arrays = weights.astype(space.dtype), source, opposite, target
            space.kernels.call("add_images", space.slab, *arrays)
        return target

    def parities(self, field: Array, weight: Array, slack: float) -> tuple[int, int]:
        """Return the mirrors in which a field is even or odd, and its parity.

        The other part has a mean square below slack², under a weight that integrates to one.
        """
        space, mirrors, parity = self._space, 0, 0
        padded = space.spread(field, space.zeros())
        for mirror in MIRRORS:
            for sign in (0, mirror):
                other = self.add(projector(mirror, mirror - sign), padded, space.zeros())
                image = space.own_planes(space.interior(other))
                if space.grid.integrate(weight, image**2) < slack**2:
                    mirrors, parity = mirrors | mirror, parity | sign
                    break
        return mirrors, parity


def mirror_matrix(
    space: OrbitalSpace, images: Images, orbitals: Array, count: int, mirrors: int
) -> Array:
    """Σ mirror · ⟨m|(1 − reflection) / 2|n⟩, whose eigenvalues are the parities."""
    weights = sum((m * projector(m, m) for m in MIRRORS if m & mirrors), 0.0 * IMAGES)
    applied = space.zeros(len(orbitals))
    for orbital, result in zip(orbitals, applied, strict=True):
        images.add(weights, orbital, result)
    return space.overlaps(orbitals, [applied], (count, count), symmetric=True)[0]


def with_parities(matrix: Array, levels: Array) -> tuple[Array, Array, float]:
    """From the `mirror_matrix`, return the rotation to eigenfunctions of definite parity, their
    parities in ascending order, and the largest error of one."""
    values, rotation = np.linalg.eigh(matrix)
    parities = values.round().astype(int)
    for parity in set(parities):
        alike = rotation[:, parities == parity]
        rotation[:, parities == parity] = alike @ np.linalg.eigh(alike.T * levels @ alike)[1]
    return rotation, parities, float(np.abs(values - parities).max())
