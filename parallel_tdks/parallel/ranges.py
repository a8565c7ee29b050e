"""Arrays whose last axis is cut into ranges, of which each rank holds one."""

from collections.abc import Sequence

import numpy as np

from ..aliases import Array
from .communicator import Communicator

Ranges = Sequence[Sequence[int]]  # each rank's first index, and its end


def common_part(own: Sequence[int], other: Sequence[int]) -> slice:
    """Return where the other range lies within one's own."""
    first, last = max(own[0], other[0]), min(own[1], other[1])
    return slice(first - own[0], last - own[0]) if first < last else slice(0, 0)


def add_across(
    ranks: Communicator, values: Array, held: Ranges, target: Array, wanted: Ranges
) -> Array:
    """Add what every rank holds to the targets of those that want it. Return the target."""
    outgoing = [values[..., common_part(held[ranks.rank], other)] for other in wanted]
    places = [target[..., common_part(wanted[ranks.rank], other)] for other in held]
    own = outgoing[ranks.rank]
    incoming = [
        own if rank == ranks.rank else np.empty(place.shape, values.dtype)
        for rank, place in enumerate(places)
    ]
    ranks.exchange([p if p is own else np.ascontiguousarray(p) for p in outgoing], incoming)
    for place, part in zip(places, incoming, strict=True):
        place += part
    return target
