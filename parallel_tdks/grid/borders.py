"""The planes of a field that lie just beyond a rank's own, wherever they are held."""

from ..aliases import Array
from ..parallel.communicator import Communicator


def wanted_planes(edges: Array, holder: int, asker: int, reach: int) -> range:
    """Return the planes of one rank within `reach` of another's."""
    if holder == asker or edges[asker] == edges[asker + 1]:
        return range(0)
    return range(
        max(edges[holder], edges[asker] - reach), min(edges[holder + 1], edges[asker + 1] + reach)
    )


class Borders:
    """Called by all ranks, it fills the first and last `reach` planes of a field padded along x."""

    def __init__(self, ranks: Communicator, edges: Array, reach: int) -> None:
        self._ranks, me, first = ranks, ranks.rank, edges[ranks.rank] - reach

        def within(holder: int, asker: int) -> slice:
            planes = wanted_planes(edges, holder, asker, reach)
            return slice(planes.start - first, planes.stop - first) if planes else slice(0)

        self._sent = [within(me, other) for other in range(ranks.size)]
        self._received = [within(other, me) for other in range(ranks.size)]

    def __call__(self, padded: Array) -> None:
        if self._ranks.size > 1:
            sent, received = ([padded[p] for p in parts] for parts in (self._sent, self._received))
            self._ranks.exchange(sent, received, "density gradient")
