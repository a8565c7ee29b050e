"""H = −∇²/2 + V(r) + Σ_p |β_p⟩ strength_p ⟨β_p| acting on blocks of real functions."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..aliases import Array
from ..parallel.communicator import wait
from ..parallel.ghosts import GHOSTS, ParcelPost, parcel_posts
from ..timing import stopwatch
from .kernels import pointer
from .orbitals import OrbitalSpace
from .projectors import Projectors, Site, spans_two_slabs_at_most
from .structures import CAUSES, MAX_BLOCKS, SWEEP, Batch, SweepJob


ZERO = -1


class Sweep(NamedTuple):
    """target = base + scale · (H − shift) source. The base may be the target, or ZERO.

    The first three number the blocks that `Operator.run` is given; higher numbers are scratch.
    """

    source: int
    target: int
    base: int
    scale: float


@dataclass(frozen=True)
class PhaseAndDensity:
    """Orbitals are multiplied by damping · exp(−i angle) first, and added to the density last."""

    angle: Array
    damping: Array | None
    occupations: Array
    density: Array


class _Lane:
    """The room for one batch in progress."""

    def __init__(self, space: OrbitalSpace, projectors: int, post: ParcelPost | None) -> None:
        self.post, self.scratch = post, space.zeros(0)
        self.overlaps = np.zeros((space.batch, projectors))
        self.summing: list[Any] = []
        self.turns = [Batch(overlaps=pointer(self.overlaps)) for _ in range(2)]
        for turn, batch in enumerate(self.turns if post else ()):
            assert post
            for side, parcel in post.to_send[turn].items():
                batch.to_send[side] = pointer(parcel)
                batch.received[side] = pointer(post.received[turn][side])
        self.addresses = [ctypes.addressof(batch) for batch in self.turns]

    def take(self, orbitals: slice) -> None:
        self.count = orbitals.stop - orbitals.start
        for batch in self.turns:
            batch.first, batch.count = orbitals.start, self.count

    def reserve_scratch(self, space: OrbitalSpace, blocks: int) -> None:
        if len(self.scratch) < blocks * space.batch:
            self.scratch = space.zeros(blocks * space.batch)
            for batch in self.turns:
                batch.scratch = pointer(self.scratch)


class Operator:
    def __init__(self, space: OrbitalSpace, sites: Sequence[Site] = ()) -> None:
        self.space, slabs = space, space.slabs
        self._projectors = Projectors(space, sites)
        self._potential, self._zero = space.zeros(), space.zeros()
        self._amounts = np.zeros(self._projectors.total)
        radius = max((site.radius for site in sites), default=0.0)
        self._sums_overlaps = not spans_two_slabs_at_most(radius, space.grid.box, slabs.size)
        self._parcel = GHOSTS * int(np.prod(space.padded_shape[1:]))
        self._parcel += 0 if self._sums_overlaps else self._projectors.total
        posts = parcel_posts(slabs, space.batch * self._parcel) if slabs.size > 1 else [None]
        self._lanes = [_Lane(space, self._projectors.total, post) for post in posts]

    def set_potential(self, field: Array) -> None:
        self.space.spread(field, self._potential)

    def apply(self, source: Array, target: Array, shifts: Array | None = None) -> None:
        """target = (H − shifts) source"""
        shifts = np.zeros(len(source)) if shifts is None else shifts
        self.run([Sweep(0, 1, ZERO, 1)], [source, target], shifts)

    def run(
        self,
        recipe: Sequence[Sweep],
        blocks: Sequence[Array],
        shifts: Array,
        around: PhaseAndDensity | None = None,
    ) -> None:
        """Take each function through all sweeps while it is in cache."""
        used, sweeps = 1 + max(max(sweep[:3]) for sweep in recipe), np.array(recipe, SWEEP)
        assert used <= MAX_BLOCKS
        assert all(block.shape == (len(shifts), *self.space.padded_shape) for block in blocks)
        for lane in self._lanes:
            lane.reserve_scratch(self.space, used - len(blocks))
        job = SweepJob(
            box=self.space.slab,
            projectors=self._projectors.address,
            potential=pointer(self._potential),
            zero=pointer(self._zero),
            shifts=pointer(shifts),
            recipe=sweeps.ctypes.data,
            sweeps=len(sweeps),
            orbitals=len(shifts),
            in_flight=len(self._lanes) * self.space.batch,
            parcel=self._parcel,
            blocks=tuple(map(pointer, blocks)),
            amounts=pointer(self._amounts),
            **{k: pointer(v) for k, v in (vars(around) if around else {}).items() if v is not None},
        )
        batches = list(self.space.batches(len(shifts)))
        if len(self._lanes) == 1:
            self._run_alone(job, batches)
        else:
            with stopwatch("ghost exchange"):
                for first in range(0, len(batches), 2):
                    self._run_in_turns(job, batches[first : first + 2])
                stopwatch.rebook(dict(zip(CAUSES, job.seconds, strict=True)))

    def _run_alone(self, job: SweepJob, batches: list[slice]) -> None:
        run_stages, (lane,) = self.space.kernels.functions["run_stages"], self._lanes
        for batch in batches:
            lane.take(batch)
            run_stages(ctypes.addressof(job), lane.addresses[0], 0, job.sweeps)
        stopwatch.rebook(dict(zip(CAUSES[:-1], job.seconds, strict=False)))

    def _run_in_turns(self, job: SweepJob, batches: list[slice]) -> None:
        """While one batch's parcels travel, the other batch makes its sweep."""
        run_stages, address = self.space.kernels.functions["run_stages"], ctypes.addressof(job)
        lanes, last = self._lanes[: len(batches)], job.sweeps
        for lane, batch in zip(lanes, batches, strict=True):
            lane.take(batch)
        for stage in range(last + 1):
            for lane in lanes:
                post = lane.post
                assert post
                if stage:
                    post.finish()
                    wait(lane.summing)
                run_stages(address, lane.addresses[post.turn], stage, stage)
                if stage < last:
                    post.start(lane.count * self._parcel)
                    if self._sums_overlaps:
                        overlaps = lane.overlaps[: lane.count]
                        lane.summing = self.space.slabs.start_sum(overlaps, "projectors")
