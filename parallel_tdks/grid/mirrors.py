"""Mirror images in the three middle planes of the box.

A set of mirrors is a number whose bits, from the lowest, stand for x, y and z. So is an *image*:
the mirrors that make it. So is a *parity*: the mirrors in which a function changes its sign.
"""

import numpy as np

from ..aliases import Array
from .box import Box

MIRRORS, IMAGES = (1, 2, 4), np.arange(8)
SIGNS = 1 - 2.0 * (np.bitwise_count(IMAGES[:, None] & IMAGES) % 2)  # [parity, image]


def subsets(mirrors: int) -> list[int]:
    """Return the parities that these mirrors tell apart, which are also the images they make."""
    return [each for each in range(8) if not each & ~mirrors]


def projector(mirrors: int, parity: int) -> Array:
    """Return the weights of the eight images whose sum is a function's part of that parity."""
    return SIGNS[parity] * (IMAGES & ~mirrors == 0) / 2 ** int(mirrors).bit_count()


def mirrors_of_domain(box: Box) -> int:
    spans = box.spans()
    images = spans[::-1], spans[:, ::-1], box.shape[2] - spans[..., ::-1]
    return sum(m for m, image in zip(MIRRORS, images, strict=True) if (image == spans).all())
