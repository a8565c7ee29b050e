"""H = −∇²/2 + V(r) + Σ_p |β_p⟩ strength_p ⟨β_p| acting on blocks of real functions."""

from collections.abc import Sequence

import numpy as np

from ..aliases import Array
from ..parallel.ghosts import GHOSTS, GhostExchange
from ..timing import stopwatch
from .orbitals import OrbitalSpace
from .projectors import Projectors, Site

_EDGE = GHOSTS + 2  # planes that wait for ghosts: whole blocks of the kernel's three planes


class Operator:
    def __init__(self, space: OrbitalSpace, sites: Sequence[Site] = ()) -> None:
        self.space = space
        self._projectors = Projectors(space, sites) if sites else None
        self._potential = space.zeros()
        self._ghosts = GhostExchange(space.slabs)
        planes = space.shape[0]
        low = min(_EDGE, planes) if self._ghosts.waits_below else 0
        high = max(low, (planes - GHOSTS) // 3 * 3) if self._ghosts.waits_above else planes
        self._inner = (low, high)
        self._edges = [edge for edge in ((0, low), (high, planes)) if edge[0] < edge[1]]
        self.set_potential(space.grid.zeros())

    def set_potential(self, field: Array) -> None:
        self._potential[...] = np.inf
        self.space.spread(field, self._potential)
        self.space.interior(self._potential)[~self.space.inside] = np.inf

    def apply(
        self,
        source: Array,
        target: Array,
        shifts: Array | None = None,
        scale: float = 1.0,
        base: Array | None = None,
        keep: float = 1.0,
    ) -> None:
        """target = keep · base + scale · (H − shifts) source. `base` may be `target`."""
        if base is None:
            base, keep = source, 0.0
        if shifts is None:
            shifts = np.zeros(len(source))
        call, slab = self.space.kernels.call, self.space.slab
        job = (slab, len(source), source, base, target, self._potential, shifts, scale, keep)
        if self._edges:
            with stopwatch("ghost exchange"):
                self._ghosts.start(source)
        if self._projectors:
            with stopwatch("projectors"):
                self._projectors.project(source)
        with stopwatch("stencil"):
            call("stencil", *job, *self._inner)
            if self._edges:
                with stopwatch("ghost exchange"):
                    self._ghosts.finish()
                for edge in self._edges:
                    call("stencil", *job, *edge)
        if self._projectors:
            with stopwatch("projectors"):
                self._projectors.expand(target, scale)
